"""Prints what pip must also be told, to install beside a sourced ROS."""

from importlib.util import find_spec

import numpy

print(f"numpy=={numpy.__version__}")  # ROS's messages were built against it
if numpy.__version__.startswith("1.21."):
    print("numba<0.57")  # later ones that claim to take this NumPy refuse it on import
elif find_spec("coverage"):
    print("coverage>=7.6.1")  # Numba dies on import beside an older one, which colcon brings on Ubuntu 24.04
