"""A writer for each format that solutions are given in."""
