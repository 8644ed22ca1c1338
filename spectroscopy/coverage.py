"""Which lines a calculation lacks, and whether that matters."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from lblrt_base.arguments import converts_units
from lblrt_base.caveats import Caveat, Download
from lblrt_base.model import Array
from spectroscopy.band_strengths import NOTICEABLE, band_depth, depth_with_flanks, gases_on_earth, share_absorbed
from spectroscopy.constants import C2, HPA_PER_ATM, REFERENCE_K, TYPICAL_WIDTH
from spectroscopy.lines import LineList, are_of
from spectroscopy.molecules import LINE_GASES, NOT_SERVED, canonical_gas, molecule_id, whole_gas

Span = tuple[float, float]

WINGS = 25
"""cm⁻¹ beyond a window from which lines count, with the usual cut-off."""
# Half the widest spacing of lines inside a band, cm⁻¹: this close to a line, the list still covers the spectrum.
_REACH = {"H2": 250.0, "HF": 45.0, "OH": 45.0, "HCl": 22.0, "HBr": 18.0, "HI": 14.0, "N2": 8.0, "O2": 8.0}
_USUAL_REACH, _LEAST_SPACING = 5.0, 1.0
_DOUBTFUL_ABSENCE = 0.02  # optical depth from which a band that a whole list lacks is worth a warning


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
    starts = wavenumber[[0, *(breaks + 1)]].tolist()
    stops = wavenumber[[*breaks, -1]].tolist()
    return list(zip(starts, stops, strict=True))


class PathGas(NamedTuple):
    """One gas on a path, with a value for each layer."""

    gas: str
    columns: Array
    """Molecules/cm² along the path."""
    temperature_k: Array
    pressure_hpa: Array

    def depth(self, start: float, stop: float) -> float:
        """Roughly its largest mean optical depth in a range."""
        return depth_with_flanks(self.gas, self.columns, self.temperature_k, start, stop)


@converts_units
def missing_lines(
    lines: LineList, columns: Mapping[str, float], start: float, stop: float, *, temperature_k: float = REFERENCE_K
) -> list[Gap]:
    """The gaps in a line list, for the gases on a path.

    A gas with no lines in the range always gives a gap. One with lines in part of it gives those that matter.

    Args:
        lines: The line list.
        columns: The amount of each gas on the path, in molecules/cm².
        start: The lower end of the range, in cm⁻¹.
        stop: The upper end of the range, in cm⁻¹.
        temperature_k: Of the path, in K.
    """
    gaps = []
    for name, column in columns.items():
        name = canonical_gas(name)
        gas = whole_gas(name)
        path = PathGas(gas, np.array([column], float), np.array([temperature_k], float), np.array([HPA_PER_ATM]))
        lineless = not has_lines(lines, name, start, stop)
        holes = [(start, stop)] if lineless else uncovered(_covered(lines, gas), start, stop)
        for low, high in holes:
            matters = _missing_depth(lines, path, (low, high)) >= NOTICEABLE
            if matters or lineless:
                gaps.append(Gap(name, float(low), float(high), matters, how_to_get(gas, start, stop)))
    return gaps


def has_lines(lines: LineList, gas: str, start: float, stop: float) -> bool:
    """In the window, or near enough to be the neighbours of a window between two lines."""
    if whole_gas(gas) not in lines.gases:
        return False
    reach = _reach(whole_gas(gas))
    near = slice(*lines.wavenumber.searchsorted([start - reach, stop + reach]))
    return bool(are_of(lines, [gas], near).any())


def _reach(gas: str) -> float:
    return _REACH.get(gas, _USUAL_REACH)


def _whole_spans(lines: LineList, gas: str) -> list[Span]:
    return [(start, stop) for name, start, stop in lines._whole if name == gas]


def _covered(lines: LineList, gas: str) -> list[Span]:
    """Where the list is known to be whole; and else from its first line to its last, less holes."""
    spans = _whole_spans(lines, gas)
    if gas not in lines.gases:
        return spans
    wavenumber = lines.wavenumber.compress(lines.molecule == molecule_id(gas))
    reach = _reach(gas)
    for first, last in occupied(wavenumber, 2 * reach):
        count = wavenumber.searchsorted(last) - wavenumber.searchsorted(first)
        # If the band goes on, its next line is one spacing away.
        spacing = min(max((last - first) / count, _LEAST_SPACING), reach) if count else reach
        spans.append((first - spacing, last + spacing))
    return spans


def gap_caveats(lines: LineList, path: PathGas, start: float, stop: float, cutoff: float) -> list[str]:
    """What a gas's missing lines would do in a window, be they inside it or within the cut-off."""
    gas, lowest = path.gas, max(start - cutoff, 0.0)
    if path.depth(lowest, stop + cutoff) < NOTICEABLE:
        return []
    if any(low <= lowest and high >= stop + cutoff for low, high in _whole_spans(lines, gas)):
        return _absent_band(lines, path, start, stop)
    covered = _covered(lines, gas)
    inside = uncovered(covered, start, stop)
    outside = [*uncovered(covered, lowest, start), *uncovered(covered, stop, stop + cutoff)]
    if depths := _noticeable({hole: _missing_depth(lines, path, hole) for hole in inside}):
        problem = f"{gas} absorbs {_ranges(list(depths))} but has no lines there"
    elif depths := _noticeable({hole: _wing_depth(lines, path, hole, start, stop, cutoff) for hole in outside}):
        problem = f"{gas} has no lines {_ranges(list(depths))}, whose wings reach the window"
    else:
        return [] if inside else _absent_band(lines, path, start, stop)
    return [lack_of_lines(problem, gas, start, stop, cutoff, size=share_absorbed(max(depths.values())))]


