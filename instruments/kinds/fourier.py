"""An interferometer's line shape in two linear steps, so that the engine keeps only a few values to a channel.

First the spectrum is summed under quintic B-splines on nodes at about 2.5 times the Nyquist rate. The line shape is
band-limited, so it is a sum of those splines, and a convolution over the nodes by FFT finishes the job.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from instruments.parts.band import banded
from lblrt import Grid
from lblrt_base.model import Array

NODES_PER_CYCLE = 4.9
"""At least; the splines then alias 3e-4 of the fringes at the largest path difference, and far less of the others."""
SPLINE_ORDER = 6
_TABLE_STEPS = 2048  # to a node
_NARROWEST_SMEAR = 0.005  # in nodes: below this, the table's differences are rougher than the smear is large
_PADDING = 32


def _spline_table(integrals: int) -> tuple[Array, Array]:
    """The B-spline, or its integral, from its truncated powers."""
    position = np.linspace(-SPLINE_ORDER / 2, SPLINE_ORDER / 2, SPLINE_ORDER * _TABLE_STEPS + 1)
    knots, degree = np.arange(SPLINE_ORDER + 1), SPLINE_ORDER - 1 + integrals
    signed = np.array([(-1) ** knot * math.comb(SPLINE_ORDER, knot) for knot in range(SPLINE_ORDER + 1)])
    values = signed @ (position - position[0] - knots[:, None]).clip(0) ** degree / math.factorial(degree)
    return position, values


def spline_weights(grid: Grid, nodes: Array, spacing: float, smear: float) -> Any:
    """A sparse (node, point) matrix. Light is first spread evenly over the share ``smear`` of its wavenumber."""
    smeared = bool(smear * nodes[0] > _NARROWEST_SMEAR * spacing)
    table = _spline_table(integrals=1 if smeared else 0)
    widest_smear = smear * nodes[-1] if smeared else 0.0
    reach = (SPLINE_ORDER * spacing + widest_smear) / 2

    def profile(offset: Array, node: Array) -> Array:
        if not smeared:
            return grid.spacing * np.interp(offset / spacing, *table)
        half = smear * node / 2
        ends = np.interp((offset + half) / spacing, *table) - np.interp((offset - half) / spacing, *table)
        return grid.spacing * spacing / (2 * half) * ends

    return banded(grid, nodes, (-reach, reach), profile)


def transform(weight: Callable[[Array], Array], limit: float, spacing: float, count: int, shift: float = 0.0) -> Array:
    """Twice the real part of ∫ weight(x) exp(2πix(ν − shift)) dx up to ``limit``, at ν = −count … count spacings."""
    from scipy import fft

    size = fft.next_fast_len(_PADDING * max(count, math.ceil(8 / (limit * spacing))), real=True)
    step = 1 / (size * spacing)
    path = np.arange(math.ceil(limit / step) + 1) * step
    inside = ((limit - path) / step + 0.5).clip(0, 1)
    values = fft.irfft(weight(np.minimum(path, limit)) * inside * np.exp(-2j * np.pi * path * shift), size)
    return values[np.arange(-count, count + 1)] / spacing


def tapered_kernel(
    weight: Callable[[Array], Array], limit: float, spacing: float, count: int, reach: float, shift: float
) -> Array:
    """The line shape, faded out between half its reach and its reach, with an area of 1."""
    distance = np.abs(np.arange(-count, count + 1) * spacing - shift) / reach
    kernel = transform(weight, limit, spacing, count, shift) * np.cos(np.pi * (distance - 0.5).clip(0, 0.5)) ** 2
    return kernel / (kernel.sum() * spacing)


class Convolution:
    """From nodes to channels. The first and last half a kernel of nodes only feed their neighbours."""

    def __init__(self, make_kernel: Callable[[], Array], nodes: int, picked: Array) -> None:
        """``picked`` are the nodes at which channels lie."""
        from scipy import fft

        self._make_kernel, self._nodes, self._picked = make_kernel, nodes, picked
        self._size = fft.next_fast_len(nodes, real=True)

    @functools.cached_property
    def _gains(self) -> Array:
        kernel = self._make_kernel()
        padded = np.pad(kernel, (0, self._size - kernel.size))
        return np.fft.rfft(np.roll(padded, -(kernel.size // 2)))

    def __call__(self, rows: Array) -> Array:
        """Rows in single precision are transformed in it."""
        from scipy import fft

        spectrum = fft.rfft(rows, self._size)
        spectrum *= self._gains.astype(spectrum.dtype, copy=False)
        return fft.irfft(spectrum, self._size, overwrite_x=True)[..., self._picked]

    def transposed(self, channels: Array) -> Array:
        rows = np.zeros((*channels.shape[:-1], self._size))
        rows[..., self._picked] = channels
        return np.fft.irfft(np.fft.rfft(rows) * self._gains.conj(), self._size)[..., : self._nodes]
