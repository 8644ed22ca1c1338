"""Puts one line on the pyramid: its charge, and what the charge's softened wings leave out.

That rest is the core, and for strong lines the edge: the sharp corner of the cut-off, which the wings only taper.
The formulas are in docs/kernels.md.
"""

import math
from typing import Any

from numpy.polynomial import Polynomial

from lblrt.kernels.lines import voigt
from lblrt.kernels.lines.multigrid import FIRST, LAST, ORIGIN, Mesh, Pyramid, add_charge
from lblrt.kernels.lines.plan import NO_LEVEL, Plan
from lblrt.kernels.lines.shape import Shape
from lblrt.kernels.vectors.jit import inline, routine
from lblrt.kernels.vectors.lanes import Lanes, absolute, add_to, double, if_below, like, maximum, minimum, single

SOFTENED = Polynomial([6, 0, -15, 0, 20, 0, -15, 0, 6, 0, -1])
"""Stands in for 1/x² where |x| < 1: its Taylor series in x² about 1, to the fifth power."""
TAPER = Polynomial([16, 35, 0, -35, 0, 21, 0, -5]) / 32
"""Rises from 0 at −1 to 1 at 1, with three zero derivatives at each end."""


def _softened_term(moment: int) -> tuple[float, ...]:
    """What this moment of a charge multiplies in its softened wing, as coefficients of a polynomial in x²."""
    return tuple(float(c) / math.factorial(moment) for c in SOFTENED.deriv(moment).coef[::2])


_SOFT, _SOFT_SECOND, _SOFT_FOURTH = _softened_term(0), _softened_term(2), _softened_term(4)
_SOFT_AREA = 2 * (1 + SOFTENED.integ()(1.0))  # under the whole softened wing, for a radius of 1
_TAPER = tuple(TAPER.coef[1::2])


@inline
def _moments(shape: Shape, per_length: float) -> tuple[Lanes, Lanes]:
    """The second and fourth moments of the point charge whose wing is this line's."""
    gamma, sigma = shape.gamma * per_length, shape.sigma * per_length
    gamma2, sigma2 = gamma * gamma, sigma * sigma
    second = sigma2 - gamma2 * (1 / 3)
    fourth = sigma2 * (3.0 * sigma2 - 2.0 * gamma2) + 0.2 * gamma2 * gamma2
    return second, fourth


@inline
def fold(shape: Shape, level: int, mesh: Mesh, charges: Pyramid, field: Pyramid) -> None:
    """A line too weak to resolve keeps its area and its wings, shared between two nodes."""
    per_node = 1.0 / (1 << level)
    node = math.floor(shape.position * per_node)
    t = shape.position * per_node - node
    charge = shape.area * shape.gamma * (1 / math.pi)
    add_to(charges.values, charges.spans[level, ORIGIN] + node, charge * (1 - t))
    add_to(charges.values, charges.spans[level, ORIGIN] + node + 1, charge * t)
    if field.spans[level, FIRST] - 1 <= node <= field.spans[level, LAST]:
        rest = (shape.area - charge * (_SOFT_AREA * per_node / mesh.radius)) * per_node
        add_to(field.values, field.spans[level, ORIGIN] + node, rest * (1 - t))
        add_to(field.values, field.spans[level, ORIGIN] + node + 1, rest * t)


@inline
def _softened_wing(shape: Shape, per_radius: float) -> Any:
    """What the charge gives inside its radius: coefficients of a polynomial in (x / radius)²."""
    second, fourth = _moments(shape, per_radius)
    height = shape.area * shape.gamma * (per_radius * per_radius / math.pi)
    second, fourth = height * second, height * fourth
    return (
        height * _SOFT[0] + second * _SOFT_SECOND[0] + fourth * _SOFT_FOURTH[0],
        height * _SOFT[1] + second * _SOFT_SECOND[1] + fourth * _SOFT_FOURTH[1],
        height * _SOFT[2] + second * _SOFT_SECOND[2] + fourth * _SOFT_FOURTH[2],
        height * _SOFT[3] + second * _SOFT_SECOND[3] + fourth * _SOFT_FOURTH[3],
        height * _SOFT[4] + second * _SOFT_SECOND[4],
        height * _SOFT[5],
    )


@inline
def _polynomial(c: Any, v: Lanes) -> Lanes:
    return c[0] + v * (c[1] + v * (c[2] + v * (c[3] + v * (c[4] + v * c[5]))))


