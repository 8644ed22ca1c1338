"""The layers of one calculation, and how they depend on the user's own levels or layers."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from lblrt.atmosphere.checks import noted, present_gas
from lblrt.atmosphere.interpolation import log_linear_parts
from lblrt.atmosphere.layering import DEFAULT_LAYERS, DEFAULT_TOP_KM, Layering, boundaries, regular_heights, with_cuts
from lblrt.atmosphere.layers import CM_PER_KM, Layers, OpenLayers, number_density
from lblrt.atmosphere.levels import Atmosphere
from lblrt_base.arguments import converts_units
from lblrt_base.errors import InputError
from lblrt_base.limits import LAYERS, RESULT_VALUES
from lblrt_base.model import Array
from spectroscopy import Air

MEAN, BOTTOM, TOP = range(3)
_NODES = (1 + np.array([-0.8611363115940526, -0.3399810435848563, 0.3399810435848563, 0.8611363115940526])) / 2
_WEIGHTS = np.array([0.3478548451374538, 0.6521451548625461, 0.6521451548625461, 0.3478548451374538]) / 2


def gauss_nodes(edges: Array) -> tuple[Array, Array]:
    """Four Gauss-Legendre nodes and weights between each two edges, in order."""
    width = np.diff(edges)[:, None]
    return (edges[:-1, None] + width * _NODES).ravel(), (width * _WEIGHTS).ravel()


class Column(ABC):
    """Layers, bottom first. A *knot* is one of the user's levels, or the middle of one of their layers."""

    dimension: str
    """Of Jacobians."""
    edges_km: Array
    air: Air
    temperatures: Array
    """(MEAN, BOTTOM or TOP, layer): of the source."""
    owner: Array
    """The layer of the result that each belongs to."""

    def __init__(self, edges_km: Array, knots_km: Array, pressure_hpa: Array, temperature_k: Array) -> None:
        LAYERS.check(edges_km.size - 1)
        self.edges_km, self.knots_km, self.knot_hpa, self.knot_k = edges_km, knots_km, pressure_hpa, temperature_k
        self.size = edges_km.size - 1

    @functools.cached_property
    def cells_km(self) -> Array:
        """Edges between which the air is smooth enough for four nodes."""
        return with_cuts(self.edges_km, [*self.knots_km, *regular_heights(self.edges_km[0], self.edges_km[-1])])

    @property
    def outer_edges(self) -> Array:
        """The indices of the edges that bound the result's layers."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1, append=-1))

    def edge_at(self, height_km: float) -> int:
        return int(np.abs(self.edges_km - height_km).argmin())

    def _between(self, height_km: Array) -> tuple[Array, Array, Array]:
        """The knots below and above, and the weight of the one above, which passes 0 or 1 beyond the ends."""
        knots = self.knots_km
        below = np.clip(knots.searchsorted(height_km, side="right") - 1, 0, max(knots.size - 2, 0))
        above = np.minimum(below + 1, knots.size - 1)
        spacing = np.where(above > below, knots[above] - knots[below], np.inf)  # a lone knot has all the weight
        return below, above, (height_km - knots[below]) / spacing

    def state(self, height_km: Array) -> tuple[Array, Array]:
        """Pressure and temperature."""
        below, above, weight = self._between(height_km)
        pressure = self.knot_hpa[below] * (self.knot_hpa[above] / self.knot_hpa[below]) ** weight
        return pressure, np.interp(height_km, self.knots_km, self.knot_k)

    def spread(self, rows: Array, height_km: Array, values: Array | float, count: int) -> Array:
        """(count, knot): each value added to its row, shared between the knots around its height."""
        RESULT_VALUES.check(10 * count * self.knots_km.size, "Jacobians on this many levels")
        below, above, weight = self._between(height_km)
        weight, knots = weight.clip(0, 1), self.knots_km.size
        places = np.concatenate([rows * knots + below, rows * knots + above])
        shares = np.concatenate([values * (1 - weight), values * weight])
        return np.bincount(places, shares, count * knots).reshape(count, knots)

    @abstractmethod
    def density(self, height_km: Array) -> tuple[Array, Array]:
        """In any unit that holds within a layer; and its logarithm's derivative by the temperature there."""

    @abstractmethod
    def per_ln_gas(self, gas: str) -> Array:
        """(layer, knot): d ln amount / d ln fraction."""

    @abstractmethod
    def per_kelvin(self) -> tuple[Array, Array]:
        """Derivatives by each knot's temperature: of `temperatures`, and (layer, knot) of ln air column."""


