"""Where a profile's elements lie, and the matrices between them and an atmosphere's own levels or layers (knots).

The functions on arrays take leading axes of soundings. Their vertical coordinate rises with height.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator

from lblrt import Atmosphere, Layers
from lblrt.atmosphere.layering import with_cuts
from lblrt_base.errors import InputError
from lblrt_base.limits import STATE_SIZE
from lblrt_base.model import Array, Model, Vector
from retrieval.estimation.covariance import checked_root, correlation_root

_GRIDS = ("levels_km", "levels_hpa", "layers_km", "layers_hpa")
STEP_KM = 1e-4  # half the height over which one retrieved layer gives way to the next
THINNEST_KM = 1e-3


def knots(air: Atmosphere | Layers) -> tuple[Array, Array]:
    """Height and pressure of the levels, or of the middles of the layers."""
    return air.altitude_km if isinstance(air, Atmosphere) else (air.bottom_km + air.top_km) / 2, air.pressure_hpa


def gases_of(air: Atmosphere | Layers) -> dict[str, Array]:
    return air.gases if isinstance(air, Atmosphere) else air.columns


def fraction(air: Atmosphere | Layers, gas: str) -> Array:
    return air.gases[gas] if isinstance(air, Atmosphere) else air.columns[gas] / air.air_column


def interpolation(nodes: Array, at: Array) -> Array:
    """(at, node): linear between nodes, and constant beyond them. A node that repeats the next one gets no weight."""
    lower, upper = nodes[..., None, :-1], nodes[..., None, 1:]
    width = upper - lower
    passed = np.where(
        width > 0, ((at[..., None] - lower) / np.where(width > 0, width, 1)).clip(0, 1), at[..., None] >= upper
    )
    return -np.diff(passed, prepend=1, append=0)


def overlap(edges: Array, cells: Array) -> Array:
    """(cell, layer): the share of each cell that lies in each layer. Both are given by their boundaries."""
    below = (edges[..., None, :] - cells[..., :-1, None]) / np.maximum(np.diff(cells), 1e-300)[..., None]
    return np.diff(below.clip(0, 1))


@dataclass(frozen=True)
class Placement:
    basis: Array
    """(knot, element): the change at each knot for a unit change of each element."""
    sampling: Array
    """(element, knot): the value of a profile at each level, or its mean over each layer."""
    present: Array
    """False for an element under the ground or above the top."""
    altitude_km: Array
    pressure_hpa: Array
    """Of each level, or of each layer's lower boundary."""
    top_km: Array | None
    top_hpa: Array | None


