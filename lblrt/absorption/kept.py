"""Line sums that are kept while only the amounts of some gases change. See docs/kernels.md.

At fixed pressures and temperatures, a gas's lines absorb in proportion to its amount, but for their self-broadening. So
each varying gas is summed once at an *anchor*, with its derivative by that broadening, and later amounts scale the sum.
The anchor is the first air for as long as the accuracy allows, and otherwise the nearest point of a lattice through it.
So a result depends on its own air alone, and not on earlier calls.
"""

import math
import threading
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from lblrt.absorption.line_absorber import LineAbsorber
from lblrt.absorption.line_state import owners_of
from lblrt.absorption.line_table import line_table
from lblrt.absorption.multigrid_sum import Share
from lblrt.grid import Grid
from lblrt.kernels.lines.shape import SPECIES
from lblrt.kernels.tables import add_scaled
from lblrt.kernels.vectors.lanes import WIDTH
from lblrt_base.model import Array
from spectroscopy import Air
from spectroscopy.constants import HPA_PER_ATM
from spectroscopy.molecules import members, whole_gas

MOST_FACTOR = 10.0
"""By which a kept sum's error may grow. It is summed that much more closely."""
BROADENING_SHARE = 0.2
"""Of the relative error allowed: what is left to the curvature of a line's shape in its width."""
_UNNOTICED = 0.1  # of the relative error allowed: a change of width that needs no derivative
_MOST_EXCESS, _ROUNDING = 1e6, 1e-12


class Summer(Protocol):
    """The medium whose lines are kept."""

    def sum_share(self, air: Air, share: Share) -> Array:
        """(sum and perhaps its derivative, vector, layer, 16)"""

    def error_scales(self, gas: str, ratio: Array | float) -> Array:
        """For each path, what the error allowed to a gas is proportional to, with so many times its first amounts."""


class _Term(NamedTuple):
    """A kept array, and its factor in each layer of one of a block's arrays."""

    values: Array
    field: int
    scales: Array


