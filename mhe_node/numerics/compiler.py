"""Kernels: functions that Numba compiles on first use, and whose machine code is kept on disk."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, cast

# Numba dies on import beside a coverage older than 7.6.1, which colcon brings on Ubuntu 24.04.
_hides_coverage = sys.modules.setdefault("coverage", None) is None  # type: ignore[arg-type]
import numba  # noqa: E402
from numba.core.runtime.nrt import rtsys  # noqa: E402

if _hides_coverage:
    del sys.modules["coverage"]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """It only borrows arrays, so it need not count references to them. For room to work in, it has `scratch`.

    It must not call a kernel that returns a new array: nothing would free that.
    """
    return cast(_Function, _Kernel(function, allocates=False))


def allocating_kernel(function: _Function) -> _Function:
    """It may make arrays, and return them. That is slower to compile, and in a hot loop slower to run."""
    return cast(_Function, _Kernel(function, allocates=True))


def steady_kernel(function: _Function) -> _Function:
    """A `kernel` that Python always gives the same types of array, since only the first call looks at them.

    To find the types of a few named tuples of arrays takes longer than most kernels run.
    """
    return cast(_Function, _SteadyKernel(function, allocates=False))


def inlined(function: _Function) -> _Function:
    """Part of each kernel that calls it. Only such a one can return a tuple with elements of tables in it."""
    njit: Any = numba.njit
    return njit(inline="always")(function)


class _Kernel:
    """Compiled with a wrapper if Python calls it, and without if a kernel does."""

    def __init__(self, function: Callable[..., Any], allocates: bool) -> None:
        update_wrapper(self, function)
        self._function, self._allocates = function, allocates

    __call__ = property(attrgetter("dispatcher"))  # a method would add a frame to every call

    @cached_property
    def dispatcher(self) -> Any:
        compiled = self._compile()
        try:
            compiled.enable_caching()
            _adapt(compiled._cache)
        except (RuntimeError, AttributeError):  # no writable folder, or a Numba whose cache is built otherwise
            return self._compile()
        return compiled

    @cached_property
    def _numba_type_(self) -> Any:
        """What Numba takes it for within another kernel."""
        self._callee = callee = self._compile(no_cpython_wrapper=True)
        resolve = callee.get_call_template  # would compile it anew for each constant that it is given
        callee.get_call_template = lambda kinds, named: resolve([numba.types.unliteral(one) for one in kinds], named)
        return numba.typeof(callee)

    def _compile(self, **options: bool) -> Any:
        # Sums may be reordered, so that they use vector instructions. NaN and infinity keep their meaning.
        njit: Any = numba.njit
        options |= {"nogil": True, "no_cfunc_wrapper": True, "_nrt": self._allocates}
        return njit(error_model="numpy", fastmath={"reassoc", "contract"}, **options)(self._function)


class _SteadyKernel(_Kernel):
    __call__ = property(attrgetter("_entry"))

    def _entry(self, *arguments: Any) -> Any:
        """Puts the machine code in its own place. Numbers are taken as they are annotated."""
        kinds = (one.annotation for one in inspect.signature(self._function).parameters.values())
        samples = (kind() if kind in (bool, int, float) else one for kind, one in zip(kinds, arguments, strict=True))
        vars(self)["_entry"] = entry = self.dispatcher.compile(tuple(map(numba.typeof, samples)))
        return entry(*arguments)


def _adapt(stored: Any) -> None:
    # The machine code holds the kernels and constants of other files, while Numba would renew it
    # only when the kernel's own file changes. So it is stamped with the source of the whole package.
    stored._cache_file._source_stamp = stored._cache_file._source_stamp and _source_digest()
    read = stored._load_overload

    def load(signature: Any, context: Any) -> Any:
        """Numba's own first readies its whole compiler, which takes a fifth of a second. Only its runtime is needed."""
        rtsys.initialize(context)
        return read(signature, context)

    stored.load_overload = load


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sources if path.is_file())).hexdigest()
