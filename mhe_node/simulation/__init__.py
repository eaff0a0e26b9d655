"""This package simulates a u-blox receiver, a robot that carries it, and an RTK base station.

- `drive` generates raw measurements along a track of `paths`, from the constellations of `sky`.
- `lasting` adds time-correlated errors, and `robot/` is a robot with wheels, an IMU and their faults.
- `receiver` serves them on a pseudo-terminal, with `firmware`, `transmitter` and `factory_nmea`.
- `base` is the base station and its radio, and `rtcm` encodes its messages.
- `warm_up` solves a little simulated data, so that every kernel gets compiled.
"""
