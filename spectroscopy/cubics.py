"""Piecewise cubics, for the partition sums and the continua."""

import numpy as np

from lblrt_base.model import Array


def hermite_cubics(knots: Array, values: Array, slopes: Array) -> Array:
    """(power, ..., interval): the cubics with these values and slopes, in the offset from each interval's start."""
    step = np.diff(knots)
    chord = np.diff(values) / step
    left, right = slopes[..., :-1], slopes[..., 1:]
    square = (3 * chord - 2 * left - right) / step
    cube = (left + right - 2 * chord) / step**2
    return np.array([values[..., :-1], left, square, cube])
