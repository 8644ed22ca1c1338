"""The fast model's layers, made from one scene's levels, and the chain rule back to them. Lanes run over gases."""

import math
from typing import NamedTuple

from lblrt.kernels.vectors.jit import inline, routine
from lblrt.kernels.vectors.lanes import add_to, exp, if_below, load, minimum, store
from lblrt_base.model import Array
from spectroscopy.constants import BOLTZMANN_J_K

# The rows of a scene's profiles. The gases follow.
HEIGHT, PRESSURE, TEMPERATURE, FIRST_GAS = range(4)
# A scene's numbers. FLOOR is the ground or a cloud top; a SURFACE_K of 0 is that of the air there.
GROUND, FLOOR, OBSERVER, SURFACE_K, EMISSIVITY, VIEW_SINE, SUN_ZENITH, SUN_DILUTION, NUMBERS = range(9)
# The columns of `Layering.layers`: means, and then what holds at the base.
AIR, MEAN_HPA, MEAN_K, MEAN_KM, BASE_K, BASE_LEVEL, BASE_WEIGHT, LAYER_VALUES = range(8)
# The columns of `Layering.points`, the nodes of the quadrature. WEIGHT is that of the level above.
LAYER, LEVEL, WEIGHT, AMOUNT, KELVIN, POINT_VALUES = range(6)

_PER_CM2 = 1e2 * 1e-6 * 1e5 / BOLTZMANN_J_K  # molecules/cm² for hPa km / K
# Two Gauss-Legendre nodes, where the engine's `gauss_nodes` has four: here each one is paid for in every scene.
_GAUSS = 0.5 - 0.5 / math.sqrt(3)
_NONE = 1e-30


class Layering(NamedTuple):
    """Scratch space for one scene."""

    layers: Array  # (layer + 1, LAYER_VALUES)
    fractions: Array  # (layer, 16): mole fractions; lanes past the gases hold 1
    points: Array  # (point, POINT_VALUES)
    lower_shares: Array  # (point, 16): amount × d fraction / d ln(fraction at the level below)
    upper_shares: Array  # likewise for the level above
    ends: Array  # (3, 16): the fractions below and above, and the logarithm of their ratio


@routine
def is_valid(profiles: Array, numbers: Array) -> bool:
    """Written so that NaN fails."""
    good = numbers[FLOOR] < profiles[HEIGHT, -1] and profiles[HEIGHT, 0] <= numbers[GROUND] <= numbers[FLOOR]
    for level in range(profiles.shape[1]):
        good &= (profiles[PRESSURE, level] > 0) & (profiles[PRESSURE, level] < 2e4)
        good &= (profiles[TEMPERATURE, level] >= 50) & (profiles[TEMPERATURE, level] < 1e4)
        good &= abs(profiles[HEIGHT, level]) <= 2000
    for level in range(1, profiles.shape[1]):
        good &= profiles[HEIGHT, level] >= profiles[HEIGHT, level - 1]
        good &= profiles[PRESSURE, level] <= profiles[PRESSURE, level - 1]
    for row in range(FIRST_GAS, len(profiles)):
        for level in range(profiles.shape[1]):
            good &= (profiles[row, level] >= 0) & (profiles[row, level] <= 1)
    return good


@inline
def _between(profiles: Array, row: int, level: int, weight: float) -> float:
    return profiles[row, level] + weight * (profiles[row, level + 1] - profiles[row, level])


@inline
def state_at(profiles: Array, height: float) -> tuple[float, float]:
    """Pressure and temperature, at a height below the top."""
    level = 0
    while profiles[HEIGHT, level + 1] <= height:
        level += 1
    lower, upper = profiles[:, level], profiles[:, level + 1]
    weight = (height - lower[HEIGHT]) / (upper[HEIGHT] - lower[HEIGHT])
    pressure = lower[PRESSURE] * (upper[PRESSURE] / lower[PRESSURE]) ** weight
    return pressure, _between(profiles, TEMPERATURE, level, weight)


@inline
def _open(work: Layering, layer: int, profiles: Array, level: int, weight: float) -> None:
    sums = work.layers[layer]
    sums[AIR], sums[MEAN_HPA], sums[MEAN_K], sums[MEAN_KM] = 0.0, 0.0, 0.0, 0.0
    sums[BASE_K], sums[BASE_LEVEL], sums[BASE_WEIGHT] = _between(profiles, TEMPERATURE, level, weight), level, weight
    store(work.fractions, layer, 0.0)


@inline
def _add_point(
    work: Layering, point: int, layer: int, level: int, weight: float, amount: float, state: tuple[float, float, float]
) -> None:
    """Fractions are log-linear in height, or linear beside a level that has none."""
    pressure, kelvin, height = state
    node, sums = work.points[point], work.layers[layer]
    node[LAYER], node[LEVEL], node[WEIGHT], node[AMOUNT], node[KELVIN] = layer, level, weight, amount, kelvin
    sums[AIR] += amount
    sums[MEAN_HPA] += amount * pressure
    sums[MEAN_K] += amount * kelvin
    sums[MEAN_KM] += amount * height
    lower, upper = load(work.ends, 0), load(work.ends, 1)
    least = minimum(lower, upper)
    fraction = if_below(least, _NONE, lower + weight * (upper - lower), lower * exp(weight * load(work.ends, 2)))
    above = weight * if_below(least, _NONE, upper, fraction)
    store(work.lower_shares, point, (fraction - above) * amount)
    store(work.upper_shares, point, above * amount)
    add_to(work.fractions, layer, fraction * amount)


