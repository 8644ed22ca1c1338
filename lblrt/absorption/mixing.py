"""Where a calculation has line mixing, where it lacks it, and where its first order does not hold."""

import weakref
from typing import NamedTuple

import numpy as np

from lblrt.absorption.line_absorber import LineAbsorber
from lblrt.absorption.line_table import line_table
from lblrt.kernels.lines.shape import KIND
from lblrt_base.caveats import Caveat, Download
from lblrt_base.model import Array
from spectroscopy import LineList
from spectroscopy.band_strengths import NOTICEABLE, share_absorbed
from spectroscopy.catalogue import OLD_CO2_NOTE
from spectroscopy.constants import HPA_PER_ATM
from spectroscopy.coverage import WINGS, PathGas, Span, merge
from spectroscopy.lines import coupling_of
from spectroscopy.mixing.bands import BAND_WIDTH
from spectroscopy.mixing.coupling import CO2, EXTRAPOLATED_K, Origin

_BIN = 25.0  # cm⁻¹
_MOST_ATM, _MOST_CO2 = 2.0, 0.1  # to which the first order holds; and to which the gas around CO2 counts as air
_FULL_EFFECT_ATM = 0.5  # the mean pressure of a vertical column
_CUT_BAND_ERROR = 0.3  # of Y


class _Feature(NamedTuple):
    """A range in cm⁻¹ in which mixing shows."""

    start: float
    stop: float
    size: float
    """Roughly the share of the signal that it changes, on a vertical path that absorbs strongly there."""
    peak: float = 1.0
    """Its absorption over the mean of its band."""


_Q_BRANCH = 30.0
# The sizes for CO2 are the largest changes that mixing makes to 1 cm⁻¹ means of the transmittance or the thermal
# radiance of the US standard atmosphere. The others are model-estimated.
_FEATURES = {
    "CO2": [
        _Feature(540, 600, 0.05),
        _Feature(600, 760, 0.15),
        _Feature(760, 800, 0.01, _Q_BRANCH),
        _Feature(1925, 1940, 0.01, _Q_BRANCH),
        _Feature(2070, 2082, 0.15, _Q_BRANCH),
        _Feature(2090, 2096, 0.015, _Q_BRANCH),
        _Feature(2230, 2370, 0.015),
        _Feature(2370, 2420, 0.3, _Q_BRANCH),
        _Feature(3480, 3760, 0.015),
        _Feature(4750, 5150, 0.01),
        _Feature(6150, 6390, 0.001, _Q_BRANCH),
        _Feature(6880, 7000, 0.007, _Q_BRANCH),
    ],
    "O2": [_Feature(0, 6, 0.3, _Q_BRANCH), _Feature(12950, 13200, 0.02)],
    "CH4": [
        _Feature(start, stop, 0.03, _Q_BRANCH)
        for start, stop in ((1295, 1312), (3005, 3025), (4210, 4222), (5995, 6008))
    ],
}

_unmixed: weakref.WeakKeyDictionary[LineList, list[Span]] = weakref.WeakKeyDictionary()


def may_be_negative(absorber: LineAbsorber, start: float, stop: float) -> bool:
    """Whether any mixed line may reach a window."""
    lines = absorber.lines
    if not absorber.line_mixing or coupling_of(lines) is None:
        return False
    first, end = lines.wavenumber.searchsorted([start - 2 * absorber.cutoff, stop + 2 * absorber.cutoff])
    return bool(line_table(lines).arrays.table[first:end, KIND].any())


def unmixed_co2(lines: LineList) -> list[Span]:
    """Where the far wings of CO2, which its continuum stands for, belong mostly to lines without mixing."""
    if (spans := _unmixed.get(lines)) is None:
        spans = _unmixed[lines] = _unmixed_spans(line_table(lines).outline.select(gases="CO2"))
    return spans


