"""Where a caster is, and who asks. No message here repeats what the user gave, since a password may be in it."""

import base64
import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from mhe_node.errors import SettingsError
from mhe_node.settings.base import PASSWORD_VARIABLE

SCHEMES = {"ntrip": 2101, "ntrips": 443}
"""With their usual ports."""

_URL = re.compile(r"(\w+)://(?:(.*)@)?([\w.-]+|\[[\da-fA-F:.]+\])(?::([0-9]{1,5}))?(?:/(.*))?", re.DOTALL)
_MAX_PASSWORD_BYTES = 1024


class Address(NamedTuple):
    scheme: str
    user: str
    host: str
    """In ASCII, with brackets if it is IPv6."""
    port: int
    mount: str
    """Escaped, so that it stays one word of the request."""

    @classmethod
    def parse(cls, source: str) -> "Address":
        wrong = SettingsError("base.source is no caster's address; write it as ntrip://user@host:port/MOUNT")
        if not (found := _URL.fullmatch(source.strip())):
            raise wrong
        scheme, user, host, port, mount = found.groups("")
        try:
            host, mount = host.encode("idna").decode(), quote(unquote(mount), safe="/+,:=()!$&'*;")
        except UnicodeError:
            raise wrong from None
        if not 0 < (number := int(port or SCHEMES[scheme.lower()])) < 1 << 16:
            raise wrong
        return cls(scheme.lower(), unquote(user), host, number, mount)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}:{self.port}/{self.mount}"


def authorization(user: str, password_file: str) -> bytes:
    """The user's name and password as a request carries them; empty without a user."""
    if not user:
        if password_file:
            raise SettingsError("base.password_file is set, but no user is; set base.user")
        return b""
    password = _first_line(password_file) if password_file else os.fsencode(os.environ.get(PASSWORD_VARIABLE, ""))
    return base64.b64encode(os.fsencode(user) + b":" + password)


def _first_line(name: str) -> bytes:
    try:
        with Path(name).expanduser().open("rb") as file:
            lines = file.read(_MAX_PASSWORD_BYTES).removeprefix(b"\xef\xbb\xbf").splitlines()
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", "it is no path")
        raise SettingsError(f"cannot read base.password_file: {cause}; check the path") from None
    if not lines or not lines[0]:
        raise SettingsError("base.password_file has no password; write it on the file's first line")
    return lines[0]
