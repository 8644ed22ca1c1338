"""Lines as an absorber: the conventions for strength and width, and the exact sum."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lblrt.kernels.lines.exact import sum_lines
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt_base.model import Array
from spectroscopy import Absorption, Air, LineList, gas_name, isotopologue_mass, partition_sum
from spectroscopy.constants import ATOMIC_MASS_KG, BOLTZMANN_J_K, C2, HPA_PER_ATM, LIGHT_KM_S, REFERENCE_K
from spectroscopy.coverage import PathGas, gap_caveats

_THERMAL_SPEED = math.sqrt(BOLTZMANN_J_K / ATOMIC_MASS_KG) / (1e3 * LIGHT_KM_S)  # √(k/u)/c: sigma/ν at 1 K and 1 u
TEMPERATURE = "temperature"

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
    amount: Array
    """Molecules/cm² × Q(296)/Q(T)."""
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


def species_state(species: list[Species], air: Air, shape: LineShape) -> SpeciesState:
    """Species of a gas that the air lacks get no amount."""
    fraction, ratio, slope, doppler = np.zeros((4, len(species), air.temperature_k.size))
    temperatures = np.append(air.temperature_k, REFERENCE_K)
    for row, (molecule, isotopologue, corrected) in enumerate(species):
        fraction[row], ratio[row] = air.fractions.get(gas_name(molecule), 0.0), 1.0
        if corrected and gas_name(molecule) in air.fractions:
            total, log_slope = partition_sum(molecule, isotopologue, temperatures)
            ratio[row], slope[row] = total[-1] / total[:-1], -log_slope[:-1]
        if shape == "voigt":
            doppler[row] = _THERMAL_SPEED / math.sqrt(isotopologue_mass(molecule, isotopologue))
    return SpeciesState(fraction, fraction * ratio * air.air_column, slope, doppler * np.sqrt(air.temperature_k))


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


@dataclass(frozen=True, eq=False)
class LineAbsorber:
    """A line list under the interface of all absorbers. `absorb` is the exact sum, in double precision."""

    lines: LineList
    shape: LineShape = "voigt"
    cutoff: float = 25.0
    subtract_pedestal: bool = True
    name = "lines"

    @property
    def gases(self) -> tuple[str, ...]:
        return self.lines.gases

    @property
    def source(self) -> str:
        return "; ".join(self.lines.sources) or f"{len(self.lines):,} lines given in Python"

    def count_in_reach(self, start: float, stop: float) -> int:
        first, end = self.lines.wavenumber.searchsorted([start - self.cutoff, stop + self.cutoff])
        return int(end - first)

    def nodes(self, start: float, stop: float) -> None:
        """Lines are nowhere smooth."""

    def caveats(self, air: Air, start: float, stop: float) -> list[str]:
        paths = (
            PathGas(gas, fraction * air.air_column, air.temperature_k, air.pressure_hpa)
            for gas, fraction in air.fractions.items()
        )
        return [caveat for path in paths for caveat in gap_caveats(self.lines, path, start, stop, self.cutoff)]

    def absorb(
        self, air: Air, wavenumber: Array, *, temperature: bool = False, gases: Collection[str] = ()
    ) -> Absorption:
        wavenumber = np.asarray(wavenumber, dtype=float)
        order = np.argsort(wavenumber, kind="stable")
        points = np.pad(wavenumber[order], (0, -wavenumber.size % WIDTH), mode="edge").reshape(-1, WIDTH)
        reach = self.cutoff + np.abs(self.lines.delta_air).max(initial=0) * air.pressure_hpa.max() / HPA_PER_ATM + 1e-6
        near = np.arange(*self.lines.wavenumber.searchsorted([points[0, 0] - reach, points[-1, -1] + reach]))
        names = np.array(["", *map(gas_name, range(1, self.lines.molecule.max(initial=0) + 1))])
        near_gases = names[self.lines.molecule[near]]
        rows = near[np.isin(near_gases, list(air.fractions))]

        def summed(rows: Array, by: str | None) -> Array:
            result = np.empty((2 if by else 1, air.temperature_k.size, wavenumber.size))
            result[..., order] = self._sum(rows, air, points, by)[..., : wavenumber.size]
            return result

        total = summed(rows, TEMPERATURE if temperature else None)
        wanted = [gas for gas in gases if gas in self.gases and gas in air.fractions]
        per_gas = {gas: summed(near[near_gases == gas], gas)[1] for gas in wanted}
        return Absorption(total[0], total[1] if temperature else None, per_gas)

    def _sum(self, rows: Array, air: Air, points: Array, by: str | None) -> Array:
        """(1 or 2, layer, point): the optical depth, and its derivative by temperature or a gas's ln fraction."""
        species, kinds = species_of(self.lines, rows)
        state = species_state(species, air, self.shape)
        out = vectors(air.temperature_k.size, len(points), dtype=float, dual=by is not None)
        for layer in range(len(out)):
            in_layer = line_state(self.lines, rows, kinds, state, air, slice(layer, layer + 1))
            values = np.array([in_layer.area[0], in_layer.gamma[0], in_layer.sigma[0]])
            shapes = [values]
            if by:
                shapes.append(values * self._log_slopes(rows, kinds, state, air, layer, by))
            sum_lines(
                points, in_layer.centre[0], np.array(shapes), float(self.cutoff), self.subtract_pedestal, out[layer]
            )
        return np.moveaxis(out.reshape(len(out), len(points), -1, WIDTH), 2, 0).reshape(-1, len(out), points.size)

    def _log_slopes(self, rows: Array, kinds: Array, state: SpeciesState, air: Air, layer: int, by: str) -> Array:
        """Derivatives of ln area, ln gamma and ln sigma."""
        lines, temperature, ones = self.lines, air.temperature_k[layer], np.ones(rows.size)
        if by != TEMPERATURE:
            excess = (lines.gamma_self[rows] - lines.gamma_air[rows]) * state.fraction[kinds, layer]
            return np.array([ones, excess / np.maximum(lines.gamma_air[rows] + excess, 1e-300), 0 * ones])
        quantum = C2 * lines.wavenumber[rows] / temperature
        emission = quantum * np.exp(-quantum) / np.expm1(-quantum)
        strength = np.nan_to_num((C2 * lines.lower_energy[rows] / temperature + emission) / temperature)
        area = strength + state.log_amount_per_kelvin[kinds, layer]
        return np.array([area, -lines.n_air[rows] / temperature, ones / (2 * temperature)])
