"""A reader for each format. `detection` picks one, and `replay` puts a recording together with its aids."""
