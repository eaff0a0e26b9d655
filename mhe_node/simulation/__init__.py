"""A virtual u-blox receiver."""
