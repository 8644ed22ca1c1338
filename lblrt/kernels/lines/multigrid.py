"""A pyramid of grids, each twice as coarse as the last, and the wings of all lines summed on it at once.

Far from its centre every line is a multiple of 1/x². So a line leaves a *charge* on the nodes around it, and one
convolution for each level gives the wings of all lines: the multilevel summation of Skeel, Tezcan and Hardy,
"Multiple grid methods for classical molecular dynamics". Lengths are in steps of the finest grid. See docs/kernels.md.
"""

from typing import NamedTuple

import numpy as np

from lblrt.kernels.vectors.jit import inline, routine
from lblrt.kernels.vectors.lanes import Lanes, absolute, add_to, all_below, like, load, plain, store
from lblrt_base.model import Array

FIRST, LAST, ORIGIN = 0, 1, 2  # columns of Pyramid.spans
LOWER_CUTOFF, CENTRE, UPPER_CUTOFF = range(3)  # the runs of a level's taps
ODD, CURVED, KINDS = 1, 2, 4
"""The kind of a charge is the sum of its traits: the odd wing that mixing adds, and the curved pedestal of CO2."""
PADDING = 12
"""Zero nodes on each side of a level's charges, so that no stencil need test its nodes."""

_NEAR, _MIDDLE, _FAR = 150 / 256, -25 / 256, 3 / 256  # six-point Lagrange weights at a midpoint
_NO_CHARGE = 1e-37

Four = tuple[Lanes, Lanes, Lanes, Lanes]


class Mesh(NamedTuple):
    """The levels, and the wing that is shared out among them as taps. Level l has a node every 2^l steps."""

    start: float  # cm⁻¹, at node 0
    per_wavenumber: float  # steps in 1 cm⁻¹
    cutoff: float
    pedestal: float  # 1 if the value at the cut-off is subtracted, else 0
    radius: float  # nodes within which a level's wing is softened
    nodes_per_width: float  # that resolve a strong line
    relative_error: float  # allowed to any one approximation
    finest: int  # level that takes charges
    split: int  # levels from here up are summed for a whole chunk, finer ones block by block
    top: int  # coarsest level; negative if the cut-off is too close for any charges
    runs: Array  # (level, 3, 2): first offset and count of the taps at the lower cut-off, centre and upper cut-off
    taps: Array  # (kind, level, 3, tap), float32


class Pyramid(NamedTuple):
    """Node n of level l, FIRST <= n <= LAST, is vector ``spans[l, ORIGIN] + n`` of ``values``."""

    values: Array
    spans: Array


class Charges(NamedTuple):
    """A pyramid for each kind of charge, end to end in ``values``. Each is cleared when it gets its first charge."""

    values: Array
    spans: Array
    levels: Array  # (2,), int64: the lowest and highest in use
    in_use: Array  # (kind,), bool


@routine
def lay_out(spans: Array, low: int, high: int, first: int, last: int, margin: int) -> None:
    """Give level ``low`` the nodes first to last, and each level up to ``high`` those that the one below needs.

    Each gets ``margin`` more on both sides, and a whole number of fours.
    """
    used = PADDING
    for level in range(low, high + 1):
        start, stop = (first - margin) & ~3, (last + margin) | 3
        spans[level, FIRST], spans[level, LAST], spans[level, ORIGIN] = start, stop, used - start
        used += stop - start + 1 + PADDING
        first, last = ((first & ~3) >> 1) - 2, ((last | 3) >> 1) + 3


@routine
def clear(pyramid: Pyramid, low: int, high: int) -> None:
    values, spans = pyramid
    start = spans[low, ORIGIN] + spans[low, FIRST] - PADDING
    for row in range(start, spans[high, ORIGIN] + spans[high, LAST] + PADDING + 1):
        store(values, row, 0.0)


@inline
def reset(charges: Charges, low: int, high: int, first: int, last: int, margin: int) -> None:
    """Drop all charges, and `lay_out` their pyramids anew."""
    lay_out(charges.spans, low, high, first, last, margin)
    charges.levels[0], charges.levels[1] = low, high
    for kind in range(KINDS):
        charges.in_use[kind] = False


