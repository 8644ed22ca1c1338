"""The spectra at the ends of a path, block by block: emissivities and sunlight."""

from typing import Protocol

import numpy as np

from lblrt.absorption.optics import Block
from lblrt.kernels.vectors.lanes import WIDTH
from lblrt.scene import Backlit, Scene, Sun
from lblrt.spectrum import Spectrum
from lblrt.transfer.request import SOLAR_STRENGTH, SUN_VELOCITY
from lblrt_base.errors import InputError
from lblrt_base.model import Array

# The field of `Sun` behind each derivative, and the step of its difference. A solar line is some 5 km/s wide.
_NUDGES = {SUN_VELOCITY: ("velocity_km_s", 0.02), SOLAR_STRENGTH: ("line_strength", 0.01)}


class Light(Protocol):
    @property
    def source(self) -> str: ...

    def irradiance(self, wavenumber: Array) -> Array: ...


class Lighting:
    def __init__(self, scene: Scene, start: float, stop: float, light: Light | None = None) -> None:
        """``light`` stands in for the spectrum of the scene's Sun."""
        self._sun = sun = scene.sun or Sun()
        by_day = getattr(scene.view, "at_sun", False) or (sun.zenith_deg is not None and sun.zenith_deg < 90)
        self._lamp = float(isinstance(scene, Backlit))
        self._light = (light or sun.light()) if by_day and not self._lamp else None
        self._kept: dict[tuple[int, int], Array] | None = None
        self.source = self._light.source if self._light else "none"
        self.dilution = sun.distance_au**-2
        """Of the irradiance, though not of the radiance of the Sun's disc."""
        # A table that does not cover the grid is refused before any work is done.
        ends = np.array([start, stop])
        if self._light:
            self._light.irradiance(ends)
        for name, emitter in (("surface", scene.surface), ("cloud", scene.cloud)):
            try:
                self.emissivity(emitter.emissivity if emitter else 1.0, ends)
            except InputError as error:
                raise InputError(f"{name} emissivity: {error}") from None

    def share_with(self, first: "Lighting") -> None:
        """Keep the sunlight of each block in ``first``, if that has the same Sun, and take it from there."""
        if self._light and first._light and self._sun == first._sun:
            first._kept = self._kept = {} if first._kept is None else first._kept

    def irradiance(self, block: Block) -> Array:
        """At 1 au. One vector stands for the night, or for a backlit scene's source."""
        if not self._light:
            return np.full((1, WIDTH), self._lamp)
        kept, key = {} if self._kept is None else self._kept, (block.first, block.count)
        if key not in kept:
            kept[key] = self._light.irradiance(block.wavenumber)
        return kept[key]

    def slope(self, name: str, block: Block, irradiance: Array) -> Array:
        """The derivative of a block's ``irradiance`` by one of `OF_THE_SUN`."""
        if not self._light:
            return np.zeros((1, WIDTH))
        field, step = _NUDGES[name]
        nudged = self._sun.model_copy(update={field: getattr(self._sun, field) + step}).light()
        return (nudged.irradiance(block.wavenumber) - irradiance) / step

    @staticmethod
    def emissivity(emissivity: float | Spectrum, wavenumber: Array) -> Array:
        return emissivity.at(wavenumber) if isinstance(emissivity, Spectrum) else np.full((1, WIDTH), float(emissivity))
