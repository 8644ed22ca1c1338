"""The Sun's irradiance on the blocks of a grid, with its derivatives by the Sun's speed and its lines' strength."""

import functools
import math
from typing import Protocol

import numpy as np

from lblrt.absorption.optics import Block
from lblrt.scene import Sun
from lblrt.transfer.request import SOLAR_STRENGTH, SUN_VELOCITY
from lblrt_base.model import Array

# The field of `Sun` behind each derivative, and the step of its difference. A solar line is some 5 km/s wide.
_NUDGES = {SUN_VELOCITY: ("velocity_km_s", 0.02), SOLAR_STRENGTH: ("line_strength", 0.01)}
_RUNG_KM_S = 0.25  # a cubic through spectra this far apart follows the Sun's lines to about 1e-6
_KEPT_RUNGS = 8


class Light(Protocol):
    @property
    def source(self) -> str: ...

    def irradiance(self, wavenumber: Array) -> Array: ...


class Sunlight:
    """Computed anew for each block. All values are at 1 au."""

    def __init__(self, sun: Sun, light: Light | None = None) -> None:
        """``light`` stands in for the Sun's own spectrum."""
        self.sun, self.light = sun, light or sun.light()
        self.source = self.light.source

    def irradiance(self, block: Block) -> Array:
        return self.light.irradiance(block.wavenumber)

    def slope(self, name: str, block: Block) -> Array:
        """The derivative of a block's irradiance by one of `OF_THE_SUN`."""
        field, step = _NUDGES[name]
        nudged, own = (self._moved(field, change).irradiance(block.wavenumber) for change in (step, 0.0))
        return (nudged - own) / step

    def _moved(self, field: str, change: float) -> Light:
        return self.sun.model_copy(update={field: getattr(self.sun, field) + change}).light() if change else self.light


class KeptSunlight:
    """One Sun's spectra at evenly spaced speeds, kept for the scenes that differ from it in speed or place alone."""

    def __init__(self, first: Sunlight) -> None:
        self.first = first
        self._rung = functools.lru_cache(_KEPT_RUNGS)(self._new_rung)

    def _new_rung(self, rung: int) -> tuple[Light, dict[tuple[int, int], Array]]:
        """Its light, and room for the irradiance of each block."""
        return self.first._moved("velocity_km_s", rung * _RUNG_KM_S), {}

    def for_sun(self, sun: Sun) -> Sunlight:
        ignored = {"velocity_km_s", "zenith_deg", "distance_au"}
        is_alike = all(value == getattr(self.first.sun, name) for name, value in sun if name not in ignored)
        return _BetweenRungs(sun, self) if is_alike else Sunlight(sun)

    def at_rung(self, rung: int, block: Block) -> Array:
        (light, blocks), key = self._rung(rung), (block.first, block.count)
        if key not in blocks:
            blocks[key] = light.irradiance(block.wavenumber)
        return blocks[key]


class _BetweenRungs(Sunlight):
    def __init__(self, sun: Sun, kept: KeptSunlight) -> None:
        self.sun, self._kept, self.source = sun, kept, kept.first.source
        place = (sun.velocity_km_s - kept.first.sun.velocity_km_s) / _RUNG_KM_S
        self._below, u = math.floor(place), place % 1
        # Lagrange's weights for the rungs at −1, 0, 1 and 2, and their derivatives.
        self._weights = [-u * (u - 1) * (u - 2) / 6, (u * u - 1) * (u - 2) / 2, -(u + 1) * u * (u - 2) / 2]
        self._weights.append(u * (u * u - 1) / 6)
        rates = [-(3 * u * u - 6 * u + 2) / 3, 3 * u * u - 4 * u - 1, -(3 * u * u - 2 * u - 2), (3 * u * u - 1) / 3]
        self._rates = [rate / (2 * _RUNG_KM_S) for rate in rates]

    @functools.cached_property
    def light(self) -> Light:  # type: ignore[override]
        return self.sun.light()

    def irradiance(self, block: Block) -> Array:
        return self._mixed(self._weights, block)

    def slope(self, name: str, block: Block) -> Array:
        return self._mixed(self._rates, block) if name == SUN_VELOCITY else super().slope(name, block)

    def _mixed(self, weights: list[float], block: Block) -> Array:
        rungs = enumerate(weights, self._below - 1)
        return np.sum([weight * self._kept.at_rung(rung, block) for rung, weight in rungs if weight], axis=0)
