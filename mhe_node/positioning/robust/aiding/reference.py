"""The motion as the satellites alone measure it, against which the sensors are tested and the yaw is found.

It comes from the fit of the newest stage before any aiding is added. Among walls a few reflections agree by chance,
so it counts only if most of the Dopplers, or of the time-differenced carrier phases, agree with that fit.
"""

from typing import Annotated

from mhe_node.numerics import Floats, Struct, kernel
from mhe_node.positioning.robust.epoch import LinearisedEpoch
from mhe_node.positioning.robust.states import RATES

MIN_AGREEING, _MAJORITY = 7, 0.6
_AGREES = 0.3  # a signal with a larger robust weight agrees


class Reference(Struct):
    """The antenna's motion over the span of a test, in ECEF."""

    displacement_m: Annotated[Floats, 3]
    displacement_covariance: Annotated[Floats, 3, 3]
    velocity_covariance: Annotated[Floats, 3, 3]
    """That of the velocity at the span's end."""
    is_measured: int
    """Whether the satellites measured all of the span."""
    dopplers_agreed: int
    """Whether they did at the previous epoch, which a displacement from Doppler needs too."""


@kernel
def dopplers_agree(epoch: LinearisedEpoch) -> bool:
    agreeing = 0
    for obs in epoch.observations:
        agreeing += obs.doppler_row >= 0 and epoch.rows[obs.doppler_row].robust_weight > _AGREES
    return agreeing >= max(MIN_AGREEING, _MAJORITY * epoch.step.dopplers)


@kernel
def _phases_agree(epoch: LinearisedEpoch) -> bool:
    agreeing = 0
    for obs in epoch.observations:
        agreeing += obs.phase_row >= 0 and epoch.rows[obs.phase_row].robust_weight > _AGREES
    return agreeing >= max(MIN_AGREEING, _MAJORITY * epoch.step.continuous_phases)


@kernel
def extend(
    reference: Reference,
    epoch: LinearisedEpoch,
    covariance: Floats,
    is_independent: bool,
    follows_jump: bool,
    acceleration_psd: float,
) -> None:
    """Add the newest stage, as it was fitted with that `covariance`. It `is_independent` if no sensor had a part.

    Just after a start or a jump, the displacement is in part a correction of the position.
    """
    agree, t = is_independent and dopplers_agree(epoch), epoch.step.interval_s
    is_measured = not follows_jump and (
        (agree and reference.dopplers_agreed > 0) or (is_independent and _phases_agree(epoch))
    )
    reference.is_measured, reference.dopplers_agreed = reference.is_measured and is_measured, agree
    for a in range(3):
        reference.displacement_m[a] += epoch.stage.x[a] - epoch.previous.x[a]
        for b in range(3):
            reference.displacement_covariance[a, b] += covariance[a, b]
            reference.velocity_covariance[a, b] = covariance[RATES + a, RATES + b]
        if not is_measured:  # the fit may be off by all that the vehicle can do in a second
            reference.displacement_covariance[a, a] += acceleration_psd * t * max(t, 1.0) ** 2
            reference.velocity_covariance[a, a] += acceleration_psd * max(t, 1.0) * (not agree)


@kernel
def restart(reference: Reference) -> None:
    reference.is_measured = True
    for a in range(3):
        reference.displacement_m[a] = 0.0
        for b in range(3):
            reference.displacement_covariance[a, b] = 0.0
