"""The one path from records to solutions, for the node, the command line and the library."""

from collections.abc import Iterable, Iterator

from mhe_node.gnss.base import BaseEpoch
from mhe_node.gnss.navigation import Navigation
from mhe_node.gnss.records import Epoch, Record
from mhe_node.gnss.samples import Sample
from mhe_node.positioning.epoch_solver import EpochSolver
from mhe_node.positioning.fixed_lag import FixedLag
from mhe_node.positioning.gaps import Gaps
from mhe_node.positioning.solution import Solution
from mhe_node.settings import Settings


class Pipeline:
    """Turns records into solutions. It is causal: a solution depends only on the records pushed before it.

    With a lag, each solution is held back for so long, and is smoothed with the records of that time.
    """

    def __init__(self, settings: Settings | None = None, lag_s: float = 0.0) -> None:
        self.navigation = Navigation()
        self._fixed_lag = FixedLag(lag_s)
        self._solver = EpochSolver(settings or Settings(), self.navigation, self._fixed_lag)
        self._gaps = Gaps()

    @property
    def failures(self) -> int:
        """The number of numerical failures, each of which restarted the estimator."""
        return self._solver.failures

    def configure(self, settings: Settings) -> None:
        """Change the settings. The estimator starts again, and the navigation data is kept."""
        self._solver.configure(settings)
        self._gaps = Gaps()

    def reset(self) -> None:
        """Forget the track, and keep the navigation data."""
        self._solver.restart()

    def solutions(self, record: Record) -> list[Solution]:
        """Take in one record, and return all solutions that are then ready, oldest first."""
        solver = self._solver
        if isinstance(record, Epoch):
            if solver.samples:
                solver.dead_reckon(self._gaps.before_epoch(record.time))
            solver.solve(record)
        elif isinstance(record, Sample):
            solver.add_sample(record)
            if solver.samples and (times := self._gaps.before_sample(record.time)):
                solver.dead_reckon(times)
        elif isinstance(record, BaseEpoch):
            solver.preprocessor.add_base_epoch(record)
        else:
            self.navigation.add(record)
        return self._fixed_lag.take()

    def push(self, record: Record) -> Solution | None:
        """Return only the newest of `solutions`, or None. Without a lag, an epoch gives its own solution."""
        solutions = self.solutions(record)
        return solutions[-1] if solutions else None

    def run(self, records: Iterable[Record]) -> Iterator[Solution]:
        """Yield a solution for each epoch of `records`, and with aiding one for each whole second of a gap."""
        for record in records:
            yield from self.solutions(record)
        self._fixed_lag.release(None)
        yield from self._fixed_lag.take()
