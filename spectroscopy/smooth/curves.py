"""Smooth curves through the coarse tables of the continua, and the nodes that follow them closely."""

from collections.abc import Callable

import numpy as np

from lblrt_base.model import Array
from spectroscopy.constants import C2
from spectroscopy.cubics import hermite_cubics

_TOLERANCE = 8e-5  # of linear interpolation between nodes; the promise is 1e-4
_MOST_DIVISIONS = 200
_SAMPLES = 24  # steps in each interval, over which its curvature is probed


class Curves:
    """Rows of values on shared knots, joined by cubics with central-difference slopes, as LBLRTM joins them."""

    def __init__(self, knots: Array, rows: Array) -> None:
        self.knots = knots
        self._cubics = hermite_cubics(knots, rows, np.gradient(rows, knots, axis=1))

    def __call__(self, wavenumber: Array) -> Array:
        """(row, wavenumber), held at the end values outside the knots."""
        interval = self.knots[1:-1].searchsorted(wavenumber)
        x = np.clip(wavenumber, self.knots[0], self.knots[-1]) - self.knots[interval]
        constant, linear, square, cube = self._cubics.take(interval, axis=2)
        return constant + x * (linear + x * (square + x * cube))

    def inside(self, wavenumber: Array) -> Array:
        return (wavenumber >= self.knots[0]) & (wavenumber <= self.knots[-1])


def refine(knots: Array, spectra: Callable[[Array], Array]) -> Array:
    """Divide each interval as finely as the curvature of these positive (case, wavenumber) spectra demands."""
    probes = knots[:-1, None] + np.diff(knots)[:, None] * np.linspace(0, 1, _SAMPLES + 1)
    values = spectra(probes.ravel()).reshape(-1, *probes.shape)
    relative_bend = abs(np.diff(values, 2)) / np.maximum(values[..., 1:-1], 1e-300)
    curvature = relative_bend.max(axis=(0, 2)) * _SAMPLES**2
    # Linear interpolation over a step h errs by h² f″ / 8.
    divisions = np.ceil(np.sqrt(curvature / (8 * _TOLERANCE))).clip(1, _MOST_DIVISIONS).astype(int)
    nodes = np.interp(np.arange(divisions.sum() + 1), np.append(0, divisions.cumsum()), knots)
    nodes.flags.writeable = False
    return nodes


def around(nodes: Array, start: float, stop: float) -> Array:
    """The nodes in a window and the nearest beyond each end; none if they all lie to one side of it."""
    if not nodes.size or nodes[0] > stop or nodes[-1] < start:
        return nodes[:0]
    return nodes[max(nodes.searchsorted(start) - 1, 0) : nodes.searchsorted(stop, side="right") + 1]


def stimulated(wavenumber: Array, temperature_k: Array, derivative: bool) -> tuple[Array, Array | None]:
    """The radiation term over the wavenumber, tanh(c₂ν/2T), as (layer, wavenumber); and its d ln / dT."""
    half = np.outer(C2 / 2 / temperature_k, wavenumber)
    term = np.tanh(half)
    if not derivative:
        return term, None
    ratio = np.divide(half, term, out=np.ones_like(half), where=term != 0)
    return term, ratio * (term * term - 1) / temperature_k[:, None]
