"""Solve a recording: python examples/solve_log.py LOG"""

import sys

import mhe_node

settings = mhe_node.Settings().updated({"estimator.horizon": 15})
for solution in mhe_node.solve(sys.argv[1], settings):
    if fix := solution.fix:
        lat_deg, lon_deg, _ = fix.geodetic
        print(f"{solution.time.tow_s:.1f} {lat_deg:.7f} {lon_deg:.7f} ± {fix.horizontal_sigma_m:.1f} m")
    else:
        print(f"{solution.time.tow_s:.1f} {solution.reason}")
