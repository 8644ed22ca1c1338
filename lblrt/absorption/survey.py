"""A quick look at the strongest lines in a window: how much they absorb, and how narrow they get."""

import math
from collections.abc import Sequence

import numpy as np

from lblrt.absorption.line_absorber import LineAbsorber
from lblrt.absorption.line_state import line_state, owners_of, species_state
from lblrt.absorption.line_table import line_table
from lblrt.grid import Grid
from lblrt.kernels.lines.shape import SPECIES
from lblrt_base.model import Array
from spectroscopy import Air, molecule_id
from spectroscopy.constants import HPA_PER_ATM
from spectroscopy.lines import are_of
from spectroscopy.molecules import whole_gas
from spectroscopy.smooth.curves import stimulated

_LINES_PER_GAS = 8


class Survey:
    def __init__(self, absorber: LineAbsorber, air: Air, grid: Grid) -> None:
        start, stop = grid.start, grid.stop
        lines, table = absorber.lines, line_table(absorber.lines)
        self.species = species_state(table.species, air, absorber.shape)
        self._shape = absorber.shape
        rows = _strongest(absorber, start, stop, air)
        kinds = table.arrays.screen[rows, SPECIES].astype(int)
        self._gas = owners_of(table.species, air.fractions)[kinds]
        centre, self._area, gamma, sigma = line_state(lines, rows, kinds, self.species, air, slice(None))
        if absorber.radiation_term:
            # Lines above a window in the microwave reach it far more weakly than their profile alone says.
            places = np.array([np.minimum(lines.wavenumber[rows], stop), lines.wavenumber[rows]])
            in_window, at_line = places * stimulated(places.ravel(), air.temperature_k[:1], False)[0].reshape(2, -1)
            self._area *= in_window / at_line
        beyond = np.maximum(np.maximum(start - centre, centre - stop), 0)
        self._inside = (beyond == 0).any(axis=0)
        self._peaks = self._area * _height(beyond, gamma, sigma, absorber.cutoff)
        # A coarse grid sees less of a narrow line than its peak.
        missed = _to_nearest_point(centre, grid)
        self._sampled = self._area * _height(np.where(beyond > 0, beyond, missed), gamma, sigma, absorber.cutoff)
        # The kernels work in units of the error allowed, in which a peak must still fit single precision.
        self._sampled = np.maximum(self._sampled, 1e-14 * self._area / (gamma + sigma))
        self._gamma = gamma
        self.widest = float(gamma.max(initial=0.0))
        """The largest Lorentz half-width, cm⁻¹."""
        # Olivero and Longbothum, "Empirical fits to the Voigt line width".
        self._half_width = 0.5346 * gamma + np.sqrt(0.2166 * gamma**2 + 2 * math.log(2) * sigma**2)

    def peak_depths(self, factors: Array, gases: Sequence[str] | None = None) -> Array:
        """For each row of path factors, the largest optical depth of one line (of these gases), or somewhat less."""
        depth = self._sampled if gases is None else self._sampled[:, [gas in gases for gas in self._gas.tolist()]]
        return (factors @ depth).max(axis=1, initial=0.0)

    def prominence(self, factors: Array, *, relative: bool = True) -> dict[str, float]:
        """How much each gas shows in the window, from 0 to 1: the peak depth of its strongest line, up to saturation.

        If ``relative``, a faint spectrum is judged against its own strongest line.
        """
        peaks = np.minimum((factors @ self._peaks).max(axis=0), 1.0)
        scale = peaks.max(initial=0.0) if relative else 1.0
        by_gas = {gas: peaks[self._gas == gas].max() for gas in dict.fromkeys(self._gas.tolist())}
        return {gas: float(peak / scale) for gas, peak in by_gas.items() if peak > 0}

    def lines_of(self, gas: str, factors: Array) -> tuple[Array, Array, Array]:
        """(layer, line) for a gas's strongest lines: shares of their area on the paths; Lorentz and Voigt widths."""
        of_gas = self._gas == gas
        areas = factors.max(axis=0)[:, None] * self._area[:, of_gas]
        return areas / areas.sum(), self._gamma[:, of_gas], self._half_width[:, of_gas]

    def narrowest(self, factors: Array) -> tuple[float, str] | None:
        """The least half-width in cm⁻¹ that shapes the spectrum on these paths, and its gas."""
        weights = factors.max(axis=0)[:, None]
        peaks = (weights * self._peaks).sum(axis=0) * self._inside
        seen = np.flatnonzero(peaks > 1e-2 * min(1.0, peaks.max(initial=0.0)))
        if not seen.size:
            return None
        order = np.argsort(self._half_width[:, seen], axis=0)
        area = np.take_along_axis((weights * self._area)[:, seen], order, axis=0).cumsum(axis=0)
        # Lorentz lines narrow without end in thin air, so for them a larger share of the gas is left unresolved.
        first = (area > (1e-2 if self._shape == "lorentz" else 1e-4) * area[-1]).argmax(axis=0)
        widths = self._half_width[order[first, np.arange(seen.size)], seen]
        return float(widths.min()), str(self._gas[seen[widths.argmin()]])


def _to_nearest_point(wavenumber: Array, grid: Grid) -> Array | float:
    """In cm⁻¹; 0 for a grid whose step is yet to be chosen."""
    if not grid.step:
        return 0.0
    position = (wavenumber - grid.start) / grid.spacing
    return np.abs(position - np.rint(position)) * grid.spacing


def _height(distance: Array, gamma: Array, sigma: Array, cutoff: float) -> Array:
    """The Voigt profile less its pedestal, to within a factor of about two."""
    wing = gamma / math.pi / (distance**2 + gamma**2 + sigma**2)
    core = np.exp(-0.5 * np.minimum(distance / sigma, 30) ** 2) / (math.pi * gamma + 2.5 * sigma)
    return np.maximum(np.maximum(wing, core) - gamma / math.pi / (cutoff**2 + gamma**2), 0) * (distance < cutoff)


def _strongest(absorber: LineAbsorber, start: float, stop: float, air: Air) -> Array:
    """Those that would absorb most in the window, gas by gas."""
    lines, table = absorber.lines, line_table(absorber.lines)
    reach = absorber.cutoff + table.largest_shift * air.pressure_hpa.max() / HPA_PER_ATM + 1
    first, end = lines.wavenumber.searchsorted([start - reach, stop + reach])
    rows = table.prominent[slice(*table.prominent.searchsorted([first, end]))]
    if stop - start < 20:  # a narrow window may hold none of the prominent lines
        low, high = lines.wavenumber.searchsorted([start, stop])
        rows = np.concatenate([rows[rows < low], np.arange(low, high), rows[rows >= high]])

    def ranked(rows: Array) -> Array:
        wavenumber = lines.wavenumber[rows]
        distance = np.maximum(np.maximum(start - wavenumber, wavenumber - stop), 0)
        return rows[np.argsort(-lines.intensity[rows] / (distance**2 + 1e-4))]

    rows = ranked(rows)
    molecule = lines.molecule[rows]
    chosen = [rows[molecule == molecule_id(gas)][:_LINES_PER_GAS] for gas in lines.gases if gas in air.fractions]
    for name in air.fractions:
        if name != whole_gas(name):  # the lines of an isotopologue are seldom the prominent ones
            chosen.append(ranked(first + np.flatnonzero(are_of(lines, [name], slice(first, end))))[:_LINES_PER_GAS])
    return np.concatenate(chosen) if chosen else rows[:0]
