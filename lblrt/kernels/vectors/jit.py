"""The decorators that compile kernels."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime there is no reference counting, which would cost an atomic operation for each array passed.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_CALLS_TO_REPAY = 20
_INTERFACE_ERRORS = (ImportError, AttributeError, TypeError)  # from a Numba whose private names have changed


def inline(function: Function) -> Function:
    """A part of a kernel, compiled into its callers."""
    return _part(function, forceinline=True)


def routine(function: Function) -> Function:
    """A part of a kernel that is large enough to be worth a call."""
    return _part(function, forceinline=False)


def _part(function: Function, forceinline: bool) -> Function:
    options = _OPTIONS | {"forceinline": forceinline, "no_cpython_wrapper": True}
    with suppress(*_INTERFACE_ERRORS):
        from lblrt.kernels.vectors.compiler import PartCompiler, ignore_literals

        dispatcher = numba.njit(pipeline_class=PartCompiler, **options)(function)
        ignore_literals(dispatcher)
        return dispatcher
    return numba.njit(**options)(function)


def kernel(function: Function) -> Function:
    """An entry point from Python, cached on disk."""
    options: dict[str, Any] = _OPTIONS | {"nogil": True}
    with suppress(*_INTERFACE_ERRORS):
        from lblrt.kernels.vectors.compiler import KernelCompiler

        options["pipeline_class"] = KernelCompiler
    dispatcher = numba.njit(**options)(function)
    if _attach_own_cache(dispatcher):
        return dispatcher
    with suppress(RuntimeError):  # it finds no folder to write to
        return numba.njit(cache=True, **options)(function)
    return dispatcher


def _attach_own_cache(dispatcher: Any) -> bool:
    """False if Numba's private interface is not the one that we know."""
    try:
        from lblrt.kernels.vectors.cache import LazyCache

        if not hasattr(dispatcher._cache, "load_overload"):
            return False
        dispatcher._cache = LazyCache(dispatcher)
    except _INTERFACE_ERRORS:
        return False
    return True


class Repeated:
    """A kernel whose arguments keep their types. Finding those costs more than a short call, so it is done once."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = self._call = dispatcher
        self._calls = 0

    def __call__(self, *arguments: Any) -> Any:
        result = self._call(*arguments)
        self._calls += 1
        if self._calls == _CALLS_TO_REPAY:
            with suppress(AttributeError, KeyError):  # the dispatcher will do
                types = tuple(map(self._dispatcher.typeof_pyval, arguments))
                self._call = self._dispatcher.overloads[types].entry_point
        return result
