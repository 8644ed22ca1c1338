"""A line's plan: the weaker it is, the coarser its levels and the shorter its core. See docs/kernels.md.

Optical depths are in units of the error that one line may cause, so a peak or a wing below 1 does not show.
"""

import math
from typing import NamedTuple

import numpy as np

from lblrt.kernels.lines.multigrid import CURVED, ODD, Mesh
from lblrt.kernels.lines.shape import (
    CROWDING,
    LEAST_DOPPLER,
    LIKE_DENSITY,
    LOG_DENSITY,
    LOG_SHARPNESS,
    LOG_STRENGTH,
    LOG_TOTAL,
    LOWER_ENERGY,
    MIXING_ROW,
    MOST_DOPPLER,
    RINGING,
    SPECIES,
    Group,
    Lines,
    Shape,
)
from lblrt.kernels.lines.voigt import RATIONAL_ERROR
from lblrt.kernels.vectors.jit import inline
from lblrt.kernels.vectors.lanes import absolute, floor_log2, lane_max, lane_min, lane_sum, load

NO_LEVEL = 63
_LOG_NEGLIGIBLE, _LOG_2 = math.log(0.5), math.log(2)
_MOST_HALVINGS = 16
_HALVED = 0.5 ** np.arange(_MOST_HALVINGS + 1)
# Six-point interpolation errs by the sixth power of the step, so a peak of 2^n errors asks for 2^(n/6) times the nodes.
_DEMAND = 2.0 ** ((np.arange(128) + 0.5) / 6)
_GAUSSIAN_REACH = np.sqrt(2 * math.log(2) * (np.arange(128) + 3))  # sigmas at which such a peak falls to 1/4


class Plan(NamedTuple):
    base: int  # level of the core
    charge: int  # level of the charge; NO_LEVEL if the whole line is evaluated on the base level
    edge: int  # level that sharpens the cut-off, or NO_LEVEL
    reach: int  # of the core, in base nodes
    inner_first: int  # of the base nodes, counted from the nearest, where the two-pole wing form is not enough
    inner_last: int
    precise: int  # 1 if the rational form is not enough there either


@inline
def _octaves_outside(lines: Lines, line: int, group: Group) -> int:
    """How many times a line's errors halve on their way to the window. An odd wing falls too slowly to count on."""
    row = np.uint64(line)  # unsigned, so that Numba does not test for an index from the end
    distance = max(group.low - lines.wavenumber[row], lines.wavenumber[row] - group.high)
    if distance <= 0:
        return 0
    is_even = (not group.mixes) | (lines.table[row, MIXING_ROW] < 0)
    return is_even * max(0, min(_MOST_HALVINGS, floor_log2(distance * (1 / group.wing_length))))


@inline
def matters(lines: Lines, line: int, group: Group) -> bool:
    """False if the line would not be seen even with all its neighbours as strong as it."""
    screen = lines.screen[np.uint64(line)]
    bounds = group.bounds[np.uint32(screen[SPECIES])]
    log_area = screen[LOG_STRENGTH] + bounds[LOG_TOTAL] + screen[LOWER_ENERGY] * group.most_boltzmann
    log_area -= _LOG_2 * _octaves_outside(lines, line, group)
    return log_area + max(screen[LOG_DENSITY], bounds[LOG_SHARPNESS]) > _LOG_NEGLIGIBLE


@inline
def _peak_of(shape: Shape, group: Group) -> float:
    """A line's errors in all layers add up, and each layer has a limit of its own: this bounds both."""
    peak = shape.area / (3.0 * shape.gamma + 2.0 * shape.sigma)
    return max(lane_sum(peak), lane_max(peak) * group.layer_strictness)


@inline
def _gain(lines: Lines, line: int, group: Group, mesh: Mesh) -> float:
    """The most by which the radiation term multiplies the sum, as far as this line's taper reaches."""
    if not group.radiation_scale:
        return 1.0
    highest = min(abs(lines.wavenumber[line]) + 1.5 * mesh.cutoff / mesh.per_wavenumber, group.radiation_scale)
    return highest / group.radiation_scale * min(1.0, highest * group.most_quantum)


@inline
def _slant(shape: Shape) -> float:
    """At a distance x, mixing multiplies a line and its errors by up to 1 + slant · x."""
    return lane_max(absolute(shape.skew)) if shape.kind & ODD else 0.0


@inline
def _company(lines: Lines, line: int, mesh: Mesh, width: float) -> float:
    """The lines of like strength within a width. An error that keeps its sign that far adds up over all of them."""
    return max(1.0, lines.table[line, LIKE_DENSITY] * width / mesh.per_wavenumber)


@inline
def crowded_peak(lines: Lines, line: int, group: Group, mesh: Mesh, shape: Shape) -> float:
    """The peak of a line together with its like neighbours. Broad lines overlap more of them."""
    overlapping = _company(lines, line, mesh, lane_max(shape.gamma))
    peak = _peak_of(shape, group) * _gain(lines, line, group, mesh) * _HALVED[_octaves_outside(lines, line, group)]
    if shape.kind & ODD:  # an odd wing falls slowly, so neighbours add up over several widths
        peak *= 1 + 3 * _slant(shape) * lane_max(shape.gamma + shape.sigma)
    return peak * max(lines.table[line, CROWDING], overlapping)


@inline
def fold_level(shape: Shape, mesh: Mesh) -> int:
    """The level whose nodes are far enough apart for the line to be a point."""
    return max(mesh.split, floor_log2(1.5 * (lane_max(shape.gamma + shape.sigma) + shape.spread)) + 1)


