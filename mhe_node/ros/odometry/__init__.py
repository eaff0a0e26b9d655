"""This package is the node's side of odometry and IMU fusion.

`sensors` subscribes to the wheel odometry, the IMU and the heading, `fused` publishes `odometry/fused`, `transforms`
reads and broadcasts tf, and `diagnostics` builds the status `odometry`.
"""
