"""Formats of profiles that a user's own code, or an installed package, adds."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from lblrt.readers.formats.netcdf import Gridded
from lblrt.readers.profile_file import ProfileFile
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.inputs import note_input
from lblrt_base.registry import Registry

_FORMATS = Registry("format", "lblrt.formats", {})


class OwnFormat(NamedTuple):
    """A registered pair of functions. An entry point names anything with these two, such as a module."""

    recognises: Callable[[Path], bool]
    read: Callable[[Path], xr.Dataset]


def register_format(name: str, recognises: Callable[[Path], bool], read: Callable[[Path], xr.Dataset]) -> None:
    """Let `read_atmosphere`, its kin, scenes and run files read profiles in your own format.

    Args:
        name: For messages. A second format of the same name replaces the first.
        recognises: Says whether the file at a path has this format. It is asked about every file of profiles, before
            our own formats are.
        read: Gives the file's profiles as a Dataset that `read_atmosphere` takes, with the units in its attributes.
    """
    if not (callable(recognises) and callable(read)):
        raise InputError("a format needs its name and two functions of a path: one that recognises, one that reads")
    _FORMATS.add(name, OwnFormat(recognises, read))


def parse(file: ProfileFile) -> Gridded | None:
    """The file as the first of the user's formats that recognises it reads it. None if none does."""
    for name in _FORMATS.names():
        path = Path(file.path).expanduser()
        if path.is_file() and _recognises(name, path):
            note_input(path)
            return Gridded(_read(name, path), file.source)
    return None


def _recognises(name: str, path: Path) -> bool:
    """Whether a format claims a file. A faulty one must not keep the files of all others from being read."""
    try:
        return bool(_FORMATS.get(name).recognises(path))
    except UnicodeError:  # a test for text, on a binary file
        return False
    except Exception as error:
        text = f"the format {name!r} is passed over, since it failed on {path} ({error!r}); mend its recognises"
        warnings.warn(text, LblrtWarning, stacklevel=2)
        return False


def _read(name: str, path: Path) -> xr.Dataset:
    try:
        dataset = _FORMATS.get(name).read(path)
    except (ValueError, LookupError, OSError) as error:
        raise InputError(f"{path}: cannot be read in the format {name!r} ({error!r}); check the file") from error
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"{path}: the format {name!r} gave {type(dataset).__name__}; let it return an xarray Dataset")
    return dataset
