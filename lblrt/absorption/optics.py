"""The seam between what absorbs and the solvers: optical depths of layers, a block of wavenumbers at a time."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from lblrt.kernels.vectors.lanes import WIDTH
from lblrt_base.model import Array
from lblrt_base.progress import Progress

Result = TypeVar("Result")


@dataclass
class Block:
    first: int
    """The point that it starts at."""
    wavenumber_at: Callable[[Array], Array]
    """Gives the ascending wavenumbers of points, and that of the last point for any past it."""
    depths: Array
    """(field, vector, layer, 16): the vertical optical depth, then its derivatives."""
    memory: dict[str, Any]
    """For the consumer's scratch arrays; no other thread has it."""

    @property
    def count(self) -> int:
        """Of vectors."""
        return self.depths.shape[1]

    @functools.cached_property
    def wavenumber(self) -> Array:
        """(vector, 16). The last block repeats the last point to fill its vector."""
        points = np.arange(self.first, self.first + self.count * WIDTH, dtype=float)
        return self.wavenumber_at(points).reshape(-1, WIDTH)


class Optics(Protocol):
    """The optical depths of one scene's layers, from a line sum, from sums that were kept, or from a trained table."""

    @property
    def dtype(self) -> Any: ...

    @property
    def block_points(self) -> int:
        """The most points that a block has."""

    def map(
        self, consume: Callable[[Block], Result], threads: int | None, progress: Progress | None
    ) -> Iterator[Result]:
        """Hand each block to ``consume`` on any thread, and give its results in the order of the blocks."""