def _unmixed_spans(lines: LineList) -> list[Span]:
    if not len(lines):
        return []
    coupling = coupling_of(lines)
    if coupling is None:
        return [(0.0, np.inf)]
    is_mixed = (lines.molecule == CO2) & (coupling["origin"] >= Origin.CUT_BAND)
    bins, places = np.unique(lines.wavenumber // _BIN, return_inverse=True)
    balance = np.bincount(places, np.where(is_mixed, -lines.intensity, lines.intensity))
    is_unmixed = 1 / (1 + (bins[:, None] - bins) ** 2) @ balance > 0
    edges = np.concatenate([[0.0], (bins[:-1] + bins[1:] + 1) / 2 * _BIN, [np.inf]])
    return merge(zip(edges[:-1][is_unmixed].tolist(), edges[1:][is_unmixed].tolist(), strict=True))


def mixing_caveats(absorber: LineAbsorber, path: PathGas, fraction: float, start: float, stop: float) -> list[str]:
    """``fraction`` is the gas's largest mole fraction. Who turns mixing off is not told that it is missing."""
    features = [one for one in _FEATURES.get(path.gas, ()) if one.start < stop and one.stop > start]
    if not (absorber.line_mixing and features and path.columns.any()):
        return []
    atm = float(np.average(path.pressure_hpa, weights=path.columns)) / HPA_PER_ATM
    outline = line_table(absorber.lines).outline
    lacking = cut = present = 0.0
    for feature in features:
        depth = feature.peak * path.depth(max(start, feature.start), min(stop, feature.stop))
        size = feature.size * share_absorbed(depth) * min(atm / _FULL_EFFECT_ATM, 1.0)
        shares = _shares(outline.select(feature.start - WINGS, feature.stop + WINGS, path.gas))
        lacking = max(lacking, size * shares[: Origin.CUT_BAND].sum())
        cut = max(cut, size * shares[Origin.CUT_BAND] * _CUT_BAND_ERROR)
        present = max(present, size * shares[Origin.CUT_BAND :].sum())
    found: list[str] = []
    if lacking >= NOTICEABLE:
        found.append(_lack_of_mixing(absorber.lines, outline, path.gas, start, stop, lacking))
    if cut >= NOTICEABLE:
        found.append(
            Caveat(
                "the line mixing of CO2 is from incomplete bands", _whole_bands(start, stop), size=cut, gases=[path.gas]
            )
        )
    if present >= NOTICEABLE and (condition := _beyond_first_order(path, fraction, atm)):
        problem = f"the line mixing of {path.gas} is of first order and for Earth's air, and does not hold {condition}"
        size = present * max(1.0, atm / _MOST_ATM)
        found.append(
            Caveat(problem, "compare with line_mixing=False to see how much it changes", size=size, gases=[path.gas])
        )
    return found


def _shares(lines: LineList) -> Array:
    """Of the intensity, by `Origin`."""
    coupling = coupling_of(lines)
    origin = np.zeros(len(lines), int) if coupling is None else coupling["origin"]
    return np.bincount(origin, lines.intensity, len(Origin)) / max(lines.intensity.sum(), 1e-300)


def _lack_of_mixing(lines: LineList, outline: LineList, gas: str, start: float, stop: float, size: float) -> Caveat:
    problem = f"the lines of {gas} lack their line mixing"
    if gas != "CO2":
        remedy = "give lines with coefficients: AER's line file, or a HAPI table with Y"
        return Caveat(problem, remedy, size=size, gases=[gas])
    shares = _shares(outline.select(start - WINGS, stop + WINGS, gas))
    if shares[Origin.FRAGMENT] > shares[Origin.NONE]:
        return Caveat(f"{problem}, since their bands are incomplete", _whole_bands(start, stop), size=size, gases=[gas])
    if OLD_CO2_NOTE in lines.notes:
        download = Download(max(int(start - WINGS) - 2, 0), int(stop + WINGS) + 3, (gas,))
        return Caveat(f"{problem}, since {OLD_CO2_NOTE}", size=size, gases=[gas], download=download)
    remedy = "give lines of CO2 as HITRAN publishes them"
    return Caveat(f"{problem}, since they have no quantum labels", remedy, size=size, gases=[gas])


def _whole_bands(start: float, stop: float) -> str:
    return f"read or import CO2 from {max(start - BAND_WIDTH, 0):.0f} to {stop + BAND_WIDTH:.0f} cm-1"


def _beyond_first_order(path: PathGas, fraction: float, atm: float) -> str:
    collisions = path.columns * path.pressure_hpa
    low, high = EXTRAPOLATED_K
    if atm > _MOST_ATM:
        return f"above {_MOST_ATM:g} atm"
    if path.gas == "CO2" and fraction > _MOST_CO2:
        return f"in more than {_MOST_CO2:.0%} of CO2"
    if collisions[(path.temperature_k < low) | (path.temperature_k > high)].sum() > 0.1 * collisions.sum():
        return f"outside {low:g}-{high:g} K"
    return ""
