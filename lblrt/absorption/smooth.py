"""The continua and cross sections of a calculation, fitted to its lines and to each other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lblrt.absorption.line_absorber import LineAbsorber
from lblrt.absorption.mixing import unmixed_co2
from lblrt.absorption.users_absorber import completed
from lblrt.settings import Physics
from lblrt_base.caveats import Caveat
from lblrt_base.model import Array
from spectroscopy import Absorber, Air, LineList, continua, read_cross_sections
from spectroscopy.band_strengths import NOTICEABLE, share_absorbed
from spectroscopy.continuum import giving_way
from spectroscopy.coverage import PathGas, uncovered
from spectroscopy.molecules import members
from spectroscopy.smooth.banded import BandedContinuum
from spectroscopy.smooth.mixture import fraction
from spectroscopy.smooth.water import MT_CKD_CUTOFF, WaterContinuum

_PROBE_SPACING, _MOST_PROBES = 10.0, 64  # cm⁻¹; and wavenumbers at which the size of a caveat is sought


def smooth_absorbers(
    physics: Physics, lines: LineList, start: float, stop: float
) -> tuple[list[Absorber], list[Absorber]]:
    """The continua, and the cross sections.

    CO2's continuum is made for mixed lines, so unless it is asked for by name, it is left out beside any others.
    """
    cross_sections: list[Absorber] = list(read_cross_sections(physics.cross_sections) if physics.cross_sections else [])
    chosen = [giving_way(one, cross_sections) for one in continua(physics.continuum, start, stop)]
    if physics.continuum is True:
        unmixed = unmixed_co2(lines) if physics.line_mixing else [(0.0, np.inf)]
        chosen = [one.without(unmixed) if isinstance(one, BandedContinuum) and _is_co2(one) else one for one in chosen]
    return [*map(completed, chosen)], [*map(completed, cross_sections)]


def has_data(absorber: Absorber, start: float, stop: float) -> bool:
    nodes = absorber.nodes(start, stop)
    return nodes is None or nodes.size > 0


def _is_co2(absorber: Absorber) -> bool:
    return isinstance(absorber, BandedContinuum) and absorber.gas == "CO2"


def co2_caveats(
    lines: LineAbsorber, smooth: Sequence[Absorber], air: Air, path: PathGas, start: float, stop: float
) -> list[str]:
    """Mixing, its pedestal and the CO2 continuum are right only together."""
    if "CO2" not in lines.gases or not lines.count_in_reach(start, stop):
        return []
    has_continuum = any(_is_co2(one) and has_data(one, start, stop) for one in smooth)
    mixed = uncovered(unmixed_co2(lines.lines), start, stop) if lines.line_mixing else []
    if mixed and not has_continuum:
        problem, remedy = "the mixed lines of CO2 lack the continuum that completes them", 'add "CO2" to continuum'
    elif has_continuum and not mixed:
        problem = "the CO2 continuum is made for mixed lines, and these are not"
        remedy = "leave CO2 out of continuum"
    elif has_continuum and (lines.cutoff != MT_CKD_CUTOFF or not lines.subtract_pedestal):
        problem = f"the CO2 continuum is made for lines that are cut off at {MT_CKD_CUTOFF:g} cm-1, less their pedestal"
        remedy = "keep the default cutoff and subtract_pedestal, or leave CO2 out of continuum"
    else:
        return []
    probes = _probes(start, stop)
    (continuum,) = continua("CO2", start, stop)
    depths = continuum.absorb(air, probes).optical_depth.sum(axis=0)
    # Where the lines are opaque anyway, the continuum adds little.
    depth = max(added / (1 + path.depth(probe, probe)) for probe, added in zip(probes.tolist(), depths, strict=True))
    if depth < NOTICEABLE:
        return []
    return [Caveat(problem, remedy, size=share_absorbed(depth), gases=["CO2"], quiet=not smooth)]


def rare_isotopologue_caveats(
    smooth: Sequence[Absorber], air: Air, factors: Array, start: float, stop: float
) -> list[str]:
    """The caveats of an enriched sample, whose rare isotopologues have continua that are not known."""
    found: list[str] = []
    for continuum in smooth:
        if not isinstance(continuum, BandedContinuum | WaterContinuum):
            continue
        (gas,) = continuum.gases
        if members(gas, air.fractions) in ([], [gas]):
            continue
        natural = replace(air, fractions=air.fractions | {gas: fraction(air, gas).value})
        whole, kept = (continuum.absorb(one, _probes(start, stop)).optical_depth for one in (natural, air))
        if (depth := float((factors @ (whole - kept)).max())) >= NOTICEABLE:
            problem = f"the {continuum.name} is known only for the main isotopologue, so the others have none"
            remedy = "if they absorb here, add their own to continuum, as an Absorber"
            found.append(Caveat(problem, remedy, size=share_absorbed(depth), gases=[gas]))
    return found


def _probes(start: float, stop: float) -> Array:
    return np.linspace(start, stop, min(int((stop - start) / _PROBE_SPACING) + 2, _MOST_PROBES))
