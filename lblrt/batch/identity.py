"""A digest of what a job's results depend on, which is the same in every process.

Pickles will not do: their bytes vary with the order of sets, with what objects have cached, and with which equal
values happen to be one object.
"""

import copyreg
import functools
import hashlib
import logging
import os
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel

from lblrt_base.files import content_hash
from lblrt_base.packages import OWN_PACKAGES
from spectroscopy.formats.paths import FileState, file_state, plain_name

_LONGEST_PATH = 1024
_LARGEST_HASHED_BYTES = 1 << 26


def digest(values: Iterable[Any]) -> str:
    total = hashlib.sha256()
    for value in values:
        _feed(total, value, set())
    return total.hexdigest()[:32]


def _feed(total: Any, value: Any, parents: set[int]) -> None:
    total.update(f"<{type(value).__qualname__}>".encode())
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind not in "OT":
        total.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
    elif isinstance(value, bytes | bytearray):
        total.update(value)
    elif value is None or isinstance(value, str | int | float | complex | range | PurePath | np.dtype):
        total.update(f"{value!r}{_named_content(value)}".encode())
    elif id(value) not in parents:
        parents.add(id(value))
        for member in _members(value):
            _feed(total, member, parents)
        total.update(b".")
        parents.remove(id(value))


def _named_content(value: Any) -> str:
    """Of the file or folder that a setting names, which may be edited between two runs."""
    if not (isinstance(value, Path) or (isinstance(value, str) and 0 < len(value) < _LONGEST_PATH)):
        return ""
    path = Path(os.path.expanduser(value))  # noqa: PTH111 (it never raises)
    with suppress(OSError, ValueError):
        if path.is_file() and (isinstance(value, Path) or path.suffix):
            return _content(file_state(path))
        if path.is_dir():  # only its spectroscopy counts: a task may well write its own files to a folder
            files = sorted(filter(_is_spectroscopy, path.iterdir()))
            return " ".join(_content(file_state(file)) for file in files)
    return ""


@functools.lru_cache(maxsize=256)
def _content(file: FileState) -> str:
    """A task's own large inputs go by their size and time, or a batch would read them all twice."""
    status = file.path.stat()
    if status.st_size > _LARGEST_HASHED_BYTES and not _is_spectroscopy(file.path):
        return f"{status.st_size} {status.st_mtime_ns}"
    return content_hash(file.path)


def _is_spectroscopy(path: Path) -> bool:
    return plain_name(path).lower().endswith((".par", ".data", ".header", ".f100", ".xsc", ".cia"))


def _members(value: Any) -> Iterable[Any]:
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, set | frozenset):
        return sorted(digest([member]) for member in value)
    if isinstance(value, np.ndarray):
        return value.shape, value.tolist()
    if isinstance(value, xr.Dataset):
        return dict(value.variables), value.attrs
    if isinstance(value, xr.DataArray):
        return value.variable, dict(value.coords.variables)
    if isinstance(value, xr.Variable):
        return value.dims, value.values, value.attrs
    if isinstance(value, Mapping):
        return value.items()
    if isinstance(value, types.ModuleType):
        return [value.__name__]
    if isinstance(value, logging.Logger):
        return [value.name]
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, types.FunctionType | type):
        return _definition(value)
    if isinstance(fingerprint := getattr(value, "fingerprint", None), str):
        return [fingerprint]
    if isinstance(value, BaseModel):
        return type(value), {name: getattr(value, name) for name in type(value).model_fields}
    return _state(value)


def _definition(value: Any) -> Iterator[Any]:
    """A library's function or class by its name; the user's own also by its code and the globals that it reads."""
    yield value.__module__, value.__qualname__
    is_function = isinstance(value, types.FunctionType)
    if is_function:
        yield [cell.cell_contents for cell in value.__closure__ or () if cell != types.CellType()]
        yield value.__defaults__, value.__kwdefaults__
    package, module = str(value.__module__).partition(".")[0], sys.modules.get(value.__module__)
    if package in (*OWN_PACKAGES, *sys.stdlib_module_names) or "-packages" in str(getattr(module, "__file__", "")):
        return
    if is_function:
        yield value.__code__
        yield {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
    else:
        yield value.__bases__
        yield {name: member for name, member in vars(value).items() if _defines_its_class(name, member)}


def _defines_its_class(name: str, member: Any) -> bool:
    """Whether a member of a user's class is a method or data, and not Python's own bookkeeping."""
    if isinstance(member, types.FunctionType):
        return True
    is_slot = isinstance(member, types.MemberDescriptorType | types.GetSetDescriptorType)
    return not (is_slot or name.startswith(("__", "_abc_")))


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _state(value: Any) -> Iterable[Any]:
    """What pickle would store, without cached properties."""
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        recipe: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    except TypeError:  # no result depends on a lock; anything else is told apart by its address, to be safe
        return [] if type(value).__module__ == "_thread" else [repr(value)]
    if isinstance(recipe, str):
        return [recipe]
    state = recipe[2] if len(recipe) > 2 else None
    if isinstance(state, dict):
        state = {name: member for name, member in state.items() if not _is_cached(value, str(name))}
    contents = [list(items) for items in recipe[3:] if isinstance(items, Iterator)]  # of a list's or dict's subclass
    return recipe[:2], state, contents


def _is_cached(value: Any, name: str) -> bool:
    return isinstance(getattr(type(value), name, None), functools.cached_property)
