"""What kernels need and Numba lacks, in LLVM's own terms."""

from typing import Any

import numpy as np
from llvmlite import ir

from mhe_node.numerics.compiler import numba  # type: ignore[attr-defined]
from mhe_node.numerics.tables import Floats, Table

LANES = 8
types: Any = numba.types
extending: Any = numba.extending
cgutils: Any = numba.core.cgutils


def scratch(shape: int | tuple[int, ...], kind: Any = np.float64) -> Table:
    """As `np.zeros`, but on the stack. So it is gone when its kernel returns, and is not for use in a loop."""
    return np.zeros(shape, kind)


@extending.type_callable(scratch)
def _type_scratch(_: Any) -> Any:
    def typed(shape: Any, kind: Any = None) -> Any:
        dimensions = len(shape) if isinstance(shape, types.BaseTuple) else 1
        return types.Array(types.float64 if kind is None else kind.dtype, dimensions, "C")

    return typed


@extending.lower_builtin(scratch, types.VarArg(types.Any))
def _build_scratch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.return_type
    lengths = cgutils.unpack_tuple(builder, arguments[0]) if kind.ndim > 1 else arguments[:1]
    element = context.get_data_type(kind.dtype)
    strides = [cgutils.intp_t(context.get_abi_sizeof(element))]
    for length in reversed(lengths):
        strides.insert(0, builder.mul(length, strides[0]))
    data = builder.alloca(element, builder.sdiv(strides[0], strides[-1]))
    cgutils.memset(builder, data, strides[0], 0)
    array = context.make_array(kind)(context, builder)
    context.populate_array(array, data=data, shape=lengths, strides=strides[1:], itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def subtract_lanes(matrix: Floats, row: int, column: int, share: float, from_row: int, from_column: int) -> None:
    """Take a share of LANES values of a matrix off as many others, in one vector instruction. Nothing is checked."""
    matrix[row, column : column + LANES] -= share * matrix[from_row, from_column : from_column + LANES]


@extending.type_callable(subtract_lanes)
def _type_lanes(_: Any) -> Any:
    return lambda matrix, row, column, share, from_row, from_column: types.none if matrix.layout == "C" else None


@extending.lower_builtin(subtract_lanes, types.Array, *[types.Number] * 5)
def _build_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, vector = signature.args[0], ir.VectorType(ir.DoubleType(), LANES)
    matrix = context.make_array(kind)(context, builder, arguments[0])
    target, source = (
        builder.bitcast(cgutils.get_item_pointer(context, builder, kind, matrix, at), vector.as_pointer())
        for at in (arguments[1:3], arguments[4:6])
    )
    shares = vector(None)
    for lane in range(LANES):
        shares = builder.insert_element(shares, arguments[3], ir.IntType(32)(lane))
    taken = builder.fmul(shares, builder.load(source, align=8), flags=["contract"])
    builder.store(builder.fsub(builder.load(target, align=8), taken, flags=["contract"]), target, align=8)
    return context.get_dummy_value()


def aligned_zeros(rows: int, columns: int) -> Floats:
    """Its rows start where the lines of the cache do, if `columns` is a multiple of LANES."""
    spare = np.zeros(rows * columns + LANES)
    first = -spare.ctypes.data // spare.itemsize % LANES
    return spare[first : first + rows * columns].reshape(rows, columns)