@inline
def pyramid_of(charges: Charges, kind: int) -> Pyramid:
    pyramid = Pyramid(charges.values[kind * (len(charges.values) // KINDS) :], charges.spans)
    if not charges.in_use[kind]:
        charges.in_use[kind] = True
        clear(pyramid, charges.levels[0], charges.levels[1])
    return pyramid


@inline
def add_charge(charges: Pyramid, level: int, node: int, t: Lanes, charge: Lanes, second: Lanes, fourth: Lanes) -> None:
    """Share a charge at ``node + t`` among six nodes, keeping its second and fourth moments (in nodes).

    A line of finite width is a point charge with such moments, so each weight is a Lagrange polynomial averaged over
    them. The polynomials are written in u = t − 1/2, where mirrored nodes differ only in sign.
    """
    values, spans = charges
    if node - 2 < spans[level, FIRST] or node + 3 > spans[level, LAST]:
        return
    u = t - 0.5
    square = u * u
    m2, m3 = square + second, u * (square + 3.0 * second)
    m4 = square * (square + 6.0 * second) + fourth
    m5 = u * (square * (square + 10.0 * second) + 5.0 * fourth)
    row = spans[level, ORIGIN] + node
    # Each mirrored pair of nodes. `total` and `product` are of u² at the other two pairs, where its polynomial is zero.
    for distance, scale, total, product in (
        (0, 1 / 12, 8.5, 14.0625),
        (1, -1 / 24, 6.5, 1.5625),
        (2, 1 / 120, 2.5, 0.5625),
    ):
        even = (m4 - total * m2 + product) * ((distance + 0.5) * scale)
        odd = (m5 - total * m3 + product * u) * scale
        add_to(values, row - distance, charge * (even - odd))
        add_to(values, row + 1 + distance, charge * (even + odd))


@routine
def _coarsen(charges: Pyramid, level: int) -> None:
    """Hand a level's charges on to the next: the transpose of `refine`."""
    values, spans = charges
    first = max(spans[level + 1, FIRST], (spans[level, FIRST] - PADDING + 6) >> 1)
    last = min(spans[level + 1, LAST], (spans[level, LAST] + PADDING - 5) >> 1)
    for node in range(first, last + 1):
        row = spans[level, ORIGIN] + 2 * node
        total = load(values, row) + _NEAR * (load(values, row - 1) + load(values, row + 1))
        total += _MIDDLE * (load(values, row - 3) + load(values, row + 3))
        total += _FAR * (load(values, row - 5) + load(values, row + 5))
        add_to(values, spans[level + 1, ORIGIN] + node, total)


@inline
def _four_sums(charges: Array, row: int, taps: Array, low: int, high: int) -> Four:
    """Of the taps low to high, for four nodes at once, so that each charge and tap is loaded once for four products."""
    a, b, c = load(charges, row + low), load(charges, row + low + 1), load(charges, row + low + 2)
    sum_a = sum_b = sum_c = sum_d = like(0.0, a)
    for tap in range(low, high):
        weight, d = taps[np.uint64(tap)], load(charges, row + tap + 3)
        sum_a, sum_b, sum_c, sum_d = sum_a + weight * a, sum_b + weight * b, sum_c + weight * c, sum_d + weight * d
        a, b, c = b, c, d
    return sum_a, sum_b, sum_c, sum_d


@inline
def _four_mirrored_sums(charges: Array, row: int, taps: Array, reach: int, parity: float) -> Four:
    """The same for all the taps of a centre, whose two sides are alike but for their ``parity``: half the products."""
    middle, weight = row + reach, taps[np.uint64(reach)]
    a, b, c, d = load(charges, middle), load(charges, middle + 1), load(charges, middle + 2), load(charges, middle + 3)
    sum_a, sum_b, sum_c, sum_d = weight * a, weight * b, weight * c, weight * d
    e, f, g, h = a, b, c, d  # these move down as a to d move up
    for distance in range(1, reach + 1):
        weight = taps[np.uint64(reach + distance)]
        a, b, c, d = b, c, d, load(charges, middle + 3 + distance)
        e, f, g, h = load(charges, middle - distance), e, f, g
        sum_a, sum_b = sum_a + weight * (a + parity * e), sum_b + weight * (b + parity * f)
        sum_c, sum_d = sum_c + weight * (c + parity * g), sum_d + weight * (d + parity * h)
    return sum_a, sum_b, sum_c, sum_d


@routine
def _convolve(mesh: Mesh, charges: Pyramid, field: Pyramid, kind: int, level: int, run: int) -> None:
    offset, count = mesh.runs[level, run, 0], mesh.runs[level, run, 1]
    first, last, origin = charges.spans[level, FIRST], charges.spans[level, LAST], charges.spans[level, ORIGIN]
    source, taps = charges.values, mesh.taps[kind, level, run]
    start, charged = max(field.spans[level, FIRST], (first - offset - count) & ~3), first
    for node in range(start, min(field.spans[level, LAST], last - offset) + 1, 4):
        # On fine levels, long stretches have no charge.
        charged = max(charged, node + offset)
        while charged <= last and all_below(absolute(plain(load(source, origin + charged))), _NO_CHARGE):
            charged += 1
        low, high = max(0, charged - 3 - node - offset), min(count, last + 1 - node - offset)
        if low >= high or charged > last:
            continue
        row = origin + node + offset
        if run != CENTRE or high - low < count:
            sums = _four_sums(source, row, taps, low, high)
        elif kind & ODD:
            sums = _four_mirrored_sums(source, row, taps, -offset, -1.0)
        else:
            sums = _four_mirrored_sums(source, row, taps, -offset, 1.0)
        row = field.spans[level, ORIGIN] + node
        add_to(field.values, row, sums[0])
        add_to(field.values, row + 1, sums[1])
        add_to(field.values, row + 2, sums[2])
        add_to(field.values, row + 3, sums[3])


@routine
def add_wings(mesh: Mesh, charges: Charges, field: Pyramid, low: int, high: int) -> None:
    """Add to each level of the field its part of the wings of the charges on it and below it."""
    for kind in range(KINDS):
        if not charges.in_use[kind]:
            continue
        pyramid = pyramid_of(charges, kind)
        for level in range(low, high + 1):
            for run in range(3):
                if mesh.runs[level, run, 1]:
                    _convolve(mesh, pyramid, field, kind, level, run)
            if level < high:
                _coarsen(pyramid, level)


@routine
def refine(field: Pyramid, level: int, adding: bool) -> None:
    """Interpolate the level above into this one, adding to it or overwriting it."""
    values, spans = field
    row = spans[level + 1, ORIGIN] + (spans[level, FIRST] >> 1)
    a, b, c = load(values, row - 2), load(values, row - 1), load(values, row)
    d, e = load(values, row + 1), load(values, row + 2)
    for target in range(spans[level, ORIGIN] + spans[level, FIRST], spans[level, ORIGIN] + spans[level, LAST], 2):
        f = load(values, row + 3)
        between = _NEAR * (c + d) + _MIDDLE * (b + e) + _FAR * (a + f)
        if adding:
            add_to(values, target, c)
            add_to(values, target + 1, between)
        else:
            store(values, target, c)
            store(values, target + 1, between)
        a, b, c, d, e = b, c, d, e, f
        row += 1
