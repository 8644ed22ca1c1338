"""Optical depths of a gas cell that follow the smallest change of its state, as a fit by finite differences needs.

Single precision cannot show a step of 1e-8, and the exact sum is slow in a dense band. So each quantity is rounded to a
lattice, and the fast sum is made there and with each quantity nudged, as further layers. The depth at the true state is
a linear mixture of those, in double precision.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lblrt.absorption.depths import Depths
from lblrt.absorption.optics import Block, Result
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt_base.model import Array
from lblrt_base.progress import Progress
from spectroscopy import Air

_LATTICE = 2**14  # steps between one half and one
_NUDGE = -0.004  # downward, since fractions and partition sums end above


class Stencil(NamedTuple):
    air: Air
    """The rounded layers, and then the same for each nudge."""
    weights: Array
    """(copy, layer): their shares of the true layers' optical depths."""

    @classmethod
    def around(cls, air: Air, gases: Collection[str]) -> "Stencil":
        """Only the amounts of these ``gases`` matter."""
        names = [gas for gas in air.fractions if gas in gases]
        state = np.array([air.pressure_hpa, air.temperature_k, *(air.fractions[gas] for gas in names)])
        anchor = _rounded(state)
        copies = anchor * (1 + _NUDGE * np.eye(1 + len(state), len(state), -1))[..., None]
        pressure, temperature, *fractions = copies.swapaxes(0, 1).reshape(len(state), -1)
        column = _rounded(air.air_column)
        others = {gas: np.tile(_rounded(values), len(copies)) for gas, values in air.fractions.items()}
        all_fractions = others | dict(zip(names, fractions, strict=True))
        shares = np.divide(state - anchor, _NUDGE * anchor, out=np.zeros_like(state), where=anchor > 0)
        weights = np.vstack([1 - shares.sum(axis=0), shares]) * air.air_column / column
        return cls(Air(pressure, temperature, np.tile(column, len(copies)), all_fractions), weights)


def _rounded(values: Array) -> Array:
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(mantissa * 2 * _LATTICE) / (2 * _LATTICE), exponent)


class CellDepths:
    """The optics of a cell, as a mixture of those of its nudged copies."""

    dtype = np.float64

    def __init__(self, copies: Depths, weights: Array) -> None:
        self._copies, self._weights, self.block_points = copies, weights, copies.block_points

    def map(
        self, consume: Callable[[Block], Result], threads: int | None, progress: Progress | None
    ) -> Iterator[Result]:
        return self._copies.map(lambda block: consume(self._mixed(block)), threads, progress)

    def _mixed(self, block: Block) -> Block:
        fields, layers = len(block.depths), self._weights.shape[1]
        depths = vectors(fields * block.count * layers, dtype=self.dtype).reshape(fields, -1, layers, WIDTH)
        for copy, weights in enumerate(self._weights):
            depths += weights[:, None] * block.depths[:, :, copy * layers : (copy + 1) * layers]
        np.maximum(depths[0], 0, out=depths[0])
        return replace(block, depths=depths)
