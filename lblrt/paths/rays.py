"""Refracted rays through spherical shells. Along each, n r sin(zenith angle) is constant (Bouguer's rule)."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np

from lblrt.paths.column import Column, gauss_nodes
from lblrt_base.errors import InputError
from lblrt_base.model import Array

_MOST_KEPT_RAYS = 256


@dataclass(frozen=True, eq=False)
class Shells:
    column: Column
    radius_km: float
    refractivity: float
    """As `refractivity_of_air` gives it; 0 for straight rays."""
    _rays: dict[Hashable, "Ray"] = field(default_factory=dict)

    def bend_like(self, other: "Shells") -> bool:
        """Whether every ray is the same in both. The amounts of gases do not count."""
        mine, theirs = self.column, other.column
        names = ("edges_km", "knots_km", "knot_hpa", "knot_k")
        return (type(mine), self.radius_km, self.refractivity) == (
            type(theirs),
            other.radius_km,
            other.refractivity,
        ) and all(np.array_equal(getattr(mine, name), getattr(theirs, name)) for name in names)

    def ray(self, low: int, sine: float, fixed_km: float) -> "Ray":
        return self._kept((low, sine, fixed_km), lambda: Ray(self, low, sine, fixed_km))

    def ray_toward(self, low: int, zenith: float) -> "Ray":
        """The ray that leaves in this direction, in radians from the vertical at edge ``low``: to a star, say."""
        return self._kept((low, zenith), lambda: _aimed(self, low, zenith))

    def _kept(self, key: Hashable, trace: Callable[[], "Ray"]) -> "Ray":
        ray = self._rays.get(key) or trace()
        if len(self._rays) < _MOST_KEPT_RAYS:
            self._rays[key] = ray
        return ray

    def index(self, height_km: Array) -> tuple[Array, Array]:
        """n − 1, and d ln n / dT."""
        pressure, temperature = self.column.state(height_km)
        excess = self.refractivity * pressure / temperature
        return excess, -excess / ((1 + excess) * temperature)

    def horizon(self, height_km: Array) -> Array:
        """n r: the invariant of a ray that is level at this height."""
        inside = height_km <= self.column.edges_km[-1] + 1e-6
        excess = self.index(np.minimum(height_km, self.column.edges_km[-1]))[0]
        return (1 + excess * inside) * (self.radius_km + height_km)


class Ray:
    """From one edge of the column up and out of the top."""

    def __init__(self, shells: Shells, low: int, sine: float, fixed_km: float | None) -> None:
        """``sine`` is of the zenith angle at edge ``low``. When the air changes, the ray keeps its angle at the height
        ``fixed_km``, or its direction in space if that is None."""
        column = shells.column
        self._shells, self._fixed_km, self.low, self.sine = shells, fixed_km, low, sine
        self.factors, self.lengths_km = np.ones(column.size), np.diff(column.edges_km)
        """Amount on the ray / vertical amount, and length, in each layer from ``low`` up."""
        self.turn = 0.0
        """The angle from the vertical at its foot to its direction in space."""
        if sine > 0 and low < column.size:
            self._trace()

    def _trace(self) -> None:
        shells, column = self._shells, self._shells.column
        foot = column.edges_km[self.low : self.low + 1]
        foot_excess, foot_radius = shells.index(foot)[0][0], shells.radius_km + foot[0]
        invariant = (1 + foot_excess) * foot_radius * self.sine
        # In the root of the height above where the ray would be level, its tangent point is no singularity.
        depth = foot_radius * (1 - self.sine)
        root_depth = math.sqrt(depth)
        cell_rise = column.cells_km[column.cells_km >= foot[0]] - foot[0]
        # √(rise + depth) − √depth, in a form that does not cancel.
        beyond, root_width = gauss_nodes(cell_rise / np.maximum(np.sqrt(cell_rise + depth) + root_depth, 1e-300))
        rise = beyond * (beyond + 2 * root_depth)
        width = 2 * (beyond + root_depth) * root_width
        self._height = foot[0] + rise
        excess, self._index_slope = shells.index(self._height)
        # n r − invariant, likewise.
        clearance = (1 + excess) * rise + (excess - foot_excess) * foot_radius + (1 + foot_excess) * depth
        if (clearance <= 0).any():
            raise InputError(
                f"the ray is trapped by refraction near {self._height[(clearance <= 0).argmax()]:.3g} km; "
                "choose a steeper ray or a higher tangent, or set refraction=False"
            )
        self._tangent = invariant / np.sqrt(clearance * (clearance + 2 * invariant))
        length = width * np.sqrt(1 + self._tangent**2)
        self._layer = (column.edges_km.searchsorted(self._height) - 1).clip(self.low, column.size - 1)
        density, self._density_slope = column.density(self._height)
        slant, vertical = np.bincount(self._layer, density * length), np.bincount(self._layer, density * width)
        # Each node's share of its layer's amount.
        self._slant = density * length / slant[self._layer]
        self._vertical = density * width / vertical[self._layer]
        self.factors[self.low :] = slant[self.low :] / vertical[self.low :]
        self.lengths_km = np.bincount(self._layer, length)
        arcs = self._tangent * width / (foot_radius + rise)
        leaving = math.asin(min(invariant / (shells.radius_km + column.edges_km[-1]), 1 - 1e-15))
        self.turn = float(arcs.sum()) + leaving
        self._arc_slopes = arcs * (1 + self._tangent**2)
        self._turn_slope = float(self._arc_slopes.sum()) + math.tan(leaving)  # by ln invariant

    def per_kelvin(self) -> Array | None:
        """(layer, knot): d ln factor / dT, since temperature both bends the ray and moves air within a layer."""
        column = self._shells.column
        if self.sine == 0 or self.low == column.size:
            return None
        if self._fixed_km is None:
            bending = self._arc_slopes * self._index_slope / self._turn_slope
            invariant = column.spread(np.zeros_like(self._layer), self._height, bending, 1)
        else:
            height = np.array([min(self._fixed_km, column.edges_km[-1])])
            slope = self._shells.index(height)[1] * (self._fixed_km <= column.edges_km[-1])
            invariant = column.spread(np.zeros(1, int), height, slope, 1)
        steepness = self._slant * self._tangent**2
        local = (self._slant - self._vertical) * self._density_slope - steepness * self._index_slope
        through_invariant = np.bincount(self._layer, steepness)[:, None] * invariant
        return through_invariant + column.spread(self._layer, self._height, local, column.size)


def _aimed(shells: Shells, low: int, zenith: float) -> Ray:
    apparent = min(zenith, math.pi / 2 - 1e-3)
    last_apparent, last_miss = apparent, 0.0
    for _ in range(20):  # the secant method
        ray = Ray(shells, low, math.sin(apparent), None)
        miss = ray.turn - zenith
        if abs(miss) < 1e-11 or not ray.turn:
            break
        slope = 1.0 if apparent == last_apparent else (miss - last_miss) / (apparent - last_apparent)
        last_apparent, last_miss = apparent, miss
        apparent = min(apparent - miss / max(slope, 0.5), math.pi / 2)
    return ray
