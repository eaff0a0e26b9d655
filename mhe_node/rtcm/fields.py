"""A message's data fields, by pyrtcm."""

from typing import Any


class Fields:
    """Raises ValueError if the message is malformed."""

    def __init__(self, payload: bytes) -> None:
        import pyrtcm  # only now, so that a start without RTCM does not wait for it

        self._definitions: Any = pyrtcm.RTCM_DATA_FIELDS
        try:
            self._values = vars(pyrtcm.RTCMMessage(payload))
        except (pyrtcm.RTCMMessageError, pyrtcm.RTCMTypeError) as error:
            raise ValueError("the message is shorter than its fields") from error

    def __contains__(self, number: int) -> bool:
        return f"DF{number:03}" in self._values

    def __getitem__(self, number: int) -> Any:
        """The field DF`number`, in the standard's unit."""
        return self._values[f"DF{number:03}"]

    def count(self, number: int, group: int = 0) -> int:
        """A field as the integer that was sent. One that repeats is taken from that `group`, the first being 1."""
        name = f"DF{number:03}"
        return round(self._values[f"{name}_{group:02}" if group else name] / (self._definitions[name][2] or 1))
