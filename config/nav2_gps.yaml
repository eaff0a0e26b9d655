# What differs from Nav2's default parameters when GNSS gives map -> odom and there is no map.
# Merge it into your own file, and start navigation_launch.py, which has no AMCL and no map server.
# With navigation.launch.py, both odom_topic are the robot's own: odom.
bt_navigator:
  ros__parameters:
    odom_topic: odometry/local

controller_server:
  ros__parameters:
    odom_topic: odometry/local
    general_goal_checker:
      xy_goal_tolerance: 1.0  # stand-alone GNSS is good to a metre or two

global_costmap:
  global_costmap:
    ros__parameters:
      rolling_window: true
      width: 50
      height: 50
      resolution: 0.1
      plugins: [obstacle_layer, inflation_layer]
