"""The fast model's one kernel: from the levels of many scenes to their channels' signals and Jacobians."""

import math
from typing import NamedTuple

from lblrt.kernels.fast_model.depths import Table, fill_depths
from lblrt.kernels.fast_model.layers import (
    AIR,
    FLOOR,
    GROUND,
    HEIGHT,
    MEAN_HPA,
    MEAN_K,
    MEAN_KM,
    PRESSURE,
    SUN_ZENITH,
    TEMPERATURE,
    VIEW_SINE,
    Layering,
    chain_gas,
    chain_temperature,
    is_valid,
    layer_levels,
    take_layers,
)
from lblrt.kernels.fast_model.transfer import FIRST_PROFILE, FIRST_SKY, SUN, VIEW, Sweeps, radiate_nodes
from lblrt.kernels.vectors.jit import inline, kernel, routine
from lblrt.kernels.vectors.lanes import WIDTH, like, load, store
from lblrt_base.model import Array

# What the kernel reports of each scene. The mean mole fraction of each gas follows.
VALID, UNUSUAL_K, FLOOR_HPA, FLOOR_K, FIRST_MEAN = range(5)
_HORIZON = 9e-4  # beside cos², it holds the refraction of sunlight to the 35′ seen at the horizon


class Setup(NamedTuple):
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
    while profiles[HEIGHT, level + 1] <= height:
        level += 1
    lower, upper = profiles[:, level], profiles[:, level + 1]
    weight = (height - lower[HEIGHT]) / (upper[HEIGHT] - lower[HEIGHT])
    pressure = lower[PRESSURE] * (upper[PRESSURE] / lower[PRESSURE]) ** weight
    return pressure, lower[TEMPERATURE] + weight * (upper[TEMPERATURE] - lower[TEMPERATURE])


@routine
def _trace(setup: Setup, profiles: Array, numbers: Array, layers: Array, count: int, factors: Array) -> None:
    """Secants at each layer's centre of mass, by Bouguer's rule: n r sin(zenith angle) is constant along a ray.

    The engine integrates along each ray instead, which a view down does not need.
    """
    pressure, kelvin = _state(profiles, numbers[GROUND])
    view = (1 + setup.refractivity * pressure / kelvin) * (setup.radius_km + numbers[GROUND]) * numbers[VIEW_SINE]
    pressure, kelvin = _state(profiles, numbers[FLOOR])
    excess, zenith = setup.refractivity * pressure / kelvin, numbers[SUN_ZENITH]
    zenith -= excess * math.sin(zenith) / math.sqrt(math.cos(zenith) ** 2 + _HORIZON)
    sun = (1 + excess) * (setup.radius_km + numbers[FLOOR]) * math.sin(zenith)
    for layer in range(count):
        means = layers[layer]
        index = 1 + setup.refractivity * means[MEAN_HPA] / max(means[MEAN_K], 1.0)
        optical_radius = index * (setup.radius_km + means[MEAN_KM])
        factors[VIEW, layer] = optical_radius / math.sqrt(max(optical_radius * optical_radius - view * view, 1.0))
        factors[SUN, layer] = optical_radius / math.sqrt(max(optical_radius * optical_radius - sun * sun, 1.0))
        if setup.specular:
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
                even = load(weights, first + vector * WIDTH + lane)
                odd = load(weights, first + vector * WIDTH + lane + 1)
                a, b, c, d = a + even * one[lane], b + even * two[lane], c + even * three[lane], d + even * four[lane]
                e, f = e + odd * one[lane + 1], f + odd * two[lane + 1]
                g, h = g + odd * three[lane + 1], h + odd * four[lane + 1]
        store(out, row, a + e)
        store(out, row + 1, b + f)
        store(out, row + 2, c + g)
        store(out, row + 3, d + h)


@routine
def _to_channels(setup: Setup, work: Scratch, size: int, count: int, points: int, levels: int, out: Array) -> None:
    gases, run = len(setup.gases), count + 1
    rows = FIRST_PROFILE + (gases + 3 * setup.warming) * run
    for channel in range(0, out.shape[1], WIDTH):
        _weigh(setup.weights, channel * size, work.by_node, size, rows, work.by_layer)
        for row in range(FIRST_PROFILE):
            store(work.by_level, row, load(work.by_layer, row))
        for row in range(FIRST_PROFILE, len(out)):
            store(work.by_level, row, 0.0)
        for field, gas in enumerate(setup.gases):
            first, start = FIRST_PROFILE + field * run, FIRST_PROFILE + field * levels
            chain_gas(work.layering, points, gas, work.by_layer, first, work.by_level, start)
        if setup.warming:
            first, start, thinning = FIRST_PROFILE + gases * run, FIRST_PROFILE + gases * levels, not setup.homogeneous
            chain_temperature(work.layering, count, points, thinning, work.by_layer, first, work.by_level, start)
        for row in range(len(out)):
            for lane in range(min(WIDTH, out.shape[1] - channel)):
                out[row, channel + lane] = work.by_level[row, lane]


@inline
def _report_means(work: Layering, count: int, report: Array) -> None:
    air, total = 0.0, like(0.0, load(work.fractions, 0))
    for layer in range(count):
        air += work.layers[layer, AIR]
        total += load(work.fractions, layer) * work.layers[layer, AIR]
    # A lane can be read only from memory, and this array is free by now.
    store(work.lower_shares, 0, total * (1 / air))
    for gas in range(len(report) - FIRST_MEAN):
        report[FIRST_MEAN + gas] = work.lower_shares[0, gas]


@kernel
def observe_scenes(
    table: Table,
    setup: Setup,
    work: Scratch,
    profiles: Array,
    numbers: Array,
    emissivities: Array,
    out: Array,
    reports: Array,
) -> None:
    """Scenes that are not valid are left as they are in ``out`` and ``reports``.

    profiles: (scene, row, level), and numbers: (scene, number), as `layers.py` lists them
    emissivities: (scene or 1, vector, 16), added to each scene's own
    out: (scene, row, channel): the rows that `transfer.py` lists, then the levels of each gas, then the temperature's
    reports: (scene, value)
    """
    layering, size, gases = work.layering, len(table.wavenumber), len(setup.gases)
    for scene in range(len(profiles)):
        air, scalars, report = profiles[scene], numbers[scene], reports[scene]
        if not (scalars[FLOOR] < setup.top_km and is_valid(air, scalars)):
            continue
        if setup.homogeneous:
            count, seen, points = take_layers(air, scalars, layering)
        else:
            count, seen, points = layer_levels(air, scalars, setup.ladder, setup.top_km, layering)
        _trace(setup, air, scalars, layering.layers, count, work.sweeps.factors)
        report[UNUSUAL_K] = fill_depths(
            table, layering, count, setup.gases, setup.warming, work.sweeps.depths, work.by_node, FIRST_PROFILE
        )
        black = emissivities[min(scene, len(emissivities) - 1)]
        radiate_nodes(
            table,
            work.sweeps,
            layering.layers,
            count,
            seen,
            scalars,
            black,
            gases,
            setup.warming,
            setup.reflecting,
            work.by_node,
        )
        _to_channels(setup, work, size, count, points, air.shape[1], out[scene])
        report[VALID] = 1.0
        report[FLOOR_HPA], report[FLOOR_K] = _state(air, scalars[FLOOR])
        _report_means(layering, count, report)
