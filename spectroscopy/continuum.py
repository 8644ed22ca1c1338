"""From the ``continuum`` option to absorbers."""

import functools
import itertools
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lblrt_base.errors import InputError, unknown_name
from lblrt_base.files import PathLike, data_home
from spectroscopy.absorber import Absorber
from spectroscopy.bundle import DATA
from spectroscopy.coverage import Span, merge, occupied
from spectroscopy.formats.continuum_files import read_continuum
from spectroscopy.formats.paths import FileState, file_state
from spectroscopy.smooth.measured import MeasuredAbsorber
from spectroscopy.smooth.nitrogen import NitrogenContinuum
from spectroscopy.smooth.water import OFFICIAL_FILE, WaterContinuum

_NAMES = ("H2O", "N2")
_SLIGHT_OVERLAP = 1e-6  # cm⁻¹
Choice = PathLike | Absorber


def continua(selection: bool | Choice | Iterable[Choice], start: float, stop: float) -> list[Absorber]:
    """The continua for a window: all that are built in (True), none (False), or names, files and absorbers.

    One with no data in the window is returned too, since its caveats say whether that matters.
    """
    if isinstance(selection, bool | np.bool_):
        selection = _NAMES if selection else ()
    choices = list(selection) if isinstance(selection, Iterable) and not isinstance(selection, str) else [selection]
    names: set[str] = set()
    given: list[Absorber] = []
    for choice in choices:
        if isinstance(choice, Absorber):
            given.append(choice)
        elif not isinstance(choice, str | os.PathLike):
            raise InputError(f"a continuum is a name ({', '.join(_NAMES)}), a file or an Absorber, not {choice!r}")
        elif isinstance(choice, str) and (name := choice.strip().upper()) in _NAMES:
            names.add(name)
        else:
            given.extend(_from_file(choice))
    if "H2O" in names and not any(isinstance(absorber, WaterContinuum) for absorber in given):
        installed = file_state(data_home() / OFFICIAL_FILE)
        given.extend(_read(installed) if installed.stamp else [_water()])
    if "N2" in names:
        given.append(_nitrogen())
    absorbers = list({id(absorber): absorber for absorber in given}.values())
    _refuse_doubles(absorbers, start, stop)
    return absorbers


def _from_file(path: PathLike) -> tuple[Absorber, ...]:
    state = file_state(path)
    if not state.stamp and Path(path).stem == str(path):
        raise InputError(f"{unknown_name('continuum', str(path), _NAMES)} (others are given as files)")
    return _read(state)


@functools.lru_cache(maxsize=16)
def _read(file: FileState) -> tuple[Absorber, ...]:
    return tuple(read_continuum(file.path))


@functools.cache
def _water() -> WaterContinuum:
    table = np.loadtxt(DATA / "aer" / "h2o_continuum.csv", delimiter=",", skiprows=1).T
    return WaterContinuum(table, "bundled MT_CKD 3.5, 1960-2340 cm-1 (AER)")


@functools.cache
def _nitrogen() -> NitrogenContinuum:
    table = np.loadtxt(DATA / "aer" / "n2_continuum.csv", delimiter=",", skiprows=1).T
    return NitrogenContinuum(table, "bundled N2 fundamental of LBLRTM 12.11 (AER)")


def _collisions(absorber: Absorber) -> set[frozenset[str]]:
    """The pairs of molecules, or the one gas, whose absorption one of our absorbers includes."""
    if isinstance(absorber, WaterContinuum):
        return {frozenset({"H2O", "continuum"})}
    if isinstance(absorber, NitrogenContinuum):
        return {frozenset({"N2", partner}) for partner in ("N2", "O2", "H2O")}
    if not isinstance(absorber, MeasuredAbsorber):
        return set()
    if len(absorber.partners) == 1:
        return {frozenset({*absorber.partners, "cross sections"})}
    molecules = [("N2", "O2") if partner == "Air" else (partner,) for partner in absorber.partners]
    return {frozenset(pair) for pair in itertools.product(*molecules)}


def _refuse_doubles(absorbers: list[Absorber], start: float, stop: float) -> None:
    for first, second in itertools.combinations(absorbers, 2):
        if _collisions(first) & _collisions(second):
            spans = [*_spans(first, start, stop), *_spans(second, start, stop)]
            if _total_width(spans) > _total_width(merge(spans)) + _SLIGHT_OVERLAP:
                raise InputError(
                    f"{first.name} ({first.source}) and {second.name} ({second.source}) give the same absorption "
                    f"within {start:g}-{stop:g} cm-1; keep one of them in `continuum`"
                )


def _total_width(spans: list[Span]) -> float:
    return sum(high - low for low, high in spans)


def _spans(absorber: Absorber, start: float, stop: float) -> list[Span]:
    if (nodes := absorber.nodes(start, stop)) is None:
        return [(start, stop)]
    spans = absorber.spans if isinstance(absorber, MeasuredAbsorber) else occupied(nodes, np.inf)
    return [(max(low, start), min(high, stop)) for low, high in spans if low < stop and high > start]