class Mixture:
    """The line sum of one air, as kept arrays with their factors."""

    bytes_per_point = 0.0

    def __init__(self, terms: Sequence[_Term]) -> None:
        self._terms = terms
        self.may_be_negative = any(term.field == 0 and term.scales.min() < 0 for term in terms)
        """Where a depth is nearly nothing, the correction for self-broadening may outweigh it."""
        self.written = {term.field for term in terms}

    def prepare(self, first: int, count: int) -> list[Any]:
        return []

    def scratch(self, chunk_points: int, block_points: int) -> None:
        return None

    def sum_coarse(self, coarse: list[Any], index: int, part: int, scratch: None) -> None:
        """There is no first stage."""

    def fill(self, coarse: list[Any], first: int, depths: Array, scratch: None) -> None:
        in_block, begun = slice(first // WIDTH, first // WIDTH + depths.shape[1]), set()
        for values, field, scales in self._terms:
            add_scaled(values[in_block], scales, depths[field], field not in begun)
            begun.add(field)


class KeptLines:
    def __init__(
        self, lines: LineAbsorber, air: Air, grid: Grid, varying: Collection[str], accuracy: float, summer: Summer
    ) -> None:
        self._air, self._accuracy, self._summer = air, accuracy, summer
        self._varying = {gas for gas in air.fractions if gas in varying}
        self._excess = _excesses(lines, air, grid)
        # The lines of an isotopologue are broadened by its whole gas, so they vary with any of its members.
        families = {whole_gas(gas) for gas in self._varying}
        self._moving = [gas for gas in self._excess if whole_gas(gas) in families]
        self._fixed = [gas for gas in self._excess if gas not in self._moving]
        self._sums: dict[str | None, tuple[bytes, Array]] = {}
        self._lock = threading.Lock()
        array_bytes = 4 * WIDTH * math.ceil(grid.size / WIDTH) * air.air_column.size
        self.most_bytes = (bool(self._fixed) + 2 * len(self._moving)) * array_bytes
        """The most that it can come to hold."""

    def serves(self, air: Air, fields: Collection[str]) -> bool:
        """Whether this air differs only in the varying gases, and the derivatives are by those alone."""
        if not (self._varying.issuperset(fields) and air.fractions.keys() == self._air.fractions.keys()):
            return False
        first, now = map(self._fixed_values, (self._air, air))
        return first.shape == now.shape and bool((np.abs(now - first) <= _ROUNDING * first).all())

    def _fixed_values(self, air: Air) -> Array:
        others = (air.fractions[gas] for gas in self._air.fractions if gas not in self._varying)
        return np.array([air.pressure_hpa, air.temperature_k, air.air_column, *others])

    def mixture(self, air: Air, fields: Sequence[str]) -> Mixture:
        """The line sum of an air that it `serves`, with its derivatives by the ln fractions of ``fields``."""
        terms = []
        if self._fixed:
            no_layers = np.zeros(air.air_column.size, bool)
            (values,) = self._kept(None, b"", self._air, Share(self._fixed, 1.0, no_layers))
            terms.append((values, 0, np.ones(air.air_column.size)))
        for gas in self._moving:
            terms += self._terms_of(gas, air, {name: field for field, name in enumerate(fields, 1)})
        return Mixture([_Term(values, field, scales.astype(np.float32)) for values, field, scales in terms])

    def _terms_of(self, gas: str, air: Air, field_of: dict[str, int]) -> list[tuple[Array, int, Array]]:
        broadeners = members(whole_gas(gas), air.fractions)
        broadening = np.sum([air.fractions[name] for name in broadeners], axis=0)
        excess = self._excess[gas][int(broadening.max() > 0.5)]
        # The error that the first derivative leaves is at most the square of the width's relative change.
        most_change = math.sqrt(BROADENING_SHARE * self._accuracy) / excess / len(broadeners)
        names = dict.fromkeys([gas, *broadeners])
        anchors, anchor_air = {name: self._air.fractions[name] for name in names}, self._air
        if not self._first_serves(gas, air, broadeners, excess, most_change):
            for name, first in anchors.items():
                anchors[name] = _anchored(air.fractions[name], first, most_change if name in broadeners else 1)
            anchor_air = replace(self._air, fractions=self._air.fractions | anchors)
        anchored_broadening = np.sum([anchors[name] for name in broadeners], axis=0)
        self_broadened = self._is_noticed(excess * MOST_FACTOR * anchored_broadening)
        key = b"".join(values.tobytes() for values in (*anchors.values(), self_broadened))
        values, *slopes = self._kept(gas, key, anchor_air, Share([gas], MOST_FACTOR, self_broadened))

        ratio = np.divide(air.fractions[gas], anchors[gas], out=np.zeros(len(anchors[gas])), where=anchors[gas] > 0)
        proportional = [0, field_of[gas]] if gas in field_of else [0]
        terms = [(values, field, ratio) for field in proportional]
        for slope in slopes:
            scales = dict.fromkeys(proportional, ratio * (broadening - anchored_broadening))
            for name in field_of.keys() & set(broadeners):
                scales[field_of[name]] = scales.get(field_of[name], 0) + ratio * air.fractions[name]
            terms += [(slope, field, scales[field]) for field in sorted(scales) if scales[field].any()]
        return terms

    def _first_serves(self, gas: str, air: Air, broadeners: list[str], excess: float, most_change: float) -> bool:
        """Whether the sum at the first amounts holds for these. A layer may lose any share of a trace gas."""
        now, first = air.fractions, self._air.fractions
        if any(np.abs(now[name] - first[name]).max() > most_change for name in broadeners):
            return False
        broadening, first_broadening = (np.sum([one[name] for name in broadeners], axis=0) for one in (now, first))
        lacks_slope = self._is_noticed(excess * broadening) & ~self._is_noticed(excess * MOST_FACTOR * first_broadening)
        if lacks_slope.any() or (now[gas] > 0)[first[gas] == 0].any():
            return False
        ratio = now[gas] / np.maximum(first[gas], 1e-300)
        allowed = MOST_FACTOR * self._summer.error_scales(gas, ratio)
        return bool((ratio.max() * self._summer.error_scales(gas, 1.0) <= allowed).all())

    def _is_noticed(self, widening: Array) -> Array:
        return widening > _UNNOTICED * self._accuracy

    def _kept(self, name: str | None, key: bytes, air: Air, share: Share) -> Array:
        with self._lock:
            if name not in self._sums or self._sums[name][0] != key:
                self._sums.pop(name, None)  # to free its memory first
                self._sums[name] = key, self._summer.sum_share(air, share)
            return self._sums[name][1]


def _excesses(lines: LineAbsorber, air: Air, grid: Grid) -> dict[str, tuple[float, float]]:
    """For each gas with lines in reach, the most that ln(width) changes with its fraction: up to a half, and above."""
    table = line_table(lines.lines)
    reach = lines.cutoff + 1 + table.largest_shift * air.pressure_hpa.max() / HPA_PER_ATM
    rows = slice(*lines.lines.wavenumber.searchsorted([grid.start - reach, grid.stop + reach]))
    kinds = table.arrays.screen[rows, SPECIES].astype(int)
    in_air, alone = lines.lines.gamma_air[rows], lines.lines.gamma_self[rows]
    least_widths = np.minimum(in_air, [(in_air + alone) / 2, alone])
    excess = np.abs(alone - in_air) / np.maximum(least_widths, 1e-300)
    owners, found = owners_of(table.species, air.fractions), {}
    for gas in air.fractions:
        if (owned := (owners == gas)[kinds]).any():
            dilute, pure = excess[:, owned].max(axis=1).clip(1 / _MOST_EXCESS, _MOST_EXCESS)
            found[gas] = float(dilute), float(pure)
    return found


def _anchored(fraction: Array, first: Array, most_change: float) -> Array:
    """The nearest point of a lattice through ``first``: within MOST_FACTOR of ``fraction``, and within ``most_change``.

    The lattice is even in the logarithm up to the knee at which the two limits meet, and even in the fraction above.
    """
    log_step, step = 2 * math.log(MOST_FACTOR), 2 * most_change
    knee = step / log_step

    def place(values: Array) -> Array:
        return np.where(values < knee, np.log(np.maximum(values, 1e-300) / knee) / log_step, (values - knee) / step)

    steps = np.rint(place(fraction) - place(first))
    at = place(first) + steps
    moved = np.where(at < 0, knee * np.exp(np.minimum(at, 0) * log_step), knee + at * step).clip(max=1)
    return np.where(fraction > 0, np.where((steps == 0) & (first > 0), first, moved), 0.0)
