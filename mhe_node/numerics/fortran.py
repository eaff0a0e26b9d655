"""SciPy's BLAS and LAPACK, called from within kernels."""

import ctypes
import importlib.util
import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import PathFinder
from typing import Any

from llvmlite import binding, ir

from mhe_node.numerics.intrinsics import cgutils, extending, types


def fortran(module: str, name: str) -> Callable[[tuple[Any, ...]], None]:
    """A routine of SciPy's `cython_blas` or `cython_lapack`, for kernels. It takes its arguments as one tuple.

    An array stands for the address of its first element, and a letter is given by its `ord`.
    """
    symbol = f"mhe_node_{name}"  # by name, since an address could not be kept on disk
    binding.add_symbol(symbol, _address(_exports(module)[name]))

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            if isinstance(kind, types.Array):
                address = context.make_array(kind)(context, builder, value).data
            else:
                narrow = builder.trunc(value, ir.IntType(32)) if isinstance(kind, types.Integer) else value
                address = cgutils.alloca_once_value(builder, narrow)
            addresses.append(builder.bitcast(address, cgutils.voidptr_t))
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
        builder.call(cgutils.get_or_insert_function(builder.module, routine, symbol), addresses)
        return context.get_dummy_value()

    return extending.intrinsic(lambda _, arguments: (types.none(arguments), build))


@cache
def _exports(module: str) -> dict[str, Any]:
    """The routines of one of scipy.linalg's modules. Importing all of that package takes a tenth of a second."""
    name = f"scipy.linalg.{module}"
    if name in sys.modules:
        return sys.modules[name].__pyx_capi__
    package: Any = importlib.util.find_spec("scipy.linalg")
    spec: Any = PathFinder.find_spec(name, package.submodule_search_locations)
    spec.loader.exec_module(loaded := importlib.util.module_from_spec(spec))
    sys.modules.pop(name, None)  # so that a later import gives it to its package
    return loaded.__pyx_capi__


def _address(capsule: Any) -> int:
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule))
