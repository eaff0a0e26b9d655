# The set-up of Weng, Ling and Zhao's experiments: 8 states, no masks, sigmas as stated. See docs/paper.md.
/**:
  ros__parameters:
    estimator:
      type: mhe
      horizon: 10
    signals:
      systems: [gps]
      min_elevation_deg: -90.0
      min_cn0_dbhz: 0.0
    model:
      min_range_sigma_m: 0.001
      min_rate_sigma_mps: 0.0001
      # The paper does not give its process noise.
      acceleration_psd: 1.0
      clock_bias_psd: 10.0
      clock_drift_psd: 1.0
