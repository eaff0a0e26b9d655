"""The paper, on a model with nonlinear dynamics and a measurement size that changes."""

from functools import reduce

import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose

from mhe_node import Estimate, ExtendedKalmanFilter, Measurement, MovingHorizonEstimator, Transition
from mhe_node.estimation.wls import weighted_least_squares

START = Estimate(np.array([1.0, -1.0, 0.3]), np.diag([1.0, 2.0, 0.5]))
STEPS = 40


def transition(k):
    """A unicycle whose speed and noise vary with time."""
    step = 0.5 + 0.2 * np.sin(k)
    return Transition(
        lambda x: x + np.array([step * np.cos(x[2]), step * np.sin(x[2]), 0.1]),
        lambda x: np.array([[1, 0, -step * np.sin(x[2])], [0, 1, step * np.cos(x[2])], [0, 0, 1]]),
        step * np.array([[0.02, 0.005, 0], [0.005, 0.03, 0], [0, 0, 0.01]]),
    )


def ranges(beacons, y, R):
    def h(x):
        return np.linalg.norm(x[:2] - beacons, axis=1)

    return Measurement(y, h, lambda x: np.column_stack([(x[:2] - beacons) / h(x)[:, None], np.zeros(len(y))]), R)


@pytest.fixture(scope="module")
def measurements():
    random, x, found = np.random.default_rng(1), START.x, []
    for k in range(STEPS):
        beacons = random.uniform(-30, 30, (count := (k + 3) % 5, 2))
        R = random.uniform(0.1, 0.5, count)
        y = np.linalg.norm(x[:2] - beacons, axis=1) + np.sqrt(R) * random.normal(size=count)
        found.append(ranges(beacons, y, np.diag(R) + 0.05 if k % 2 else R))
        x = random.multivariate_normal(transition(k).f(x), transition(k).Q)
    return found


def history(estimator, measurements):
    return [(estimator.update(one), estimator.predict(transition(k))) for k, one in enumerate(measurements)]


def block_diagonal(blocks):
    matrix, at = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        matrix[at : at + len(block), at : at + len(block)] = block
        at += len(block)
    return matrix


class Literal:
    """Algorithm 1 with the paper's dense matrices, symbol by symbol."""

    def __init__(self, measurements, horizon):
        self.x, self.P = [START.x], [START.P]
        self.A, self.u, self.C, self.d, self.y, self.Q, self.R, self.K = ([] for _ in range(8))
        for k, (y, h, jacobian, R) in enumerate(measurements):
            x, P, (f, f_jacobian, Q) = self.x[k], self.P[k], transition(k)
            C, R = jacobian(x), np.diag(R) if R.ndim == 1 else R
            K = inv(inv(P) + C.T @ inv(R) @ C) @ C.T @ inv(R)
            point = x + K @ (y - h(x))
            A = f_jacobian(point)
            for name, value in dict(A=A, u=f(point) - A @ point, C=C, d=h(x) - C @ x, y=y, Q=Q, R=R, K=K).items():  # noqa: C408
                getattr(self, name).append(value)
            N = min(horizon, k)
            self.x.append(self.free_response(k + 1, k - N) + self.L(k, N) @ self.B(k, N))
            self.P.append(Q + A @ (P - P @ C.T @ inv(C @ P @ C.T + R) @ C @ P) @ A.T)

    def power(self, k, n):
        return reduce(np.matmul, [self.A[k - i] for i in range(n)], np.eye(3))

    def free_response(self, j, first):
        inputs = sum(self.power(j - 1, j - first - i - 1) @ self.u[first + i] for i in range(j - first))
        return self.power(j - 1, j - first) @ self.x[first] + inputs

    def B(self, k, N):
        return np.concatenate(
            [self.y[j] - self.C[j] @ self.free_response(j, k - N) - self.d[j] for j in range(k - N, k + 1)]
        )

    def D(self, k, N):
        window = range(k - N, k + 1)
        return np.block([[(i <= j) * self.C[j] @ self.power(j - 1, j - i) for i in window] for j in window])

    def G(self, k, N):
        return self.D(k, N).T @ block_diagonal([inv(R) for R in self.R[k - N : k + 1]])

    def E_plus_Q(self, k, N):
        return self.G(k, N) @ self.D(k, N) + block_diagonal([inv(self.P[k - N]), *map(inv, self.Q[k - N : k])])

    def A_tilde(self, k, N):
        return np.hstack([self.power(k, N + 1 - i) for i in range(N + 1)])

    def L(self, k, N):
        return self.A_tilde(k, N) @ inv(self.E_plus_Q(k, N)) @ self.G(k, N)

    def window(self, k, N):
        """Lemma 1."""
        noises = (inv(self.E_plus_Q(k, N)) @ self.G(k, N) @ self.B(k, N)).reshape(-1, 3)
        return [
            self.free_response(j, k - N)
            + sum(self.power(j - 1, j - k + N - i) @ noises[i] for i in range(j - k + N + 1))
            for j in range(k - N, k + 1)
        ]


