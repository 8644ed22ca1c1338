"""Interpolation in many profiles at once."""

import numpy as np

from lblrt_base.model import Array


class Between:
    """Where (scene, point) places lie among ascending (scene, level) ones, which may repeat."""

    def __init__(self, at: Array, known: Array) -> None:
        below = ((known[:, None] <= at[..., None]).sum(axis=-1, dtype=np.int16) - 1).clip(0, known.shape[1] - 2)
        self._below = below + np.arange(len(known))[:, None] * known.shape[1]
        self._levels = known.shape[1]
        low, high = self.ends(known)
        self._weight = np.divide(at - low, high - low, out=(at >= high).astype(float), where=high > low).clip(0, 1)

    def ends(self, values: Array) -> tuple[Array, Array]:
        return values.take(self._below), values.take(self._below + 1)

    def linear(self, values: Array) -> Array:
        lower, upper = self.ends(values)
        return lower + self._weight * (upper - lower)

    def matrix(self) -> Array:
        """(scene, point, level): that of `linear`."""
        matrix = np.zeros((self._below.size, self._levels))
        points, below, weight = np.arange(len(matrix)), self._below.ravel() % self._levels, self._weight.ravel()
        matrix[points, below], matrix[points, below + 1] = 1 - weight, weight
        return matrix.reshape(*self._below.shape, -1)

    def log_linear(self, values: Array) -> Array:
        return log_linear_parts(*self.ends(values), self._weight)[0]


def log_linear_parts(lower: Array, upper: Array, weight: Array) -> tuple[Array, Array]:
    """Linear beside a zero. Also the part of the result that is owed to the upper value."""
    curved = (lower > 0) & (upper > 0)
    values = lower * np.exp(weight * np.log(np.divide(upper, lower, out=np.ones_like(lower), where=curved)))
    if curved.all():
        return values, weight * values
    return np.where(curved, values, lower + weight * (upper - lower)), weight * np.where(curved, values, upper)
