"""Which lines a calculation lacks, and whether that matters."""

import functools
import math
import tomllib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from lblrt_base.model import Array
from spectroscopy.bundle import DATA
from spectroscopy.lines import LineList
from spectroscopy.molecules import LINE_GASES, canonical_gas, molecule_id

Span = tuple[float, float]

NOTICEABLE = 1e-3
"""The mean optical depth from which an omission earns a warning."""
_UNLISTED_CROSS_SECTION = 1e-19  # cm²/molecule: a gas that the table lacks is taken to have a strong band anywhere
_WINGS = 25  # cm⁻¹
# Half the widest spacing of lines inside a band, cm⁻¹: this close to a line, the list still covers the spectrum.
_REACH = {"H2": 250.0, "HF": 45.0, "OH": 45.0, "HCl": 22.0, "HBr": 18.0, "HI": 14.0, "N2": 8.0, "O2": 8.0}
_USUAL_REACH = 5.0


class Gap(NamedTuple):
    """A range, in cm⁻¹, in which a gas of the path has no lines."""

    gas: str
    start: float
    stop: float
    matters: bool
    """The gas would absorb noticeably there on this path."""
    command: str
    """What gets the data."""


def merge(spans: Iterable[Span]) -> list[Span]:
    """The union of ranges, ascending."""
    merged: list[Span] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], stop))
        else:
            merged.append((start, stop))
    return merged


def uncovered(spans: Iterable[Span], start: float, stop: float) -> list[Span]:
    """The parts of a window that lie in none of the ranges."""
    edges = [-math.inf, *(edge for span in merge(spans) for edge in span), math.inf]
    holes = zip(edges[::2], edges[1::2], strict=True)
    return [(max(low, start), min(high, stop)) for low, high in holes if low < stop and high > start]


def occupied(wavenumber: Array, hole: float) -> list[Span]:
    """The ranges that ascending wavenumbers fill, parted where neighbours are more than ``hole`` apart."""
    if not wavenumber.size:
        return []
    breaks = np.flatnonzero(np.diff(wavenumber) > hole)
    return list(zip(wavenumber[[0, *(breaks + 1)]].tolist(), wavenumber[[*breaks, -1]].tolist(), strict=True))


@functools.cache
def _band_strengths() -> dict[str, list[list[float]]]:
    return tomllib.loads((DATA / "band_strengths.toml").read_text(encoding="utf-8"))


def would_matter(name: str, column: float, start: float, stop: float) -> bool:
    """Whether this many molecules/cm² of a gas (or of "H2O continuum") absorb noticeably anywhere in a range."""
    bands = _band_strengths().get(name, [[0, math.inf, _UNLISTED_CROSS_SECTION]])
    return any(low < stop and high > start and column * strength >= NOTICEABLE for low, high, strength in bands)


def missing_lines(lines: LineList, columns: Mapping[str, float], start: float, stop: float) -> list[Gap]:
    """The gaps in ``lines`` from ``start`` to ``stop`` for the gases on a path (``columns``, molecules/cm²).

    A gas with no lines in the window always gives a gap. One with lines in part of it gives those that matter.
    """
    gaps = []
    for name, column in columns.items():
        gas = canonical_gas(name)
        reach = _REACH.get(gas, _USUAL_REACH)
        wavenumber = np.empty(0)
        if gas in lines.gases:
            near = slice(*lines.wavenumber.searchsorted([start - reach, stop + reach]))
            wavenumber = lines.wavenumber[near].compress(lines.molecule[near] == molecule_id(gas))
        spans = [(low - reach, high + reach) for low, high in occupied(wavenumber, 2 * reach)]
        for low, high in uncovered(spans, start, stop):
            matters = would_matter(gas, float(column), low, high)
            if matters or not spans:
                gaps.append(Gap(gas, float(low), float(high), matters, _command(gas, start, stop)))
    return gaps


def _command(gas: str, start: float, stop: float) -> str:
    # HITRAN's main list leaves these three out, and their lines lack the hot bands.
    if gas not in LINE_GASES or gas in ("SF6", "ClONO2", "CF4"):
        return f'cross_sections=["{gas}.xsc"], with a file from hitran.org/xsc'
    return f"lblrt lines fetch {gas} --start {max(math.floor(start) - _WINGS, 0)} --stop {math.ceil(stop) + _WINGS}"
