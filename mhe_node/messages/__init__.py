"""The content of ROS messages, without ROS: for the node and for bags alike."""
