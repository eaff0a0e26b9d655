"""One exception family. A message is one line that names the cause and the remedy."""


class MheError(Exception):
    """Something that the user can put right."""


class InputError(MheError):
    """An input is missing, damaged, or not of a kind that we read."""


class OutputError(MheError):
    """A result cannot be written."""


class SettingsError(MheError):
    """A setting is unknown, or its value is not allowed."""


class ReceiverError(MheError):
    """A receiver cannot be reached or set up."""
