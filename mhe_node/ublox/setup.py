"""From a factory-fresh receiver to one that sends RAWX and SFRBX. Its answers decide how, not its name."""

from dataclasses import dataclass, field

from mhe_node.errors import ReceiverError
from mhe_node.settings.node import SerialSettings
from mhe_node.ublox import capacity, commands, contact
from mhe_node.ublox.commands import Command, Uart
from mhe_node.ublox.dialogue import ANSWER_S, UnansweredError, ask_version, order, poll
from mhe_node.ublox.monitor import REPORT_S
from mhe_node.ublox.port import Port
from mhe_node.ublox.rawx import RAWX

_SWITCH_S = 0.3  # for the order to arrive, and for the 100 ms in which the receiver is then deaf


@dataclass
class Receiver:
    identity: str = "a receiver"
    interface: str = ""
    rate_hz: float | None = None
    """None unless the receiver has accepted one."""
    warnings: list[str] = field(default_factory=list)


def set_up(port: Port, settings: SerialSettings) -> Receiver:
    """Raises ReceiverError if the receiver cannot be made to send raw measurements."""
    version = contact.find(port, settings)
    if version is None:
        if port.heard_rawx:
            return Receiver(
                warnings=["RAWX arrives but set-up gets no answer; check the TX wire, or set serial.configure: false"]
            )
        where, remedy = str(port), "its power, wiring and serial.baud"
        if port.is_understood:
            remedy = "the wire to its RX pin and that it takes UBX on this port, since it does send"
        elif port.has_baud and not settings.baud:
            where = f"{port.name} at any baud rate"
        raise ReceiverError(f"no u-blox receiver answers on {where}; check {remedy}")
    try:
        return _Setup(port, settings, commands.describe(version)).run()
    except UnansweredError:  # one answer can slip out of a flooded receiver
        contact.calm(port, settings)
        return _Setup(port, settings, commands.describe(version)).run()


