"""The spectra at the ends of a path, block by block: emissivities and sunlight."""

from collections.abc import Callable

import numpy as np

from lblrt.absorption.optics import Block
from lblrt.kernels.vectors.lanes import WIDTH
from lblrt.scene import Backlit, Scene, Sun
from lblrt.spectrum import Spectrum
from lblrt.transfer.sunlight import Sunlight
from lblrt_base.errors import InputError
from lblrt_base.model import Array


class Lighting:
    def __init__(
        self, scene: Scene, start: float, stop: float, sunlight_of: Callable[[Sun], Sunlight] | None = None
    ) -> None:
        """``sunlight_of`` gives a Sun's light, if that is known already to cover the grid."""
        sun, ends = scene.sun or Sun(), np.array([start, stop])
        by_day = getattr(scene.view, "at_sun", False) or (sun.zenith_deg is not None and sun.zenith_deg < 90)
        self._lamp = float(isinstance(scene, Backlit))
        self.sunlight = (sunlight_of or Sunlight)(sun) if by_day and not self._lamp else None
        self.source = self.sunlight.source if self.sunlight else "none"
        self.dilution = sun.distance_au**-2
        """Of the irradiance, though not of the radiance of the Sun's disc."""
        # A table that does not cover the grid is refused before any work is done.
        if self.sunlight and not sunlight_of:
            self.sunlight.light.irradiance(ends)
        for name, emitter in (("surface", scene.surface), ("cloud", scene.cloud)):
            try:
                self.emissivity(emitter.emissivity if emitter else 1.0, ends)
            except InputError as error:
                raise InputError(f"{name} emissivity: {error}") from None

    def irradiance(self, block: Block) -> Array:
        """At 1 au. One vector stands for the night, or for a backlit scene's source."""
        return self.sunlight.irradiance(block) if self.sunlight else np.full((1, WIDTH), self._lamp)

    def slope(self, name: str, block: Block) -> Array:
        """The derivative of the irradiance by one of `OF_THE_SUN`."""
        return self.sunlight.slope(name, block) if self.sunlight else np.zeros((1, WIDTH))

    @staticmethod
    def emissivity(emissivity: float | Spectrum, wavenumber: Array) -> Array:
        return emissivity.at(wavenumber) if isinstance(emissivity, Spectrum) else np.full((1, WIDTH), float(emissivity))