class Profile(Model):
    """Elements at several heights. Without levels or layers of their own they are the atmosphere's."""

    levels_km: Vector | None = None
    """Changes are linear between these heights and constant beyond. Levels under the ground give way to one on it."""
    levels_hpa: Vector | None = None
    """Likewise, bottom first."""
    layers_km: Vector | None = None
    """Boundaries of layers that each change as a whole. The air outside them keeps its prior."""
    layers_hpa: Vector | None = None
    """Likewise, bottom first."""
    correlation_km: NonNegativeFloat | None = None
    """The distance over which the prior's correlation falls to 1/e; 0 for none. Left out: 3 km."""
    correlation_hpa: NonNegativeFloat | None = None
    """Instead: that distance in pressure."""
    correlation: Literal["exponential", "gaussian"] = "exponential"
    """How it falls: as exp(−d) or exp(−d²)."""
    covariance: tuple[tuple[float, ...], ...] | None = None
    """The prior's whole covariance, in the units of sigma squared, in place of sigma and correlation."""

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if len(given := [name for name in _GRIDS if getattr(self, name) is not None]) > 1:
            raise InputError(f"give only one of {' and '.join(given)}")
        if self.correlation_km is not None and self.correlation_hpa is not None:
            raise InputError("give only one of correlation_km and correlation_hpa")
        for name in given:
            values = getattr(self, name)
            STATE_SIZE.check(values.size, name)
            rising = np.diff(values) * (1 if name.endswith("km") else -1) > 0
            if values.size < 1 + name.startswith("layers") or not rising.all():
                raise InputError(f"{name} must list each once, bottom first; layers need two or more boundaries")
            if name.endswith("hpa") and not 0 <= values[-1] <= values[0] < 20_000:
                raise InputError(f"{name} runs from {values[0]:g} to {values[-1]:g}; give hPa, not below 0")
        return self

    @property
    def layered(self) -> bool:
        return self.layers_km is not None or self.layers_hpa is not None

    def _heights(self, air: Atmosphere | Layers) -> Array:
        """Of the levels or boundaries, brought within the atmosphere."""
        altitude, pressure = knots(air)
        if isinstance(air, Layers) and self.layered:
            altitude, pressure = _edges(air)
        name = next((name for name in _GRIDS if getattr(self, name) is not None), None)
        if name is None:
            return altitude
        values = getattr(self, name)
        if name.endswith("hpa"):
            values = np.interp(-np.log(np.maximum(values, 1e-300)), -np.log(pressure), altitude)
        values = np.where(values < altitude[0] + THINNEST_KM, altitude[0], values)
        return np.where(values > altitude[-1] - THINNEST_KM, altitude[-1], values)

    def cuts_km(self, air: Atmosphere | Layers) -> Array:
        """The levels that an atmosphere needs to follow these elements exactly."""
        heights = self._heights(air)
        if not self.layered:
            return heights
        inner = heights[(heights > knots(air)[0][0]) & (heights < knots(air)[0][-1])]
        return np.concatenate([inner - STEP_KM, inner + STEP_KM])

    def anchored(self, air: Atmosphere | Layers) -> Self:
        """With this atmosphere's levels if it has none of its own, so that all records get the same elements."""
        if isinstance(air, Layers) or any(getattr(self, name) is not None for name in _GRIDS):
            return self
        return self.replace(levels_km=air.altitude_km)

    def place(self, air: Atmosphere | Layers) -> Placement:
        """``air`` has been through `refine`."""
        heights, (altitude, pressure) = self._heights(air), knots(air)
        if self.layered:
            edges_km, edges_hpa = _edges(air)
            basis = overlap(heights, edges_km)
            basis[basis < 1e-9] = 0
            mass = basis.T * (air.air_column if isinstance(air, Layers) else -np.diff(edges_hpa))
            sampling = mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)
            present = np.diff(heights) > 0
            if isinstance(air, Layers):
                altitude, pressure = edges_km, edges_hpa
        else:
            basis, sampling = interpolation(heights, altitude), interpolation(altitude, heights)
            present = np.diff(heights, append=np.inf) > 0
        if not present.any():
            raise InputError("a profile has no level or layer within the atmosphere")
        hpa = np.exp(np.interp(heights, altitude, np.log(pressure)))
        tops = (heights[1:], hpa[1:]) if self.layered else (None, None)
        return Placement(basis, sampling, present, heights[: present.size], hpa[: present.size], *tops)

    def prior_root(self, sigma: Array, placement: Placement) -> Array:
        size = placement.present.size
        if self.covariance is not None:
            root = checked_root(self.covariance, size, "covariance")
            return np.diag(root) if root.ndim == 1 else root
        if sigma.size not in (1, size):
            raise InputError(f"there are {sigma.size} sigmas for {size} elements; give one for all, or one for each")
        by_pressure = self.correlation_hpa is not None
        places = placement.pressure_hpa if by_pressure else placement.altitude_km
        length = self.correlation_hpa if by_pressure else 3.0 if self.correlation_km is None else self.correlation_km
        if not length:
            return np.diag(np.broadcast_to(sigma, size))
        distance = np.abs(places - places[:, None]) / length
        return sigma[:, None] * correlation_root(np.exp(-(distance ** (2 if self.correlation == "gaussian" else 1))))


def refine(air: Atmosphere | Layers, profiles: list[Profile]) -> Atmosphere | Layers:
    """The same air, with the levels that these profiles need."""
    if isinstance(air, Layers) or not profiles:
        return air
    heights = with_cuts(air.altitude_km, np.concatenate([profile.cuts_km(air) for profile in profiles]))
    return air if heights.size == air.altitude_km.size else air.at(heights)


def _edges(air: Atmosphere | Layers) -> tuple[Array, Array]:
    """Height and pressure of the boundaries of the air that each knot stands for."""
    altitude, pressure = knots(air)
    if isinstance(air, Atmosphere):
        edges = np.concatenate([altitude[:1], (altitude[:-1] + altitude[1:]) / 2, altitude[-1:]])
        return edges, np.exp(np.interp(edges, altitude, np.log(pressure)))
    edges = np.append(air.bottom_km, air.top_km[-1])
    if altitude.size == 1:
        return edges, np.repeat(pressure, 2)
    below = np.clip(np.arange(edges.size) - 1, 0, altitude.size - 2)
    slope = np.diff(np.log(pressure)) / np.diff(altitude)
    return edges, pressure[below] * np.exp(slope[below] * (edges - altitude[below]))
