# An example for localization.launch.py. The robot must publish `odom` (wheels), `imu/data` with an
# absolute heading (zero facing east), and the transform from base_link to gps_link.
# The sections begin with /** so that they apply in any namespace.
# Each *_config lists x y z, roll pitch yaw, their rates, then the accelerations.
/**/ekf_odom:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    world_frame: odom
    odom0: odom
    odom0_config: [false, false, false, false, false, false, true, true, false, false, false, true, false, false, false]
    imu0: imu/data
    imu0_config: [false, false, false, false, false, true, false, false, false, false, false, false, false, false, false]

/**/ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    world_frame: map
    odom0: odom
    odom0_config: [false, false, false, false, false, false, true, true, false, false, false, true, false, false, false]
    imu0: imu/data
    imu0_config: [false, false, false, false, false, true, false, false, false, false, false, false, false, false, false]
    odom1: odometry/gps
    odom1_config: [true, true, false, false, false, false, false, false, false, false, false, false, false, false, false]

/**/navsat_transform:
  ros__parameters:
    frequency: 30.0
    delay: 3.0
    magnetic_declination_radians: 0.0  # set it for your site
    yaw_offset: 0.0
    zero_altitude: true
    use_odometry_yaw: true
    # For a map that is the same on every run, give both. The third number is a yaw in radians, not a height.
    # wait_for_datum: true
    # datum: [47.0, 8.0, 0.0]
