"""The node's parts, put together. A source thread reads, a solver thread publishes, the executor does the rest."""

import logging
import threading
from collections.abc import Callable

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from mhe_node.ros.diagnostics import Diagnostics
from mhe_node.ros.parameters import declare_settings
from mhe_node.ros.solver import Solver
from mhe_node.ros.sources import Source
from mhe_node.ros.sources.file import FileSource
from mhe_node.ros.sources.serial import SerialSource
from mhe_node.ros.sources.topic import TopicSource
from mhe_node.simulation.warm_up import warm_up

_log = logging.getLogger(__name__)
_SOURCES: dict[str, type[Source]] = {"serial": SerialSource, "file": FileSource, "topic": TopicSource}
_JOIN_S = 5.0


class Application:
    """Runs inside a `with` block until `stop` is set. Leaving it raises what ended a thread, if anything did."""

    def __init__(self, node: Node, stop: threading.Event) -> None:
        self._stop = stop
        self._failure: Exception | None = None
        settings = declare_settings(node, lambda changed: self._solver.configure(changed))
        _log.info("preparing the estimators; the first start after installing also compiles them")
        warm_up(until=stop.is_set)
        self._solver: Solver = Solver(node, settings, stop)
        self._source = _SOURCES[settings.source](node, settings, self._solver, stop)
        self._diagnostics = Diagnostics(node, self._source, self._solver)
        self._threads = [self._thread(self._source.run), self._thread(self._solver.run)]
        node.create_service(Trigger, "~/reset", self._reset)
        node.create_timer(1.0, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def __enter__(self) -> None:
        for thread in self._threads:
            thread.start()

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join(_JOIN_S)
        self._source.close()
        if self._failure:
            raise self._failure

    def _thread(self, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except Exception as error:
                self._failure = error
                self._stop.set()

        return threading.Thread(target=guarded, daemon=True)

    def _tick(self) -> None:
        self._source.tick()
        self._diagnostics.publish()

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._solver.reset()
        response.success, response.message = (
            True,
            "the estimator starts again; ephemerides and datum are kept",
        )
        return response
