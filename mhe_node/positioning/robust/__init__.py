"""`robust-mhe`: the GNSS model on the sliding window. Start reading at `estimator.py`, beside docs/method.md.

estimator.py, steps.py    the seven steps of an epoch, and the kernels that they call
states.py                 what a stage estimates
parameters.py, priors.py  the time-correlated errors that all stages share
epoch.py                  what every factor is given, which `linearisation.py` fills in
noise.py                  the noise levels that are estimated as it runs
factors/                  a file for each kind of measurement or constraint
faults/                   cycle slips, clock jumps, divergence, and recovery from a wrong solution
ambiguity_resolution.py   RTK's fix and hold
aiding/                   an IMU, wheels and an outside heading; their factors are in `factors/`
tuning.py                 the constants of all of these, in one record
"""
