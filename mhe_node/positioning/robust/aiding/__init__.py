"""Aiding by an IMU, wheels and an outside heading. Start reading at `aiding.py`, beside docs/method.md, "The pose".

aiding.py, steps.py     aiding's part in an epoch, and the kernels that it calls
memory.py               what it keeps from one epoch to the next
sensors.py              the sensors, each of which is used or left out as a whole
buffer.py, series.py    the recent samples, and their means and noise over an interval
calibration.py          the sensors' biases, scales and lags, which are parameters of the window
preintegration.py       the motion that the samples of an interval add up to
attitude.py             the three states of the attitude
link.py, intervals.py   what the factors are given, and which of them an interval gets; they are in `factors/`
reference.py            the motion as the satellites alone measure it
innovations.py          the innovation test of each sensor against that and the other sensors
health.py               the history of those tests, which weights a sensor, excludes it and names the cause
exclusion.py            what follows from that for the window
alignment.py            the search for an unknown yaw, by the least squares of `regression.py`
initialisation.py       where the attitude starts from, and how it is given that yaw
standstill.py           the gyro's bias from a standstill before the first fix
report.py               what the user is told
"""
