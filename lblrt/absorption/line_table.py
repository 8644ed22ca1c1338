"""A line list in the form that the multigrid kernels read. It depends on the lines alone, so it is made once."""

import weakref
from typing import NamedTuple

import numpy as np

from lblrt.absorption.line_state import Species, mixing_of, species_of
from lblrt.kernels.lines import shape
from lblrt.kernels.lines.multigrid import CURVED, ODD
from lblrt_base.model import Array
from spectroscopy import LineList
from spectroscopy.constants import C2, REFERENCE_K
from spectroscopy.lines import coupling_of, lines_at

_LORENTZ_OVERLAP, _DOPPLER_OVERLAP = 0.1, 1e-6  # cm⁻¹, and a share of the wavenumber
_MULTIPLET = 2e-3  # cm⁻¹; in the far infrared, hyperfine components this close lie within one pressure-broadened width


class LineTable(NamedTuple):
    arrays: shape.Lines
    species: list[Species]
    prominent: Array
    """Ascending rows of the strongest line of each gas in each cm⁻¹."""
    outline: LineList
    """Those lines, which show at little cost where each gas has data."""
    largest_shift: float
    widest_in_air: float
    widest_alone: float
    """These three in cm⁻¹/atm."""


_tables: weakref.WeakKeyDictionary[LineList, LineTable] = weakref.WeakKeyDictionary()


def line_table(lines: LineList) -> LineTable:
    if (table := _tables.get(lines)) is None:
        table = _tables[lines] = _build(lines)
    return table


def _build(lines: LineList) -> LineTable:
    wavenumber, unknown = lines.wavenumber, np.isnan(lines.lower_energy)
    species, kinds = species_of(lines, slice(None))
    log_intensity = np.log(np.maximum(lines.intensity, 1e-300))
    emission = np.where(unknown, 1.0, -np.expm1(-C2 * wavenumber / REFERENCE_K))
    others = _neighbours(wavenumber, _DOPPLER_OVERLAP * wavenumber) - 1
    overlapping = _neighbours(wavenumber, _LORENTZ_OVERLAP)
    density = np.maximum(overlapping / (2 * _LORENTZ_OVERLAP), others / (4 * _DOPPLER_OVERLAP * wavenumber))
    screen, table = np.empty((len(lines), 4), np.float32), np.empty((len(lines), 9), np.float32)
    screen[:, shape.LOG_STRENGTH] = log_intensity - np.log(emission)
    screen[:, shape.LOWER_ENERGY] = np.nan_to_num(lines.lower_energy)
    table[:, shape.KIND], table[:, shape.MIXING_ROW], coefficients = _mixing_columns(lines)
    # The odd wings of many lines add up to this many times their mean absorption, at 1 atm.
    density[table[:, shape.MIXING_ROW] >= 0] *= 1 + 2 * np.abs(coefficients[:, : shape.G]).max(axis=1)
    screen[:, shape.LOG_DENSITY] = np.log(density)
    screen[:, shape.SPECIES] = kinds
    table[:, shape.GAMMA_AIR] = lines.gamma_air
    table[:, shape.GAMMA_EXCESS] = lines.gamma_self - lines.gamma_air
    table[:, shape.N_AIR] = lines.n_air
    table[:, shape.DELTA_AIR] = lines.delta_air
    coinciding, alike = _like_neighbours(lines, log_intensity)
    # Errors of lines that coincide add up; those of lines that only overlap add in quadrature.
    table[:, shape.CROWDING] = np.maximum(coinciding, np.sqrt(alike / 2))
    table[:, shape.LIKE_DENSITY] = alike / (2 * _LORENTZ_OVERLAP)
    table[:, shape.CORRECTED] = ~unknown
    arrays = shape.Lines(wavenumber, screen, table, coefficients)
    prominent = _prominent(lines)
    largest = (float(np.abs(values).max(initial=0)) for values in (lines.delta_air, lines.gamma_air, lines.gamma_self))
    return LineTable(arrays, species, prominent, lines_at(lines, prominent), *largest)


def _mixing_columns(lines: LineList) -> tuple[Array, Array, Array]:
    """Each line's kind and its row of coefficients; and those rows."""
    curved, coupled, narrowed = mixing_of(lines, slice(None))
    coefficients = np.empty((np.count_nonzero(coupled), shape.NARROWS + 1), np.float32)
    if (of_all_lines := coupling_of(lines)) is not None:
        coupling = of_all_lines[coupled]
        coefficients[:] = np.column_stack([coupling["y"], coupling["g"], narrowed[coupled]])
    return CURVED * curved + ODD * (coupled & ~narrowed), np.where(coupled, coupled.cumsum() - 1, -1), coefficients


def with_mirror_images(lines: shape.Lines, start: float, stop: float, reach: float) -> shape.Lines:
    """The lines that reach a window, after images at −ν of the lowest ones, whose wings cross zero."""
    mirrored, end = lines.wavenumber.searchsorted([reach - start, stop + reach])
    rows = np.concatenate([np.arange(mirrored)[::-1], np.arange(end)])
    wavenumber, screen, table = lines.wavenumber[rows], lines.screen[rows], lines.table[rows]
    # The radiation term lifts the wing of a low line by up to (ν / ν₀)², so it counts as that many lines.
    screen[:, shape.LOG_DENSITY] += 2 * np.log1p(reach / wavenumber)
    wavenumber[:mirrored] *= -1
    table[:mirrored, shape.DELTA_AIR] *= -1
    return shape.Lines(wavenumber, screen, table, lines.mixing)


def _neighbours(positions: Array, distance: float | Array) -> Array:
    return positions.searchsorted(positions + distance, side="right") - positions.searchsorted(positions - distance)


def _like_neighbours(lines: LineList, log_intensity: Array) -> tuple[Array, Array]:
    """How many lines of like strength, which are treated alike, coincide with each line, and how many overlap it."""
    strength_class = np.floor(log_intensity / -3).clip(0, 255)  # each spans a factor of e³
    likeness = (lines.molecule * 256 + strength_class).astype(np.int16)
    order = np.argsort(likeness, kind="stable")
    wavenumber = lines.wavenumber[order]
    # Each class gets a stretch of the axis to itself, so that one search serves all.
    positions = wavenumber + likeness[order] * (lines.wavenumber.max(initial=0) + 1)
    coinciding, overlapping = np.empty((2, len(lines)))
    coinciding[order] = _neighbours(positions, np.maximum(_DOPPLER_OVERLAP * wavenumber, _MULTIPLET))
    overlapping[order] = _neighbours(positions, _LORENTZ_OVERLAP)
    return coinciding, overlapping


def _prominent(lines: LineList) -> Array:
    bins = lines.wavenumber.astype(np.int64)
    rows = []
    for molecule in np.flatnonzero(np.bincount(lines.molecule)):
        of_gas = np.flatnonzero(lines.molecule == molecule)
        starts = np.flatnonzero(np.diff(bins[of_gas], prepend=-1))
        strongest = np.repeat(np.maximum.reduceat(lines.intensity[of_gas], starts), np.diff(starts, append=of_gas.size))
        best = of_gas[lines.intensity[of_gas] == strongest]
        rows.append(best[np.diff(bins[best], prepend=-1) > 0])
    return np.sort(np.concatenate(rows)) if rows else np.empty(0, np.int64)
