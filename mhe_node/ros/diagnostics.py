"""What the node says about itself on /diagnostics."""

import logging
import time

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from mhe_node.positioning.solution import Status, Verdict
from mhe_node.ros.solver import Snapshot, Solver
from mhe_node.ros.sources import Source

_log = logging.getLogger(__name__)
_WARN_FOR_S = 10.0  # after the last damaged frame or dropped epoch
_LOG_EVERY_S = 300.0


class Diagnostics:
    def __init__(self, node: Node, source: Source, solver: Solver) -> None:
        self._node, self._source, self._solver = node, source, solver
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._before, self._before_s = solver.snapshot(), time.monotonic()
        self._counts: dict[str, tuple[int, float]] = {}
        self._logged_s: dict[str, float] = {}

    def publish(self) -> None:
        now, now_s = self._solver.snapshot(), time.monotonic()
        epochs = now.epochs - self._before.epochs
        solve_ms = 1000 * (now.busy_s - self._before.busy_s) / max(epochs, 1)
        message = DiagnosticArray(status=[self._link(epochs / (now_s - self._before_s)), self._fix(now, solve_ms)])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        self._before, self._before_s = now, now_s

    def _link(self, rate_hz: float) -> DiagnosticStatus:
        health, dropped = self._source.health(), self._solver.backlog.dropped
        warnings = [
            *health.warnings,
            *self._if_rising(health.damaged_frames, "frames arrive damaged; check the cable and the baud rate"),
            *self._if_rising(dropped, "epochs are dropped; lower serial.rate_hz or estimator.horizon"),
        ]
        level = DiagnosticStatus.ERROR if not health.up else DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK
        values = {
            "link": health.state,
            "rate_hz": f"{rate_hz:.1f}",
            "checksum_errors": health.damaged_frames,
            "dropped_epochs": dropped,
        }
        return self._status("link", level, "; ".join(warnings) if health.up and warnings else health.state, values)

    def _fix(self, now: Snapshot, solve_ms: float) -> DiagnosticStatus:
        solution, datum = now.solution, self._solver.messages.datum
        verdicts = solution.signals["verdict"].tolist() if solution else []
        values = {
            "satellites": solution.n_sat if solution else 0,
            **{f"signals_{verdict.name.lower()}": verdicts.count(verdict) for verdict in Verdict},
            "ephemerides": now.ephemerides,
            "solve_time_ms": f"{solve_ms:.2f}",
            "horizontal_sigma_m": f"{solution.fix.horizontal_sigma_m:.2f}" if solution and solution.fix else "",
            "estimator_restarts": now.failures,
            "datum": "[{:.9f}, {:.9f}, {:.3f}]".format(*datum) if datum else "",
        }
        failing = self._if_rising(now.failures, "the estimator failed numerically and started again")
        if solution is None:
            health = self._source.health()
            reason = "the receiver does not know the time yet; give the antenna a view of the sky"
            return self._status(
                "fix", DiagnosticStatus.ERROR, f"no fix: {reason if health.up else health.state}", values
            )
        if solution.status is not Status.FIX:
            state = "coasting" if solution.fix else "no fix"
            return self._status("fix", DiagnosticStatus.WARN, f"{state}: {solution.reason}", values)
        return self._status(
            "fix",
            DiagnosticStatus.WARN if failing else DiagnosticStatus.OK,
            "".join(failing) or "fix",
            values,
        )

    def _if_rising(self, count: int, warning: str) -> list[str]:
        """The warning, while its counter has risen lately. It is also logged, but seldom."""
        now_s = time.monotonic()
        before, rose_s = self._counts.get(warning, (0, -_WARN_FOR_S))
        if count > before:
            self._counts[warning] = count, (rose_s := now_s)
            if now_s >= self._logged_s.get(warning, -_LOG_EVERY_S) + _LOG_EVERY_S:
                self._logged_s[warning] = now_s
                _log.warning("%s", warning)
        return [warning] if now_s - rose_s < _WARN_FOR_S else []

    def _status(self, part: str, level: bytes, message: str, values: dict[str, object]) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: {part}",
            message=message,
            hardware_id=self._source.name,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
