"""The u-blox protocol and the link to a receiver."""
