"""Fluxes and cooling rates, summed over the grid."""

import math

import numpy as np

from lblrt.absorption.depths import Block
from lblrt.grid import Grid
from lblrt.kernels.transfer.flux import PlaneLayers, add_fluxes
from lblrt.kernels.vectors.lanes import vectors
from lblrt.paths.column import BOTTOM, MEAN, TOP
from lblrt.paths.sights import SPACE, Geometry, streams
from lblrt.scene import Scene
from lblrt.spectrum import Spectrum
from lblrt.transfer.lighting import Lighting
from lblrt.transfer.packing import descending
from lblrt_base.model import Array
from spectroscopy.constants import BOLTZMANN_J_K

_STREAMS = 8
_HEAT_CAPACITY = 3.5 * BOLTZMANN_J_K  # J/K of one diatomic molecule at constant pressure
_CM2_PER_M2, _SECONDS_PER_DAY = 1e4, 86_400


class Fluxes:
    """A cloud parts the air into regions: the clear sky, and the air above and below the cloud."""

    def __init__(self, scene: Scene, geometry: Geometry, lighting: Lighting, grid: Grid) -> None:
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
        self._sums = [np.zeros((2, len(planes.layers) + 1)) for planes, _ in self._regions]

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

    def consume(self, block: Block) -> list[Array]:
        grid, wavenumber = self._grid, block.wavenumber
        points = (block.first + np.arange(wavenumber.size)).reshape(wavenumber.shape)
        # The trapezoid rule. The last block runs past the grid's end.
        widths = np.where(points < grid.size, grid.spacing, 0.0)
        widths[np.isin(points, (0, grid.size - 1))] /= 2
        irradiance = self._lighting.irradiance(wavenumber)
        sums = []
        for planes, emissivity in self._regions:
            count = planes.temperatures.size
            scratch = (
                vectors(count, dtype=block.depths.dtype),
                np.empty((count, 3), np.float32),
                vectors(_STREAMS, dtype=float),
            )
            fluxes = vectors(2, len(planes.layers) + 1, dtype=float)
            emissivities = self._lighting.emissivity(emissivity, wavenumber)
            add_fluxes(planes, wavenumber, widths, block.depths[0], emissivities, irradiance, *scratch, *fluxes)
            sums.append(fluxes.sum(axis=2))
        return sums

    def collect(self, part: list[Array]) -> None:
        for total, more in zip(self._sums, part, strict=True):
            total += more

    def result(self) -> tuple[Array, Array]:
        """(upward or downward, boundary) in W/m², and each layer's cooling in K/day."""
        column = self._geometry.column
        fluxes, loss = np.zeros((2, column.size + 1)), np.zeros(column.size)
        for (planes, _), sums in zip(self._regions, self._sums, strict=True):
            layers = planes.layers[:, 0]
            # At a cloud, the flux given is the one just above it.
            kept = layers.size + 1 if planes.ceiling == SPACE else layers.size
            fluxes[:, layers[0] : layers[0] + kept] += sums[:, :kept]
            loss[layers] += np.diff(sums[0] - sums[1])
        heat_capacity = _HEAT_CAPACITY * _CM2_PER_M2 * np.bincount(column.owner, column.air.air_column)
        cooling = np.bincount(column.owner, loss) / heat_capacity * _SECONDS_PER_DAY
        return fluxes[:, column.outer_edges], cooling
