"""The multigrid sum over lines for a group of 16 layers, in two stages. docs/kernels.md defines its words.

`sum_coarse` visits every line once and fills the coarse levels for a whole chunk. It leaves orders for the lines that
need finer levels, which `sum_fine` carries out block by block, in cache.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lblrt.kernels.lines.deposit import deposit, fold
from lblrt.kernels.lines.multigrid import (
    FIRST,
    LAST,
    ORIGIN,
    Charges,
    Mesh,
    Pyramid,
    add_wings,
    clear,
    lay_out,
    refine,
    reset,
)
from lblrt.kernels.lines.plan import NO_LEVEL, Plan, crowded_peak, fold_level, matters, plan_of
from lblrt.kernels.lines.radiation import apply_radiation_term
from lblrt.kernels.lines.shape import PEAK, Group, Lines, Shapes, get_shape, put_shape, shape_of
from lblrt.kernels.vectors.jit import inline, kernel
from lblrt.kernels.vectors.lanes import WIDTH, add_to, load, maximum, plain, prefetch, slope, store, transpose
from lblrt_base.model import Array

ORDER_SIZE = 8
_AHEAD = 2  # vectors; a group's layers lie too far apart from one to the next for the processor to guess
SLAB_NODES = 2048
"""A slab is the lines within this many nodes of the split level. The first stage sums one slab at a time."""

# Columns of Coarse.summary.
SUMMARY_SIZE = 9
FIRST_LINE, END_LINE, FIELD_ORIGIN, FIRST_NODE, LAST_NODE, NEAR_ORDERS, WIDE_ORDERS, NEAR_REACH, LOWEST = range(9)
# Rows of Scratch.queues: the slots to fold, those to plan, and each slot's level if it is folded.
_TO_FOLD, _TO_PLAN, _FOLD_LEVEL = range(3)


class Coarse(NamedTuple):
    """What the first stage hands to the second. The lines come in parts, for threads to share."""

    field: Array  # vectors: node n of the split level is at a part's FIELD_ORIGIN + n, as far as its lines reach
    first_node: int  # of the chunk
    nodes: int
    slack: float  # the largest pressure shift, in steps
    orders: Array  # (line, ORDER_SIZE), int32: a line and its Plan; near ones from a part's front, wide from its back
    first_line: int  # whose row of `orders` is 0
    summary: Array  # (part, SUMMARY_SIZE), int64


class Scratch(NamedTuple):
    charges: Charges
    field: Pyramid
    shapes: Shapes
    queues: Array  # (3, slot), int64
    tile: Array  # 16 vectors


@inline
def _position(lines: Lines, line: int, mesh: Mesh) -> float:
    return (lines.wavenumber[line] - mesh.start) * mesh.per_wavenumber


@inline
def _first_line_past(lines: Lines, low: int, high: int, wavenumber: float) -> int:
    while low < high:
        middle = (low + high) // 2
        if lines.wavenumber[middle] <= wavenumber:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _leave_order(coarse: Coarse, summary: Array, line: int, plan: Plan, mesh: Mesh) -> None:
    """Wide orders reach to the cut-off. They are kept apart, so that a block need not look that far for the rest."""
    if plan.charge == NO_LEVEL or plan.edge < mesh.split:
        summary[WIDE_ORDERS] += 1
        row = summary[END_LINE] - summary[WIDE_ORDERS]
    else:
        row = summary[FIRST_LINE] + summary[NEAR_ORDERS]
        summary[NEAR_ORDERS] += 1
        summary[NEAR_REACH] = max(summary[NEAR_REACH], (plan.reach + 1) << plan.base)
    summary[LOWEST] = min(summary[LOWEST], plan.base, plan.edge)
    order = coarse.orders[row - coarse.first_line]
    order[0] = line
    for index, value in enumerate(plan):
        order[1 + index] = value


@inline
def _line_of(order: Array) -> Any:
    """Widened, like its plan, so that both stages share one compiled copy of what they call."""
    return np.int64(order[0])


@inline
def _plan_in(order: Array) -> Plan:
    wide: Any = np.int64
    return Plan(
        wide(order[1]), wide(order[2]), wide(order[3]), wide(order[4]), wide(order[5]), wide(order[6]), wide(order[7])
    )


@inline
def _sum_slab(
    lines: Lines, first: int, end: int, group: Group, mesh: Mesh, coarse: Coarse, summary: Array, scratch: Scratch
) -> None:
    """Fold or deposit the lines first to end, a batch at a time.

    Lines are sorted out without a branch: each is written to the end of a list, which grows only if it belongs there.
    """
    charges, field, shapes, queues, _ = scratch
    line = first
    while line < end:
        count = folded = planned = 0
        while line < end and count < len(shapes.lines):
            shapes.lines[np.uint64(count)] = line
            count += matters(lines, line, group)
            line += 1
        for slot in range(count):
            shape = shape_of(lines, shapes.lines[slot], group, mesh)
            put_shape(shapes, slot, shape)
            shapes.scalars[slot, PEAK] = crowded_peak(lines, shapes.lines[slot], group, mesh, shape)
            queues[_FOLD_LEVEL, slot] = fold_level(shape, mesh)
        for slot in range(count):
            weak = (shapes.scalars[slot, PEAK] < 1) & (queues[_FOLD_LEVEL, slot] <= mesh.top)
            queues[_TO_FOLD, folded], queues[_TO_PLAN, planned] = slot, slot
            folded, planned = folded + weak, planned + 1 - weak
        for slot in queues[_TO_FOLD, :folded]:
            fold(get_shape(shapes, slot), queues[_FOLD_LEVEL, slot], mesh, charges, field)
        for slot in queues[_TO_PLAN, :planned]:
            shape, chosen = get_shape(shapes, slot), shapes.lines[slot]
            plan = plan_of(lines, chosen, group, mesh, shape, shapes.scalars[slot, PEAK])
            deposit(shape, plan, mesh, mesh.split, max(mesh.top, 0), charges, field)
            if min(plan.base, plan.edge) < mesh.split:
                _leave_order(coarse, summary, chosen, plan, mesh)


@kernel
def sum_coarse(lines: Lines, group: Group, mesh: Mesh, coarse: Coarse, part: int, scratch: Scratch) -> None:
    """Sum one part of the lines on the levels from the split up, into ``coarse``, whose field starts as zero."""
    charges, field, summary = scratch.charges, scratch.field, coarse.summary[part]
    split, high, per_node = mesh.split, max(mesh.top, 0), 1.0 / (1 << mesh.split)
    summary[FIRST_NODE], summary[LAST_NODE] = coarse.first_node + coarse.nodes, coarse.first_node
    summary[LOWEST] = split
    end = summary[FIRST_LINE]
    while end < summary[END_LINE]:
        first, start = end, _position(lines, end, mesh)
        limit = lines.wavenumber[first] + (SLAB_NODES << split) / mesh.per_wavenumber
        end = _first_line_past(lines, first, summary[END_LINE], limit)
        low_node = math.floor((start - coarse.slack) * per_node)
        high_node = math.ceil((_position(lines, end - 1, mesh) + coarse.slack) * per_node)
        reach = int(1.5 * mesh.cutoff * per_node) + 4
        first_node = max(coarse.first_node, low_node - reach)
        last_node = min(coarse.first_node + coarse.nodes - 1, high_node + reach)
        if first_node > last_node:
            continue
        reset(charges, split, high, low_node, high_node, 4)
        lay_out(field.spans, split, high, first_node, last_node, 0)
        clear(field, split, high)
        _sum_slab(lines, first, end, group, mesh, coarse, summary, scratch)
        add_wings(mesh, charges, field, split, mesh.top)
        for level in range(high - 1, split - 1, -1):
            refine(field, level, True)
        origin = summary[FIELD_ORIGIN]
        for node in range(first_node, last_node + 1):
            add_to(coarse.field, origin + node, load(field.values, field.spans[split, ORIGIN] + node))
        summary[FIRST_NODE], summary[LAST_NODE] = min(summary[FIRST_NODE], first_node), last_node


@inline
def _first_order_past(lines: Lines, mesh: Mesh, orders: Array, position: float) -> int:
    low, high = 0, len(orders)
    while low < high:
        middle = (low + high) // 2
        if _position(lines, _line_of(orders[middle]), mesh) < position:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _carry_out(
    lines: Lines, group: Group, mesh: Mesh, orders: Array, start: float, stop: float, scratch: Scratch
) -> None:
    """Deposit on the fine levels the lines of those orders that lie from ``start`` to ``stop``."""
    charges, field, shapes, _, _ = scratch
    end = _first_order_past(lines, mesh, orders, stop)
    for first in range(_first_order_past(lines, mesh, orders, start), end, len(shapes.lines)):
        count = min(len(shapes.lines), end - first)
        for slot in range(count):
            put_shape(shapes, slot, shape_of(lines, _line_of(orders[first + slot]), group, mesh))
        for slot in range(count):
            plan = _plan_in(orders[first + slot])
            deposit(get_shape(shapes, slot), plan, mesh, 0, mesh.split - 1, charges, field)


@inline
def _fill_fine_levels(
    lines: Lines, group: Group, mesh: Mesh, coarse: Coarse, first: int, last: int, lowest: int, scratch: Scratch
) -> None:
    charges, field, high = scratch.charges, scratch.field, mesh.split - 1
    # Every level holds the charges that the widest taps here can see.
    halo = int(2 * mesh.radius + 12) << high
    finest = min(max(lowest, mesh.finest), high)
    reset(charges, finest, high, (first - halo) >> finest, (last + halo) >> finest, 0)
    for summary in coarse.summary:
        orders = coarse.orders[summary[FIRST_LINE] - coarse.first_line : summary[END_LINE] - coarse.first_line]
        near = max(halo, summary[NEAR_REACH] + (8 << high)) + coarse.slack
        wide = 1.5 * mesh.cutoff + halo + coarse.slack
        near_orders, wide_orders = orders[: summary[NEAR_ORDERS] : 1], orders[::-1][: summary[WIDE_ORDERS]]
        for chosen, reach in ((near_orders, near), (wide_orders, wide)):
            _carry_out(lines, group, mesh, chosen, first - reach, last + reach, scratch)
    add_wings(mesh, charges, field, finest, high)


@kernel
def sum_fine(lines: Lines, group: Group, mesh: Mesh, coarse: Coarse, first: int, count: int, scratch: Scratch) -> int:
    """Finish ``count`` points from point ``first``, a multiple of 16. Returns their first row in the scratch field."""
    field, split, last = scratch.field, mesh.split, first + count - 1
    lowest = split
    for summary in coarse.summary:
        lowest = min(lowest, summary[LOWEST])
    lay_out(field.spans, 0, split, first, last, 0)
    clear(field, lowest, split)
    span = field.spans[split]
    for summary in coarse.summary:
        for node in range(max(span[FIRST], summary[FIRST_NODE]), min(span[LAST], summary[LAST_NODE]) + 1):
            add_to(field.values, span[ORIGIN] + node, load(coarse.field, summary[FIELD_ORIGIN] + node))
    if lowest < split:
        _fill_fine_levels(lines, group, mesh, coarse, first, last, lowest, scratch)
    for level in range(split - 1, -1, -1):
        refine(field, level, level >= lowest)
    row = field.spans[0, ORIGIN] + first
    if group.radiation_scale:
        apply_radiation_term(group, mesh, first, field.values[row : row + count])
    return row


@kernel
def spread_layers(
    scratch: Scratch, row: int, layers: Array, units: Array, targets: Array, floor: float, depths: Array
) -> None:
    """Turn vectors over layers, from ``row`` of the scratch field, into vectors over wavenumber.

    layers, units: (lane,): each lane's layer, and the optical depth that 1 stands for in it
    targets: (target, 3): which of ``depths`` to write; 1 for the derivative, not the value; 1 to add to what is there
    floor: under the values. Interpolation rings a little below zero beside a strong line
    depths: (depth, vector, layer, 16)
    """
    tile, ahead = scratch.tile, _AHEAD * depths.shape[2]
    for vector in range(depths.shape[1]):
        transpose(scratch.field.values, row + vector * WIDTH, tile)
        for target in range(len(targets)):
            out, derivative, adding = depths[targets[target, 0], vector], targets[target, 1], targets[target, 2]
            for lane in range(len(layers)):
                prefetch(out, layers[lane] + ahead)
                value = load(tile, lane)
                depth = (slope(value) if derivative else maximum(plain(value), floor)) * units[lane]
                if adding:
                    add_to(out, layers[lane], depth)
                else:
                    store(out, layers[lane], depth)
