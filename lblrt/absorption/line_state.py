"""The conventions for a line's amount, strength, widths and mixing."""

import math
from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple

import numpy as np

from lblrt_base.model import Array
from spectroscopy import Air, LineList, gas_name, isotopologue_mass, natural_abundance
from spectroscopy.constants import ATOMIC_MASS_KG, BOLTZMANN_J_K, C2, HPA_PER_ATM, LIGHT_KM_S, REFERENCE_K
from spectroscopy.isotopologues import partition_sums
from spectroscopy.lines import coupling_of
from spectroscopy.mixing.coupling import CO2, Origin
from spectroscopy.molecules import members, split_gas

_THERMAL_SPEED = math.sqrt(BOLTZMANN_J_K / ATOMIC_MASS_KG) / (1e3 * LIGHT_KM_S)  # √(k/u)/c: sigma/ν at 1 K and 1 u

LineShape = Literal["voigt", "lorentz"]


class Species(NamedTuple):
    """Lines that share an amount, a mass and a partition sum."""

    molecule: int
    isotopologue: int
    corrected: bool
    """False for lines of unknown lower energy, whose strength is the same at every temperature."""


class SpeciesState(NamedTuple):
    """Arrays of (species, layer)."""

    fraction: Array
    """Of the whole gas, which broadens all its isotopologues."""
    amount: Array
    """Molecules/cm² of a gas of natural make-up that would hold as much of the species, × Q(296)/Q(T)."""
    log_amount_per_kelvin: Array
    doppler: Array
    """Gaussian sigma / wavenumber."""


def species_of(lines: LineList, rows: slice | Array) -> tuple[list[Species], Array]:
    """The species among these lines, and each line's index in that list."""
    corrected = ~np.isnan(lines.lower_energy[rows])
    # The three fields in one small integer, since counting those is quicker than sorting.
    keys = (lines.molecule[rows] * 64 + lines.isotopologue[rows]) * 2 + corrected
    present = np.bincount(keys) > 0
    species = [Species(key // 128, key // 2 % 64, bool(key % 2)) for key in np.flatnonzero(present).tolist()]
    return species, (present.cumsum() - 1)[keys]


def owners_of(species: list[Species], gases: Iterable[str]) -> Array:
    """The name whose amount each species takes: that of its isotopologue if it is among the gases, else its gas's."""
    named = {split_gas(name): name for name in gases}
    parts = [(gas_name(one.molecule), one.isotopologue) for one in species]
    return np.array([named.get(part, part[0]) for part in parts], dtype=str)


def broadened_by(species: list[Species], gas: str, gases: Collection[str]) -> Array:
    """Which species count this gas or isotopologue in their self-broadening."""
    return np.array([gas in members(gas_name(one.molecule), gases) for one in species], dtype=bool)


def species_state(species: list[Species], air: Air, shape: LineShape) -> SpeciesState:
    """Species of a gas that the air lacks get no amount."""
    fraction, share, slope, doppler = np.zeros((4, len(species), air.temperature_k.size))
    temperatures, owners = np.append(air.temperature_k, REFERENCE_K), owners_of(species, air.fractions).tolist()
    warmed = []
    for row, ((molecule, isotopologue, corrected), owner) in enumerate(zip(species, owners, strict=True)):
        if shape == "voigt":
            doppler[row] = _THERMAL_SPEED / math.sqrt(isotopologue_mass(molecule, isotopologue))
        if owner not in air.fractions:
            continue
        fraction[row] = share[row] = air.fractions[owner]
        if owner != (gas := gas_name(molecule)):
            fraction[row] = sum(air.fractions[name] for name in members(gas, air.fractions))
            share[row] /= natural_abundance(owner)
        if corrected:
            warmed.append(row)
    if warmed:
        total, log_slope = partition_sums(tuple(species[row][:2] for row in warmed), temperatures)
        share[warmed] *= total[:, -1:] / total[:, :-1]
        slope[warmed] = -log_slope[:, :-1]
    return SpeciesState(fraction, share * air.air_column, slope, doppler * np.sqrt(air.temperature_k))


class Mixing(NamedTuple):
    """What line mixing does to each of some lines."""

    curved: Array
    """It has the pedestal that the CO2 continuum is made for."""
    coupled: Array
    """It has coefficients that are not zero."""
    narrowed: Array
    """They narrow it, instead of mixing it."""


def mixing_of(lines: LineList, rows: slice | Array) -> Mixing:
    coupling = coupling_of(lines)
    if coupling is None:
        return Mixing(*np.zeros((3, lines.wavenumber[rows].size), bool))
    origin, y, g = (coupling[name][rows] for name in ("origin", "y", "g"))
    has_width = (lines.gamma_air[rows] > 0) & (lines.gamma_self[rows] > 0)  # Y is divided by it
    curved = (lines.molecule[rows] == CO2) & (origin >= Origin.CUT_BAND)
    return Mixing(curved, has_width & (y.any(axis=1) | g.any(axis=1)), origin == Origin.NARROWING)


class LineState(NamedTuple):
    """Arrays of (layer, line), in cm⁻¹."""

    centre: Array
    area: Array
    gamma: Array
    sigma: Array


def line_state(lines: LineList, rows: Array, kinds: Array, species: SpeciesState, air: Air, layers: slice) -> LineState:
    """Rothman et al., "The HITRAN molecular spectroscopic database and HAWKS", appendix."""
    temperature, atm = air.temperature_k[layers, None], air.pressure_hpa[layers, None] / HPA_PER_ATM
    wavenumber, energy = lines.wavenumber[rows], lines.lower_energy[rows]
    fraction, amount, _, doppler = (values[kinds, layers].T for values in species)
    with np.errstate(divide="ignore"):
        log_strength = np.log(lines.intensity[rows]) + np.nan_to_num(energy) * C2 * (1 / REFERENCE_K - 1 / temperature)
    emission = np.expm1(-C2 * wavenumber / temperature) / np.expm1(-C2 * wavenumber / REFERENCE_K)
    broadening = lines.gamma_air[rows] * (1 - fraction) + lines.gamma_self[rows] * fraction
    return LineState(
        wavenumber + lines.delta_air[rows] * atm,
        np.exp(log_strength) * np.where(np.isnan(energy), 1.0, emission) * amount,
        (REFERENCE_K / temperature) ** lines.n_air[rows] * atm * broadening,
        wavenumber * doppler + 1e-30,
    )