@inline
def _edge_level(height: float, kind: int, gamma: float, mesh: Mesh) -> int:
    """The coarsest level on which the kink or step at the cut-off, of this height, does no harm."""
    if not mesh.pedestal:
        return 0 if height > 0.25 else NO_LEVEL
    if kind & CURVED:  # it ends as a parabola, with only the kink that the line's width leaves
        height = math.sqrt(height) + height * (2 * gamma / mesh.cutoff) ** 2
    return max(0, min(NO_LEVEL, floor_log2(mesh.cutoff / (height + 1e-30))))


@inline
def plan_of(lines: Lines, line: int, group: Group, mesh: Mesh, shape: Shape, peak: float) -> Plan:
    bounds, wavenumber = group.bounds[int(lines.screen[line, SPECIES])], abs(lines.wavenumber[line])
    least_gamma, most_gamma = lane_min(shape.gamma), lane_max(shape.gamma)
    least_sigma, most_sigma = wavenumber * bounds[LEAST_DOPPLER], wavenumber * bounds[MOST_DOPPLER]
    wings = shape.area * shape.gamma * (_gain(lines, line, group, mesh) / math.pi)  # over x²
    slant = _slant(shape)
    own_wing = max(lane_sum(wings), lane_max(wings) * group.layer_strictness)
    wing = own_wing * lines.table[line, CROWDING]
    octaves = max(0, min(127, floor_log2(peak)))
    demand, gaussian_reach = _DEMAND[octaves], _GAUSSIAN_REACH[octaves] * most_sigma

    # The core's level: either the absolute or the relative error must be small enough.
    absolute_step = math.sqrt(least_gamma**2 + 3.6 * least_sigma**2) / (1.23 * demand)
    relative_step = (least_gamma + 0.5 * least_sigma) / mesh.nodes_per_width
    base = max(0, min(mesh.top, floor_log2(max(absolute_step, relative_step))))

    # The charge's level: the softened stretch must hold all of the line that is not yet a wing.
    span = max(math.sqrt(most_gamma**2 + 1.5 * most_sigma**2), 4 * shape.spread)
    softened = max(span * min(mesh.radius, 0.7 + demand), gaussian_reach)
    charge = max(base, mesh.finest, floor_log2(softened / mesh.radius) + 1)

    # Charges take their pedestal from 1/x², which is too high for a broad line by gamma²/cut-off² of itself.
    # The moments of a mixed line's charges make that up to four times as much.
    at_cutoff = (1 + slant * mesh.cutoff) / mesh.cutoff**2
    height, own_height, excess = wing * at_cutoff, own_wing * at_cutoff, 4.0 if shape.kind else 1.0
    taper = mesh.radius * (1 << min(max(charge, mesh.split), 40))
    pedestal_error = own_height * (most_gamma / mesh.cutoff) ** 2 * _company(lines, line, mesh, mesh.cutoff)
    too_broad = excess * pedestal_error > 1 and excess * span**2 > 2 * mesh.relative_error * taper * mesh.cutoff
    too_strong = height > 1e3 and lane_max(wings * load(group.narrow, RINGING)) * at_cutoff > 1
    edge = _edge_level(height, shape.kind, most_gamma, mesh)
    if charge > mesh.top or too_broad or too_strong:
        base = 0 if mesh.cutoff < 2 * gaussian_reach else min(base, edge)
        charge, edge = NO_LEVEL, NO_LEVEL
        reach = mesh.cutoff - shape.spread - 1.5 * (1 << base)
    else:
        # Past the core the softened wing is too low. That must not show in one line, nor summed over its like.
        density = lines.table[line, LIKE_DENSITY] / mesh.per_wavenumber
        skewed = 1 + slant * mesh.radius * (1 << max(charge, mesh.split))
        faint = max(gaussian_reach, 2 * math.sqrt(wing * skewed), 4 * own_wing * skewed * density)
        reach = min(mesh.radius * (1 << charge), faint + shape.spread + (1 << base))
        if 2 * reach < mesh.radius * (1 << charge):  # no wing to speak of: spare the fine levels its charge
            charge = max(charge, mesh.split)
        # The taper is too low on both sides of the cut-off, so its errors add up over all the lines within it.
        tapered = max(charge, mesh.split)
        company = _company(lines, line, mesh, mesh.radius * (1 << tapered))
        needs_edge = min(edge, _edge_level(own_height * company, shape.kind, most_gamma, mesh)) <= tapered
        edge = min(edge, tapered) if needs_edge else NO_LEVEL

    # Which form of the Voigt profile serves which nodes of the core.
    per_node = 1.0 / (1 << base)
    two_poles_from = max(gaussian_reach, most_sigma * min(1.5 * mesh.radius, 3.7 * demand))
    inner_reach = math.sqrt(max(two_poles_from**2 - least_gamma**2, 0.0))
    precise = peak * RATIONAL_ERROR > 1 and least_gamma * mesh.relative_error < 6e-5 * most_sigma
    off_node = shape.position * per_node - math.floor(shape.position * per_node + 0.5)
    inner = (inner_reach + shape.spread) * per_node if inner_reach > 0 else -1.0
    nodes = max(-1, math.floor(reach * per_node))
    first, last = math.ceil(off_node - inner), math.floor(off_node + inner)
    return Plan(base, charge, edge, nodes, first, last, int(precise))