class LevelColumn(Column):
    """Curtis-Godson layers: pressure and temperature are means weighted by the density of air."""

    dimension = "level"

    def __init__(self, atmosphere: Atmosphere, edges_km: Array) -> None:
        super().__init__(edges_km, atmosphere.altitude_km, atmosphere.pressure_hpa, atmosphere.temperature_k)
        self._gases, self.owner = atmosphere.gases, np.arange(self.size)
        self._height, width = gauss_nodes(self.cells_km)
        self._layer = edges_km.searchsorted(self._height) - 1
        pressure, self._temperature = self.state(self._height)
        amount = number_density(pressure, self._temperature) * width * CM_PER_KM
        air_column = np.bincount(self._layer, amount)
        self._share = amount / air_column[self._layer]
        fractions = {gas: self._mean(self._fraction(gas)[0]) for gas in self._gases}
        self.air = Air(self._mean(pressure), self._mean(self._temperature), air_column, fractions)
        edge = self.state(edges_km)[1]
        self.temperatures = np.array([self.air.temperature_k, edge[:-1], edge[1:]])

    def _mean(self, values: Array) -> Array:
        return np.bincount(self._layer, values * self._share)

    @functools.cached_property
    def _around(self) -> tuple[Array, Array, Array]:
        return self._between(self._height)

    def _fraction(self, gas: str) -> tuple[Array, Array]:
        """At the nodes, log-linear unless a level has none; and the part of it owed to the level above."""
        below, above, weight = self._around
        return log_linear_parts(self._gases[gas][below], self._gases[gas][above], weight)

    def density(self, height_km: Array) -> tuple[Array, Array]:
        pressure, temperature = self.state(height_km)
        return pressure / temperature, -1 / temperature

    def per_ln_gas(self, gas: str) -> Array:
        fraction, upper = self._fraction(gas)
        below, above, _ = self._around
        share = self._share / np.maximum(self.air.fractions[gas], 1e-300)[self._layer]
        rows, heights = np.tile(self._layer, 2), self.knots_km[np.concatenate([below, above])]
        return self.spread(rows, heights, np.concatenate([share * (fraction - upper), share * upper]), self.size)

    def per_kelvin(self) -> tuple[Array, Array]:
        # Warmer air at the same pressure is thinner, and so counts for less in its layer's means.
        mean_weight = self._share * self.air.temperature_k[self._layer] / self._temperature
        mean = self.spread(self._layer, self._height, mean_weight, self.size)
        edge = self.spread(np.arange(self.size + 1), self.edges_km, 1.0, self.size + 1)
        thinning = self.spread(self._layer, self._height, -self._share / self._temperature, self.size)
        return np.array([mean, edge[:-1], edge[1:]]), thinning


