"""The node's entry point."""

import gc
import logging
import signal
import sys
import threading
from typing import Any

from mhe_node.errors import MheError, SettingsError
from mhe_node.threads import hold_blas_to_one_thread


class _RosLog(logging.Handler):
    """Passes the library's messages to the node's logger."""

    def __init__(self, logger: Any) -> None:
        super().__init__()
        self._logger = logger

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties one severity to each line that logs.
        if record.levelno >= logging.ERROR:
            self._logger.error(self.format(record))
        elif record.levelno >= logging.WARNING:
            self._logger.warning(self.format(record))
        else:
            self._logger.info(self.format(record))


def main() -> int:
    hold_blas_to_one_thread()
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    try:
        import rclpy
    except ImportError:
        print(
            "mhe_node: rclpy is missing; source a ROS 2 installation, or install the `ros` extra",
            file=sys.stderr,
        )
        return 1
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from mhe_node.ros.application import Application

    try:
        # Our own handlers keep the context alive until the threads that publish have ended.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(
            f"mhe_node: {' '.join(str(error).split())}; check the arguments and parameter files",
            file=sys.stderr,
        )
        return 2
    node = rclpy.create_node("mhe_node")
    log = logging.getLogger("mhe_node")
    log.addHandler(_RosLog(node.get_logger()))
    log.setLevel(logging.INFO)
    try:
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        with Application(node, stop):
            gc.freeze()  # or each full collection walks all that the imports made, and delays a fix
            while not stop.is_set():
                executor.spin_once(timeout_sec=0.1)
    except MheError as error:
        log.error("%s", error)
        return 2 if isinstance(error, SettingsError) else 1
    finally:
        log.handlers.clear()
        node.destroy_node()
        rclpy.try_shutdown()
    return 0
