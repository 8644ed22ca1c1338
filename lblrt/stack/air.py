"""The air of many records as arrays of (record, knot). A knot is a level, or the middle of a layer."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lblrt.atmosphere.interpolation import Between, log_linear_parts
from lblrt.atmosphere.layering import SAME_KM
from lblrt.atmosphere.layers import CM_PER_KM, Layers, OpenLayers, number_density
from lblrt.atmosphere.levels import Atmosphere, log_linear
from lblrt.paths.column import gauss_nodes
from lblrt_base.model import Array
from spectroscopy import natural_abundance
from spectroscopy.molecules import is_counted_in_its_gas, whole_gas

KM_PER_KELVIN = 0.02927  # R/g of dry air
SAME_PRESSURE = 1 + 1e-6
_CLEAR_ABOVE = 0.99  # of the top's pressure: where added upper levels start


def knots(air: Atmosphere | Layers) -> tuple[Array, Array]:
    """Their heights and pressures."""
    altitude = air.altitude_km if isinstance(air, Atmosphere) else (air.bottom_km + air.top_km) / 2
    return altitude, air.pressure_hpa


def gases_of(air: Atmosphere | Layers) -> dict[str, Array]:
    return air.gases if isinstance(air, Atmosphere) else air.columns


def fraction(air: Atmosphere | Layers, gas: str) -> Array:
    return air.gases[gas] if isinstance(air, Atmosphere) else air.columns[gas] / air.air_column


@dataclass(frozen=True, eq=False)
class StackedAir:
    """Bottom first. A record with fewer knots than the others repeats its top."""

    altitude_km: Array
    pressure_hpa: Array
    temperature_k: Array
    gases: dict[str, Array]
    """Mole fractions."""
    layers: Layers | None = None
    """Those whose middles the knots are, which all records share. None for levels."""

    @classmethod
    def of(cls, atmospheres: Sequence[Atmosphere | Layers], gases: Iterable[str]) -> Self:
        """A gas that an atmosphere lacks is zero there, and an isotopologue has its natural share."""
        places = np.arange(max(air.pressure_hpa.size for air in atmospheres))

        def stacked(profiles: Iterable[Array]) -> Array:
            return np.array([profile.take(places, mode="clip") for profile in profiles])

        def profile_of(air: Atmosphere | Layers, gas: str) -> Array:
            if gas in gases_of(air):
                return fraction(air, gas)
            is_natural = is_counted_in_its_gas(gas, gases_of(air))
            return natural_abundance(gas) * fraction(air, whole_gas(gas)) if is_natural else np.zeros(1)

        return cls(
            stacked(knots(air)[0] for air in atmospheres),
            stacked(air.pressure_hpa for air in atmospheres),
            stacked(air.temperature_k for air in atmospheres),
            {gas: stacked(profile_of(air, gas) for air in atmospheres) for gas in gases},
            atmospheres[0] if isinstance(atmospheres[0], Layers) else None,
        )

    def unstacked(self, row: int, original: Atmosphere | Layers, **fields: Any) -> Any:
        """``original`` with this record's air in place of its own, and with any other ``fields``."""
        if isinstance(original, Layers):
            return self._as_layers(row, original)
        own = row, slice(self.sizes[row])
        return original.replace(
            altitude_km=self.altitude_km[own],
            pressure_hpa=self.pressure_hpa[own],
            temperature_k=self.temperature_k[own],
            gases={gas: values[own] for gas, values in self.gases.items()},
            **fields,
        )

    def _as_layers(self, row: int, layers: Layers) -> Layers:
        temperature = self.temperature_k[row]
        warming = temperature - layers.temperature_k
        air_column = layers.air_column * (layers.temperature_k / temperature if self.thins else 1)
        return layers.replace(
            temperature_k=temperature,
            bottom_temperature_k=layers.bottom_temperature_k + warming,
            top_temperature_k=layers.top_temperature_k + warming,
            air_column=air_column,
            columns={gas: values[row] * air_column for gas, values in self.gases.items()},
        )

    def __len__(self) -> int:
        return len(self.altitude_km)

    @property
    def sizes(self) -> Array:
        """The number of each record's own knots."""
        return 1 + (self.altitude_km < self.altitude_km[:, -1:]).sum(axis=1)

    @property
    def repeats(self) -> Array:
        """True at the knots that only repeat a top."""
        return np.arange(self.altitude_km.shape[1]) >= self.sizes[:, None]

    @property
    def thins(self) -> bool:
        """Whether it keeps its heights and pressures as it warms, so that its amounts fall."""
        return self.layers is None or isinstance(self.layers, OpenLayers)

    def edges(self) -> tuple[Array, Array]:
        """Height and pressure of the boundaries of the air that each knot stands for."""
        if self.layers is not None:
            edges_km, edges_hpa = _layer_edges(self.layers)
            return np.tile(edges_km, (len(self), 1)), np.tile(edges_hpa, (len(self), 1))
        ends_twice = [(0, 0), (1, 1)]
        altitude, pressure = (np.pad(values, ends_twice, "edge") for values in (self.altitude_km, self.pressure_hpa))
        return (altitude[:, :-1] + altitude[:, 1:]) / 2, np.sqrt(pressure[:, :-1] * pressure[:, 1:])

    def map(self, change: Callable[..., Array], *others: "StackedAir") -> Self:
        """With ``change`` applied to each array, followed by the same array of the others."""
        return replace(
            self,
            altitude_km=change(self.altitude_km, *(air.altitude_km for air in others)),
            pressure_hpa=change(self.pressure_hpa, *(air.pressure_hpa for air in others)),
            temperature_k=change(self.temperature_k, *(air.temperature_k for air in others)),
            gases={gas: change(values, *(air.gases[gas] for air in others)) for gas, values in self.gases.items()},
        )

    def take(self, rows: Array) -> Self:
        return self.map(lambda values: values[rows])

    def trimmed(self) -> Self:
        """Without the repeats that every record has."""
        longest = self.sizes.max()
        return self.map(lambda values: values[:, :longest])

    def merged(self, other: "StackedAir", takes_other: Array) -> Self:
        """With the other's air in these records. It has all the gases of this one, and perhaps more."""
        knots = np.arange(max(self.altitude_km.shape[1], other.altitude_km.shape[1]))
        air = replace(self, gases={gas: self.gases.get(gas, 0 * self.altitude_km) for gas in other.gases})

        def chosen(own: Array, others: Array) -> Array:
            return np.where(takes_other[:, None], others.take(knots, 1, mode="clip"), own.take(knots, 1, mode="clip"))

        return air.map(chosen, other)

    def at(self, altitude_km: Array) -> Self:
        between = Between(altitude_km, self.altitude_km)
        gases = {gas: between.log_linear(values) for gas, values in self.gases.items()}
        return type(self)(altitude_km, between.log_linear(self.pressure_hpa), between.linear(self.temperature_k), gases)

    def with_cuts(self, cuts_km: Array) -> Self:
        """With more levels, by the rules of `layering.with_cuts`."""
        cuts = np.round(cuts_km, 8)
        below, above = Between(cuts, self.altitude_km).ends(self.altitude_km)
        is_new = np.minimum(cuts - below, above - cuts) > 10 * SAME_KM
        heights = np.sort(np.hstack([self.altitude_km, np.where(is_new, cuts, below)]))
        distinct = np.diff(heights, prepend=-np.inf) > 0
        return self.at(heights.take(_kept_first(distinct)))

    def completed(self, prior: Atmosphere, gases: Iterable[str]) -> Self:
        """These gases, with the prior's air above the top and the prior's gases where it has none, by pressure."""
        height, prior_height = -np.log(self.pressure_hpa), -np.log(prior.pressure_hpa)
        gases = list(gases)
        borrowed = {gas: log_linear(height, prior_height, prior.gases[gas]) for gas in set(gases) - self.gases.keys()}
        for name in borrowed:
            if is_counted_in_its_gas(name, self.gases.keys() & prior.gases):  # it keeps the prior's share of its gas
                of_prior = log_linear(height, prior_height, prior.gases[whole_gas(name)])
                borrowed[name] = borrowed[name] / np.maximum(of_prior, 1e-300) * self.gases[whole_gas(name)]
        lower = replace(self, gases={gas: (self.gases | borrowed)[gas] for gas in gases})

        upper = StackedAir.of([prior], gases).take(np.zeros(len(self), int))
        for gas in set(gases) - prior.gases.keys():
            upper.gases[gas][:] = self.gases[gas][:, -1:]
        join_km = np.interp(height[:, -1:], prior_height, prior.altitude_km)
        upper = replace(upper, altitude_km=upper.altitude_km + (self.altitude_km[:, -1:] - join_km))
        return lower._under(upper, prior.pressure_hpa < _CLEAR_ABOVE * self.pressure_hpa[:, -1:])

    def with_surface_at(self, pressure_hpa: Array) -> Self:
        """Cut off, or continued downwards with the lowest level's temperature and fractions."""
        surface_hpa, lowest_hpa = pressure_hpa[:, None], self.pressure_hpa[:, :1]
        ground = self.at(altitude_at(surface_hpa, self.pressure_hpa, self.altitude_km))
        deeper = surface_hpa > lowest_hpa * SAME_PRESSURE
        depth_km = np.where(deeper, KM_PER_KELVIN * ground.temperature_k * np.log(surface_hpa / lowest_hpa), 0)
        ground = replace(
            ground,
            altitude_km=ground.altitude_km - depth_km,
            pressure_hpa=np.where(deeper, surface_hpa, ground.pressure_hpa),
        )
        return ground._under(self, deeper | (self.altitude_km > ground.altitude_km + 1e-6))

    def _under(self, upper: "StackedAir", kept: Array) -> Self:
        """These levels, and then those of the upper ones that are kept."""
        places = _kept_first(np.hstack([np.ones(self.altitude_km.shape, bool), kept]))
        return self.map(lambda low, high: np.hstack([low, high]).take(places), upper)

    def column_weights(self, gas: str, top_km: float) -> Array:
        """As `lblrt.column_weights`, for levels that are close enough for four nodes between each two."""
        thickness = np.diff(self.altitude_km)
        counted_km = (top_km - self.altitude_km[:, :-1]).clip(0, thickness)
        nodes, shares = (values[:, None, None] for values in gauss_nodes(np.array([0.0, 1.0])))
        weight = nodes * counted_km / np.maximum(thickness, 1e-300)
        pressure = self.pressure_hpa[:, :-1] * np.exp(weight * np.diff(np.log(self.pressure_hpa)))
        temperature = self.temperature_k[:, :-1] + weight * np.diff(self.temperature_k)
        air = number_density(pressure, temperature) * (shares * counted_km * CM_PER_KM)
        fractions, owed_above = log_linear_parts(self.gases[gas][:, :-1], self.gases[gas][:, 1:], weight)
        amount, upper_part = (air * fractions).sum(axis=0), (air * owed_above).sum(axis=0)
        return np.pad(amount - upper_part, [(0, 0), (0, 1)]) + np.pad(upper_part, [(0, 0), (1, 0)])


def altitude_at(wanted_hpa: Array, pressure_hpa: Array, altitude_km: Array) -> Array:
    return Between(-np.log(np.maximum(wanted_hpa, 1e-300)), -np.log(pressure_hpa)).linear(altitude_km)


def _layer_edges(layers: Layers) -> tuple[Array, Array]:
    """Pressure is log-linear through the middles of the layers, also beyond the outer two."""
    altitude, pressure = knots(layers)
    edges = np.append(layers.bottom_km, layers.top_km[-1])
    if altitude.size == 1:
        return edges, np.repeat(pressure, 2)
    below = np.clip(np.arange(edges.size) - 1, 0, altitude.size - 2)
    slope = np.diff(np.log(pressure)) / np.diff(altitude)
    return edges, pressure[below] * np.exp(slope[below] * (edges - altitude[below]))


def _kept_first(kept: Array) -> Array:
    """Flat indices of what each row keeps, with its last repeated to the length of the longest."""
    counts = kept.sum(axis=1, keepdims=True)
    starts = counts.cumsum(axis=0) - counts
    return np.flatnonzero(kept)[starts + np.minimum(np.arange(counts.max()), counts - 1)]
