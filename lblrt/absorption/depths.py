"""The optics of lines and continua: their optical depths, handed to a consumer in cache-sized blocks."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from lblrt.absorption.line_absorber import LineAbsorber
from lblrt.absorption.optics import Block, Result
from lblrt.absorption.smooth_depths import SmoothDepths, Table
from lblrt.grid import Grid
from lblrt.kernels.tables import clip_at_zero
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt.threads import Workers
from lblrt_base.model import Array
from lblrt_base.progress import Progress
from spectroscopy import Air

_BLOCK_POINTS, _BLOCK_BYTES = 8192, 8 << 20
_KEPT_BLOCK_BYTES = 2 << 20  # a block of kept sums has little overhead, so it may be small enough to stay in the cache
_CHUNK_POINTS, _CHUNK_BYTES = 1 << 19, 150 << 20
_EXACT_EVALUATIONS = 3e8  # in one block, so that an interrupt is soon heard
_BRIEF = 5e6  # layer-points: a few milliseconds


class LineSum(Protocol):
    """The lines' share of the depths: summed now, or mixed from sums that were kept."""

    @property
    def written(self) -> set[int]:
        """The arrays of a block that `fill` overwrites in all layers."""

    @property
    def bytes_per_point(self) -> float:
        """Of what `prepare` keeps, roughly."""

    def prepare(self, first: int, count: int) -> list[Any]:
        """Empty first-stage results for these points, each with a ``summary`` row for each of its parts."""

    def scratch(self, chunk_points: int, block_points: int) -> Any: ...

    def sum_coarse(self, coarse: list[Any], index: int, part: int, scratch: Any) -> None: ...

    def fill(self, coarse: list[Any], first: int, depths: Array, scratch: Any) -> None: ...


class Depths:
    def __init__(
        self,
        lines: LineAbsorber,
        line_sum: LineSum | None,
        smooth: SmoothDepths,
        air: Air,
        grid: Grid,
        fields: Sequence[str],
        clips: bool,
    ) -> None:
        """``fields`` name the derivatives wanted: "temperature", or gases for their ln fraction.

        For the exact sum, the lines are among the ``smooth`` absorbers, and there is no ``line_sum``. Mixed lines may
        sum to less than zero. If it ``clips``, the total of all absorbers is then zero.
        """
        self._line_sum, self._smooth, self._clips = line_sum, smooth, clips
        self._air, self._grid, self._fields = air, grid, fields
        self._line_positions = lines.lines.wavenumber
        self._exact = any(absorber is lines for absorber in smooth.absorbers)
        self.dtype = np.float64 if self._exact else np.float32
        self._points = math.ceil(grid.size / WIDTH) * WIDTH

        values = (1 + len(fields)) * air.temperature_k.size
        lines_in_reach = lines.count_in_reach(grid.start, grid.stop)
        line_bytes = line_sum.bytes_per_point if line_sum else 0
        block = min(_BLOCK_POINTS, _BLOCK_BYTES / (4 * values))
        if line_sum and not line_bytes:
            block = min(block, max(_BLOCK_POINTS / 4, _KEPT_BLOCK_BYTES / (4 * values)))
        if self._exact:
            share = min(1.0, 2 * lines.cutoff / (grid.stop - grid.start + 1e-9))
            block = min(block, _EXACT_EVALUATIONS / (1 + lines_in_reach * share * values))
        self.block_points = min(self._points, 1 << max(6, int(math.log2(block))))
        # Threads would lose more in starting and in turns at the GIL than they could gain.
        summed = lines_in_reach if line_bytes else 0
        self._brief = not self._exact and (values + 8) * (self._points + 50 * summed) < _BRIEF
        chunk = _CHUNK_BYTES / (1 + 32 * values * smooth.density + line_bytes)
        self._chunk_points = max(1, int(min(chunk, _CHUNK_POINTS) / self.block_points)) * self.block_points

    def _tables(self, first: int, count: int) -> list[Table]:
        return self._smooth.tables(self._air, self._fields, first, count, self.dtype)

    def map(
        self, consume: Callable[[Block], Result], threads: int | None, progress: Progress | None
    ) -> Iterator[Result]:
        """The consumer's results, in the order of the blocks."""
        total, finished = math.ceil(self._points / self.block_points), itertools.count(1)
        on_finish = (lambda: progress(next(finished), total)) if progress else None
        workers = Workers(threads or (1 if self._brief else None))
        for first in range(0, self._points, self._chunk_points):
            count = min(self._chunk_points, self._points - first)
            finish_block = self._prepare(first, count, consume, workers)
            starts = range(first, first + count, self.block_points)
            yield from workers.map(finish_block, starts, on_finish, self._cost)

    def _cost(self, first: int) -> float:
        """Of a block: the lines in it."""
        start, stop = self._grid.start + np.array([first, first + self.block_points]) * self._grid.spacing
        return float(self._line_positions.searchsorted(stop) - self._line_positions.searchsorted(start))

    def _prepare(
        self, first: int, count: int, consume: Callable[[Block], Result], workers: Workers
    ) -> Callable[[int, dict[str, Any]], Result]:
        """Do what a chunk's blocks share, and return the task that finishes one of them."""
        line_sum = self._line_sum
        fields, layers = 1 + len(self._fields), self._air.temperature_k.size
        coarse = line_sum.prepare(first, count) if line_sum else []
        tables: list[Table] = []

        def scratch(memory: dict[str, Any]) -> Any:
            if line_sum and "lines" not in memory:
                memory["lines"] = line_sum.scratch(self._chunk_points, self.block_points)
            return memory["lines"]

        def do_shared(job: tuple[int, int] | None, memory: dict[str, Any]) -> None:
            """The first stage for one pass and part of the lines; or with None, the other absorbers' tables."""
            if line_sum and job:
                line_sum.sum_coarse(coarse, *job, scratch(memory))
            else:
                tables.extend(self._tables(first, count))

        # The exact sum is made block by block instead.
        jobs: list[tuple[int, int] | None] = [None] if self._smooth.absorbers and not self._exact else []
        for index, summed in enumerate(coarse):
            jobs += [(index, part) for part in range(len(summed.summary))]
        workers.map(do_shared, jobs)
        blank = [field for field in range(fields) if not line_sum or field not in line_sum.written]

        def finish(start: int, memory: dict[str, Any]) -> Result:
            size = min(self.block_points, first + count - start)
            if "depths" not in memory:
                memory["depths"] = vectors(fields * self.block_points // WIDTH * layers, dtype=self.dtype, zeroed=False)
            depths = memory["depths"][: fields * size // WIDTH * layers].reshape(fields, -1, layers, WIDTH)
            for field in blank:
                depths[field] = 0
            if line_sum:
                line_sum.fill(coarse, start, depths, scratch(memory))
            for table in self._tables(start, size) if self._exact else tables:
                table.add_to(depths, start)
            if self._clips:
                clip_at_zero(depths.reshape(fields, -1, WIDTH))
            return consume(Block(start, self._grid._at, depths, memory))

        return finish
