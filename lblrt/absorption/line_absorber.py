"""Lines as an absorber, by the exact sum."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from lblrt.absorption.line_state import (
    LineShape,
    Mixing,
    broadened_by,
    line_state,
    mixing_of,
    owners_of,
    species_of,
    species_state,
)
from lblrt.kernels.lines.exact import sum_lines
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt_base.model import Array
from spectroscopy import Absorption, Air, LineList
from spectroscopy.constants import C2, HPA_PER_ATM, LEAST_FACTOR
from spectroscopy.coverage import PathGas, gap_caveats
from spectroscopy.lines import coupling_at, coupling_of
from spectroscopy.mixing.coupling import temperature_weights
from spectroscopy.molecules import split_gas
from spectroscopy.smooth.curves import stimulated

TEMPERATURE = "temperature"


@dataclass(frozen=True, eq=False)
class LineAbsorber:
    """A line list under the interface of all absorbers. `absorb` is the exact sum, in double precision.

    With line mixing, that sum may be negative.
    """

    lines: LineList
    shape: LineShape = "voigt"
    cutoff: float = 25.0
    subtract_pedestal: bool = True
    line_mixing: bool = True
    radiation_term: bool = True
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
        species, kinds = species_of(self.lines, near)
        owners = owners_of(species, air.fractions)
        present = np.isin(owners, list(air.fractions))

        def summed(chosen: Array, by: str | None) -> Array:
            result = np.empty((2 if by else 1, air.temperature_k.size, wavenumber.size))
            result[..., order] = self._sum(near[chosen[kinds]], air, points, by)[..., : wavenumber.size]
            return result

        total, per_gas = summed(present, TEMPERATURE if temperature else None), {}
        for gas in gases:
            if gas in air.fractions and split_gas(gas)[0] in self.gases:
                moved = (owners == gas) | broadened_by(species, gas, air.fractions)
                per_gas[gas] = summed(present & moved, gas)[1]
        return Absorption(total[0], total[1] if temperature else None, per_gas)

    def _sum(self, rows: Array, air: Air, points: Array, by: str | None) -> Array:
        """(1 or 2, layer, point): the optical depth, and its derivative by temperature or a gas's ln fraction."""
        species, kinds = species_of(self.lines, rows)
        state, mixing = species_state(species, air, self.shape), mixing_of(self.lines, rows)
        curved = mixing.curved & self.line_mixing
        owned = (owners_of(species, air.fractions) == by)[kinds]
        broadened = broadened_by(species, by or "", air.fractions)[kinds]
        out = vectors(air.temperature_k.size, len(points), dtype=float, dual=by is not None)
        for layer, kelvin in enumerate(air.temperature_k):
            in_layer = line_state(self.lines, rows, kinds, state, air, slice(layer, layer + 1))
            centre, *parameters = (values[0] for values in in_layer)
            # Rows: area, gamma, sigma and skew; and then their derivatives.
            shapes = np.zeros((2, 4, rows.size))
            shapes[0, :3] = parameters
            if by == TEMPERATURE:
                shapes[1, :3] = shapes[0, :3] * self._log_slopes(
                    rows, kelvin, state.log_amount_per_kelvin[kinds, layer]
                )
            elif by:
                broadening = self._log_broadening(rows, state.fraction[kinds, layer]) * air.fractions[by][layer]
                shapes[1, :2] = shapes[0, :2] * [owned, broadening * broadened]
            if self.radiation_term:
                term = _radiation_term(self.lines.wavenumber[rows], kelvin, by == TEMPERATURE)
                shapes[:, 0] = _quotient(shapes[:, 0], term)
            if self.line_mixing and mixing.coupled.any():
                self._mix(shapes, rows, mixing, kelvin, air.pressure_hpa[layer] / HPA_PER_ATM, by == TEMPERATURE)
            sum_lines(points, centre, shapes, curved, float(self.cutoff), self.subtract_pedestal, out[layer])
            if self.radiation_term and points[0, 0] + centre.min(initial=np.inf) <= self.cutoff:
                shapes[:, 3] *= -1
                sum_lines(points, -centre, shapes, curved, float(self.cutoff), self.subtract_pedestal, out[layer])
        sums = np.moveaxis(out.reshape(len(out), len(points), -1, WIDTH), 2, 0).reshape(-1, len(out), points.size)
        if self.radiation_term:
            for layer, kelvin in enumerate(air.temperature_k):
                term = _radiation_term(points.ravel(), kelvin, by == TEMPERATURE)
                sums[:, layer] = _product(sums[[0, -1], layer], term)[: len(sums)]
        return sums

    def _log_slopes(self, rows: Array, kelvin: float, log_amount_per_kelvin: Array) -> Array:
        """Derivatives of ln area, ln gamma and ln sigma by temperature."""
        lines = self.lines
        quantum = C2 * lines.wavenumber[rows] / kelvin
        emission = quantum * np.exp(-quantum) / np.expm1(-quantum)
        strength = np.nan_to_num((C2 * lines.lower_energy[rows] / kelvin + emission) / kelvin)
        return np.array(
            [strength + log_amount_per_kelvin, -lines.n_air[rows] / kelvin, np.full(rows.size, 0.5 / kelvin)]
        )

    def _log_broadening(self, rows: Array, fraction: Array) -> Array:
        """The derivative of ln gamma by the mole fraction of the line's own gas."""
        excess = self.lines.gamma_self[rows] - self.lines.gamma_air[rows]
        return excess / np.maximum(self.lines.gamma_air[rows] + excess * fraction, 1e-300)

    def _mix(self, shapes: Array, rows: Array, mixing: Mixing, kelvin: float, atm: float, warming: bool) -> None:
        """Give the coupled lines among ``shapes`` their skew, and their factors on area or width."""
        chosen = np.flatnonzero(mixing.coupled)
        of_all_lines = coupling_of(self.lines)
        assert of_all_lines is not None
        coupling, narrowed = coupling_at(of_all_lines, rows[chosen]), mixing.narrowed[chosen]
        weights = np.array(temperature_weights(np.asarray(kelvin))) * [[1], [warming]]
        y, g = weights @ coupling["y"].T * atm, weights @ coupling["g"].T * atm**2
        factor = np.where(narrowed, -y - g, g) + _ONE
        factor = np.where(factor[0] < LEAST_FACTOR, LEAST_FACTOR * _ONE, factor)
        shapes[:, 0, chosen] = _product(shapes[:, 0, chosen], np.where(narrowed, _ONE, factor))
        widened = _product(shapes[:, 1, chosen], factor)
        shapes[:, 3, chosen] = _quotient(y, widened) * ~narrowed
        shapes[:, 1, chosen] = np.where(narrowed, widened, shapes[:, 1, chosen])


# The helpers below work on (value or derivative, item).
_ONE = np.array([[1.0], [0.0]])


def _product(first: Array, second: Array) -> Array:
    return np.array([first[0] * second[0], first[1] * second[0] + first[0] * second[1]])


def _quotient(first: Array, second: Array) -> Array:
    ratio = first[0] / second[0]
    return np.array([ratio, (first[1] - ratio * second[1]) / second[0]])


def _radiation_term(wavenumber: Array, kelvin: float, warming: bool) -> Array:
    (term,), log_slope = stimulated(wavenumber, np.array([kelvin]), warming)
    return wavenumber * np.array([term, 0 * term if log_slope is None else term * log_slope[0]])
