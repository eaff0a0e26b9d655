"""A moving horizon of stages that share slowly changing parameters, under robust losses.

Its owner opens a stage, declares parameters and adds rows; the window knows nothing of what they mean.
A parameter is constant within the window, and has the value that it had at the window's start. So the
arrival cost is exactly a filter's, with the robust weights that hindsight gave, and a row allows
through its `wander` for how far its parameters have moved since.
"""

from collections.abc import Iterable

import numpy as np

from mhe_node.estimation import bordered
from mhe_node.estimation.arrival import Arrival
from mhe_node.estimation.bordered import Equations, empty_equations
from mhe_node.estimation.parameters import Parameters
from mhe_node.estimation.rows import Row, Stage, weigh
from mhe_node.estimation.tridiagonal import inverse
from mhe_node.numerics import Floats, Integers, Structs, kernel

_DIFFUSION_S = 3.9  # parameters get their process noise no more often than this: it is the dearest step
_HELD = 1e10


class Window:
    """The newest stage and up to `horizon` before it, none of them older than `span_s`."""

    def __init__(self, states: int, parameters: Parameters, horizon: int, span_s: float) -> None:
        self.parameters = parameters
        self.covariance: Floats = np.eye(states)
        """Of the newest stage, as of the latest `solve`."""
        self._horizon, self._span_s = horizon, span_s
        self.stages = Stage.table(horizon + 2)  # one more: a stage leaves after the next has come
        self.stages["states"][:] = states
        self.rows = Row.table(horizon + 2, 0)
        self.slots: Integers = np.empty(0, np.int64)
        """Where the stages are in `stages` and `rows`, oldest first. A factor may linearise its rows anew."""
        self._arrival = Arrival(states)
        self._start_s = 0.0
        self._solved: tuple[Equations, Floats]

    def __len__(self) -> int:
        return len(self.slots)

    def stage(self, index: int) -> tuple[Stage, Structs[Row]]:
        """A stage, counting from the oldest, and the table of its rows. Before the oldest is the oldest again."""
        slot = self.slots[max(index, -len(self.slots))]
        return self.stages[slot], self.rows[slot]

    def advance(self, time_s: float, point: Floats, max_rows: int) -> tuple[Stage, Structs[Row]]:
        """Open a stage at a first guess of its states. Its rows, with the stage before, must determine them all.

        Parameters may get other columns now.
        """
        if max_rows > (room := self.rows["share"].shape[1]):
            rows, self.rows = self.rows, Row.table(len(self.stages), 5 * max_rows // 4)
            self.rows[self.slots, :room] = rows[self.slots]
        if not len(self.slots):
            self._start_s = time_s
        elif (moved := self._arrival.compact(self.parameters)) is not None:
            _renumber(self.stages, self.rows, self.slots, moved)
        self.slots = _open(self.stages, self.slots, time_s, point)
        return self.stage(-1)

    def fit_newest(self, slacks: Floats, held: int) -> Floats:
        """Bring the newest stage near its minimum cheaply, with losses that narrow through `slacks`.

        All before it stands in the latest covariance. The parameters do not move, nor do
        the first `held` states of the stage before. Returns the newest stage's covariance, given those.
        """
        root = _fit(self.stages, self.rows, self.slots[-2:], self.parameters.values, self.covariance, held, slacks)
        return root @ root.T

    def solve(self, slacks: Iterable[float] = (0.0,)) -> None:
        """Fold the stages that leave into the arrival cost. Then re-weight and re-solve, once for each slack."""
        self._arrival.admit(self.parameters)
        times_s = self.stages["time_s"]
        while len(self) > self._horizon + 1 or times_s[self.slots[-1]] - times_s[self.slots[0]] > self._span_s:
            self._fold_oldest(float(times_s[self.slots[1]]))
        for slack in slacks:
            equations = self._equations(self.slots, slack, leaving=False)
            self._solved = equations, bordered.solve(equations)
            _take_step(self.stages, self.rows, self.slots, self.parameters.values, self._start_s, equations.rhs)
        self.covariance = self.covariance_of(len(self) - 1)

    def covariance_of(self, index: int) -> Floats:
        """Of a stage, counting from the oldest, as of the latest `solve`."""
        return bordered.stage_covariance(*self._solved, index)

    @property
    def parameter_count(self) -> int:
        """The columns in use lie below this, as of the latest `solve`."""
        return len(self._arrival.pull) - self._arrival.states

    def covariance_with(self, slopes: Floats) -> tuple[Floats, Floats]:
        """Of combinations of the parameters, a row of `slopes` each; and of the newest stage with them."""
        return bordered.covariance_with(*self._solved, slopes)

    def _equations(self, slots: Integers, slack: float, *, leaving: bool) -> Equations:
        arrival, values = self._arrival, self.parameters.values
        prior = arrival.information, arrival.pull, arrival.point
        return _equations(self.stages, self.rows, slots, values, *prior, self._start_s, slack, leaving)

    def _fold_oldest(self, next_s: float) -> None:
        arrival, equations = self._arrival, self._equations(self.slots[:2], 0.0, leaving=True)
        self.slots = self.slots[1:]
        oldest = self.stages[self.slots[0]]
        _keep_rest(equations, oldest, self.parameters.values, arrival.information, arrival.pull, arrival.point)
        arrival.retire(self.parameters, next_s)
        if next_s - self._start_s >= _DIFFUSION_S:
            arrival.diffuse(self.parameters, next_s - self._start_s)
            self._start_s = next_s


@kernel
def _open(stages: Structs[Stage], slots: Integers, time_s: float, point: Floats) -> Integers:
    longer = np.empty(len(slots) + 1, np.int64)
    for j in range(len(longer)):
        longer[j] = ((slots[0] if len(slots) else 0) + j) % len(stages)
    stage = stages[longer[-1]]
    stage.time_s, stage.rows = time_s, 0
    for a in range(stage.states):
        stage.point[a] = stage.x[a] = point[a]
    return longer


@kernel
def _renumber(stages: Structs[Stage], rows: Structs[Row], slots: Integers, moved: Integers) -> None:
    for slot in slots:
        for i in range(stages[slot].rows):
            row = rows[slot, i]
            for k in range(row.parameter_terms if row.share else 0):
                row.parameters[k] = moved[row.parameters[k]]


@kernel
def _equations(
    stages: Structs[Stage],
    rows: Structs[Row],
    slots: Integers,
    values: Floats,
    information: Floats,
    pull: Floats,
    point: Floats,
    start_s: float,
    slack: float,
    leaving: bool,
) -> Equations:
    """For one Gauss-Newton step. If the first stage is `leaving`, only what bears on it."""
    first, size = stages[slots[0]], len(pull)
    states = first.states
    equations = empty_equations(len(slots), states, size - states)
    band, border, corner, rhs = equations
    away = np.empty(size)
    for a in range(size):
        away[a] = (first.x[a] if a < states else values[a - states]) - point[a]
    for a in range(size):
        rhs[a if a < states else len(band) + a - states] = pull[a] - bordered.dot(information[a], away)
        for b in range(a, states):
            band[a, b] = information[a, b]
        bordered.subtract(
            border[a] if a < states else corner[a - states, a - states :], -1.0, information[a, max(a, states) :]
        )
    for j in range(len(slots)):
        before, stage = stages[slots[j - 1]], stages[slots[j]]
        for i in range(stage.rows):
            row = rows[slots[j], i]
            # The first stage's links went into the arrival cost with the stage before it.
            if row.share and (j > 0 if row.links else j == 0 or not leaving):
                weight = weigh(row, before, stage, values, _age_s(stage, j, start_s), slack)
                _add_states(row, weight, j * states, band, rhs)
                _add_parameters(row, weight, j * states, border, corner, rhs)
    return equations


@kernel
def _age_s(stage: Stage, index: int, start_s: float) -> float:
    """The time for which a stage's rows must allow for their parameters' wander.

    That wander is one random walk, and the rows take it as noise of their own. They would tell a trend
    better than the walk does, by half their number, if they did not count it that much larger.
    """
    return (stage.time_s - start_s) * max(index / 2, 1.0)


@kernel
def _add_states(row: Row, weight: float, start: int, band: Floats, rhs: Floats) -> None:
    """The row's part in the chain. Its stage starts at `start`."""
    states = band.shape[1] // 2
    for k in range(row.state_terms):
        a, weighted = row.states[k], weight * row.state_slopes[k]
        rhs[start + a] += weighted * row.residual
        for m in range(k + 1):
            low, high = min(a, row.states[m]), max(a, row.states[m])
            band[start + low, high + states * (low < 0)] += weighted * row.state_slopes[m]


@kernel
def _add_parameters(row: Row, weight: float, start: int, border: Floats, corner: Floats, rhs: Floats) -> None:
    """Most of the time goes here. An unsigned index spares the test of whether it counts from the end."""
    for k in range(row.parameter_terms):
        p, weighted = np.uint64(row.parameters[k]), weight * row.parameter_slopes[k]
        if p >= np.uint64(len(corner)):
            raise ValueError("a row needs a parameter that has been retired")
        rhs[np.uint64(len(border)) + p] += weighted * row.residual
        for m in range(row.state_terms):
            border[np.uint64(start + row.states[m]), p] += weighted * row.state_slopes[m]
        for m in range(k + 1):
            q = np.uint64(row.parameters[m])
            corner[min(p, q), max(p, q)] += weighted * row.parameter_slopes[m]


@kernel
def _take_step(
    stages: Structs[Stage], rows: Structs[Row], slots: Integers, values: Floats, start_s: float, step: Floats
) -> None:
    """Move the estimates, and bring the newest stage's rows up to date."""
    newest = stages[slots[-1]]
    for j in range(len(slots)):
        for a in range(newest.states):
            stages[slots[j]].x[a] += step[j * newest.states + a]
    for p in range(len(step) - len(slots) * newest.states):
        values[p] += step[len(slots) * newest.states + p]
    for i in range(newest.rows):
        row = rows[slots[-1], i]
        if len(slots) > 1 or not row.links:
            weigh(
                row, stages[slots[max(len(slots) - 2, 0)]], newest, values, _age_s(newest, len(slots) - 1, start_s), 0.0
            )


@kernel
def _fit(
    stages: Structs[Stage],
    rows: Structs[Row],
    slots: Integers,
    values: Floats,
    covariance: Floats,
    held: int,
    slacks: Floats,
) -> Floats:
    before, stage = stages[slots[0]], stages[slots[1]]
    states, latest, information = stage.states, before.x.copy(), inverse(covariance)
    for a in range(held):
        information[a, a] += _HELD
    equations = empty_equations(2, states, 0)
    for slack in slacks:
        equations = empty_equations(2, states, 0)
        band, rhs = equations.band, equations.rhs
        for a in range(states):
            for b in range(states):
                band[a, b] = information[a, b]
                rhs[a] += information[a, b] * (latest[b] - before.x[b])
        for i in range(stage.rows):
            row = rows[slots[1], i]
            _add_states(row, weigh(row, before, stage, values, 0.0, slack), states, band, rhs)
        bordered.eliminate(equations, len(band))
        bordered.substitute(equations)
        for a in range(states):
            before.x[a] += rhs[a]
            stage.x[a] += rhs[states + a]
    for i in range(stage.rows):
        weigh(rows[slots[1], i], before, stage, values, 0.0, 0.0)
    for a in range(states):
        before.x[a] = latest[a]
    return bordered.chain_root(equations.band, 1)


@kernel
def _keep_rest(
    equations: Equations, second: Stage, values: Floats, information: Floats, pull: Floats, point: Floats
) -> None:
    """Eliminate the first of two stages, and write what is left as an arrival cost."""
    band, border, corner, rhs = equations
    states, size = second.states, len(pull)
    bordered.eliminate(equations, states)
    for a in range(size):
        pull[a], point[a] = rhs[states + a], second.x[a] if a < states else values[a - states]
        for b in range(a, states):
            information[a, b] = band[states + a, b]
        source = border[states + a] if a < states else corner[a - states]
        for i in range(states if a >= states else 0):
            bordered.subtract(source[a - states :], border[i, a - states], border[i, a - states :])
        for p in range(max(a - states, 0), size - states):
            information[a, states + p] = source[p]
        for b in range(a):
            information[a, b] = information[b, a]
