"""Spectral weights, such as an instrument's, in the form that the block loop applies."""

import functools
import math
from typing import Any

import numpy as np

from lblrt.kernels.tables import weigh, weigh_rows
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt_base.arguments import unmasked
from lblrt_base.errors import InputError
from lblrt_base.limits import RESULT_VALUES
from lblrt_base.model import Array

_NARROW_VECTORS = 8


class Weights:
    """A (channel, grid point) matrix, dense or scipy.sparse. Make it once and reuse it.

    Each channel is kept from its first to its last nonzero point, so narrow channels are cheap.

    Args:
        matrix: The weights in cm⁻¹, since they include the step.
    """

    def __init__(self, matrix: Any) -> None:
        rows = _sparse_rows(matrix) if hasattr(matrix, "tocsr") else _dense_rows(matrix)
        self.shape: tuple[int, int] = (len(rows), int(np.shape(matrix)[-1]))
        first = np.array([points[0] // WIDTH if points.size else 0 for points, _ in rows], np.int64)
        end = np.array([points[-1] // WIDTH + 1 if points.size else 0 for points, _ in rows], np.int64)
        RESULT_VALUES.check((end - first).sum() * WIDTH, "weights")
        # In vectors: each channel's span of the grid, and where the grid's start would lie among the kept values.
        origin = np.cumsum(end - first) - end
        self._spans = np.column_stack([first, end, origin])
        self._values = vectors(int((end - first).sum()), dtype=float)
        flat = self._values.reshape(-1)
        for (points, values), row in zip(rows, origin, strict=True):
            flat[row * WIDTH + points] = values
        if not np.isfinite(flat).all():
            raise InputError("the weights hold a value that is not finite")
        self._is_narrow = bool((end - first).max(initial=0) <= _NARROW_VECTORS)

    @functools.cached_property
    def _single_values(self) -> Array:
        return self._values.astype(np.float32)

    def __repr__(self) -> str:
        return f"<Weights: {self.shape[0]:,} channels on {self.shape[1]:,} points>"

    def _channels(self, first: int, count: int) -> Array:
        """Those that a block of vectors reaches."""
        return np.flatnonzero((self._spans[:, 0] < first + count) & (self._spans[:, 1] > first))

    def _apply(self, channels: Array, first: int, count: int, values: Array, stride: int) -> Array:
        """(row, channel) sums over a block whose rows lie ``stride`` vectors apart."""
        rows = len(values) // stride
        if self._is_narrow and rows >= WIDTH and values.dtype == np.float32:
            work = vectors((count + 1) * WIDTH, zeroed=False)
            by_channel = vectors(channels.size, math.ceil(rows / WIDTH), zeroed=False)
            weigh_rows(self._single_values, self._spans[channels], first, values, stride, work, by_channel)
            return by_channel.reshape(channels.size, -1)[:, :rows].T
        out = np.empty((rows, channels.size))
        if out.size:
            weigh(self._values, self._spans[channels], first, count, values, stride, out)
        return out


def _dense_rows(matrix: Any) -> list[tuple[Array, Array]]:
    dense = np.array(unmasked(matrix), dtype=float, ndmin=2, copy=None)
    if dense.ndim != 2:
        raise InputError(f"weights must have the shape (channel, point), not {dense.shape}")
    rows = []
    for row in dense:
        points = np.flatnonzero(row)
        rows.append((points, row[points]))
    return rows


def _sparse_rows(matrix: Any) -> list[tuple[Array, Array]]:
    rows = matrix.tocsr(copy=True)
    rows.sum_duplicates()
    starts = rows.indptr[1:-1]
    return list(zip(np.split(rows.indices, starts), np.split(rows.data, starts), strict=True))
