"""The fast model's one kernel: from the levels of many scenes to their channels' signals and Jacobians."""

import math
from typing import NamedTuple

from lblrt.kernels.fast_model import layers as at
from lblrt.kernels.fast_model.depths import Table, fill_depths
from lblrt.kernels.fast_model.layers import Layering
from lblrt.kernels.fast_model.transfer import FIRST_PROFILE, FIRST_SKY, SUN, VIEW, Sweeps, radiate_nodes
from lblrt.kernels.vectors.jit import inline, kernel, routine
from lblrt.kernels.vectors.lanes import WIDTH, like, load, store
from lblrt_base.model import Array

# What the kernel reports of each scene. The mean mole fraction of each gas follows.
VALID, UNUSUAL_K, FLOOR_HPA, FLOOR_K, FIRST_MEAN = range(5)
_HORIZON = 9e-4  # beside cos², it holds the refraction of sunlight to the 35′ seen at the horizon


class Plan(NamedTuple):
    """What the scenes of a call share."""

    weights: Array  # (group of 16 channels × node, 16), cm⁻¹
    gases: Array  # int64: the lanes of those whose Jacobians are wanted
    warming: bool  # the temperature's is wanted
    reflecting: bool  # the emissivity's is
    specular: bool
    homogeneous: bool  # the profiles hold layers
    ladder: Array  # km, ascending: the boundaries between layers
    top_km: float
    radius_km: float
    refractivity: float  # (n − 1) T / p, K/hPa


class Scratch(NamedTuple):
    layering: Layering
    sweeps: Sweeps
    by_node: Array  # (row × vector, 16), with rows for layers
    by_layer: Array  # (row, 16 channels)
    by_level: Array  # (row, 16 channels)


@inline
def _state(profiles: Array, height: float) -> tuple[float, float]:
    """Pressure and temperature, at a height below the top."""
    level = 0
    while profiles[at.HEIGHT, level + 1] <= height:
        level += 1
    lower, upper = profiles[:, level], profiles[:, level + 1]
    weight = (height - lower[at.HEIGHT]) / (upper[at.HEIGHT] - lower[at.HEIGHT])
    pressure = lower[at.PRESSURE] * (upper[at.PRESSURE] / lower[at.PRESSURE]) ** weight
    return pressure, lower[at.TEMPERATURE] + weight * (upper[at.TEMPERATURE] - lower[at.TEMPERATURE])


@routine
def _trace(plan: Plan, profiles: Array, numbers: Array, layers: Array, count: int, factors: Array) -> None:
    """Secants at each layer's centre of mass, by Bouguer's rule: n r sin(zenith angle) is constant along a ray."""
    pressure, kelvin = _state(profiles, numbers[at.GROUND])
    view = (1 + plan.refractivity * pressure / kelvin) * (plan.radius_km + numbers[at.GROUND]) * numbers[at.VIEW_SINE]
    pressure, kelvin = _state(profiles, numbers[at.FLOOR])
    excess, zenith = plan.refractivity * pressure / kelvin, numbers[at.SUN_ZENITH]
    zenith -= excess * math.sin(zenith) / math.sqrt(math.cos(zenith) ** 2 + _HORIZON)
    sun = (1 + excess) * (plan.radius_km + numbers[at.FLOOR]) * math.sin(zenith)
    for layer in range(count):
        own = layers[layer]
        index = 1 + plan.refractivity * own[at.MEAN_HPA] / max(own[at.MEAN_K], 1.0)
        level = index * (plan.radius_km + own[at.MEAN_KM])
        factors[VIEW, layer] = level / math.sqrt(max(level * level - view * view, 1.0))
        factors[SUN, layer] = level / math.sqrt(max(level * level - sun * sun, 1.0))
        if plan.specular:
            factors[FIRST_SKY, layer] = factors[VIEW, layer]


