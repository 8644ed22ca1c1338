"""What the lines of a calculation lack, and where their usual shape does not hold."""

import math
from collections.abc import Collection

import numpy as np

from lblrt.absorption.line_absorber import LineAbsorber
from lblrt.absorption.line_table import line_table
from lblrt.absorption.survey import Survey
from lblrt_base.caveats import Caveat
from lblrt_base.model import Array
from spectroscopy import Air, computed, natural_abundance
from spectroscopy.band_strengths import NOTICEABLE, band_depth, share_absorbed
from spectroscopy.coverage import PathGas, gap_caveats, has_lines, lack_of_lines
from spectroscopy.molecules import whole_gas
from spectroscopy.smooth.mixture import fraction

_HITRAN_HOTTEST_K = 1000.0
_HOT_BAND_SHARE = 0.3  # of the absorption, that a list made for cooler gas may lack
_MOST_AREA_LOST, _AIMED_AREA_LOST = 0.02, 0.005  # at 1 atm, the usual cut-off takes 0.4%
_MOST_OF_AIR = {"N2": 1.0, "O2": 0.3, "Ar": 0.02}  # up to these fractions, they broaden as air does
_MOST_FOREIGN = 0.1  # the wettest air has half of this
_MOST_ENRICHMENT = 0.02  # of a gas, by which an isotopologue may pass its natural share unremarked
_FOREIGN_ERROR = 0.3  # He broadens about this much less than air, and CO2 more


def path_gases(air: Air, factors: Array) -> list[PathGas]:
    """Each whole gas on the path that holds most of it. ``factors`` are (path, layer)."""
    amounts = factors * air.air_column
    fractions = {gas: fraction(air, gas).value for gas in dict.fromkeys(map(whole_gas, air.fractions))}
    return [
        PathGas(gas, amounts[(amounts @ share).argmax()] * share, air.temperature_k, air.pressure_hpa)
        for gas, share in fractions.items()
    ]


def zero_jacobian_topic(gas: str) -> str:
    return f"zero Jacobian of {gas}"


def zero_jacobian_caveat(gas: str, start: float, stop: float) -> Caveat:
    problem = f"the Jacobian of {gas} is zero because it has no lines here"
    return lack_of_lines(problem, gas, start, stop, topic=zero_jacobian_topic(gas))


def isotopologue_caveats(absorber: LineAbsorber, air: Air, factors: Array, start: float, stop: float) -> list[str]:
    """Of one that lacks lines though its gas has them, and of one that is too much of its gas."""
    found: list[str] = []
    amounts = factors.max(axis=0) * air.air_column
    for name, values in air.fractions.items():
        gas = whole_gas(name)
        if name == gas:
            continue
        column = float(amounts @ values)
        lacks_lines = has_lines(absorber.lines, gas, start, stop) and not has_lines(absorber.lines, name, start, stop)
        if lacks_lines and (depth := band_depth(gas, column, start, stop)) >= NOTICEABLE:
            problem = f"{name} has no lines here, though {gas} has"
            found.append(
                Caveat(problem, "if it absorbs here, give a list that has it", size=share_absorbed(depth), gases=[name])
            )
        whole = float(amounts @ air.fractions[gas]) if gas in air.fractions else 0.0
        if whole and (excess := column / whole - natural_abundance(name)) > _MOST_ENRICHMENT:
            problem = f"{name} is {column / whole:.0%} of {gas}, whose other isotopologues keep their natural shares"
            remedy = (
                f"if its amount is scaled as HITRAN's are, multiply it by {natural_abundance(name):.6g}; "
                f"for an enriched gas, give each isotopologue and leave {gas} out"
            )
            found.append(Caveat(problem, remedy, size=min(excess, 1.0), gases=[name]))
    return found


