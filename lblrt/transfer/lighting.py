"""The spectra at the ends of a path, block by block: emissivities and sunlight."""

import numpy as np

from lblrt.kernels.vectors.lanes import WIDTH
from lblrt.scene import Backlit, Scene, Sun
from lblrt.spectrum import Spectrum
from lblrt_base.errors import InputError
from lblrt_base.model import Array


class Lighting:
    def __init__(self, scene: Scene, start: float, stop: float) -> None:
        sun = scene.sun or Sun()
        by_day = getattr(scene.view, "at_sun", False) or (sun.zenith_deg is not None and sun.zenith_deg < 90)
        self._lamp = float(isinstance(scene, Backlit))
        self._light = sun.light() if by_day and not self._lamp else None
        self.source = self._light.source if self._light else "none"
        self.dilution = sun.distance_au**-2
        """Of the irradiance, though not of the radiance of the Sun's disc."""
        # A table that does not cover the grid is refused before any work is done.
        ends = np.array([start, stop])
        self.irradiance(ends)
        for name, emitter in (("surface", scene.surface), ("cloud", scene.cloud)):
            try:
                self.emissivity(emitter.emissivity if emitter else 1.0, ends)
            except InputError as error:
                raise InputError(f"{name} emissivity: {error}") from None

    def irradiance(self, wavenumber: Array) -> Array:
        """At 1 au. One vector stands for the night, or for a backlit scene's source."""
        return self._light.irradiance(wavenumber) if self._light else np.full((1, WIDTH), self._lamp)

    @staticmethod
    def emissivity(emissivity: float | Spectrum, wavenumber: Array) -> Array:
        return emissivity.at(wavenumber) if isinstance(emissivity, Spectrum) else np.full((1, WIDTH), float(emissivity))
