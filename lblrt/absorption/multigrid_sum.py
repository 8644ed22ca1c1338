"""Drives the multigrid kernels: spends the error budget, and owns their memory. See docs/kernels.md."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lblrt.absorption.groups import CORE_WIDTHS, Budget, Change, LayerGroup, build_groups, group_layers
from lblrt.absorption.line_absorber import TEMPERATURE, LineAbsorber
from lblrt.absorption.line_state import SpeciesState, broadened_by, owners_of
from lblrt.absorption.line_table import LineTable, line_table, with_mirror_images
from lblrt.absorption.mesh import build_mesh
from lblrt.absorption.survey import Survey
from lblrt.grid import Grid
from lblrt.kernels.lines import summation
from lblrt.kernels.lines.multigrid import KINDS, Charges, Pyramid
from lblrt.kernels.lines.shape import SHAPE_VECTORS, Shapes
from lblrt.kernels.lines.summation import Coarse, Scratch
from lblrt.kernels.vectors.jit import Repeated
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt_base.model import Array
from spectroscopy import Air
from spectroscopy.constants import C2, HPA_PER_ATM, REFERENCE_K

# One line's error in one group, as a share of the accuracy: the contract allows 1/100 in a layer, 1/10 in the column.
_LAYER_SHARE, _COLUMN_SHARE, _MOST_SHARE = 0.005, 0.12, 0.04
_RINGING_NODES = 8  # of the split level, over which interpolation spreads a core
_HIGHEST_WING = 100.0  # at the cut-off, over the accuracy and the peak: the taper rings by 7e-5 of the wing there
_LOOSEST_SIGNED = 3e-3  # accuracy; odd wings fall slowly, and ring on the short stencils of a looser one
_BUSY = 0.3  # lines for each point, from which lines set the cost
_BATCH = 16  # lines whose shapes are computed ahead
_LEAST_UNIT = 1e-28
_SELF_BROADENED = 4e-4  # mole fraction from which a gas's own broadening shows in its Jacobian
_LINES_PER_PART, _MOST_PARTS = 40_000, 8


class Share(NamedTuple):
    """The lines of some gases, to be summed alone and kept."""

    gases: Sequence[str]
    headroom: float
    """The factor by which their amounts may later grow, and the error with them."""
    self_broadened: Array
    """The layers that need the sum's derivative by the fraction of its own gas in the widths. It is the next array."""


class _Pass(NamedTuple):
    """One sum over some of the lines in one group of layers."""

    group: LayerGroup
    dual: bool
    targets: Array


def _glare(air: Air, grid: Grid) -> Array:
    """How much more a layer's error shows in brightness temperature because colder air may hide what is below it."""
    coldest = np.minimum.accumulate(air.temperature_k)
    return np.exp(np.clip(C2 * grid.stop * (1 / coldest - 1 / air.temperature_k) - 2.3, 0, 1.8))


def _widest(table: LineTable, species: SpeciesState, air: Air) -> Array:
    """For each layer, a bound on the Lorentz half-widths in cm⁻¹."""
    per_atm = table.widest_in_air + table.widest_alone * species.fraction.max(axis=0)
    return per_atm * air.pressure_hpa / HPA_PER_ATM * np.maximum(REFERENCE_K / air.temperature_k, 1)