def list_caveats(absorber: LineAbsorber, path: PathGas, start: float, stop: float) -> list[str]:
    """Of lines that are missing: outside the list's range, or in gas that is too hot for the list."""
    lines, gas = absorber.lines, path.gas
    found = gap_caveats(line_table(lines).outline, path, start, stop, absorber.cutoff)
    if gas not in lines.gases or path.temperature_k.max() <= computed.HOTTEST_K:
        return found
    if any(f" {gas} " in source and computed.ORIGIN in source for source in lines.sources):
        origin, hottest_k = "the computed", computed.HOTTEST_K
    elif _are_hitrans(gas, lines.sources):
        origin, hottest_k = "HITRAN's", _HITRAN_HOTTEST_K
    else:
        return found
    depth = path._replace(columns=path.columns * (path.temperature_k > hottest_k)).depth(start, stop)
    if depth >= NOTICEABLE:
        problem = f"{origin} lines of {gas} lack the hot bands that matter above {hottest_k:g} K"
        size = share_absorbed(_HOT_BAND_SHARE * depth)
        found.append(Caveat(problem, "add HITEMP's with: lblrt lines import FILE", size=size, gases=[gas]))
    return found


def _are_hitrans(gas: str, sources: Collection[str]) -> bool:
    """A user's own file may be anything."""
    possible = [name for name in sources if not name.startswith("bundled") or name.startswith(f"bundled {gas} ")]
    return bool(possible) and all("HITRAN" in source for source in possible)


def shape_caveats(
    absorber: LineAbsorber, air: Air, survey: Survey, factors: Array, continued: Collection[str]
) -> list[str]:
    """``continued`` are the gases whose far wings a continuum supplies."""
    found: list[str] = []
    gases = dict.fromkeys(map(whole_gas, air.fractions))
    foreign = {gas: np.maximum(fraction(air, gas).value - _MOST_OF_AIR.get(gas, 0), 0) for gas in gases}
    all_foreign = sum(foreign.values(), np.zeros_like(air.air_column))
    if _area_lost(survey.widest, absorber) < _MOST_AREA_LOST and all_foreign.max() < _MOST_FOREIGN:
        return found
    for gas, weight in survey.prominence(factors).items():
        areas, gamma, half_width = survey.lines_of(gas, factors)
        if whole_gas(gas) not in continued and (lost := (areas * _area_lost(gamma, absorber)).sum()) >= _MOST_AREA_LOST:
            problem = f"the cut-off of {absorber.cutoff:g} cm-1 removes {lost:.0%} of the absorption of {gas}"
            # With its pedestal, a narrow line loses 4 gamma / (π cut-off) of its area.
            needed = _rounded_up(4 * (areas * gamma).sum() / (math.pi * _AIMED_AREA_LOST))
            found.append(Caveat(problem, f"use cutoff={needed:g}", size=weight * lost, gases=[gas]))
        others = all_foreign - foreign[whole_gas(gas)]
        if (share := float(areas.sum(axis=1) @ others)) >= _MOST_FOREIGN:
            partner = max(foreign.keys() - {whole_gas(gas)}, key=lambda other: areas.sum(axis=1) @ foreign[other])
            problem = f"the lines of {gas} have air's widths and shifts, though {share:.0%} of the gas is not air"
            size = weight * _FOREIGN_ERROR * (areas * others[:, None] * gamma / half_width).sum()
            remedy = f"give lines whose gamma_air, n_air and delta_air are those for {partner}"
            found.append(Caveat(problem, remedy, size=size, gases=[gas]))
    return found


def _area_lost(gamma: Array | float, absorber: LineAbsorber) -> Array:
    """The share of a Lorentz line's area that lies past the cut-off or in the pedestal."""
    ratio = np.asarray(gamma) / absorber.cutoff
    return 2 / math.pi * (np.arctan(ratio) + absorber.subtract_pedestal * ratio / (1 + ratio**2))


def _rounded_up(value: float) -> float:
    decade = 10 ** math.floor(math.log10(value))
    return math.ceil(value / decade) * decade