@pytest.mark.parametrize("horizon", [0, 1, 10, 30])
def test_theorem_1(measurements, horizon):
    ours, ekf = (
        history(MovingHorizonEstimator(START, horizon), measurements),
        history(ExtendedKalmanFilter(START), measurements),
    )
    for these, those in zip(ours, ekf, strict=True):
        for this, that in zip(these, those, strict=True):
            assert_allclose(this.x, that.x, rtol=0, atol=1e-9)
            assert_allclose(this.P, that.P, rtol=0, atol=1e-9)


@pytest.mark.parametrize("horizon", [0, 1, 6])
def test_equals_the_papers_dense_equations(measurements, horizon):
    literal, estimator = Literal(measurements, horizon), MovingHorizonEstimator(START, horizon)
    assert np.abs(literal.u).max() > 0.1
    for k, measurement in enumerate(measurements):
        estimator.update(measurement)
        assert_allclose(estimator.window, literal.window(k, min(horizon, k)), rtol=0, atol=1e-9)
        prediction = estimator.predict(transition(k))
        assert_allclose(prediction.x, literal.x[k + 1], rtol=0, atol=1e-9)
        assert_allclose(prediction.P, literal.P[k + 1], rtol=0, atol=1e-9)


@pytest.mark.parametrize("N", [1, 4, 9])
def test_lemmas_2_and_3(measurements, N):
    it, ours = Literal(measurements, N), history(MovingHorizonEstimator(START, N), measurements)
    for k in range(N + 1, STEPS):
        A_tilde = it.A_tilde(k - 1, N)
        assert_allclose(ours[k - 1][1].P, A_tilde @ inv(it.E_plus_Q(k - 1, N)) @ A_tilde.T + it.Q[k - 1], atol=1e-9)
        older = it.A_tilde(k - 1, N - 1) @ inv(it.E_plus_Q(k - 1, N - 1)) @ it.G(k - 1, N - 1)
        gain = it.A[k] @ it.K[k]
        assert_allclose(it.L(k, N), np.hstack([(it.A[k] - gain @ it.C[k]) @ older, gain]), atol=1e-9)


def batch_least_squares(A, Q, Cs, ys, prior):
    """All states of a linear system with unit measurement noise, from one stacked problem."""
    count, root = len(ys), np.linalg.cholesky(inv(Q)).T
    at = [np.kron(np.eye(count)[j], np.eye(2)) for j in range(count)]
    rows = [(C @ at[j], y) for j, (C, y) in enumerate(zip(Cs, ys, strict=True))]
    rows += [(root @ (at[j + 1] - A @ at[j]), np.zeros(2)) for j in range(count - 1)]
    rows += [] if prior is None else [(at[0], prior)]
    matrices, sides = zip(*rows, strict=True)
    return np.linalg.lstsq(np.vstack(matrices), np.concatenate(sides), rcond=None)[0].reshape(-1, 2)


@pytest.mark.parametrize(("horizon", "arrival_cost"), [(50, True), (4, False)])
def test_against_batch_least_squares(horizon, arrival_cost):
    random, A, Q, prior = (
        np.random.default_rng(2),
        np.array([[1, 0.5], [-0.1, 0.9]]),
        np.diag([0.1, 0.3]),
        np.array([3.0, 1.0]),
    )
    Cs, ys = random.normal(size=(15, 2, 2)), random.normal(size=(15, 2))
    estimator = MovingHorizonEstimator(Estimate(prior, np.eye(2)), horizon, arrival_cost=arrival_cost)
    for C, y in zip(Cs, ys, strict=True):
        estimator.update(Measurement(y, C.dot, lambda _, C=C: C, np.ones(2)))
        estimator.predict(Transition(A.dot, lambda _: A, Q))
    expected = batch_least_squares(A, Q, Cs[-horizon - 1 :], ys[-horizon - 1 :], prior if arrival_cost else None)
    assert_allclose(estimator.window, expected, atol=1e-7)


def test_steps_may_be_skipped_or_repeated(measurements):
    """Two sensors at one instant, and an instant with none."""
    results = []
    for estimator in (MovingHorizonEstimator(START, 3), ExtendedKalmanFilter(START)):
        for k in range(0, 20, 2):
            estimator.update(measurements[k])
            estimator.update(measurements[k])
            estimator.predict(transition(k))
            last = estimator.predict(transition(k + 1))
        results.append(last)
    assert_allclose(results[0].x, results[1].x, atol=1e-9)
    assert_allclose(results[0].P, results[1].P, atol=1e-9)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="horizon"):
        MovingHorizonEstimator(START, -1)
    with pytest.raises(FloatingPointError, match="positive definite"):
        MovingHorizonEstimator(START).predict(transition(0)._replace(Q=np.zeros((3, 3))))


def test_wls_finds_an_exact_position_and_leaves_what_it_cannot_see():
    beacons = np.array([[10.0, 0], [0, 10], [-10, -5]])
    measurement = ranges(beacons, np.linalg.norm(beacons - [2, 3], axis=1), np.ones(3))
    x, P = weighted_least_squares(measurement, np.array([0.0, 0.0, 7.0]), 1e-9)
    assert_allclose(x, [2, 3, 7], atol=1e-6)
    assert P[2, 2] > 1e6 > P[0, 0]
