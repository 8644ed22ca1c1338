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
from spectroscopy.coverage import Span, merge, occupied, uncovered
from spectroscopy.formats.continuum_files import read_continuum
from spectroscopy.formats.paths import FileState, file_state
from spectroscopy.smooth import collisions
from spectroscopy.smooth.banded import BandedContinuum
from spectroscopy.smooth.curves import aer_table
from spectroscopy.smooth.measured import MeasuredAbsorber
from spectroscopy.smooth.nitrogen import NitrogenFundamental
from spectroscopy.smooth.ozone import ozone_bands
from spectroscopy.smooth.rayleigh import RayleighExtinction
from spectroscopy.smooth.water import OFFICIAL_FILE, WaterContinuum

GASES = ("H2O", "CO2", "N2", "O2", "O3")
RAYLEIGH = "Rayleigh"
_NAMES = (*GASES, RAYLEIGH)
_N2_FUNDAMENTAL = (2001.0, 2898.0)  # cm⁻¹
_PARTNERS = {
    "N2": ("N2", "O2", "H2O"),
    "O2": ("O2", "N2", "H2O"),
    "CO2": ("cross sections",),
    "O3": ("cross sections",),
}
_SLIGHT_OVERLAP = 1e-6  # cm⁻¹
Choice = PathLike | Absorber


def continua(selection: bool | Choice | Iterable[Choice], start: float, stop: float) -> list[Absorber]:
    """The continua for a range of the spectrum, as absorbers.

    One with no data in the range is returned too, since its caveats say whether that matters. A file takes the place of
    a built-in band that gives the same absorption.

    Args:
        selection: True for all that are built in, False for none, or a list of names, files and absorbers. "Rayleigh"
            is a name, but no part of True.
        start: The lower end of the range, in cm⁻¹.
        stop: The upper end of the range, in cm⁻¹.
    """
    if isinstance(selection, bool | np.bool_):
        selection = GASES if selection else ()
    choices = list(selection) if isinstance(selection, Iterable) and not isinstance(selection, str) else [selection]
    names: set[str] = set()
    given: list[Absorber] = []
    for choice in choices:
        if not isinstance(choice, str) and isinstance(choice, Absorber):  # the check of a protocol is slow
            given.append(choice)
        elif not isinstance(choice, str | os.PathLike):
            raise InputError(f"a continuum is a name ({', '.join(_NAMES)}), a file or an Absorber, not {choice!r}")
        elif isinstance(choice, str) and choice.strip().upper() in map(str.upper, _NAMES):
            names.add(choice.strip().upper())
        else:
            given.extend(_from_file(choice))
    if "H2O" in names and not any(isinstance(absorber, WaterContinuum) for absorber in given):
        installed = file_state(data_home() / OFFICIAL_FILE)
        given.extend(_read(installed) if installed.stamp else [_water()])
    given += [giving_way(_banded(gas), given) for gas in GASES[1:] if gas in names]
    if RAYLEIGH.upper() in names:
        given.append(RayleighExtinction())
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
    return WaterContinuum(aer_table("h2o"), "bundled H2O continuum, MT_CKD 3.5 (AER)")


@functools.cache
def _banded(gas: str) -> BandedContinuum:
    source = f"bundled {gas} continuum of LBLRTM 12.11 (AER)"
    if gas == "CO2":
        return BandedContinuum(gas, (collisions.carbon_dioxide_band(),), source)
    if gas == "N2":
        rotational, overtone = collisions.nitrogen_bands()
        return BandedContinuum(gas, (rotational, NitrogenFundamental(aer_table("n2_fundamental")), overtone), source)
    return BandedContinuum(gas, tuple(collisions.oxygen_bands() if gas == "O2" else ozone_bands()), source)


def giving_way(built_in: Absorber, others: Iterable[Absorber]) -> Absorber:
    """A built-in continuum, left out where measured spectra give the same absorption.

    N2's fundamental stays, and is then refused as a double: a file for one pair would silently drop the other pairs.
    """
    if not isinstance(built_in, BandedContinuum):
        return built_in
    rivals = [one for one in others if isinstance(one, MeasuredAbsorber) and _collisions(one) & _collisions(built_in)]
    spans = [span for rival in rivals for span in rival.spans]
    if built_in.gas == "N2":
        spans = [part for span in spans for part in uncovered([_N2_FUNDAMENTAL], *span)]
    return built_in.without(spans) if spans else built_in


def _collisions(absorber: Absorber) -> set[frozenset[str]]:
    """The pairs of molecules, or the one gas, whose absorption one of our absorbers includes."""
    if isinstance(absorber, WaterContinuum):
        return {frozenset({"H2O", "continuum"})}
    if isinstance(absorber, BandedContinuum):
        return {frozenset({absorber.gas, partner}) for partner in _PARTNERS[absorber.gas]}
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
    if isinstance(absorber, BandedContinuum):
        spans = absorber.spans(start, stop)
    else:
        spans = absorber.spans if isinstance(absorber, MeasuredAbsorber) else occupied(nodes, np.inf)
    return [(max(low, start), min(high, stop)) for low, high in spans if low < stop and high > start]
