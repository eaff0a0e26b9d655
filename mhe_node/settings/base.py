"""Settings of a base station."""

from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from mhe_node.errors import SettingsError
from mhe_node.settings.schema import setting

PASSWORD_VARIABLE = "MHE_NODE_NTRIP_PASSWORD"
PASSWORD_PLACES = f"{PASSWORD_VARIABLE} or the file base.password_file"


@dataclass(frozen=True)
class BaseSettings:
    source: str = setting(
        "", "A file, `ntrip://host:port/MOUNT`, `ntrips://…`, a serial device or pyserial URL, `topic`, or empty."
    )
    position: tuple[float, ...] = setting(
        (), "Latitude, longitude and ellipsoidal height of its antenna. Empty is what the base states.", element=float
    )
    user: str = setting("", "The user's name at the caster, if the address has none.")
    password_file: str = setting("", f"Its first line is the caster's password. Empty takes `${PASSWORD_VARIABLE}`.")
    ca_file: str = setting("", "Certificates of the authorities that `ntrips://` trusts. Empty takes the system's.")
    send_gga: bool = setting(True, "Tell the caster where the rover is, as a virtual station needs.")
    baud: int = setting(57_600, "Baud rate of a serial radio.", limits=(300, 4_000_000))
    timeout_s: float = setting(15.0, "Time without corrections that counts as an outage.", limits=(0.5, 600.0))
    use_recorded: bool = setting(True, "Use the corrections that a node has recorded among its receiver's bytes.")

    @property
    def is_live(self) -> bool:
        return self.source == "topic" or is_link(self.source)

    @property
    def file(self) -> str:
        """Empty, unless the source is one."""
        return "" if self.is_live else self.source

    def __post_init__(self) -> None:
        refuse_password(self.source, self.user)
        place = self.position
        if place and not (len(place) == 3 and abs(place[0]) <= 90 and abs(place[1]) <= 360 and abs(place[2]) < 10_000):
            raise SettingsError(
                f"base.position must be [latitude, longitude, height] in degrees and metres, not {list(place)}"
            )


def is_link(source: str) -> bool:
    """Whether it is a URL or a serial device, plugged in or not, rather than a file."""
    if "://" in source:
        return True
    try:
        return Path(source).is_char_device() or (source.startswith("/dev/") and not Path(source).exists())
    except OSError:
        return False


def refuse_password(source: str, user: str = "") -> None:
    """A setting can be read by anyone on the robot's network, and a command line by anyone on the machine."""
    if ":" in unquote(source.partition("://")[2].rpartition("@")[0]):
        raise SettingsError(f"base.source holds a password, which others could read; put it in {PASSWORD_PLACES}")
    if ":" in user:
        raise SettingsError(f"base.user may not have a colon; the password belongs in {PASSWORD_PLACES}")