def lack_of_lines(
    problem: str,
    gas: str,
    start: float,
    stop: float,
    cutoff: float = WINGS,
    *,
    size: float | None = None,
    topic: str = "",
) -> Caveat:
    """The caveat of a problem that a gas's lines in this window would mend."""
    remedy = f"get them with: {how_to_get(gas, start, stop, cutoff)}"
    download = _download(gas, start, stop, cutoff)
    return Caveat(problem, remedy, size=size, gases=[gas], download=download, topic=topic)


def _missing_depth(lines: LineList, path: PathGas, hole: Span) -> float:
    """Roughly the largest mean optical depth in a range without lines.

    Where the lines beside it have faded at the path's temperature, their band has ended, and it has no flank here.
    """
    depth = path.depth(*hole)
    if depth < NOTICEABLE or path.gas not in lines.gases:
        return depth
    reach = 2 * _reach(path.gas)
    beside = lines.select(hole[0] - reach, hole[1] + reach, path.gas)
    if not len(beside):
        return depth
    warming = C2 * (1 / REFERENCE_K - 1 / path.temperature_k)
    strengths = beside.intensity * np.exp(np.outer(warming, np.nan_to_num(beside.lower_energy)))
    if (path.columns @ strengths).sum() / reach >= NOTICEABLE:
        return depth
    return band_depth(path.gas, float(path.columns.sum()), *hole)


def _noticeable(depths: dict[Span, float]) -> dict[Span, float]:
    return {hole: depth for hole, depth in depths.items() if depth >= NOTICEABLE}


def _ranges(spans: list[Span]) -> str:
    if len(spans) > 2:
        return f"in {len(spans)} ranges from {spans[0][0]:.5g} to {spans[-1][1]:.5g} cm-1"
    return f"{' and '.join(f'from {low:.5g} to {high:.5g}' for low, high in spans)} cm-1"


def _wing_depth(lines: LineList, path: PathGas, hole: Span, start: float, stop: float, cutoff: float) -> float:
    """What the Lorentz wings of a band outside the window add at its edge, beside what absorbs there anyway."""
    edge = start if hole[1] <= start else stop
    distance = min(abs(hole[0] - edge), abs(hole[1] - edge))
    width = TYPICAL_WIDTH * path.pressure_hpa / HPA_PER_ATM
    share = width / math.pi * (1 - distance / cutoff) ** 2 / (distance + width)
    added = _missing_depth(lines, path._replace(columns=share * path.columns), hole)
    return added / (1 + path.depth(edge, edge))


def _absent_band(lines: LineList, path: PathGas, start: float, stop: float) -> list[str]:
    """HITRAN lacks some real bands, and a faulty server could claim that it lacks any."""
    gas = path.gas
    if has_lines(lines, gas, start - WINGS, stop + WINGS):
        return []
    if (depth := band_depth(gas, float(path.columns.sum()), start, stop)) < NOTICEABLE:
        return []
    problem = f"{gas} absorbs from {start:.5g} to {stop:.5g} cm-1, but the download had no lines of it there"
    remedy = "give its cross sections, or fetch it once more with --again"
    return [Caveat(problem, remedy, size=share_absorbed(depth), gases=[gas], quiet=depth < _DOUBTFUL_ABSENCE)]


def how_to_get(gas: str, start: float, stop: float, cutoff: float = WINGS) -> str:
    """The command, or the option, that supplies a gas in a window."""
    if download := _download(gas, start, stop, cutoff):
        return download.command
    return f'cross_sections=["{whole_gas(gas)}.xsc"], with a file from hitran.org/xsc'


def _download(gas: str, start: float, stop: float, cutoff: float) -> Download | None:
    gas = whole_gas(gas)
    if gas not in LINE_GASES or gas in NOT_SERVED:
        return None
    if gas in gases_on_earth(start, stop):
        return earth_download(start, stop, cutoff)
    reach = max(cutoff, WINGS)
    return Download(max(math.floor(start - reach), 0), math.ceil(stop + reach), (gas,))


def earth_download(start: float, stop: float, cutoff: float = WINGS) -> Download:
    """The download without gas names, which adds the usual wings by itself."""
    more = max(cutoff - WINGS, 0)
    return Download(max(math.floor(start - more), 0), math.ceil(stop + more))