class _Setup:
    def __init__(self, port: Port, settings: SerialSettings, identity: str) -> None:
        self._port, self._settings, self._receiver = port, settings, Receiver(identity)
        self._port_answer = poll(port, commands.POLL_PORT)
        knows_valset = order(port, commands.SOLVE_EVERY_EPOCH)
        if knows_valset is None and not self._port_answer:
            raise UnansweredError("CFG-VALSET")
        self._legacy = not knows_valset
        # The generations differ in their answers as they do in their number of signals.
        self._traffic = capacity.M8 if self._legacy else capacity.F9 if self._port_answer else capacity.X20

    def run(self) -> Receiver:
        """Makes room before it asks for more."""
        receiver = self._receiver
        if not self._settings.keep_nmea and not self._order(commands.NMEA_OFF):
            self._warn("the receiver refused to turn NMEA off; if epochs are lost, set serial.keep_nmea: true")
        receiver.interface = interface = self._interface()
        others = self._uarts()
        own = others.pop(interface, None) or commands.read_uart(self._port_answer, interface)
        if interface != "UART1":
            others.setdefault("UART1", Uart(9600 if self._legacy else 38_400, sends_nmea=True))  # the factory's
        rate_hz = self._settings.rate_hz
        if self._settings.keep_nmea:
            rate_hz = self._fit_nmea(rate_hz, others)
        if interface.startswith("UART"):
            rate_hz = self._fit_line(rate_hz, own)
        for name, uart in others.items():  # raw output that someone left on there would fill the pool
            if uart.baud < self._traffic.baud(rate_hz, nmea=self._settings.keep_nmea and uart.sends_nmea):
                self._order(commands.raw_off(name, leaving=interface))
        if self._order(rate := commands.set_rate(rate_hz)):
            receiver.rate_hz = rate_hz
        else:
            self._warn(f"the receiver refused {rate.name} and keeps its rate; lower serial.rate_hz")
        for message in self._messages(commands.enable_reports(interface, round(REPORT_S * rate_hz))):
            if order(self._port, message) is None:  # they are not worth a failure, nor more waiting
                break
        self._enable("SFRBX", "navigation data")
        self._enable("RAWX", "raw measurements")
        return receiver

    def _interface(self) -> str:
        """Which of the receiver's ports this is."""
        if stated := commands.read_interface(self._port_answer):
            return stated
        if self._port.is_usb:
            return "USB"
        return commands.read_interface(poll(self._port, commands.POLL_COMMS)) or self._interface_by_trial()

    def _interface_by_trial(self) -> str:
        candidates = "USB", "UART1", "UART2"
        self._order(commands.raw_off(*candidates))
        self._order(commands.set_rate(1))
        for interface in candidates:
            self._order(commands.enable("RAWX", interface))
            heard = any(frame.kind == RAWX for frame in self._port.listen(2 * ANSWER_S))
            self._order(commands.raw_off(interface))
            if heard:
                return interface
        return "USB"  # it has no RAWX to send, and will say so

    def _uarts(self) -> dict[str, Uart]:
        """Those of which the receiver tells."""
        uarts = {}
        for name in ["UART1"] if self._legacy else ["UART1", "UART2"]:
            forms = commands.poll_uart(name)
            for message in forms.legacy if self._legacy else forms.valset + forms.legacy:
                if uart := commands.read_uart(poll(self._port, message), name):
                    uarts[name] = uart
                    break
        return uarts

    def _fit_nmea(self, rate_hz: float, others: dict[str, Uart]) -> float:
        for name, uart in others.items():
            if uart.sends_nmea:
                remedy = "raise that port's baud rate, or set serial.keep_nmea: false"
                rate_hz = self._fit(rate_hz, uart.baud, f"NMEA on {name}", remedy, raw=False)
        return rate_hz

    def _fit_line(self, rate_hz: float, own: Uart | None) -> float:
        """Raise this UART's baud rate if that is needed and ours to do, and lower the rate if it is still too slow."""
        port, settings = self._port, self._settings
        baud = own.baud if own else port.baud if port.has_baud else settings.baud
        if not baud:
            return rate_hz
        remedy = "set serial.baud: 0" if settings.baud and port.has_baud else "raise the line's baud rate"
        # The busiest receiver's figure, since room to spare also shortens the delay.
        needed = capacity.X20.baud(rate_hz, nmea=settings.keep_nmea)
        new = min((one for one in contact.BAUD_RATES if one >= needed), default=max(contact.BAUD_RATES))
        if baud < min(needed, new) and not settings.baud and self._can_follow(baud, new):
            command = commands.set_baud(new, self._receiver.interface, self._port_answer)
            if not self._switch(command, new):
                self._warn(f"the receiver refused {command.name}; use USB")
            baud = port.baud
        return self._fit(rate_hz, baud, "raw measurements", f"{remedy}, use USB, or lower serial.rate_hz", raw=True)

    def _fit(self, rate_hz: float, baud: int, what: str, remedy: str, raw: bool) -> float:
        rates = capacity.rates_from(rate_hz)
        fitting = [one for one in rates if self._traffic.baud(one, raw, self._settings.keep_nmea) <= baud]
        lowered = max(fitting, default=rates[-1])
        if rate_hz not in fitting:
            outcome = f"the rate is {lowered:g} Hz{'' if fitting else ' and epochs may still be lost'}"
            self._warn(f"{baud} baud cannot carry {rate_hz:g} Hz of {what}, so {outcome}; {remedy}")
        return lowered

    def _can_follow(self, baud: int, new: int) -> bool:
        """Whether our end of the line really sets its baud rate. A bridge may only pretend to."""
        port = self._port
        if not port.has_baud or port.baud != baud:
            return False
        if port.is_device:
            return True
        port.baud = new
        pretends = ask_version(port, tries=2)
        port.baud = baud
        return not pretends

    def _switch(self, command: Command, new: int) -> bool:
        """The acknowledgement may come at either baud rate, so only a later answer proves anything."""
        port, old = self._port, self._port.baud
        for message in 2 * self._messages(command):
            port.send(message)
            if False in [commands.acknowledges(frame, message) for frame in port.listen(_SWITCH_S)]:
                return False
            for port.baud in (new, old, new, old, new):
                if ask_version(port):
                    break
            else:
                raise UnansweredError(command.name)
            if port.baud == new:
                return True
        return False

    def _enable(self, message: str, content: str) -> None:
        if not self._order(command := commands.enable(message, self._receiver.interface)):
            raise ReceiverError(
                f"{self._receiver.identity} refused {command.name}: it has no output of {content}; "
                "use a receiver that has, such as an M8T, M8P, F9P or X20P"
            )

    def _order(self, command: Command) -> bool:
        """Whether the receiver took any of a command's messages."""
        taken = False
        for message in self._messages(command):
            if (answer := order(self._port, message)) is None:
                raise UnansweredError(command.name)
            taken |= answer
        return taken

    def _messages(self, command: Command) -> list[bytes]:
        return command.legacy if self._legacy else command.valset

    def _warn(self, warning: str) -> None:
        self._receiver.warnings.append(warning)
