"""The paper, for any nonlinear time-variant model. Knows nothing of GNSS."""
