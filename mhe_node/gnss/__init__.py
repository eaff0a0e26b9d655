"""Time, frames, signals, ephemerides, orbits, atmosphere and corrections."""
