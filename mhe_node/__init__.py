"""GNSS position and velocity by moving horizon estimation."""
