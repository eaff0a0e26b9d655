"""The node's part in odometry: the sensors' topics, `odometry/fused`, tf and their diagnostics."""
