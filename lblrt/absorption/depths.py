"""Optical depths of all absorbers, handed to a consumer in cache-sized blocks."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lblrt.absorption.line_absorber import TEMPERATURE, LineAbsorber
from lblrt.absorption.mixing import may_be_negative
from lblrt.absorption.multigrid_sum import MultigridSum
from lblrt.absorption.survey import Survey
from lblrt.grid import Grid
from lblrt.kernels.tables import add_interpolated, clip_at_zero
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt.settings import Physics
from lblrt.threads import Workers
from lblrt_base.model import Array
from lblrt_base.progress import Progress
from spectroscopy import Absorber, Air
from spectroscopy.smooth.banded import BandedContinuum
from spectroscopy.smooth.water import WaterContinuum

_BLOCK_POINTS, _BLOCK_BYTES = 8192, 8 << 20
_CHUNK_POINTS, _CHUNK_BYTES = 1 << 19, 150 << 20
_EXACT_EVALUATIONS = 3e8  # in one block, so that an interrupt is soon heard
_MOST_STEPS = 1e9  # in a cut-off, for the multigrid kernels' 32-bit numbers
_SMOOTH_STEPS = 20  # between the nodes of a continuum, from which the nearest point will do for each
_BRIEF = 5e6  # layer-points: a few milliseconds

Result = TypeVar("Result")


@dataclass
class Block:
    first: int
    """The grid point that it starts at."""
    grid: Grid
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
        return self.grid._at(np.arange(self.first, self.first + self.count * WIDTH, dtype=float)).reshape(-1, WIDTH)


class _Table(NamedTuple):
    field: int
    nodes: Array
    values: Array


def needs_exact_sum(lines: LineAbsorber, grid: Grid, physics: Physics, survey: Survey) -> bool:
    # A line cut off near its own width is a small difference of large numbers, which needs double precision.
    cut_short = lines.subtract_pedestal and lines.cutoff < 4 * survey.widest
    return physics.accuracy == "exact" or cut_short or lines.cutoff > _MOST_STEPS * grid.spacing


class Depths:
    def __init__(
        self,
        lines: LineAbsorber,
        others: Sequence[Absorber],
        air: Air,
        grid: Grid,
        physics: Physics,
        survey: Survey,
        factors: Array,
        fields: Sequence[str] = (),
        clip: bool = True,
    ) -> None:
        """``fields`` name the derivatives wanted: "temperature", or gases for their ln fraction.

        Mixed lines may sum to less than zero. With ``clip``, the total of all absorbers is then zero.
        """
        self._air, self._grid, self._fields = air, grid, fields
        self._line_positions = lines.lines.wavenumber
        self._multigrid: MultigridSum | None = None
        self._absorbers: list[Absorber] = list(others)
        self._exact = needs_exact_sum(lines, grid, physics, survey)
        signed = may_be_negative(lines, grid.start, grid.stop)
        self._clips = signed and clip
        if self._exact:
            self._absorbers.append(lines)
        elif len(lines.lines):
            self._multigrid = MultigridSum(lines, air, grid, survey, factors, fields, float(physics.accuracy), signed)
        self.dtype = np.float64 if self._exact else np.float32
        self._points = math.ceil(grid.size / WIDTH) * WIDTH
        self._nodes = [self._node_points(absorber) for absorber in self._absorbers]

        values = (1 + len(fields)) * air.temperature_k.size
        lines_in_reach = lines.count_in_reach(grid.start, grid.stop)
        block = min(_BLOCK_POINTS, _BLOCK_BYTES / (4 * values))
        if self._exact:
            share = min(1.0, 2 * lines.cutoff / (grid.stop - grid.start + 1e-9))
            block = min(block, _EXACT_EVALUATIONS / (1 + lines_in_reach * share * values))
        self.block_points = min(self._points, 1 << max(6, int(math.log2(block))))
        # Threads would lose more in starting and in turns at the GIL than they could gain.
        self._brief = not self._exact and (values + 8) * (self._points + 50 * lines_in_reach) < _BRIEF
        density = sum(grid.size if nodes is None else nodes.size for nodes in self._nodes) / grid.size
        line_bytes = self._multigrid.bytes_per_point if self._multigrid else 0
        chunk = _CHUNK_BYTES / (1 + 32 * values * density + line_bytes)
        self._chunk_points = max(1, int(min(chunk, _CHUNK_POINTS) / self.block_points)) * self.block_points

    def _node_points(self, absorber: Absorber) -> Array | None:
        """The grid points on both sides of each node, between which the absorber is linear; None for all points."""
        nodes = None if self._exact else absorber.nodes(self._grid.start, self._grid.stop)
        if nodes is None:
            return None
        position = (np.asarray(nodes) - self._grid.start) / self._grid.spacing
        around = np.rint(position)[:, None] + [-1, 0, 1]
        if isinstance(absorber, BandedContinuum | WaterContinuum) and position.size > 2:
            # Their curves have no corners, except where a band ends between two close nodes.
            gaps = np.diff(position)
            is_smooth = np.pad(np.minimum(gaps[:-1], gaps[1:]) > _SMOOTH_STEPS, 1)
            around[is_smooth] = around[is_smooth, 1:2]
        return np.unique(around.clip(0, self._grid.size - 1).astype(np.int64))

    def _tables(self, first: int, count: int) -> list[_Table]:
        """The absorbers that the multigrid does not take, summed on the union of their nodes."""
        last = min(first + count, self._grid.size) - 1
        if not self._absorbers:
            return []
        if any(nodes is None for nodes in self._nodes):
            points = np.arange(first, last + 1)
        else:
            points = np.unique(np.concatenate([[first, last], *self._nodes]).clip(first, last))
        wavenumber = self._grid._at(points)
        gases = [name for name in self._fields if name != TEMPERATURE]
        sums: dict[int, Array] = {}
        for absorber in self._absorbers:
            found = absorber.absorb(self._air, wavenumber, temperature=TEMPERATURE in self._fields, gases=gases)
            named = found.per_ln_fraction | {TEMPERATURE: found.per_kelvin}
            for field, values in enumerate([found.optical_depth, *map(named.get, self._fields)]):
                if values is not None:
                    sums[field] = sums[field] + values if field in sums else values
        nodes = np.concatenate([[first - 1], points, [last + 1]])
        tables = [
            _Table(field, nodes, np.zeros((nodes.size, len(values)), self.dtype)) for field, values in sums.items()
        ]
        for table in tables:
            table.values[1:-1] = sums[table.field].T
        return tables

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
        multigrid = self._multigrid
        fields, layers = 1 + len(self._fields), self._air.temperature_k.size
        coarse = multigrid.prepare(first, count) if multigrid else []
        tables: list[_Table] = []

        def scratch(memory: dict[str, Any]) -> Any:
            if multigrid and "lines" not in memory:
                memory["lines"] = multigrid.scratch(self._chunk_points, self.block_points)
            return memory["lines"]

        def do_shared(job: tuple[int, int] | None, memory: dict[str, Any]) -> None:
            """The first stage for one pass and part of the lines; or with None, the other absorbers' tables."""
            if multigrid and job:
                multigrid.sum_coarse(coarse, *job, scratch(memory))
            else:
                tables.extend(self._tables(first, count))

        # The exact sum is made block by block instead.
        jobs: list[tuple[int, int] | None] = [None] if self._absorbers and not self._exact else []
        for index, summed in enumerate(coarse):
            jobs += [(index, part) for part in range(len(summed.summary))]
        workers.map(do_shared, jobs)
        blank = [field for field in range(fields) if not multigrid or field not in multigrid.written]

        def finish(start: int, memory: dict[str, Any]) -> Result:
            size = min(self.block_points, first + count - start)
            if "depths" not in memory:
                memory["depths"] = vectors(fields * self.block_points // WIDTH * layers, dtype=self.dtype, zeroed=False)
            depths = memory["depths"][: fields * size // WIDTH * layers].reshape(fields, -1, layers, WIDTH)
            for field in blank:
                depths[field] = 0
            if multigrid and coarse:
                multigrid.fill(coarse, start, depths, scratch(memory))
            for table in self._tables(start, size) if self._exact else tables:
                add_interpolated(table.nodes, table.values, start, depths[table.field])
            if self._clips:
                clip_at_zero(depths.reshape(fields, -1, WIDTH))
            return consume(Block(start, self._grid, depths, memory))

        return finish
