"""Fluxes and cooling rates: over the grid, by band, and by wavenumber."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lblrt.absorption.optics import Block
from lblrt.grid import Grid
from lblrt.kernels.transfer.flux import PlaneLayers, add_fluxes
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt.paths.column import BOTTOM, MEAN, TOP
from lblrt.paths.sights import SPACE, Geometry, streams
from lblrt.scene import Scene
from lblrt.spectrum import Spectrum
from lblrt.transfer.lighting import Lighting
from lblrt.transfer.packing import descending
from lblrt_base.arguments import in_our_units
from lblrt_base.errors import InputError
from lblrt_base.limits import RESULT_VALUES, Limit
from lblrt_base.model import Array
from spectroscopy.constants import BOLTZMANN_J_K

_STREAMS = 8
_HEAT_CAPACITY = 3.5 * BOLTZMANN_J_K  # J/K of one diatomic molecule at constant pressure
_CM2_PER_M2, _SECONDS_PER_DAY = 1e4, 86_400
_BANDS = Limit(100_000, "bands of flux", "give wider ones, or use the spectral fluxes")

FluxBands = float | Sequence[float] | Array | None


class FluxSums(NamedTuple):
    fluxes: Array
    """(stretch, upward or downward, boundary), W/m². The bands' edges part the grid into stretches."""
    cooling: Array
    """(stretch, layer), K/day."""
    spectra: Array
    """(upward at the top or downward at the ground, point), W m⁻² (cm⁻¹)⁻¹."""


def band_edges(bands: FluxBands, grid: Grid) -> Array:
    """From the edges themselves, or from a width. None gives none."""
    if bands is None:
        return np.empty(0)
    bands = in_our_units(bands, "flux_bands", "cm-1")
    try:
        edges = np.array(bands, dtype=float)
    except (TypeError, ValueError):
        edges = np.array(np.nan)
    if edges.ndim == 0 and edges > 0:
        _BANDS.check(count := (grid.stop - grid.start) / edges)
        return np.append(grid.start + float(edges) * np.arange(max(math.ceil(count - 1e-9), 1)), grid.stop)
    if edges.ndim != 1 or edges.size < 2 or not (np.diff(edges) > 0).all():
        raise InputError("flux_bands must be a width in cm-1, or two or more ascending edges")
    if edges[0] < grid.start or edges[-1] > grid.stop:
        raise InputError(
            f"flux_bands run from {edges[0]:g} to {edges[-1]:g} cm-1, past the grid's {grid.start:g} to {grid.stop:g}; "
            "widen the grid"
        )
    _BANDS.check(edges.size)
    return edges


