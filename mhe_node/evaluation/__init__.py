"""Error metrics, reference tracks and the report."""
