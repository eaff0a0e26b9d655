"""`gnss-mhe probe`."""

import argparse
import threading
from contextlib import closing

from mhe_node.errors import ReceiverError
from mhe_node.gnss.epoch import RawEpoch
from mhe_node.gnss.signals import System
from mhe_node.settings import Settings
from mhe_node.ublox.decoder import SFRBX, UbxDecoder
from mhe_node.ublox.port import Port
from mhe_node.ublox.setup import BAUD_RATES, set_up

_LISTEN_S = 3.0


def run(arguments: argparse.Namespace) -> None:
    given = {"serial.port": arguments.port, "serial.baud": arguments.baud, "serial.rate_hz": arguments.rate}
    settings = Settings().updated({key: value for key, value in given.items() if value is not None}).serial
    bauds = [settings.baud] if settings.baud else BAUD_RATES
    with closing(Port(settings.port, bauds[0], lambda _: None, threading.Event())) as port:
        if arguments.listen_only:
            for port.baud in bauds:
                if next(port.listen(settings.timeout_s), None):
                    break
        else:
            receiver = set_up(port, settings)
            print(
                f"receiver: {receiver.identity}",
                *(f"warning: {text}" for text in receiver.warnings),
                sep="\n",
            )
        frames = list(port.listen(_LISTEN_S))
        decoder = UbxDecoder()
        epochs = [record for record in decoder.decode(frames) if isinstance(record, RawEpoch)]
        if not decoder.rawx_frames:
            raise ReceiverError(f"no RAWX from {port.name}; check the receiver, and that RAWX is enabled on this port")
        print(f"port: {port.name} at {port.baud} baud")
    print(f"in {_LISTEN_S:g} s: {decoder.rawx_frames} RAWX, {sum(frame.kind == SFRBX for frame in frames)} SFRBX")
    satellites = set(epochs[-1].signals[["system", "prn"]].tolist()) if epochs else set()
    names = " ".join(f"{System(system).letter}{prn:02d}" for system, prn in sorted(satellites))
    print(f"satellites: {names or 'none yet; give the antenna a view of the sky'}")
