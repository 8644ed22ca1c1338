"""Interpolation in many profiles at once."""

import numpy as np

from lblrt_base.model import Array

_MANY_PROFILES = 50
_FEW_POINTS = 100  # up to here, comparing each point with every level is quicker than a search in each profile


class Between:
    """Where (profile, point) places lie among ascending (profile, level) ones, which may repeat.

    Values are constant beyond the ends.
    """

    def __init__(self, at: Array, known: Array) -> None:
        count, self._levels = known.shape
        self._level_below = (_levels_reached(at, known) - 1).clip(0, max(self._levels - 2, 0))
        # Both index the flattened profiles.
        self._below = self._level_below + np.arange(count)[:, None] * self._levels
        self._above = self._below + (1 if self._levels > 1 else 0)
        low, high = self.ends(known)
        past_a_repeat = (at >= high).astype(float)
        self._weight = np.divide(at - low, high - low, out=past_a_repeat, where=high > low).clip(0, 1)

    def ends(self, values: Array) -> tuple[Array, Array]:
        """The values at the levels below and above each point."""
        return values.take(self._below), values.take(self._above)

    def linear(self, values: Array) -> Array:
        lower, upper = self.ends(values)
        return lower + self._weight * (upper - lower)

    def log_linear(self, values: Array) -> Array:
        return log_linear_parts(*self.ends(values), self._weight)[0]

    def matrix(self) -> Array:
        """(profile, point, level): that of `linear`."""
        matrix, weight = np.zeros(self._below.size * self._levels), self._weight.ravel()
        below = np.arange(0, matrix.size, self._levels) + self._level_below.ravel()
        matrix[below] = 1 - weight
        matrix[below + (self._levels > 1)] += weight
        return matrix.reshape(*self._below.shape, self._levels)


def _levels_reached(at: Array, known: Array) -> Array:
    """How many levels lie at or below each point."""
    if at.shape[1] <= _FEW_POINTS and len(at) == len(known) >= _MANY_PROFILES:
        # Profiles run along the last axis, which is the long one.
        points, count = np.ascontiguousarray(at.T), np.zeros(at.shape[::-1], np.min_scalar_type(known.shape[1]))
        for level in np.ascontiguousarray(known.T):
            count += (level <= points).view(np.uint8)  # bytes add without a conversion
        return np.ascontiguousarray(count.T, np.int64)
    pairs = zip(np.broadcast_to(at, (len(known), at.shape[1])), known, strict=True)
    return np.array([levels.searchsorted(points, side="right") for points, levels in pairs])


def log_linear_parts(lower: Array, upper: Array, weight: Array) -> tuple[Array, Array]:
    """The value, which is linear beside a zero; and the part of it that is owed to the upper end."""
    curved = (lower > 0) & (upper > 0)
    ratio = np.divide(upper, lower, out=np.ones_like(lower), where=curved)
    values = lower * np.exp(weight * np.log(ratio))
    if curved.all():
        return values, weight * values
    straight = lower + weight * (upper - lower)
    return np.where(curved, values, straight), weight * np.where(curved, values, upper)
