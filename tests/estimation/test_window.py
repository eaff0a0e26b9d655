"""The window against dense solutions of the same problem, which share no code with it."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhe_node.estimation.parameters import FOR_EVER_S, declare, release
from mhe_node.estimation.rows import add_row, on_parameter, on_previous, on_state
from mhe_node.estimation.window import Window

STATES, KEPT = 3, 9


def new_row(stage, rows, misfit, variance):
    add_row(stage, rows, misfit, variance)  # to Python, a kernel returns only a copy
    return rows[stage.rows - 1]


class Twins:
    """Gives each row to a window and to a dense batch, in which a parameter is a new unknown at each stage."""

    def __init__(self, horizon, span_s=math.inf, seed=0):
        self.window = Window(STATES, 100, horizon, span_s)
        self.random = np.random.default_rng(seed)
        self.rows, self.unknowns, self.stages, self.latest = [], 0, [], {}

    def unknown(self):
        self.unknowns += 1
        return self.unknowns - 1

    def advance(self, time_s):
        self.time_s, point = time_s, self.random.normal(size=STATES)
        self.window.advance(time_s, point, 30 + 5 * len(self.stages))
        self.window.keep(min(len(self.stages) + 1, KEPT))
        self.stage, self.table = self.window.stage(-1)
        self.stages.append(([self.unknown() for _ in range(STATES)], point))
        for state in range(STATES):
            before = {other: self.random.normal() / 3 for other in range(STATES)} if len(self.stages) > 1 else {}
            self.add(self.random.normal(), 0.5, {state: 1.0}, before)

    def declare(self, key, centre, sigma, correlation_s=FOR_EVER_S, psd=0.0, kept_s=0.0):
        declare(self.window.ring.parameters, key, centre, sigma, correlation_s, psd, self.time_s + kept_s)
        if key not in self.latest:
            self.latest[key] = self.unknown(), self.time_s
            self.rows.append(({self.latest[key][0]: 1.0}, centre, sigma**2))
        elif psd:
            (old, then_s), new = self.latest[key], self.unknown()
            left = math.exp(-(self.time_s - then_s) / correlation_s)
            self.rows.append(({new: 1.0, old: -left}, (1 - left) * centre, psd * correlation_s / 2 * (1 - left**2)))
            self.latest[key] = new, self.time_s

    def add(self, misfit, variance, own, before=None, parameters=None):
        row, terms, parameters_of = new_row(self.stage, self.table, misfit, variance), {}, self.window.ring.parameters
        for slopes, back in ((own, -1), (before or {}, -2)):
            for state, slope in slopes.items():
                on_state(row, state, slope) if back == -1 else on_previous(row, state, slope)
                terms[self.stages[back][0][state]] = slope
                misfit += slope * self.stages[back][1][state]
        for key, slope in (parameters or {}).items():
            on_parameter(row, parameters_of.table, parameters_of.columns[key], slope)
            terms[self.latest[key][0]] = slope
        self.rows.append((terms, misfit, variance))
        return row

    def measure(self, keys):
        for key in keys:
            slopes = dict(enumerate(self.random.normal(size=STATES)))
            self.add(self.random.normal(), 0.1, slopes, parameters={key: 1.0} | {keys[0]: self.random.normal()})

    def check(self):
        A = np.zeros((len(self.rows), self.unknowns))
        for i, (terms, _, variance) in enumerate(self.rows):
            A[i, list(terms)] = np.array(list(terms.values())) / math.sqrt(variance)
        x = np.linalg.lstsq(A, np.array([value / math.sqrt(variance) for _, value, variance in self.rows]), rcond=None)[
            0
        ]
        for back in range(min(len(self.stages), max(KEPT, len(self.window)))):
            (found, covariance), unknowns = self.window.estimate(back), self.stages[-1 - back][0]
            assert_allclose(found, x[unknowns], atol=1e-9)
            assert_allclose(covariance, np.linalg.inv(A.T @ A)[np.ix_(unknowns, unknowns)], atol=1e-9)
        newest = np.ix_(self.stages[-1][0], self.stages[-1][0])
        assert_allclose(self.window.covariance, np.linalg.inv(A.T @ A)[newest], atol=1e-9)
        parameters = self.window.ring.parameters
        columns, unknowns = [parameters.columns[0]], [self.latest[0][0]] if 0 in self.latest else []
        if columns[0] >= 0:
            found = self.window.covariance_along(np.eye(self.window.columns)[[*columns, *range(STATES)]])
            both = unknowns + self.stages[-1][0]
            assert_allclose(found, np.linalg.inv(A.T @ A)[np.ix_(both, both)], atol=1e-9)
        for key, (unknown, _) in self.latest.items():
            if parameters.columns[key] >= 0:
                assert parameters.values[parameters.columns[key]] == pytest.approx(x[unknown], abs=1e-9)


@pytest.mark.parametrize("horizon", [0, 1, 4, 30])
def test_is_the_batch_solution_as_constant_parameters_come_and_go(horizon):
    twins = Twins(horizon)
    for k in range(20):
        twins.advance(float(k))
        keys = [0, *range(1 + k // 2, 5 + k // 2)]
        for key in keys:
            twins.declare(key, key / 10, 2.0)
        twins.measure(keys)
        twins.window.solve()
        twins.check()


@pytest.mark.parametrize(("horizon", "span_s"), [(0, math.inf), (10, 4.0)], ids=["by count", "by time"])
def test_the_arrival_cost_is_exact_for_parameters_that_change(horizon, span_s):
    twins = Twins(horizon, span_s)
    for k in range(12):
        twins.advance(5.0 * k)
        twins.declare(0, 3.0, 2.0, 20.0, 2 * 2.0**2 / 20)
        twins.declare(1, -1.0, 0.5, 1e6, 0.02)
        twins.declare(2, 0.0, 10.0)
        twins.measure([0, 1, 2])
        twins.window.solve()
        assert len(twins.window) == 1
        twins.check()


def test_a_released_parameter_starts_afresh_and_keeps_its_past():
    twins = Twins(3)
    for k in range(12):
        twins.advance(float(k))
        if k % 4 == 3:
            release(twins.window.ring.parameters, 1, k - 1.0)
            del twins.latest[1]
        for key in (0, 1):
            twins.declare(key, 0.0, 5.0)
        twins.measure([0, 1])
        twins.window.solve()
        twins.check()


def test_gaps_in_the_columns_are_closed():
    twins = Twins(2)
    for k in range(8):
        twins.advance(float(k))
        keys = list(range(0 if k < 2 else 17, 20))
        for key in keys:
            twins.declare(key, 0.0, 1.0)
        twins.measure(keys)
        twins.window.solve()
        twins.check()
    assert twins.window.columns == STATES + 3


def test_columns_are_used_again():
    twins = Twins(2)
    for k in range(90):
        twins.advance(float(k))
        twins.declare(k, 0.0, 1.0)
        twins.measure([k])
        twins.window.solve()
        assert twins.window.ring.parameters.columns.max() < STATES + 4


@pytest.mark.parametrize(("loss", "expected"), [({}, 25), ({"width": 2}, 0.01), ({"width": 2, "power": 2}, 0)])
def test_a_loss_outvotes_an_outlier(loss, expected):
    window = Window(1, 0, 0, 0.0)
    window.advance(0.0, np.array([25.0]), 4)
    stage, rows = window.stage(-1)
    for value in (0.0, 0.0, 0.0, 100.0):
        row = new_row(stage, rows, value - 25, 1.0)
        on_state(row, 0, 1.0)
        for name, setting in (loss | {"slack": 1}).items():
            setattr(row, name, setting)
    window.solve(np.array([30.0, 10.0, 3.0, 0.0, 0.0]))
    assert stage.x[0] == pytest.approx(expected, abs=0.005)


def test_a_state_that_nothing_determines_is_an_error():
    window = Window(1, 0, 0, 0.0)
    window.advance(0.0, np.zeros(1), 1)
    with pytest.raises(FloatingPointError):
        window.solve()