class MultigridSum:
    def __init__(
        self,
        absorber: LineAbsorber,
        air: Air,
        grid: Grid,
        survey: Survey,
        factors: Array,
        fields: Sequence[str],
        accuracy: float,
        signed: bool,
        only: Share | None = None,
    ) -> None:
        """``factors`` (path, layer) say how much each layer counts; ``fields`` name the derivatives wanted.

        A ``signed`` sum may be negative. With ``only``, that share of the lines is summed in place of any ``fields``.
        """
        table = line_table(absorber.lines)
        if signed:
            accuracy = min(accuracy, _LOOSEST_SIGNED)
        # Few lines cost little beside the points, so they are held to less error, and finite differences stay clean.
        reached = absorber.count_in_reach(grid.start, grid.stop)
        lines_per_point = reached * grid.spacing / (grid.stop - grid.start + 2 * absorber.cutoff)
        spare = float(np.clip(lines_per_point / _BUSY, 0.05, 1 / only.headroom if only else 1))
        glare = _glare(air, grid)
        self._lines, self._step = table.arrays, grid.spacing
        self._mesh = build_mesh(grid.start, grid.spacing, absorber.cutoff, absorber.subtract_pedestal, accuracy)
        self._slack = table.largest_shift * float(air.pressure_hpa.max()) / HPA_PER_ATM / grid.spacing
        reach = absorber.cutoff + (self._slack + 1) * grid.spacing
        if absorber.radiation_term and grid.start < reach:
            self._lines = with_mirror_images(table.arrays, grid.start, grid.stop, reach)
        self._floor = -math.inf if signed else 0.0
        members = group_layers(air, 1e-6 * grid.start if absorber.shape == "voigt" else 0.0)
        share = min(_MOST_SHARE, _COLUMN_SHARE / len(members))
        owners = owners_of(table.species, air.fractions)
        self._passes: list[_Pass] = []
        self._sum_fine = {dual: Repeated(summation.sum_fine) for dual in (False, True)}
        self._spread = {dual: Repeated(summation.spread_layers) for dual in (False, True)}
        blur = (self._slack + (_RINGING_NODES << self._mesh.split)) * grid.spacing
        blur += CORE_WIDTHS * float(survey.species.doppler.max()) * (grid.stop + reach)
        if grid.start < 2 * reach:  # the radiation term lifts the wings of low lines
            blur = math.inf
        widest = _widest(table, survey.species, air)
        written: list[set[int]] = [set() for _ in members]

        def add_pass(
            among: Array,
            chosen: Array,
            judged: Sequence[str] | None,
            by: Change | None,
            values: Sequence[int],
            slopes: Sequence[int],
        ) -> None:
            """Sum the chosen species in the groups ``among``, to the accuracy that the ``judged`` gases or all need.

            The sum goes to the arrays ``values`` of a block, and its derivative ``by``, if any, to ``slopes``.
            """
            if not (among.size and survey.species.amount[chosen].any()):
                return
            # Weak absorption keeps its relative accuracy, and a long path tightens the budget of its layers.
            peaks = np.clip(survey.peak_depths(factors, judged), _LEAST_UNIT, 1.0)[:, None]
            sensitivity = np.maximum(factors * glare / peaks, 1e-3).max(axis=0)
            units = np.maximum(accuracy * share * spare / sensitivity, _LEAST_UNIT)
            rows = [(field, 0) for field in values] + [(field, 1) for field in slopes]
            budget = Budget(units, share / _LAYER_SHARE, accuracy * _HIGHEST_WING * float(peaks.min()), blur, widest)
            groups = build_groups(
                absorber, [members[one] for one in among], air, survey.species, chosen, budget, grid, by
            )
            for number, group in zip(among, groups, strict=True):
                targets = np.array([(field, derivative, field in written[number]) for field, derivative in rows])
                written[number].update(values, slopes)
                self._passes.append(_Pass(group, by is not None, targets))

        def add_share(only: Share) -> None:
            chosen = np.isin(owners, only.gases)
            by_width = Change("", np.zeros_like(chosen), chosen, is_linear=True)
            is_rich = np.array([only.self_broadened[layers].any() for layers in members])
            add_pass(np.flatnonzero(~is_rich), chosen, only.gases, None, [0], [])
            add_pass(np.flatnonzero(is_rich), chosen, only.gases, by_width, [0], [1])

        def add_all() -> None:
            gases = [gas for gas in fields if gas in owners]
            index = {name: number for number, name in enumerate(fields, 1)}
            by = Change(TEMPERATURE, owners[:0], owners[:0]) if TEMPERATURE in index else None
            per_kelvin = [index[TEMPERATURE]] if by else []
            add_pass(np.arange(len(members)), ~np.isin(owners, gases), None, by, [0], per_kelvin)
            for gas in gases:
                owned, broadened = owners == gas, broadened_by(table.species, gas, air.fractions)
                by_gas = Change(gas, owned, broadened)
                is_rich = np.array([air.fractions[gas][layers].max() >= _SELF_BROADENED for layers in members])
                is_rich &= broadened.any()
                rich, dilute = np.flatnonzero(is_rich), np.flatnonzero(~is_rich)
                # A dilute gas's depth is proportional to its fraction, and so is its own derivative by ln fraction.
                add_pass(dilute, owned, [gas], by, [0, index[gas]], per_kelvin)
                if by or (broadened != owned).any():
                    add_pass(rich, owned, [gas], by, [0], per_kelvin)
                    add_pass(rich, broadened, [gas], by_gas, [], [index[gas]])
                else:
                    add_pass(rich, owned, [gas], by_gas, [0], [index[gas]])

        if only:
            add_share(only)
        else:
            add_all()
        self.written = set.intersection(*written)
        """The arrays of a block that `fill` overwrites in all layers."""

    @property
    def bytes_per_point(self) -> float:
        """Of what `prepare` keeps, roughly."""
        wavenumber = self._lines.wavenumber
        span = float(wavenumber[-1] - wavenumber[0]) if wavenumber.size else 0.0
        per_step = wavenumber.size * self._step / max(span, 50.0)
        vector_bytes = 4 * WIDTH * _MOST_PARTS / 2**self._mesh.split
        return sum(vector_bytes * (1 + pass_.dual) + summation.ORDER_SIZE * per_step for pass_ in self._passes)

    def prepare(self, first: int, count: int) -> list[Coarse]:
        """Empty first-stage results for these points, one for each pass."""
        mesh, wavenumber = self._mesh, self._lines.wavenumber
        ends = np.array([first - mesh.cutoff - self._slack - 1, first + count + mesh.cutoff + self._slack])
        first_line, end_line = wavenumber.searchsorted(mesh.start + ends * self._step).tolist()
        parts = min(_MOST_PARTS, math.ceil((end_line - first_line) / _LINES_PER_PART))
        edges = np.linspace(first_line, end_line, parts + 1).astype(np.int64)
        summary = np.zeros((parts, summation.SUMMARY_SIZE), np.int64)
        summary[:, summation.FIRST_LINE], summary[:, summation.END_LINE] = edges[:-1], edges[1:]
        first_node, nodes = (first >> mesh.split) - 16, (count >> mesh.split) + 34
        # Each part keeps only the nodes that its lines can reach.
        reach = 1.5 * mesh.cutoff + self._slack + (8 << mesh.split)
        outer_lines = wavenumber[np.array([edges[:-1], edges[1:] - 1])]
        reached = ((outer_lines - mesh.start) / self._step + [[-reach], [reach]]) / 2**mesh.split
        low, high = reached.clip(first_node, first_node + nodes - 1).astype(np.int64)
        part_ends = np.cumsum(high - low + 1)
        summary[:, summation.FIELD_ORIGIN] = part_ends - 1 - high
        return [
            Coarse(
                field=vectors(int((high - low + 1).sum()), dual=pass_.dual),
                first_node=first_node,
                nodes=nodes,
                slack=self._slack,
                orders=np.empty((end_line - first_line, summation.ORDER_SIZE), np.int32),
                first_line=first_line,
                summary=summary.copy(),
            )
            for pass_ in self._passes
        ]

    def scratch(self, chunk_points: int, block_points: int) -> dict[bool, Scratch]:
        """One thread's memory, for plain and dual passes."""
        mesh = self._mesh
        levels = max(mesh.top, 0) + 2
        slab = summation.SLAB_NODES + int(2 * self._slack) // 2**mesh.split
        reached = min(slab + int(3 * mesh.cutoff) // 2**mesh.split, chunk_points >> mesh.split)
        halo = int(2 * mesh.radius + 12) << mesh.split
        # The two stages share the pyramids, so each has the nodes that the greedier stage needs on its lowest level.
        charge_nodes = max(slab, (block_points + halo) >> max(mesh.finest - 1, 0))
        field_nodes = max(reached, block_points)

        def build(dual: bool) -> Scratch:
            charge_vectors, field_vectors = (2 * nodes + 64 * (levels + 2) for nodes in (charge_nodes, field_nodes))
            charge_spans, field_spans = np.zeros((2, levels, 3), np.int64)
            in_use = np.zeros(KINDS, bool)
            charges = Charges(
                vectors(KINDS * charge_vectors, dual=dual, zeroed=False), charge_spans, np.zeros(2, np.int64), in_use
            )
            field = Pyramid(vectors(field_vectors, dual=dual, zeroed=False), field_spans)
            shape_vectors = vectors(SHAPE_VECTORS * _BATCH, dual=dual)
            shapes = Shapes(np.empty(_BATCH, np.int64), shape_vectors, np.empty((_BATCH, 4)))
            return Scratch(charges, field, shapes, np.empty((3, _BATCH), np.int64), vectors(WIDTH, dual=dual))

        return {dual: build(dual) for dual in {pass_.dual for pass_ in self._passes}}

    def sum_coarse(self, coarse: list[Coarse], index: int, part: int, scratch: dict[bool, Scratch]) -> None:
        group, dual, _ = self._passes[index]
        summation.sum_coarse(self._lines, group.arrays, self._mesh, coarse[index], part, scratch[dual])

    def fill(self, coarse: list[Coarse], first: int, depths: Array, scratch: dict[bool, Scratch]) -> None:
        """Write the block that starts at point ``first`` into ``depths``: (field, vector, layer, 16)."""
        count = depths.shape[1] * WIDTH
        for (group, dual, targets), summed in zip(self._passes, coarse, strict=True):
            row = self._sum_fine[dual](self._lines, group.arrays, self._mesh, summed, first, count, scratch[dual])
            self._spread[dual](scratch[dual], row, group.layers, group.units, targets, self._floor, depths)
