"""How much work a line deserves: the weaker it is, the coarser its grids and the shorter its core."""

import math
from typing import NamedTuple

import numpy as np

from lblrt.kernels.jit import inline
from lblrt.kernels.lanes import floor_log2, lane_max, lane_min, lane_sum
from lblrt.kernels.line_shape import (
    GAMMA_AIR,
    GAMMA_EXCESS,
    LEAST_DOPPLER,
    LOG_STRENGTH,
    LOG_TOTAL,
    LOWER_ENERGY,
    MOST_DOPPLER,
    SPECIES,
    Group,
    Lines,
    Shape,
)
from lblrt.kernels.multigrid import Mesh
from lblrt.kernels.voigt import RATIONAL_ERROR

NO_LEVEL = 63
_LOG_NEGLIGIBLE = math.log(0.5)
# Six-point interpolation errs by the sixth power of the step, so a peak of 2^n errors asks for 2^(n/6) times the nodes.
_DEMAND = 2.0 ** ((np.arange(128) + 0.5) / 6)
_GAUSSIAN_REACH = np.sqrt(2 * math.log(2) * (np.arange(128) + 3))  # sigmas at which such a peak falls to 1/4


class Plan(NamedTuple):
    base: int  # level of the core
    charge: int  # level of the charge; NO_LEVEL if the whole line is evaluated on the base level
    edge: int  # level that sharpens the cut-off, or NO_LEVEL
    reach: int  # of the core, in base nodes
    centre: int  # base nodes within which the two-pole wing form is not enough
    precise: int  # 1 if the rational form is not enough there either


@inline
def matters(lines: Lines, line: int, group: Group, mesh: Mesh) -> bool:
    """False if the line would not be seen even with all its neighbours as strong as it."""
    row = lines.table[line]
    bounds, energy = group.bounds[int(row[SPECIES])], max(row[LOWER_ENERGY], 0.0)
    log_area = row[LOG_STRENGTH] + bounds[LOG_TOTAL] + energy * group.most_boltzmann
    gamma = (row[GAMMA_AIR] + min(row[GAMMA_EXCESS], 0.0)) * (group.middle_pressure - group.pressure_spread)
    width = min(gamma + 2 * lines.wavenumber[line] * bounds[LEAST_DOPPLER], mesh.per_wavenumber / lines.density[line])
    return log_area - math.log(2) * floor_log2(width) > _LOG_NEGLIGIBLE


@inline
def peak_of(shape: Shape) -> float:
    """Summed over the lanes, since a line's errors in all layers add up."""
    return lane_sum(shape.area / (3.0 * shape.gamma + 2.0 * shape.sigma))


@inline
def fold_level(shape: Shape, mesh: Mesh) -> int:
    """The level whose nodes are far enough apart for the line to be a point."""
    return max(mesh.split, floor_log2(1.5 * (lane_max(shape.gamma + shape.sigma) + shape.spread)) + 1)


@inline
def _edge_level(height: float, mesh: Mesh) -> int:
    """The coarsest level on which the kink or step at the cut-off, of this height, does no harm."""
    if not mesh.pedestal:
        return 0 if height > 0.25 else NO_LEVEL
    return max(0, min(NO_LEVEL, floor_log2(mesh.cutoff / (height + 1e-30))))


@inline
def plan_of(lines: Lines, line: int, group: Group, mesh: Mesh, shape: Shape, peak: float, crowding: float) -> Plan:
    bounds, wavenumber = group.bounds[int(lines.table[line, SPECIES])], lines.wavenumber[line]
    least_gamma, most_gamma = lane_min(shape.gamma), lane_max(shape.gamma)
    least_sigma, most_sigma = wavenumber * bounds[LEAST_DOPPLER], wavenumber * bounds[MOST_DOPPLER]
    wing = crowding * lane_sum(shape.area * shape.gamma) * (1 / math.pi)  # the wing is this / x²
    octaves = max(0, min(127, floor_log2(peak)))
    demand, gaussian = _DEMAND[octaves], _GAUSSIAN_REACH[octaves] * most_sigma

    absolute_step = math.sqrt(least_gamma**2 + 3.6 * least_sigma**2) / (1.23 * demand)
    relative_step = (least_gamma + 0.5 * least_sigma) / mesh.nodes_per_width
    base = max(0, min(mesh.top, floor_log2(max(absolute_step, relative_step))))

    span = max(math.sqrt(most_gamma**2 + 1.5 * most_sigma**2), 4 * shape.spread)
    softened = max(span * min(mesh.radius, 2 + demand), gaussian)
    charge = max(base, mesh.finest, floor_log2(softened / mesh.radius) + 1)

    # Charges take their pedestal from 1/x², which is too high for a broad line by gamma²/cut-off² of itself.
    height, taper = wing / mesh.cutoff**2, mesh.radius * (1 << min(max(charge, mesh.split), 40))
    too_broad = height * most_gamma**2 > mesh.cutoff**2 and span**2 > 2 * mesh.relative_error * taper * mesh.cutoff
    edge = _edge_level(height, mesh)
    if charge > mesh.top or too_broad:
        base = 0 if mesh.cutoff < 2 * gaussian else min(base, edge)
        charge, edge, reach = NO_LEVEL, NO_LEVEL, mesh.cutoff - shape.spread - 1.5 * (1 << base)
    else:
        reach = min(mesh.radius * (1 << charge), max(gaussian, 2 * math.sqrt(wing)) + shape.spread + (1 << base))
        edge = edge if edge <= max(charge, mesh.split) else NO_LEVEL

    per_node = 1.0 / (1 << base)
    two_poles = max(gaussian, most_sigma * min(1.5 * mesh.radius, 3.7 * demand))
    centre = math.sqrt(max(two_poles**2 - least_gamma**2, 0.0))
    precise = peak * RATIONAL_ERROR > 1 and least_gamma * mesh.relative_error < 6e-5 * most_sigma
    centre_nodes = int((centre + shape.spread) * per_node + 0.5) if centre > 0 else -1
    return Plan(base, charge, edge, max(-1, math.floor(reach * per_node)), centre_nodes, int(precise))