@inline
def _set_ends(work: Layering, profiles: Array, level: int) -> None:
    for gas in range(len(profiles) - FIRST_GAS):
        lower, upper = profiles[FIRST_GAS + gas, level], profiles[FIRST_GAS + gas, level + 1]
        work.ends[0, gas], work.ends[1, gas] = lower, upper
        work.ends[2, gas] = math.log(upper / lower) if lower != upper and min(lower, upper) >= _NONE else 0.0


@inline
def _close(work: Layering, count: int) -> None:
    for layer in range(count):
        sums = work.layers[layer]
        per_amount = 1 / max(sums[AIR], _NONE)
        sums[MEAN_HPA] *= per_amount
        sums[MEAN_K] *= per_amount
        sums[MEAN_KM] *= per_amount
        store(work.fractions, layer, load(work.fractions, layer) * per_amount)


@routine
def layer_levels(profiles: Array, numbers: Array, ladder: Array, top_km: float, work: Layering) -> tuple[int, int, int]:
    """Curtis-Godson layers between the ``ladder``'s heights, with a cut at the observer.

    Returns the numbers of layers, of those below the observer, and of points.
    """
    layer, seen = -1, -1  # until the floor, and the observer, are reached
    point, rung = 0, 0
    height, top = numbers[FLOOR], min(top_km, profiles[HEIGHT, -1])
    upper_log = math.log(profiles[PRESSURE, 0])
    for level in range(profiles.shape[1] - 1):
        base, ceiling = profiles[HEIGHT, level], min(profiles[HEIGHT, level + 1], top)
        lower_log, upper_log = upper_log, math.log(profiles[PRESSURE, level + 1])
        if ceiling <= height:
            continue
        per_km, fall = 1 / (profiles[HEIGHT, level + 1] - base), upper_log - lower_log
        _set_ends(work, profiles, level)
        if layer < 0:
            layer = 0
            _open(work, 0, profiles, level, (height - base) * per_km)
            while rung < len(ladder) and ladder[rung] <= height:
                rung += 1
        while height < ceiling:
            crossing = ladder[rung] if rung < len(ladder) else math.inf
            end = max(height, min(ceiling, crossing, numbers[OBSERVER] if seen < 0 else math.inf))
            for share in (_GAUSS, 1 - _GAUSS):
                here = height + share * (end - height)
                weight = (here - base) * per_km
                pressure, kelvin = math.exp(lower_log + weight * fall), _between(profiles, TEMPERATURE, level, weight)
                amount = 0.5 * (end - height) * pressure / kelvin * _PER_CM2
                _add_point(work, point, layer, level, weight, amount, (pressure, kelvin, here))
                point += 1
            height = end
            at_rung = end >= crossing
            at_observer = seen < 0 and end >= numbers[OBSERVER]
            if at_rung or at_observer or end >= top:
                rung, layer = rung + at_rung, layer + 1
                seen = layer if at_observer else seen
                _open(work, layer, profiles, level, (end - base) * per_km)
    _close(work, layer)
    count = max(layer, 0)
    return count, (count if seen < 0 else seen), point


@routine
def chain_gas(work: Layering, points: int, gas: int, slopes: Array, first: int, out: Array, start: int) -> None:
    """From the derivatives by each layer's ln fraction to those by each level's. Lanes are channels."""
    for point in range(points):
        layer, level = int(work.points[point, LAYER]), start + int(work.points[point, LEVEL])
        slope = load(slopes, first + layer)
        per_amount = 1 / max(work.layers[layer, AIR] * work.fractions[layer, gas], _NONE)
        add_to(out, level, slope * (work.lower_shares[point, gas] * per_amount))
        add_to(out, level + 1, slope * (work.upper_shares[point, gas] * per_amount))


@routine
def chain_temperature(
    work: Layering, count: int, points: int, slopes: Array, first: int, out: Array, start: int
) -> None:
    """``slopes`` has three runs of count + 1: by the mean temperature, by that at the base, and by ln amount."""
    for point in range(points):
        node = work.points[point]
        layer, level = int(node[LAYER]), start + int(node[LEVEL])
        # Warmer air at the same pressure is thinner, and so counts for less in its layer's means.
        slope = load(slopes, first + layer) * work.layers[layer, MEAN_K]
        slope -= load(slopes, first + 2 * (count + 1) + layer)
        slope *= node[AMOUNT] / (max(work.layers[layer, AIR], _NONE) * node[KELVIN])
        add_to(out, level, slope * (1 - node[WEIGHT]))
        add_to(out, level + 1, slope * node[WEIGHT])
    for edge in range(count + 1):
        slope, level = load(slopes, first + count + 1 + edge), start + int(work.layers[edge, BASE_LEVEL])
        add_to(out, level, slope * (1 - work.layers[edge, BASE_WEIGHT]))
        add_to(out, level + 1, slope * work.layers[edge, BASE_WEIGHT])
