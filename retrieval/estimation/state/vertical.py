"""Where a profile's elements lie, and the matrices between them and the knots of the air.

Arrays have a leading axis of records. The vertical coordinate rises with height.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from lblrt import Atmosphere, Layers
from lblrt.atmosphere.interpolation import Between
from lblrt.stack.air import StackedAir, altitude_at
from lblrt_base.errors import InputError
from lblrt_base.limits import STATE_SIZE
from lblrt_base.model import Array, Model, Vector
from retrieval.estimation.covariance import checked_root, correlation_root, exponential_root
from retrieval.estimation.rejection import reject_where

_GRIDS = ("levels_km", "levels_hpa", "layers_km", "layers_hpa")
_STEP_KM = 1e-4  # half the height over which one retrieved layer gives way to the next
_THINNEST_KM = 1e-3
_USUAL_CORRELATION_KM = 3.0


def overlap(edges: Array, cells: Array) -> Array:
    """(cell, layer): the share of each cell that lies in each layer. Both are given by their boundaries."""
    below = (edges[..., None, :] - cells[..., :-1, None]) / np.maximum(np.diff(cells), 1e-300)[..., None]
    return np.diff(below.clip(0, 1))


@dataclass(frozen=True)
class Placement:
    """The arrays after ``basis`` are (record, element)."""

    basis: Array
    """(record, knot, element): the change at each knot for a unit change of each element."""
    values: Array
    """Of the profile that was placed: at each level, or its mean over each layer."""
    present: Array
    """False for an element under the ground or above the top."""
    altitude_km: Array
    pressure_hpa: Array
    """Of each level, or of each layer's lower boundary."""
    top_km: Array | None = None
    top_hpa: Array | None = None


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
    tikhonov: PositiveFloat | None = None
    """Instead of a correlation: λ of the cost λ Σ (change of the elements per km)², between each two neighbours.

    Sigma is then that of the elements' mean, and should be loose.
    """

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if len(given := [name for name in _GRIDS if getattr(self, name) is not None]) > 1:
            raise InputError(f"give only one of {' and '.join(given)}")
        if self.correlation_km is not None and self.correlation_hpa is not None:
            raise InputError("give only one of correlation_km and correlation_hpa")
        if self.tikhonov and any(
            one is not None for one in (self.correlation_km, self.correlation_hpa, self.covariance)
        ):
            raise InputError("tikhonov takes the place of a correlation or covariance; give only one")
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

    @property
    def _grid(self) -> str | None:
        """The name of the field that gives the heights."""
        return next((name for name in _GRIDS if getattr(self, name) is not None), None)

    def anchored(self, air: Atmosphere | Layers) -> Self:
        """With this atmosphere's levels if it has none of its own, so that all records get the same elements."""
        return self if self._grid or isinstance(air, Layers) else self.replace(levels_km=air.altitude_km)

    def _heights(self, altitude_km: Array, pressure_hpa: Array) -> Array:
        """Of the levels or boundaries, brought within air that has these heights and pressures."""
        if self._grid is None:
            return altitude_km
        heights = np.tile(getattr(self, self._grid), (len(altitude_km), 1))
        if self._grid.endswith("hpa"):
            heights = altitude_at(heights, pressure_hpa, altitude_km)
        bottom, top = altitude_km[:, :1], altitude_km[:, -1:]
        heights = np.where(heights < bottom + _THINNEST_KM, bottom, heights)
        return np.where(heights > top - _THINNEST_KM, top, heights)

    def cuts_km(self, air: StackedAir) -> Array:
        """The levels that the air needs to follow these elements exactly. Those outside it do not count."""
        heights = self._heights(air.altitude_km, air.pressure_hpa)
        if not self.layered:
            return heights
        bottom, top = air.altitude_km[:, :1], air.altitude_km[:, -1:]
        step = np.where((heights > bottom) & (heights < top), _STEP_KM, 0)
        return np.hstack([heights - step, heights + step])

    def place(self, air: StackedAir, profile: Array) -> Placement:
        """``air`` has been through `refine`, and ``profile`` is on its knots."""
        placement = self._place_layers(air, profile) if self.layered else self._place_levels(air, profile)
        reject_where(~placement.present.any(axis=1), lambda _: "a profile has no level or layer within the atmosphere")
        return placement

    def _place_levels(self, air: StackedAir, profile: Array) -> Placement:
        heights = self._heights(air.altitude_km, air.pressure_hpa)
        among_knots = Between(heights, air.altitude_km)
        return Placement(
            basis=Between(air.altitude_km, heights).matrix(),
            values=among_knots.linear(profile),
            present=np.diff(heights, append=np.inf) > 0,
            altitude_km=heights,
            pressure_hpa=among_knots.log_linear(air.pressure_hpa),
        )

    def _place_layers(self, air: StackedAir, profile: Array) -> Placement:
        edges_km, edges_hpa = air.edges()
        if air.layers is None:
            altitude, pressure, mass = air.altitude_km, air.pressure_hpa, -np.diff(edges_hpa)
        else:
            altitude, pressure, mass = edges_km, edges_hpa, air.layers.air_column[None]
        heights = self._heights(altitude, pressure)
        heights_hpa = Between(heights, altitude).log_linear(pressure)
        basis = overlap(heights, edges_km)
        basis[basis < 1e-9] = 0
        amounts, masses = (mass * profile)[:, None] @ basis, mass[:, None] @ basis
        return Placement(
            basis=basis,
            values=(amounts / np.maximum(masses, 1e-300))[:, 0],
            present=np.diff(heights) > 0,
            altitude_km=heights[:, :-1],
            pressure_hpa=heights_hpa[:, :-1],
            top_km=heights[:, 1:],
            top_hpa=heights_hpa[:, 1:],
        )

    def prior_root(self, sigma: Array, placement: Placement) -> Array:
        """(record, element, element): L, with LLᵀ the prior covariance."""
        count, size = placement.present.shape
        if self.covariance is not None:
            root = checked_root(self.covariance, size, "covariance")
            return np.broadcast_to(np.diag(root) if root.ndim == 1 else root, (count, size, size))
        if self.tikhonov:
            return _tikhonov_root(self.tikhonov, sigma, placement)
        if sigma.size not in (1, size):
            raise InputError(f"there are {sigma.size} sigmas for {size} elements; give one for all, or one for each")
        if self.correlation_hpa is not None:
            places, length = -placement.pressure_hpa, self.correlation_hpa
        else:
            places = placement.altitude_km
            length = _USUAL_CORRELATION_KM if self.correlation_km is None else self.correlation_km
        if not length:
            return np.broadcast_to(sigma * np.eye(size), (count, size, size))
        places = places / length
        if self.correlation == "gaussian":
            return sigma[:, None] * correlation_root(np.exp(-((places[:, None] - places[..., None]) ** 2)))
        if (np.diff(places) < 0).any():  # the pressures in a train of cells
            return sigma[:, None] * correlation_root(np.exp(-np.abs(places[:, None] - places[..., None])))
        return exponential_root(places, sigma)


def _tikhonov_root(strength: float, sigma: Array, placement: Placement) -> Array:
    """A mean, plus a random walk about it whose steps are independent."""
    if sigma.size != 1:
        raise InputError("with tikhonov, sigma is that of the profile's mean; give one number")
    heights = placement.altitude_km if placement.top_km is None else (placement.altitude_km + placement.top_km) / 2
    steps = np.maximum(np.diff(heights), _THINNEST_KM) / np.sqrt(strength)
    walk = np.tri(heights.shape[1], heights.shape[1] - 1, -1) * steps[:, None]
    return np.concatenate(
        [np.broadcast_to(sigma, (*heights.shape, 1)), walk - walk.mean(axis=1, keepdims=True)], axis=2
    )


def refine(air: StackedAir, profiles: Sequence[Profile]) -> StackedAir:
    """The same air, with the levels that these profiles need."""
    if air.layers is not None or not profiles:
        return air
    return air.with_cuts(np.hstack([profile.cuts_km(air) for profile in profiles]))
