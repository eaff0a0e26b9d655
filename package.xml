<?xml version="1.0"?>
<package format="3">
  <name>mhe_node</name>
  <version>0.1.0</version>
  <description>GNSS position and velocity from a u-blox receiver's raw measurements, by moving horizon estimation.</description>
  <maintainer email="maintainers@example.org">The mhe_node maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>

  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pymap3d</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-serial</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <!-- From Ubuntu 24.04 on, rosdep's pip keys are refused. scripts/install brings these on any distribution. -->
  <exec_depend condition="$ROS_DISTRO == humble">python3-numba</exec_depend>
  <exec_depend condition="$ROS_DISTRO == humble">python3-pynmeagps-pip</exec_depend>
  <exec_depend condition="$ROS_DISTRO == humble">python3-pyrtcm-pip</exec_depend>
  <exec_depend condition="$ROS_DISTRO == humble">python3-pyubx2-pip</exec_depend>
  <exec_depend condition="$ROS_DISTRO == humble">python3-rosbags-pip</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
