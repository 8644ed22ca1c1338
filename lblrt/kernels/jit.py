"""The decorators that compile kernels, and where the compiled code is kept."""

import functools
import getpass
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime there is no reference counting, which would cost an atomic operation for each array passed.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inline(function: Function) -> Function:
    """A part of a kernel, compiled into its callers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def routine(function: Function) -> Function:
    """A part of a kernel that is large enough to be worth a call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """An entry point from Python, cached on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _LazyCache(function)
    return dispatcher


@functools.cache
def _source_hash() -> str:
    """Numba would watch a kernel's own file only, and miss a change in the parts that it calls."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:16]


def _cache_folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "lblrt"
    yield platformdirs.user_cache_path("lblrt", appauthor=False)
    yield Path(__file__).parent / "__pycache__"
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        private = Path(tempfile.gettempdir()) / f"lblrt-{user}"
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so a folder that another user could have filled is no good.
        status = private.lstat()
        if not hasattr(os, "getuid") or (status.st_uid == user and not status.st_mode & 0o077):
            yield private


class _Locator(caching._CacheLocator):
    def __init__(self, folder: Path, tag: str) -> None:
        self._folder, self._tag = folder, tag

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return _source_hash()

    def get_disambiguator(self) -> str:
        return self._tag


class _LazyCache(caching.NullCache):
    """Numba's cache, opened at the first call instead of at import, in the first folder that can be written."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        cache = self._open(signature, context.codegen())
        compiled = cache.load_overload(signature, context) if cache else None
        if compiled is None:
            logging.getLogger("lblrt").info("Compiling kernels for this processor. This happens once.")
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if cache := self._open(signature, compiled.library.codegen):
            with suppress(OSError):
                cache.save_overload(signature, compiled)

    def _open(self, signature: Any, codegen: Any) -> Any:
        # A file for each signature and processor, so that concurrent starts never write different code to one name.
        tag = hashlib.sha256(repr((signature, codegen.magic_tuple(), numba.__version__)).encode()).hexdigest()[:16]
        for folder in _cache_folders():
            with suppress(OSError):
                locator = _Locator(folder / _source_hash(), tag)
                locator.ensure_cache_path()
                return _function_cache(self._function, locator)
        return None


def _function_cache(function: Any, locator: _Locator) -> Any:
    class Implementation(caching.CompileResultCacheImpl):
        def __init__(self, function: Any) -> None:
            self._lineno, self._locator = function.__code__.co_firstlineno, locator
            self._filename_base = self.get_filename_base(function.__name__, "")

    class Cache(caching.FunctionCache):
        _impl_class = Implementation

    return Cache(function)
