"""Array and record types, and the compiler for the hot kernels."""

import hashlib
import inspect
import operator
import sys
import typing
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

# Numba dies on import beside a coverage older than 7.6.1, which colcon brings on Ubuntu 24.04.
_hides_coverage = sys.modules.setdefault("coverage", None) is None  # type: ignore[arg-type]
import numba  # noqa: E402

if _hides_coverage:
    del sys.modules["coverage"]

Floats = NDArray["np.floating[Any]"]  # NumPy 1.21 cannot evaluate it
Integers = NDArray[np.int64]
Table = NDArray[Any]
"""A structured array: one row per signal or satellite."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Struct = TypeVar("_Struct", bound="Struct")
_Element = TypeVar("_Element", covariant=True)


class Structs(Protocol[_Element]):
    """A structured array whose elements are of one `Struct`. A field's name gives its column."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[_Element]: ...
    @overload
    def __getitem__(self, index: int | tuple[int, ...], /) -> _Element: ...
    @overload
    def __getitem__(self, index: slice | Integers, /) -> "Structs[_Element]": ...
    @overload
    def __getitem__(self, index: str, /) -> Table: ...
    def __setitem__(self, index: Any, value: Any, /) -> None: ...


def _attribute(name: str) -> property:
    return property(operator.itemgetter(name), lambda element, value: element.__setitem__(name, value))


class Struct:
    """The type of an element of a structured array, which kernels read and write by attribute.

    A subclass annotates its fields as `int`, `float`, `Annotated[Floats, length]` or
    `Annotated[Integers, length]`. A field starts at the value given to it, or else at zero.
    """

    dtype: ClassVar["np.dtype[Any]"]
    _attributed: ClassVar["np.dtype[Any]"]

    def __init_subclass__(cls) -> None:
        fields: list[tuple[Any, ...]] = []
        for owner in reversed(cls.__mro__[: cls.__mro__.index(Struct)]):
            for name, annotation in inspect.get_annotations(owner).items():
                kind, *shape = typing.get_args(annotation) or [annotation]
                fields.append((name, np.int64 if kind in (int, Integers) else np.float64, tuple(shape)))
        cls.dtype = np.dtype(fields)
        # Python reads the elements of `table` by attribute too. numpy.record would slow each call of a kernel.
        element = type(cls.__name__, (np.void,), {name: _attribute(name) for name, *_ in fields})
        cls._attributed = np.dtype((element, fields))

    @classmethod
    def table(cls: type[_Struct], *shape: int) -> Structs[_Struct]:
        table = np.zeros(shape, cls._attributed)
        for name in cls.dtype.names or ():
            if hasattr(cls, name):
                table[name] = getattr(cls, name)
        return table

    @classmethod
    def new(cls: type[_Struct]) -> _Struct:
        return cls.table(1)[0]


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, and keep the machine code on disk.

    That code holds the kernels and constants of other files, while Numba would renew it only when
    the kernel's own file changes. So it is stamped with the source of the whole package.
    """
    # Sums may be reordered, so that they use vector instructions. NaN and infinity keep their meaning.
    njit: Any = numba.njit
    compiler = njit(error_model="numpy", fastmath={"reassoc", "contract"}, nogil=True, no_cfunc_wrapper=True)
    compiled = compiler(function)
    try:
        compiled.enable_caching()
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp and _source_digest()
    except (RuntimeError, AttributeError):  # no writable folder, or a Numba that keeps its stamp elsewhere
        return compiler(function)
    return compiled


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sources if path.is_file())).hexdigest()


@kernel
def median(values: Floats) -> float:
    """Zero if there are none. It puts them in order. NumPy's takes seconds to compile."""
    count = len(values)
    for i in range(1, count):
        value, at = values[i], i
        while at and values[at - 1] > value:
            values[at] = values[at - 1]
            at -= 1
        values[at] = value
    return (values[(count - 1) // 2] + values[count // 2]) / 2 if count else 0.0
