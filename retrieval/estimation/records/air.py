"""Many atmospheres as arrays of (scene, level): the batched form of `Atmosphere`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lblrt.atmosphere.interpolation import Between, log_linear_parts
from lblrt.atmosphere.layering import SAME_KM
from lblrt.atmosphere.layers import CM_PER_KM, number_density
from lblrt.atmosphere.levels import Atmosphere
from lblrt.paths.column import gauss_nodes
from lblrt_base.model import Array


@dataclass(frozen=True, eq=False)
class Profiles:
    """Bottom first. One with fewer levels than the others repeats its top."""

    altitude_km: Array
    pressure_hpa: Array
    temperature_k: Array
    gases: dict[str, Array]

    @classmethod
    def of(cls, atmospheres: Sequence[Atmosphere], gases: Iterable[str]) -> Self:
        places = np.arange(max(air.altitude_km.size for air in atmospheres))

        def stacked(get: Callable[[Atmosphere], Array]) -> Array:
            return np.array([get(air).take(places, mode="clip") for air in atmospheres])

        return cls(
            stacked(lambda air: air.altitude_km),
            stacked(lambda air: air.pressure_hpa),
            stacked(lambda air: air.temperature_k),
            {gas: stacked(lambda air: air.gases.get(gas, np.zeros(1))) for gas in gases},  # noqa: B023
        )

    @property
    def sizes(self) -> Array:
        """The number of levels of each."""
        return 1 + (self.altitude_km < self.altitude_km[:, -1:]).sum(axis=1)

    def map(self, change: Callable[..., Array], *others: "Profiles") -> Self:
        """With ``change`` applied to each array, and to the same array of the others."""
        every: list[Profiles] = [self, *others]
        states = ((air.altitude_km, air.pressure_hpa, air.temperature_k) for air in every)
        altitude, pressure, temperature = map(change, *states)
        gases = {gas: change(own, *(air.gases[gas] for air in others)) for gas, own in self.gases.items()}
        return type(self)(altitude, pressure, temperature, gases)

    def take(self, scenes: Array) -> Self:
        return self.map(lambda values: values[scenes])

    def under(self, upper: "Profiles", kept: Array) -> Self:
        """These levels and then the upper ones, where ``kept``."""
        places = _kept_first(kept)
        return self.map(lambda low, high: np.hstack([low, high]).take(places), upper)

    def at(self, altitude_km: Array) -> Self:
        between = Between(altitude_km, self.altitude_km)
        gases = {gas: between.log_linear(values) for gas, values in self.gases.items()}
        return type(self)(altitude_km, between.log_linear(self.pressure_hpa), between.linear(self.temperature_k), gases)

    def altitude_at(self, pressure_hpa: Array) -> Array:
        return Between(-np.log(np.maximum(pressure_hpa, 1e-300)), -np.log(self.pressure_hpa)).linear(self.altitude_km)

    def with_cuts(self, cuts_km: Array) -> Self:
        """With more levels, by the rules of `layering.with_cuts`."""
        levels, cuts = self.altitude_km, np.round(cuts_km, 8)
        nearest = Between(cuts, levels)
        low, high = nearest.ends(levels)
        heights = np.sort(np.hstack([levels, np.where(np.minimum(cuts - low, high - cuts) > 10 * SAME_KM, cuts, low)]))
        return self.at(heights.take(_kept_first(np.diff(heights, prepend=-np.inf) > 0)))

    def column_weights(self, gas: str, top_km: float) -> Array:
        """As `lblrt.column_weights`."""
        base, thickness = self.altitude_km[:, :-1], np.diff(self.altitude_km)
        used = (top_km - base).clip(0, thickness)
        nodes, shares = (values[:, None, None] for values in gauss_nodes(np.array([0.0, 1.0])))
        weight = nodes * used / np.maximum(thickness, 1e-300)
        pressure = log_linear_parts(self.pressure_hpa[:, :-1], self.pressure_hpa[:, 1:], weight)[0]
        temperature = self.temperature_k[:, :-1] + weight * np.diff(self.temperature_k)
        air = number_density(pressure, temperature) * (shares * used * CM_PER_KM)
        whole, upper = (
            (air * part).sum(axis=0)
            for part in log_linear_parts(self.gases[gas][:, :-1], self.gases[gas][:, 1:], weight)
        )
        return np.pad(whole - upper, [(0, 0), (0, 1)]) + np.pad(upper, [(0, 0), (1, 0)])


def _kept_first(kept: Array) -> Array:
    """Flat indices of what each row keeps, with its last repeated to the length of the longest."""
    counts = kept.sum(axis=1, keepdims=True)
    return np.flatnonzero(kept)[counts.cumsum(axis=0) - counts + np.minimum(np.arange(counts.max()), counts - 1)]
