"""Solutions held back, and given as the window last saw their epochs."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

from mhe_node.gnss.frames import Geodetic
from mhe_node.gnss.time import GpsTime
from mhe_node.positioning.solution import Solution
from mhe_node.positioning.tracker import Recollection, State


class Hindsight:
    def __init__(self) -> None:
        self._waiting: deque[tuple[GpsTime, Solution, State | None]] = deque()
        self._recalled: dict[GpsTime, Recollection] = {}

    @property
    def is_waiting(self) -> bool:
        return bool(self._waiting)

    def hold(self, tag: GpsTime, solution: Solution, state: State | None) -> None:
        self._waiting.append((tag, solution, state if solution.fix else None))

    def release(self, recalled: Iterable[Recollection], *, all_of_them: bool = False) -> list[Solution]:
        """The oldest solutions, as far as the window has done with them."""
        self._recalled.update((one.tag, one) for one in recalled)
        released = []
        while self._waiting:
            tag, solution, state = self._waiting[0]
            if state and tag not in self._recalled and not all_of_them:
                break
            self._waiting.popleft()
            later = self._recalled.pop(tag, None)
            released.append(_revised(solution, state, later) if state and later else solution)
        return released


def _revised(solution: Solution, state: State, later: Recollection) -> Solution:
    """Status and quality stay, and so does whatever was added to the window's own covariance."""
    if not solution.fix:
        return solution
    if state.fixed_share and later.position_covariance.trace() > state.position_covariance.trace():
        return solution  # it rests on integers that the window never came to hold
    place = Geodetic.from_ecef(later.position)
    enu, heading = place.enu_from_ecef(), later.heading or state.heading or (None, None)
    gained = enu @ (state.position_covariance - later.position_covariance) @ enu.T
    fix = replace(
        solution.fix,
        geodetic=place,
        position_ecef=later.position,
        velocity_enu=enu @ later.velocity,
        position_covariance_enu=solution.fix.position_covariance_enu - gained,
        velocity_covariance_enu=enu @ later.velocity_covariance @ enu.T,
        heading_deg=heading[0],
        var_heading_deg2=heading[1],
    )
    return replace(solution, fix=fix)
