"""Array types, and the compiler for the hot kernels."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray["np.floating[Any]"]  # NumPy 1.21 cannot evaluate it
Integers = NDArray[np.int64]
Table = NDArray[Any]
"""A structured array: one row per signal or satellite."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, and keep the machine code on disk.

    Numba renews that code only when the kernel's own file changes, so a kernel
    calls no kernel of another file.
    """
    compiler: Any = numba.njit
    try:
        return compiler(function, cache=True, error_model="numpy")
    except RuntimeError:  # no writable folder for the cache, as on a read-only root file system
        return compiler(function, error_model="numpy")
