"""Roughly how much a gas absorbs where, without its lines. It decides on caveats and downloads, never on a spectrum."""

import functools
import math
import tomllib

import numpy as np
from numpy.typing import ArrayLike

from lblrt_base.model import Array
from spectroscopy.bundle import DATA
from spectroscopy.constants import REFERENCE_K

NOTICEABLE = 1e-3
"""The mean optical depth from which an omission is a caveat."""
_UNLISTED_CROSS_SECTION = 1e-19  # cm²/molecule: a gas that the table lacks is taken to have a strong band anywhere
_FLANK_STEEPNESS = 5.0  # that of CO's fundamental
_WIDEST_BRANCH = 120.0  # cm⁻¹; a wider entry of the table is several bands
_LIMB_AIR_MASS = 70

# Generous vertical columns in molecules/cm², as over a fire or in the polar night.
_EARTH_COLUMNS = {
    **{"NO": 1e16, "SO2": 1e17, "NO2": 2e16, "NH3": 5e16, "HNO3": 3e16, "OH": 1e14, "HF": 3e15, "HCl": 6e15},
    **{"HBr": 4e13, "HI": 7e13, "ClO": 2e15, "OCS": 1.2e16, "H2CO": 3e16, "HOCl": 3e14, "HCN": 1e16, "CH3Cl": 2e16},
    **{"H2O2": 3e15, "C2H2": 1e16, "C2H6": 5e16, "COF2": 4e14, "HCOOH": 2e16, "HO2": 2e14, "C2H4": 1e16},
    **{"CH3OH": 5e16},
}
_MAIN_GASES = ("H2O", "CO2", "O3", "N2O", "CO", "CH4", "O2", "N2")


@functools.cache
def _bands() -> dict[str, Array]:
    """By gas, (band, 3): start and stop in cm⁻¹, and the mean cross section."""
    table = tomllib.loads((DATA / "band_strengths.toml").read_text(encoding="utf-8"))
    return {name: np.reshape(np.array(bands, dtype=float), (-1, 3)) for name, bands in table.items()}


def band_depth(name: str, column: float, start: float, stop: float) -> float:
    """The largest mean optical depth in a range, of this many molecules/cm² of a gas (or of "H2O continuum")."""
    if name not in _bands():
        return column * _UNLISTED_CROSS_SECTION
    low, high, strength = _bands()[name].T
    return column * float(strength.max(where=(low < stop) & (high > start), initial=0))


def depth_with_flanks(gas: str, columns: ArrayLike, temperature_k: ArrayLike, start: float, stop: float) -> float:
    """Like `band_depth`, for layers, and with the flanks beyond each band's edges, which rise with temperature.

    A line's lower energy grows as the square of its distance from the band's centre, so a flank is a Gaussian whose
    width grows as the square root of the temperature.
    """
    columns, temperature_k = np.atleast_1d(columns, temperature_k)
    if gas not in _bands():
        return band_depth(gas, float(columns.sum()), start, stop)
    if temperature_k.max() <= REFERENCE_K:
        return float(columns.sum()) * _cool_cross_section(gas, start, stop)
    cooling = REFERENCE_K / np.maximum(temperature_k, REFERENCE_K)
    return float((columns @ _cross_sections(gas, start, stop, cooling)).max(initial=0))


def _cross_sections(gas: str, start: float, stop: float, cooling: Array) -> Array:
    """(layer, band): the largest in the range. ``cooling`` is 296 K over each layer's temperature."""
    low, high, strength = _bands()[gas].T
    beyond = np.maximum(np.maximum(low - stop, start - high), 0)
    distance = 1 + beyond / np.minimum((high - low) / 2, _WIDEST_BRANCH)
    return strength * np.exp(_FLANK_STEEPNESS * np.minimum(1 - np.outer(cooling, distance**2), 0))


@functools.lru_cache(maxsize=4096)
def _cool_cross_section(gas: str, start: float, stop: float) -> float:
    return float(_cross_sections(gas, start, stop, np.ones(1)).max(initial=0))


def share_absorbed(depth: float) -> float:
    """The size of a caveat about this optical depth. Past saturation it still ranks by depth."""
    return -math.expm1(-depth) + 1e-3 * math.log1p(depth)


def gases_on_earth(start: float, stop: float) -> list[str]:
    """The main gases, and the trace gases that could show in this range on a limb path."""
    trace_gases = [
        gas
        for gas, column in _EARTH_COLUMNS.items()
        if _LIMB_AIR_MASS * column * _cool_cross_section(gas, start, stop) >= NOTICEABLE
    ]
    return [*_MAIN_GASES, *trace_gases]
