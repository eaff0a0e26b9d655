"""Thread limits for our own processes. Importing the library never changes them."""

import os


def hold_blas_to_one_thread() -> None:
    """Call before NumPy is imported: on matrices this small, more threads only burn a robot's cores."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
