"""What aiding keeps from one epoch to the next."""

from typing import Annotated, NamedTuple

from mhe_node.numerics import Floats, Struct, Structs
from mhe_node.positioning.robust.aiding.alignment import Alignment
from mhe_node.positioning.robust.aiding.health import Health
from mhe_node.positioning.robust.aiding.innovations import Span
from mhe_node.positioning.robust.aiding.intervals import Interval
from mhe_node.positioning.robust.aiding.link import Vehicle
from mhe_node.positioning.robust.aiding.reference import Reference
from mhe_node.positioning.robust.aiding.sensors import SENSORS
from mhe_node.positioning.robust.tuning import Tuning


class Status(Struct):
    vehicle: Vehicle
    reference: Reference
    alignment: Alignment
    gyro_at_rest_radps: Annotated[Floats, 3]
    """What the gyro read in a standstill before the first epoch, or NaN."""
    is_aligned: int
    """Whether the window knows the yaw."""
    unchecked_turn_rad: float
    """How far a gyro that had yet to prove itself has turned this yaw while the satellites could not check it."""
    is_confirmed: int
    """Whether the wheels have since agreed with that yaw for some way, or the accelerometer gave its sense."""
    yaw_doubt_rad: float
    """By how much the alignment contradicts the window's yaw, while it is too early to say which is right."""
    needs_levelling: int
    """Whether the next stage is to take its tilt from the accelerometer anew."""
    span_has_ended: int
    """Whether the span of the innovation tests ends at the newest stage."""
    scores: Annotated[Floats, SENSORS]
    """Each sensor's score in its latest test."""


class Memory(NamedTuple):
    status: Structs[Status]
    """A table with one element."""
    tuning: Structs[Tuning]
    """A table with one element."""
    healths: Structs[Health]
    """This is indexed by the sensor."""
    intervals: Structs[Interval]
    """This is indexed by the slot of the stage at which the interval ends."""
    span: Span

    @classmethod
    def new(cls, tuning: Structs[Tuning], slots: int) -> "Memory":
        return cls(Status.table(1), tuning, Health.table(SENSORS), Interval.table(slots), Span.new())