@routine
def _weigh(weights: Array, first: int, by_node: Array, size: int, rows: int, out: Array) -> None:
    """From nodes in the lanes to channels in the lanes. Four rows at a time share the weights, so it may overrun."""
    for row in range(0, rows, 4):
        a = b = c = d = e = f = g = h = like(0.0, load(out, 0))
        for vector in range(size):
            one, two = by_node[row * size + vector], by_node[(row + 1) * size + vector]
            three, four = by_node[(row + 2) * size + vector], by_node[(row + 3) * size + vector]
            for lane in range(0, WIDTH, 2):
                even, odd = (
                    load(weights, first + vector * WIDTH + lane),
                    load(weights, first + vector * WIDTH + lane + 1),
                )
                a, b, c, d = a + even * one[lane], b + even * two[lane], c + even * three[lane], d + even * four[lane]
                e, f = e + odd * one[lane + 1], f + odd * two[lane + 1]
                g, h = g + odd * three[lane + 1], h + odd * four[lane + 1]
        store(out, row, a + e)
        store(out, row + 1, b + f)
        store(out, row + 2, c + g)
        store(out, row + 3, d + h)


@routine
def _to_channels(plan: Plan, work: Scratch, size: int, count: int, points: int, levels: int, out: Array) -> None:
    gases, run = len(plan.gases), count + 1
    rows = FIRST_PROFILE + (gases + 3 * plan.warming) * run
    for channel in range(0, out.shape[1], WIDTH):
        _weigh(plan.weights, channel * size, work.by_node, size, rows, work.by_layer)
        for row in range(FIRST_PROFILE):
            store(work.by_level, row, load(work.by_layer, row))
        for row in range(FIRST_PROFILE, len(out)):
            store(work.by_level, row, 0.0)
        for field, gas in enumerate(plan.gases):
            first, start = FIRST_PROFILE + field * run, FIRST_PROFILE + field * levels
            at.chain_gas(work.layering, points, gas, work.by_layer, first, work.by_level, start)
        if plan.warming:
            first, start, thinning = FIRST_PROFILE + gases * run, FIRST_PROFILE + gases * levels, not plan.homogeneous
            at.chain_temperature(work.layering, count, points, thinning, work.by_layer, first, work.by_level, start)
        for row in range(len(out)):
            for lane in range(min(WIDTH, out.shape[1] - channel)):
                out[row, channel + lane] = work.by_level[row, lane]


@inline
def _report_means(work: Layering, count: int, report: Array) -> None:
    air, total = 0.0, like(0.0, load(work.fractions, 0))
    for layer in range(count):
        air += work.layers[layer, at.AIR]
        total += load(work.fractions, layer) * work.layers[layer, at.AIR]
    store(work.lower_shares, 0, total * (1 / air))
    for gas in range(len(report) - FIRST_MEAN):
        report[FIRST_MEAN + gas] = work.lower_shares[0, gas]


@kernel
def observe_scenes(
    table: Table,
    plan: Plan,
    work: Scratch,
    profiles: Array,
    numbers: Array,
    emissivities: Array,
    out: Array,
    reports: Array,
) -> None:
    """Scenes that are not valid are left as they are in ``out`` and ``reports``.

    profiles: (scene, row, level), and numbers: (scene, number), as `fast_layers` lists them
    emissivities: (scene or 1, vector, 16), added to each scene's own
    out: (scene, row, channel): the rows that `fast_transfer` lists, then the levels of each gas, then the temperature's
    reports: (scene, value)
    """
    layering, size, gases = work.layering, len(table.wavenumber), len(plan.gases)
    for scene in range(len(profiles)):
        air, own, report = profiles[scene], numbers[scene], reports[scene]
        if not (own[at.FLOOR] < plan.top_km and at.is_valid(air, own)):
            continue
        if plan.homogeneous:
            count, seen, points = at.take_layers(air, own, layering)
        else:
            count, seen, points = at.layer_levels(air, own, plan.ladder, plan.top_km, layering)
        _trace(plan, air, own, layering.layers, count, work.sweeps.factors)
        report[UNUSUAL_K] = fill_depths(
            table, layering, count, plan.gases, plan.warming, work.sweeps.depths, work.by_node, FIRST_PROFILE
        )
        black = emissivities[min(scene, len(emissivities) - 1)]
        radiate_nodes(
            table,
            work.sweeps,
            layering.layers,
            count,
            seen,
            own,
            black,
            gases,
            plan.warming,
            plan.reflecting,
            work.by_node,
        )
        _to_channels(plan, work, size, count, points, air.shape[1], out[scene])
        report[VALID] = 1.0
        report[FLOOR_HPA], report[FLOOR_K] = _state(air, own[at.FLOOR])
        _report_means(layering, count, report)