@inline
def _add_core(shape: Shape, plan: Plan, less: Any, per_radius: float, field: Pyramid) -> None:
    """Add the profile less a polynomial, within the plan's reach."""
    step = float(1 << plan.base)
    node = math.floor(shape.position / step + 0.5)
    first = max(-plan.reach, field.spans[plan.base, FIRST] - node)
    last = min(plan.reach, field.spans[plan.base, LAST] - node)
    values, row = field.values, field.spans[plan.base, ORIGIN] + node
    origin, scale = (node * step - shape.position) - shape.shift, per_radius * per_radius
    area, gamma, sigma = shape.area, shape.gamma, shape.sigma
    inner_first, inner_last = max(first, plan.inner_first), min(last, plan.inner_last)
    if inner_first > inner_last:
        inner_first, inner_last = last + 1, last
    elif plan.precise:
        for offset in range(inner_first, inner_last + 1):
            x = origin + offset * step
            add_to(values, row + offset, area * voigt.precise(x, gamma, sigma) - _polynomial(less, x * x * scale))
    else:
        terms, count = voigt.rational_terms(gamma, sigma, area), single(float(inner_first))
        for offset in range(inner_first, inner_last + 1):
            x = origin + count * step
            add_to(values, row + offset, voigt.rational(x * x, terms) - _polynomial(less, x * x * scale))
            count += 1.0
    for start, stop in ((first, inner_first), (inner_last + 1, last + 1)):
        # Counted from the centre, or rounding would move a line that is far narrower than the step.
        count = single(float(start))
        for offset in range(start, stop):
            x = origin + count * step
            add_to(values, row + offset, voigt.wing(x * x, gamma, sigma, area) - _polynomial(less, x * x * scale))
            count += 1.0


@inline
def _pedestal(shape: Shape, mesh: Mesh) -> Lanes:
    return shape.area * voigt.precise(single(mesh.cutoff), shape.gamma, shape.sigma) * mesh.pedestal


@inline
def _tapered_wing(x: Lanes, mesh: Mesh, per_taper: float) -> Lanes:
    y = minimum(maximum((mesh.cutoff - x) * per_taper, -1.0), 1.0)
    s = y * y
    taper = 0.5 + y * (_TAPER[0] + s * (_TAPER[1] + s * (_TAPER[2] + s * _TAPER[3])))
    return (1.0 / (x * x) - mesh.pedestal / mesh.cutoff**2) * taper


@routine
def _add_edges(shape: Shape, mesh: Mesh, level: int, inner: int, outer: float, taper: float, field: Pyramid) -> None:
    """Add the sharply cut line from ``inner`` nodes out to the distance ``outer``, less any tapered wing there."""
    step = float(1 << level)
    node, reach = math.floor(shape.position / step + 0.5), int(outer / step + 1)
    pedestal = _pedestal(shape, mesh)
    # A point on the cut-off counts, however it was rounded.
    limit = mesh.cutoff + 1e-9 * mesh.per_wavenumber
    for first, last in ((node - reach, node - inner - 1), (node + max(inner, 0) + 1, node + reach)):
        for index in range(max(first, field.spans[level, FIRST]), min(last, field.spans[level, LAST]) + 1):
            distance = absolute((index * step - shape.position) - double(shape.shift))
            x = single(distance)
            line = shape.area * voigt.precise(x, shape.gamma, shape.sigma) - pedestal
            value = if_below(single(distance - limit), 0.0, line, 0.0)
            if taper:
                # The charge's second moment, by a central difference over a quarter of the taper.
                second = _moments(shape, 4 / taper)[0]
                sides = _tapered_wing(x - taper / 4, mesh, 1 / taper) + _tapered_wing(x + taper / 4, mesh, 1 / taper)
                wing = _tapered_wing(x, mesh, 1 / taper) * (1.0 - second) + 0.5 * second * sides
                value -= shape.area * shape.gamma * (1 / math.pi) * wing
            add_to(field.values, field.spans[level, ORIGIN] + index, value)


@inline
def deposit(shape: Shape, plan: Plan, mesh: Mesh, low: int, high: int, charges: Pyramid, field: Pyramid) -> None:
    """Add what of a line belongs on the levels low to high. A charge planned for a finer level goes on ``low``."""
    level = max(plan.charge, low)
    if level <= high:
        per_node = 1.0 / (1 << level)
        node = math.floor(shape.position * per_node)
        t = shape.shift * per_node + (shape.position * per_node - node)
        second, fourth = _moments(shape, per_node)
        add_charge(charges, level, node, t, shape.area * shape.gamma * (1 / math.pi), second, fourth)
    if low <= plan.base <= high:
        if plan.charge == NO_LEVEL:
            _add_edges(shape, mesh, plan.base, plan.reach, mesh.cutoff + shape.spread, 0.0, field)
            zero = like(0.0, shape.area)
            per_radius, less = 0.0, (_pedestal(shape, mesh), zero, zero, zero, zero, zero)
        else:
            per_radius = 1.0 / (mesh.radius * (1 << plan.charge))
            less = _softened_wing(shape, per_radius)
        _add_core(shape, plan, less, per_radius, field)
    if low <= plan.edge <= high:
        taper = mesh.radius * (1 << max(plan.charge, mesh.split))
        inner = int((mesh.cutoff - taper) / (1 << plan.edge))
        _add_edges(shape, mesh, plan.edge, inner, mesh.cutoff + taper, taper, field)