class Fluxes:
    """A cloud parts the air into regions: the clear sky, and the air above and below the cloud."""

    def __init__(self, scene: Scene, geometry: Geometry, lighting: Lighting, grid: Grid, edges: Array) -> None:
        """The first and last stretch lie outside the ``edges`` of the bands."""
        RESULT_VALUES.check(8 * edges.size * geometry.column.size, "the fluxes by band")
        self._edges = np.concatenate([[grid.start], edges, [grid.stop]])
        self._spectra = np.zeros((2, math.ceil(grid.size / WIDTH), WIDTH))
        self._geometry, self._lighting, self._grid = geometry, lighting, grid
        size, edge = geometry.column.size, geometry.cloud
        ground, specular = scene.surface.emissivity, scene.surface.reflection == "specular"
        cover = scene.cloud.fraction if scene.cloud else 0.0
        self._regions: list[tuple[PlaneLayers, float | Spectrum]] = []
        if cover < 1:
            self._regions.append((self._planes(0, size, geometry.surface, SPACE, specular, 1 - cover), ground))
        if cover > 0 and scene.cloud and edge is not None:
            cloud = geometry.air_temperature(edge)
            self._regions.append((self._planes(edge, size, cloud, SPACE, False, cover), scene.cloud.emissivity))
            if edge:
                self._regions.append((self._planes(0, edge, geometry.surface, cloud, specular, cover), ground))
        self._sums = [np.zeros((edges.size + 1, 2, len(planes.layers) + 1)) for planes, _ in self._regions]

    def _planes(self, low: int, high: int, floor: int, ceiling: int, specular: bool, share: float) -> PlaneLayers:
        geometry, layers = self._geometry, np.arange(low, high)
        used = np.array([MEAN, BOTTOM, TOP]) * geometry.column.size + layers[:, None]
        places, row_of = descending(geometry.temperatures, np.append(used, [floor, ceiling]))
        sun = geometry.sun_leg(low) if ceiling == SPACE else None
        return PlaneLayers(
            geometry.temperatures[places],
            np.column_stack([layers, row_of[used]]).astype(np.int64),
            int(row_of[floor]),
            int(row_of[ceiling]),
            specular,
            *streams(_STREAMS),
            sun.factors if sun else np.ones(layers.size),
            sun.weight * math.pi * self._lighting.dilution if sun else 0.0,
            float(share),
        )

    def consume(self, block: Block) -> list[tuple[int, int, Array]]:
        """The sums for each region and stretch."""
        wavenumber, half_step = block.wavenumber, self._grid.spacing / 2
        # The trapezoid rule. The last block runs past the grid's end, where its points get no width.
        points = self._grid.start + self._grid.spacing * (block.first + np.arange(wavenumber.size))
        lower, upper = (points + side for side in (-half_step, half_step))
        irradiance = self._lighting.irradiance(block)
        first, end = self._edges.searchsorted([lower[0], upper[-1]])
        sums = []
        for region, (planes, emissivity) in enumerate(self._regions):
            emissivities = self._lighting.emissivity(emissivity, wavenumber)
            spectra = vectors(block.count, 2, dtype=float)
            for stretch in range(max(first - 1, 0), min(end, self._edges.size - 1)):
                widths = (np.minimum(upper, self._edges[stretch + 1]) - np.maximum(lower, self._edges[stretch])).clip(0)
                widths = widths.reshape(wavenumber.shape)
                if (used := np.flatnonzero(widths.any(axis=1))).size:
                    part = slice(used[0], used[-1] + 1)
                    black, sunlight = (one[part] if len(one) > 1 else one for one in (emissivities, irradiance))
                    depths = block.depths[0, part]
                    fluxes = _summed(planes, wavenumber[part], widths[part], depths, black, sunlight, spectra[part])
                    sums.append((region, stretch, fluxes))
            # Blocks do not overlap, so threads may write here side by side.
            reaches = [planes.ceiling == SPACE, planes.layers[0, 0] == 0]
            self._spectra[:, block.first // WIDTH :][:, : block.count] += (spectra * np.c_[reaches]).swapaxes(0, 1)
        return sums

    def collect(self, part: list[tuple[int, int, Array]]) -> None:
        for region, stretch, sums in part:
            self._sums[region][stretch] += sums

    def result(self) -> FluxSums:
        column, stretches = self._geometry.column, self._edges.size - 1
        fluxes, loss = np.zeros((stretches, 2, column.size + 1)), np.zeros((stretches, column.size))
        for (planes, _), sums in zip(self._regions, self._sums, strict=True):
            layers = planes.layers[:, 0]
            # At a cloud, the flux given is the one just above it.
            kept = layers.size + 1 if planes.ceiling == SPACE else layers.size
            fluxes[..., layers[0] : layers[0] + kept] += sums[..., :kept]
            loss[:, layers] += np.diff(sums[:, 0] - sums[:, 1])
        heat_capacity = _HEAT_CAPACITY * _CM2_PER_M2 * np.bincount(column.owner, column.air.air_column)
        cooling = np.add.reduceat(loss, column.outer_edges[:-1], axis=1) / heat_capacity * _SECONDS_PER_DAY
        return FluxSums(fluxes[..., column.outer_edges], cooling, self._spectra.reshape(2, -1)[:, : self._grid.size])


def _summed(
    planes: PlaneLayers,
    wavenumber: Array,
    widths: Array,
    depths: Array,
    emissivity: Array,
    irradiance: Array,
    spectra: Array,
) -> Array:
    """(upward or downward, edge). It fills in the ``spectra``: (vector, 2, 16)."""
    count = planes.temperatures.size
    scratch = vectors(count, dtype=depths.dtype), np.empty((count, 3), np.float32), vectors(_STREAMS, dtype=float)
    fluxes = vectors(2, len(planes.layers) + 1, dtype=float)
    up, down = fluxes
    add_fluxes(
        planes, wavenumber, widths, depths, emissivity, irradiance, *scratch, up, down, spectra.reshape(-1, WIDTH)
    )
    return fluxes.sum(axis=2)
