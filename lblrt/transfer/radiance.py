"""Radiances and their derivatives for every view, as spectra or as weighted sums."""

import math

import numpy as np

from lblrt.absorption.optics import Block, Optics
from lblrt.blackbody import brightness_temperature
from lblrt.kernels.transfer.radiance import Output, radiate
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt.paths.sights import Geometry
from lblrt.scene import Scene
from lblrt.transfer.lighting import Lighting
from lblrt.transfer.packing import Packer
from lblrt.transfer.request import Request
from lblrt.weights import Weights
from lblrt_base.limits import RESULT_VALUES
from lblrt_base.model import Array


class Views:
    """The sights of every view, packed for the kernel."""

    def __init__(self, scene: Scene, geometry: Geometry, request: Request, lighting: Lighting, optics: Optics) -> None:
        self.lighting, self.dtype, self.block_points = lighting, optics.dtype, optics.block_points
        self._of_sun = {name: request.rows[name].start for name in request.of_sun}
        self.rows = request.size
        """Of derivatives."""
        surface_follows_air = scene.surface.temperature_k is None
        packer = Packer(geometry, request, surface_follows_air, lighting.dilution)
        self._views = []
        for sights in geometry.views:
            self._views.append([(packer.pack(sight, adding=i > 0), sight.emissivity) for i, sight in enumerate(sights)])
        self._work_rows = max(packed.rows.per_irradiance for view in self._views for packed, _ in view) + 1
        sights = [sight for view in geometry.views for sight in view]
        self._is_lit = any(sight.sun or sight.beam_weight for sight in sights)
        self._temperatures = geometry.temperatures.size
        self.count = len(self._views)

    def irradiance(self, block: Block) -> Array:
        """The Sun's lines take time, so they are left out where nothing shows its light."""
        return self.lighting.irradiance(block) if self._is_lit else np.zeros((1, WIDTH))

    def radiate(self, view: int, block: Block, irradiance: Array, spectra: Output, derivatives: Output) -> None:
        if "work" not in block.memory:
            parabolas = np.empty((self._temperatures, 3), np.float32)
            block.memory["work"] = vectors(self._work_rows, dtype=self.dtype), parabolas
        work, parabolas = block.memory["work"]
        for packed, emissivity in self._views[view]:
            surface = self.lighting.emissivity(emissivity, block.wavenumber)
            radiate(*packed, block.wavenumber, block.depths, surface, irradiance, work, parabolas, spectra, derivatives)
        for name, row in self._of_sun.items():
            first = derivatives.first + row * derivatives.stride
            derivatives.values[first : first + block.count] *= self.lighting.slope(name, block)


class Spectra:
    """Keeps every point."""

    def __init__(self, views: Views, points: int) -> None:
        self._views = views
        self._points, self._stride, self._rows = points, math.ceil(points / WIDTH), views.rows
        RESULT_VALUES.check(views.count * (3 + views.rows) * points)
        self._spectra = vectors(views.count * 3 * self._stride, dtype=float)
        self._derivatives = vectors(views.count * views.rows * self._stride, dtype=views.dtype)

    def consume(self, block: Block) -> None:
        irradiance, first = self._views.irradiance(block), block.first // WIDTH
        for view in range(self._views.count):
            spectra = Output(self._spectra, view * 3 * self._stride + first, self._stride)
            derivatives = Output(self._derivatives, view * self._rows * self._stride + first, self._stride)
            self._views.radiate(view, block, irradiance, spectra, derivatives)
            radiance = self._spectra[spectra.first :][: block.count]
            brightness = self._spectra[spectra.first + 2 * self._stride :][: block.count]
            brightness[:] = brightness_temperature(block.wavenumber, radiance)

    def collect(self, _: None) -> None:
        """The blocks have written straight into the result."""

    def result(self) -> tuple[Array, Array]:
        """(view, radiance or transmittance or brightness temperature, point) and (view, row of the request, point)."""
        count, length = self._views.count, self._stride * WIDTH
        spectra, derivatives = self._spectra.reshape(count, 3, length), self._derivatives.reshape(count, -1, length)
        return spectra[..., : self._points], derivatives[..., : self._points]


class Signals:
    """Keeps only the weighted sums, so that nothing as long as the spectrum exists."""

    def __init__(self, views: Views, weights: Weights) -> None:
        self._views, self._weights, self._rows = views, weights, views.rows
        self._stride = views.block_points // WIDTH + 1  # odd, or all rows would compete for the same cache sets
        RESULT_VALUES.check(views.count * (2 + views.rows) * weights.shape[0])
        self._sums = np.zeros((views.count, 2 + views.rows, weights.shape[0]))

    def consume(self, block: Block) -> tuple[Array, Array]:
        first, count, stride = block.first // WIDTH, block.count, self._stride
        channels = self._weights._channels(first, count)
        sums = np.empty((self._views.count, 2 + self._rows, channels.size))
        if not channels.size:
            return channels, sums
        if "outputs" not in block.memory:
            arrays = vectors(2 * stride, dtype=float), vectors(self._rows * stride, dtype=self._views.dtype)
            block.memory["outputs"] = [Output(values, 0, stride) for values in arrays]
        irradiance = self._views.irradiance(block)
        spectra, derivatives = block.memory["outputs"]
        for view in range(self._views.count):
            self._views.radiate(view, block, irradiance, spectra, derivatives)
            sums[view, :2] = self._weights._apply(channels, first, count, spectra.values, stride)
            sums[view, 2:] = self._weights._apply(channels, first, count, derivatives.values, stride)
        return channels, sums

    def collect(self, part: tuple[Array, Array]) -> None:
        channels, sums = part
        is_one_run = channels.size and channels[-1] - channels[0] + 1 == channels.size
        self._sums[..., slice(channels[0], channels[-1] + 1) if is_one_run else channels] += sums

    def result(self) -> Array:
        """(view, radiance and transmittance and then the rows of the request, channel)"""
        return self._sums
