"""Optical depths of the absorbers that the multigrid does not take: computed at their nodes, and linear between."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt.grid import Grid
from lblrt.kernels.tables import add_interpolated
from lblrt_base.model import Array
from spectroscopy import Absorber, Air
from spectroscopy.smooth.banded import BandedContinuum
from spectroscopy.smooth.water import WaterContinuum

_SMOOTH_STEPS = 20  # between the nodes of a continuum, from which the nearest point will do for each


class Table(NamedTuple):
    field: int
    nodes: Array
    values: Array

    def add_to(self, depths: Array, first: int) -> None:
        """``depths`` are those of the block that starts at point ``first``."""
        add_interpolated(self.nodes, self.values, first, depths[self.field])


class SmoothDepths:
    def __init__(self, absorbers: Sequence[Absorber], grid: Grid, at_every_point: bool = False) -> None:
        self.absorbers, self._grid = absorbers, grid
        self._nodes = [None if at_every_point else self._node_points(absorber) for absorber in absorbers]
        self.density = sum(grid.size if nodes is None else nodes.size for nodes in self._nodes) / grid.size
        """The nodes for each point of the grid."""

    def _node_points(self, absorber: Absorber) -> Array | None:
        """The grid points on both sides of each node, between which the absorber is linear; None for all points."""
        nodes = absorber.nodes(self._grid.start, self._grid.stop)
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

    def tables(self, air: Air, fields: Sequence[str], first: int, count: int, dtype: Any) -> list[Table]:
        """The absorbers summed on the union of their nodes among these points, with the derivatives by ``fields``."""
        last = min(first + count, self._grid.size) - 1
        if not self.absorbers:
            return []
        if any(nodes is None for nodes in self._nodes):
            points = np.arange(first, last + 1)
        else:
            points = np.unique(np.concatenate([[first, last], *self._nodes]).clip(first, last))
        wavenumber = self._grid._at(points)
        gases = [name for name in fields if name != TEMPERATURE]
        sums: dict[int, Array] = {}
        for absorber in self.absorbers:
            found = absorber.absorb(air, wavenumber, temperature=TEMPERATURE in fields, gases=gases)
            named = found.per_ln_fraction | {TEMPERATURE: found.per_kelvin}
            for field, values in enumerate([found.optical_depth, *map(named.get, fields)]):
                if values is not None:
                    sums[field] = sums[field] + values if field in sums else values
        nodes = np.concatenate([[first - 1], points, [last + 1]])
        tables = [Table(field, nodes, np.zeros((nodes.size, len(values)), dtype)) for field, values in sums.items()]
        for table in tables:
            table.values[1:-1] = sums[table.field].T
        return tables
