"""The satellites judge the sensors, whenever they measure the displacement well by themselves."""

import cmath
import math

from mhe_node.numerics import Struct, kernel
from mhe_node.positioning.robust.odometry.legs import Leg
from mhe_node.positioning.robust.odometry.witness import Witness

_HEARING_S = 0.95  # legs are summed for this long
_SPEED_SHARE, _SPEED_LAG_S = 0.15, 0.5
_UNKNOWN_SCALE = 5.0  # no unit is wrong by more
_COURSE_RAD, _COURSE_MEMORY_S, _TURNING_RADPS = 0.25, 5.0, 0.04
_GUILTY_S = 1.5  # one verdict is not enough: the satellites can be wrong too
_MIN_PROBATION_S, _MAX_PROBATION_S, _PARDON_S = 3.0, 120.0, 300.0


class Standing(Struct):
    """Of one sensor."""

    wrong: int
    """In the latest verdict."""
    guilt_s: float
    """Grows while it is found wrong, and fades while it is not."""
    probation_s: float
    """For how long it has yet to agree before it is believed again."""
    sentence_s: float
    """The next probation. It trebles with each, and shrinks in time."""
    memory_s: float
    untested: float
    """The share of the time that counts while it cannot prove itself, as at rest."""


class SpeedStanding(Standing):
    """It goes wrong for moments."""

    memory_s = 5.0
    untested = 0.2


class TurnStanding(Standing):
    """It is wrong for good, if at all."""

    memory_s = 40.0
    untested = 0.05


class Hearing(Struct):
    """Sums over the legs since the last verdict."""

    duration_s: float
    sigma_m: float
    seen_east_m: float
    seen_north_m: float
    told_x_m: float
    told_y_m: float
    """In the frame of `yaw_rad`."""
    speeding_mps: float
    turn_rad: float


class Trust(Struct):
    yaw_rad: float
    """The sum of all turns, as reported."""
    offset_rad: float
    """Of the course from that, lately."""
    offset_s: float = -math.inf
    astray_s: float
    """For how long sensors that seem right have led another way than the satellites: the heading is wrong."""
    speed: SpeedStanding
    turn: TurnStanding
    hearing: Hearing


@kernel
def hear(witness: Witness, leg: Leg, moved: complex, heading: complex, trust: Trust) -> bool:
    """Whether a verdict was given. `moved` is the antenna's displacement by the sensors; `heading` is 0 if unknown."""
    hearing, speed, turn = trust.hearing, trust.speed, trust.turn
    t, sigma_mps = leg.end_s - leg.start_s, witness.sigma_mps
    told = moved * cmath.rect(1.0, trust.yaw_rad)
    turned, scale = heading * cmath.rect(1.0, -trust.yaw_rad), abs(heading)
    trust.yaw_rad += leg.turn_rad
    _wait(speed, t)
    _wait(turn, t)
    if not (leg.has_speed and math.isfinite(sigma_mps)):
        return False
    hearing.duration_s += t
    hearing.sigma_m += sigma_mps * t
    hearing.seen_east_m += witness.east_m
    hearing.seen_north_m += witness.north_m
    hearing.told_x_m += told.real
    hearing.told_y_m += told.imag
    hearing.speeding_mps += leg.speeding_mps
    hearing.turn_rad += leg.turn_rad
    if hearing.duration_s < _HEARING_S:
        return False

    seen, told = complex(hearing.seen_east_m, hearing.seen_north_m), complex(hearing.told_x_m, hearing.told_y_m)
    t, leeway_m = hearing.duration_s, 3 * hearing.sigma_m + abs(hearing.turn_rad)  # the pivot may be a metre off
    allowed_m = leeway_m + _SPEED_LAG_S * abs(hearing.speeding_mps) + _SPEED_SHARE * abs(seen)
    least, most = (scale, scale) if scale else (1 / _UNKNOWN_SCALE, _UNKNOWN_SCALE)
    turn.wrong, wrong = False, not least * abs(told) - allowed_m < abs(seen) < most * abs(told) + allowed_m
    _judge(speed, wrong, abs(seen) > 2 * allowed_m, t)
    if abs(seen) < 10 * hearing.sigma_m or abs(told) < abs(seen) / _UNKNOWN_SCALE:
        return True

    allowed_rad = _COURSE_RAD + 2 * hearing.sigma_m / abs(seen)
    astray = scale > 0 and abs(cmath.phase(seen / (told * turned))) > allowed_rad
    trust.astray_s = trust.astray_s + t if astray else 0.0
    # Modulo half a turn, since some wheels tell no sign.
    off_rad = cmath.phase((seen / told * cmath.rect(1.0, -trust.offset_rad)) ** 2) / 2
    wrong, since_s = abs(off_rad) > allowed_rad, leg.end_s - trust.offset_s
    if leg.has_turn and since_s < _COURSE_MEMORY_S:
        tested = abs(hearing.turn_rad) > max(_TURNING_RADPS * t, abs(off_rad))
        _judge(turn, wrong, tested, t)
    turn.wrong |= astray
    trust.offset_rad += off_rad * (1.0 if wrong else min(since_s / _COURSE_MEMORY_S, 1.0))
    trust.offset_s = leg.end_s
    return True


@kernel
def adjourn(hearing: Hearing) -> None:
    hearing.duration_s = hearing.sigma_m = hearing.speeding_mps = hearing.turn_rad = 0.0
    hearing.seen_east_m = hearing.seen_north_m = hearing.told_x_m = hearing.told_y_m = 0.0


@kernel
def _wait(standing: Standing, t: float) -> None:
    standing.guilt_s *= math.exp(-t / standing.memory_s)
    standing.probation_s = max(standing.probation_s - standing.untested * t, 0.0)
    if not standing.probation_s:
        standing.sentence_s = max(standing.sentence_s * math.exp(-t / _PARDON_S), _MIN_PROBATION_S)


@kernel
def _judge(standing: Standing, wrong: bool, tested: bool, t: float) -> None:
    standing.wrong, standing.guilt_s = wrong, standing.guilt_s + t * wrong
    if wrong and standing.probation_s:
        standing.probation_s = min(standing.probation_s + t, _MAX_PROBATION_S)
    elif wrong and standing.guilt_s > _GUILTY_S:
        standing.probation_s, standing.sentence_s = standing.sentence_s, min(3 * standing.sentence_s, _MAX_PROBATION_S)
    elif tested and not wrong:
        standing.probation_s = max(standing.probation_s - t, 0.0)
