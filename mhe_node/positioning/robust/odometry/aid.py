"""Odometry's steps within an epoch of the tracker."""

import cmath
import math

import numpy as np

from mhe_node.estimation.window import Window
from mhe_node.gnss.signals import SPEED_OF_LIGHT_MPS
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats
from mhe_node.positioning.robust import parameters
from mhe_node.positioning.robust.odometry import factor, trust, witness
from mhe_node.positioning.robust.odometry.factor import HEADING, SLOPE, heading_of
from mhe_node.positioning.robust.odometry.legs import Leg, Odometer
from mhe_node.positioning.robust.scene import BIAS, Scene
from mhe_node.positioning.robust.tuning import Tuning
from mhe_node.positioning.solution import OdometryState

_FOUND_DEG, _LOST_DEG = 9.0, 35.0  # the heading's sigma at which it comes to count as known, and ceases to
_SUSPECT_S = 4.0  # a sensor that is found wrong has been so for this long
_ASTRAY_S = 4.0  # after so long, the heading is sought anew
_USUAL_SCALES = (0.8, 1.25)
_ROLLING_MPS = 0.05
_SILENT_S = 5.0


def heading_deg(x: Floats, covariance: Floats, max_sigma_deg: float = _FOUND_DEG) -> tuple[float, float] | None:
    """A stage's, clockwise from north, with its variance. None if it is not known as well as that."""
    if not (heading := heading_of(x)):
        return None
    across = np.array([-heading.imag, heading.real]) * math.degrees(1) / abs(heading) ** 2
    variance = float(across @ covariance[HEADING : HEADING + 2, HEADING : HEADING + 2] @ across)
    return ((90 - math.degrees(cmath.phase(heading))) % 360, variance) if variance < max_sigma_deg**2 else None


