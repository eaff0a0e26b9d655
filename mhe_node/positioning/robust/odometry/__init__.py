"""Wheels and a gyro. `legs` integrates them, `factor` ties two stages with that, and `trust` judges them
by a `witness`. `aid` has those steps in their order.
"""
