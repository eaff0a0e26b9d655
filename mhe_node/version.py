"""Which release this is."""

from importlib import metadata


def version() -> str:
    """`unknown` in a checkout that was never installed."""
    try:
        return metadata.version("mhe_node")
    except metadata.PackageNotFoundError:
        return "unknown"