class OdometryAid:
    def __init__(self, odometer: Odometer, window: Window, antenna_offset: tuple[float, ...], tuning: Tuning) -> None:
        self._odometer, self._window, self._tuning = odometer, window, tuning
        self._antenna = complex(*antenna_offset[:2])
        self._legs, self._trust, self._hearing = Leg.table(len(window.stages)), trust.Trust.new(), trust.Hearing.new()
        self._speed, self._turn = trust.standings()
        self._leg, self._witness = self._legs[0], witness.Witness.new()
        self._known = False
        self._heard_s = -math.inf

    @property
    def carries(self) -> bool:
        """Whether the wheels measured the newest leg, and are believed."""
        return bool(self._leg.has_speed) and self._believed()[0]

    @property
    def rolls(self) -> bool:
        return self.carries and abs(self._leg.speed_mps) > _ROLLING_MPS

    def open(self, scene: Scene, time: GpsTime) -> None:
        """Integrate the new leg, and the one before again, as its last samples have come only now."""
        last, leg = self._leg, self._legs[self._window.slots[-1]]
        leg.end_s = self._odometer.seconds(time) - scene.stage.point[BIAS] / SPEED_OF_LIGHT_MPS
        linked = scene.step.interval_s and leg.end_s > last.end_s and self._trust.astray_s < _ASTRAY_S
        leg.start_s, leg.has_speed, self._leg = last.end_s if linked else leg.end_s, False, leg
        jumps = scene.step.loose_m > 0  # the ranges have overruled the track, and so perhaps these sensors
        leg.trusts_speed, leg.trusts_turn = (believed and not jumps for believed in self._believed())
        parameters.declare_sensors(scene.parameters, self._tuning.priors)
        factor.reserve(scene, leg)
        if not linked:
            self._known, self._heard_s, self._trust.astray_s = False, leg.end_s, 0.0
            self._witness.east_mps = math.nan
            factor.write_start(scene, leg)
            return
        self._odometer.measure(*(one for one in (last, leg) if one.end_s > one.start_s))
        if leg.has_speed:
            self._heard_s = leg.end_s
        if leg.trusts_turn and not leg.still:
            heading = heading_of(scene.stage.x) * cmath.rect(1.0, leg.turn_rad)
            scene.stage.x[HEADING : HEADING + 2] = scene.stage.point[HEADING : HEADING + 2] = heading.real, heading.imag

    def steers(self, scene: Scene) -> bool:
        """Where the rates alone leave the fitted stage in doubt, put the leg in for another fit."""
        leg, heading = self._leg, heading_of(scene.stage.x)
        told_mps = heading * complex(leg.speed_mps, leg.side_mps) + 1j * leg.rate_radps * self._antenna * heading
        witness.ask_rates(scene, told_mps if self._known and leg.has_speed else complex(math.nan), self._witness)
        if not (self._known and self.carries and math.isnan(self._witness.east_mps)):
            return False
        self._write(scene, 2)
        return True

    def judge_and_add(self, scene: Scene, steered: bool) -> None:
        """Hear what the satellites say of the leg, unless it steered them. Then linearise every leg of the window."""
        leg, known = self._leg, heading_of(scene.before.x) if self._known else 0j
        if leg.end_s == leg.start_s:
            return
        moved = factor.swing(leg, self._antenna, known)
        if not steered:
            witness.ask_carriers(scene, self._witness)
        if trust.hear(self._witness, leg, moved, known, self._hearing, self._trust, self._speed, self._turn):
            for name, standing in (("trusts_speed", self._speed), ("trusts_turn", self._turn)):
                if standing.wrong:  # with hindsight, it was so in the legs before too
                    since_s = leg.end_s - (_SUSPECT_S if standing.probation_s else 0.99 * self._hearing.duration_s)
                    self._legs[name][self._legs["end_s"] > since_s] = False
            self._hearing = trust.Hearing.new()
        self._write(scene, len(self._window))

    def review(self, x: Floats) -> tuple[tuple[float, float] | None, OdometryState, list[str]]:
        """Once the stage is solved: the heading and its variance in degrees, what has been learnt, and the doubts."""
        heading, leg = heading_of(x), self._leg
        found = heading_deg(x, self._window.covariance, _LOST_DEG if self._known else _FOUND_DEG)
        self._known = found is not None
        scale, lasting = abs(heading) if self._known else 1.0, self._window.parameters
        bias, lag_s = lasting.values[lasting.columns[[parameters.GYRO_BIAS, parameters.WHEEL_LAG]]].tolist()
        state = OdometryState(scale, bias if leg.from_gyro else 0.0, lag_s, math.atan(x[SLOPE]), *self._believed())
        return found, state, self._doubts(state, found[1] if found else math.inf)

    def _believed(self) -> tuple[bool, bool]:
        """The speed, and the yaw rate."""
        return not self._speed.probation_s, not self._turn.probation_s

    def _doubts(self, state: OdometryState, variance: float) -> list[str]:
        doubts, turner = [], "the gyro" if self._leg.from_gyro else "the odometry"
        if self._leg.end_s - self._heard_s > _SILENT_S:
            doubts.append("the odometry has no samples at the epochs' times; check its topic, and its stamps")
        if not state.trusts_speed:
            doubts.append(
                "the odometry's speed contradicts the satellites, and is not used: slip, a stall, or carried?"
            )
        if not state.trusts_yaw_rate:
            doubts.append(f"the yaw rate of {turner} contradicts the satellites, and is not used; check sign and unit")
        if (
            state.trusts_speed
            and variance < (_FOUND_DEG / 5) ** 2
            and not _USUAL_SCALES[0] < state.scale < _USUAL_SCALES[1]
        ):
            how = "high" if state.scale < 1 else "low"
            doubts.append(
                f"the odometry's speed is far too {how}, and is rescaled; check its unit and the wheels' size"
            )
        return doubts

    def _write(self, scene: Scene, stages: int) -> None:
        window, model = self._window, self._tuning.odometry
        slots = window.slots[-stages:]
        factor.write_all(scene, window.stages, window.rows, slots, self._legs, self._antenna, self._known, model)
