"""Array and record types."""

import inspect
import operator
import typing
from collections.abc import Iterator
from typing import Any, ClassVar, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

Floats = NDArray["np.floating[Any]"]  # NumPy 1.21 cannot evaluate it
Integers = NDArray[np.int64]
Indices = NDArray[np.uint16]
"""Being unsigned, they spare a kernel the test of whether they count from the end."""
Table = NDArray[Any]
"""A structured array: one row per signal or satellite."""

_KINDS: dict[Any, type] = {int: np.int64, float: np.float64, Integers: np.int64, Floats: np.float64, Indices: np.uint16}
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


class Shelves(Protocol[_Element]):
    """Several tables of one length."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> Structs[_Element]: ...


def _attribute(name: str) -> property:
    return property(operator.itemgetter(name), lambda element, value: element.__setitem__(name, value))


class Struct:
    """The type of an element of a structured array, which kernels read and write by attribute.

    A subclass annotates its fields as `int`, `float`, another Struct, or with a shape as in
    `Annotated[Floats, 3]`. A field starts at the value given to it, or else at zero.

    Handing an element from Python to a kernel costs ten times as much as a whole table, even of one.
    """

    dtype: ClassVar["np.dtype[Any]"]
    _attributed: ClassVar["np.dtype[Any]"]
    _starts: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        fields: list[tuple[Any, ...]] = []
        cls._starts = {}
        for owner in reversed(cls.__mro__[: cls.__mro__.index(Struct)]):
            for name, annotation in inspect.get_annotations(owner).items():
                kind, *shape = typing.get_args(annotation) or [annotation]
                fields.append((name, _KINDS.get(kind) or kind._attributed, tuple(shape)))
                if hasattr(cls, name) or kind not in _KINDS:
                    cls._starts[name] = getattr(cls, name) if kind in _KINDS else kind.new()
        cls.dtype = np.dtype(fields)
        # Python reads the elements of `table` by attribute too. numpy.record would slow each call of a kernel.
        element = type(cls.__name__, (np.void,), {name: _attribute(name) for name, *_ in fields})
        cls._attributed = np.dtype((element, fields))

    @classmethod
    def table(cls: type[_Struct], *shape: int) -> Structs[_Struct]:
        table = np.zeros(shape, cls._attributed)
        for name, start in cls._starts.items():
            table[name] = start
        return table

    @classmethod
    def shelves(cls: type[_Struct], count: int, length: int) -> Shelves[_Struct]:
        return typing.cast(Shelves[_Struct], cls.table(count, length))

    @classmethod
    def new(cls: type[_Struct]) -> _Struct:
        return cls.table(1)[0]
