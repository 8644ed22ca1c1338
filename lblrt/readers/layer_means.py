"""Levels for a model's layers: the edges, and two more in each layer, which keep its amount of every gas."""

import numpy as np

from lblrt.atmosphere.interpolation import log_linear_parts
from lblrt_base.model import Array

_SHARES = np.array([0, 0.1, 0.9, 1])[:, None]  # of a layer's air, up to each of its levels
LEVELS_PER_LAYER = len(_SHARES) - 1
_MOST_EDGE = 2.0  # times the poorer layer's mean, which a richer edge would fill alone
_NODES, _STEPS = 6, 8


class DividedLayers:
    """Values vary between levels as an `Atmosphere`'s do. Arrays inside are (level of the layer, layer)."""

    def __init__(self, edges_hpa: Array) -> None:
        self._pressure = edges_hpa[:-1] + _SHARES * np.diff(edges_hpa)
        self._height = np.log(self._pressure / edges_hpa[:-1]) / np.diff(np.log(edges_hpa))
        self.pressure_hpa = _in_a_row(self._pressure)

    def linear(self, on_edges: Array) -> Array:
        return _in_a_row(on_edges[:-1] + self._height * np.diff(on_edges))

    def log_linear(self, on_edges: Array) -> Array:
        return _in_a_row(log_linear_parts(on_edges[:-1], on_edges[1:], self._height)[0])

    def keeping(self, means: Array) -> Array:
        """The fractions on the levels whose mean over each layer's air is the one given.

        A layer slopes no more than towards either of its edges, so a smooth profile stays smooth and a step has no
        overshoot.
        """
        middles = self._pressure.mean(axis=0)
        share = (self._pressure[0, 1:] - middles[:-1]) / np.diff(middles)
        inner = log_linear_parts(means[:-1], means[1:], share)[0]
        inner = np.minimum(inner, _MOST_EDGE * np.minimum(means[:-1], means[1:]))
        first, last = np.append(means[0], inner), np.append(inner, means[-1])
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num([np.log(means / first), np.log(last / means), 0 * means], posinf=0, neginf=0)
            values = means * np.exp((2 * _SHARES - 1) * np.median(slopes, axis=0))
            values[0], values[-1] = first, last
            for _ in range(_STEPS):
                values[1:-1] *= np.nan_to_num(means / self._mean(values), nan=1.0)
        return _in_a_row(values)

    def _mean(self, values: Array) -> Array:
        """By Gauss's rule in pressure."""
        nodes, weights = (one[:, None, None] for one in np.polynomial.legendre.leggauss(_NODES))
        start, end = self._pressure[:-1], self._pressure[1:]
        height = np.log1p((nodes + 1) / 2 * (end / start - 1)) / np.log(end / start)
        at_nodes = log_linear_parts(values[:-1], values[1:], height)[0]
        return (at_nodes * weights / 2 * np.diff(_SHARES, axis=0)).sum(axis=(0, 1))


def _in_a_row(by_layer: Array) -> Array:
    return np.append(by_layer[:-1].T, by_layer[-1, -1])
