"""The `gnss-mhe` command."""