class LayerColumn(Column):
    """The user's homogeneous layers. One that is cut gives parts that absorb alike."""

    dimension = "layer"

    def __init__(self, layers: Layers, cuts_km: Iterable[float]) -> None:
        given_edges = np.append(layers.bottom_km, layers.top_km[-1])
        edges = with_cuts(given_edges, cuts_km)
        super().__init__(edges, (given_edges[:-1] + given_edges[1:]) / 2, layers.pressure_hpa, layers.temperature_k)
        self._thins = isinstance(layers, OpenLayers)
        self.owner = owner = given_edges.searchsorted(edges[:-1], side="right") - 1
        # Where each part starts and ends within its owner, from 0 to 1.
        owner_bottom, owner_thickness = given_edges[owner], np.diff(given_edges)[owner]
        low = (edges[:-1] - owner_bottom) / owner_thickness
        high = (edges[1:] - owner_bottom) / owner_thickness
        air, mean = layers.air, layers.temperature_k[owner]
        fractions = {gas: fraction[owner] for gas, fraction in air.fractions.items()}
        self.air = Air(air.pressure_hpa[owner], mean, air.air_column[owner] * (high - low), fractions)
        bottom = layers.bottom_temperature_k[owner]
        rise = layers.top_temperature_k[owner] - bottom
        self.temperatures = np.array([mean + rise * (low + high - 1) / 2, bottom + rise * low, bottom + rise * high])

    def density(self, height_km: Array) -> tuple[Array, Array]:
        return np.ones_like(height_km), np.zeros_like(height_km)

    def _ownership(self) -> Array:
        return self.spread(np.arange(self.size), self.knots_km[self.owner], 1.0, self.size)

    def per_ln_gas(self, gas: str) -> Array:
        return self._ownership()

    def per_kelvin(self) -> tuple[Array, Array]:
        ownership = self._ownership()
        thinning = -ownership / self.knot_k if self._thins else 0 * ownership
        return np.array([ownership] * 3), thinning


def build_column(
    atmosphere: Atmosphere | Layers,
    layering: Layering = DEFAULT_LAYERS,
    top_km: float = DEFAULT_TOP_KM,
    cuts_km: Iterable[float] = (),
) -> Column:
    if isinstance(atmosphere, Layers):
        return LayerColumn(atmosphere, cuts_km)
    if not isinstance(atmosphere, Atmosphere):
        raise InputError(
            f"expected an Atmosphere or Layers, not {type(atmosphere).__name__}; "
            "make one with standard_atmosphere, read_atmosphere, read_layers or gas_cell"
        )
    return LevelColumn(atmosphere, with_cuts(boundaries(atmosphere.altitude_km, layering, top_km), cuts_km))


@converts_units
def to_layers(
    atmosphere: Atmosphere | Layers, layering: Layering = DEFAULT_LAYERS, top_km: float = DEFAULT_TOP_KM
) -> Layers:
    """The homogeneous (Curtis-Godson) layers into which a calculation divides an atmosphere.

    Args:
        atmosphere: Levels. Layers pass through as they are.
        layering: A number of layers, "levels" for one between each two, or the boundaries in km.
        top_km: With a number of layers: the height in km above which air is left out.
    """
    if isinstance(atmosphere, Layers):
        return atmosphere
    column = build_column(atmosphere, layering, top_km)
    air = column.air
    return Layers(
        bottom_km=column.edges_km[:-1],
        top_km=column.edges_km[1:],
        pressure_hpa=air.pressure_hpa,
        temperature_k=air.temperature_k,
        bottom_temperature_k=column.temperatures[BOTTOM],
        top_temperature_k=column.temperatures[TOP],
        air_column=air.air_column,
        columns={gas: fraction * air.air_column for gas, fraction in air.fractions.items()},
        source=noted(atmosphere.source, f"in {column.size} layers"),
        **atmosphere._weight_fields(),
    )


@converts_units
def column_weights(
    atmosphere: Atmosphere | Layers, gas: str, layering: Layering = DEFAULT_LAYERS, top_km: float = DEFAULT_TOP_KM
) -> Array:
    """The part of a gas's vertical column that each level or layer stands for, in molecules/cm².

    Each is d column / d ln(mole fraction), and they sum to the column.

    Args:
        atmosphere: Levels or layers.
        gas: Its name, such as "CO".
        layering: A number of layers, "levels" for one between each two, or the boundaries in km.
        top_km: With a number of layers: the height in km above which air is left out.
    """
    column = build_column(atmosphere, layering, top_km)
    gas = present_gas(gas, column.air.fractions)
    return (column.air.fractions[gas] * column.air.air_column) @ column.per_ln_gas(gas)
