"""Path, table, solver and response fused into one kernel, for many views down: a call to each would cost far more."""

from typing import NamedTuple

import numpy as np

from lblrt.kernels.fast_model.depths import PLANCK_K, Table, fill_depths
from lblrt.kernels.fast_model.layers import (
    AIR,
    EMISSIVITY,
    FLOOR,
    SURFACE_K,
    Layering,
    chain_gas,
    chain_temperature,
    is_valid,
    layer_levels,
    state_at,
)
from lblrt.kernels.fast_model.sight import Rays, SightMemory, look_down, rows_of
from lblrt.kernels.transfer.emission import planck
from lblrt.kernels.transfer.radiance import Rows, Sight, solve
from lblrt.kernels.vectors.jit import inline, kernel, routine
from lblrt.kernels.vectors.lanes import WIDTH, add_to, lane_min, like, load, maximum, minimum, store
from lblrt_base.model import Array

# The first rows of the results, for nodes or for channels. Profiles of derivatives follow.
SIGNAL, TRANSMITTANCE, PER_SURFACE_K, PER_EMISSIVITY, FIRST_PROFILE = range(5)
# What the kernel reports of each scene. The mean mole fraction of each gas follows.
VALID, UNUSUAL_K, FLOOR_HPA, FLOOR_K, FIRST_MEAN = range(5)


class Setup(NamedTuple):
    """What the scenes of a call share."""

    weights: Array  # (group of 16 channels × node, 16), cm⁻¹
    gases: Array  # int64: the lanes of those whose Jacobians are wanted
    warming: bool  # the temperature's is wanted
    reflecting: bool  # the emissivity's is
    deriving: bool  # any is
    ladder: Array  # km, ascending: the boundaries between layers
    top_km: float
    rays: Rays


class Scratch(NamedTuple):
    layering: Layering
    sight: SightMemory
    places: Array  # (temperature,), int64: in the table of Planck's function
    offsets: Array  # likewise, single: kelvin from there
    depths: Array  # (field, vector, layer, 16)
    solver: Array  # (row, 16): the solver's work
    by_node: Array  # (row × vector, 16), with rows for layers
    by_layer: Array  # (row, 16 channels)
    by_level: Array  # (row, 16 channels)


@inline
def _reflects(emissivities: Array, numbers: Array) -> bool:
    least = 1.0
    for vector in range(len(emissivities)):
        least = min(least, lane_min(load(emissivities, vector)) + numbers[EMISSIVITY])
    return least < 1


@inline
def _copy_rows(work: Scratch, source: int, count: int, target: int, vector: int, size: int) -> None:
    for row in range(count):
        store(work.by_node, (target + row) * size + vector, load(work.solver, source + row))


@inline
def _gather(setup: Setup, work: Scratch, rows: Rows, follows_air: bool, count: int, vector: int, size: int) -> None:
    """The solver's derivatives, in the runs of count + 1 rows that the chain rules take."""
    gases, run = len(setup.gases), count + 1
    per_surface_k = rows.per_kelvin + 2 * count + 1
    _copy_rows(work, per_surface_k, 1, PER_SURFACE_K, vector, size)
    _copy_rows(work, rows.per_emissivity, 1, PER_EMISSIVITY, vector, size)
    for gas in range(gases):
        _copy_rows(work, rows.per_field + (1 + gas) * count, count, FIRST_PROFILE + gas * run, vector, size)
    if not setup.warming:
        return
    first = FIRST_PROFILE + gases * run
    for layer in range(count):  # a layer's temperature sets both its depth and its source
        add_to(work.solver, rows.per_kelvin + layer, load(work.solver, rows.per_field + (1 + gases) * count + layer))
    if follows_air:
        add_to(work.solver, rows.per_kelvin + count, load(work.solver, per_surface_k))
    _copy_rows(work, rows.per_kelvin, count, first, vector, size)
    _copy_rows(work, rows.per_kelvin + count, run, first + run, vector, size)
    _copy_rows(work, rows.per_field, count, first + 2 * run, vector, size)


@routine
def _radiate(
    table: Table, setup: Setup, work: Scratch, sight: Sight, count: int, numbers: Array, emissivities: Array
) -> None:
    """Solve at every node. Planck's function comes from a table, since nodes lie too far apart for a parabola."""
    size, floor = len(table.wavenumber), len(sight.temperatures) - 1
    rows = rows_of(sight, count, len(work.depths))
    for row in range(floor):
        nearest = min(max(int(sight.temperatures[row] + 0.5), PLANCK_K[0]), PLANCK_K[1])
        work.places[row], work.offsets[row] = 3 * (nearest - PLANCK_K[0]), sight.temperatures[row] - nearest
    for vector in range(size):
        here, series = load(table.wavenumber, vector), table.planck[vector]
        for row in range(floor):
            first, offset = work.places[row], work.offsets[row]
            rise = load(series, first + 1) + offset * load(series, first + 2)
            store(work.solver, row, load(series, first) + offset * rise)
        store(work.solver, floor, planck(here, sight.temperatures[floor]))
        black = minimum(maximum(load(emissivities, vector) + numbers[EMISSIVITY], 0.0), 1.0)
        sun, scale = load(table.irradiance, vector), like(np.float32(1), here)
        radiance, through = solve(
            sight, rows, work.depths, vector, here, scale, black, sun, work.solver, setup.deriving
        )
        store(work.by_node, SIGNAL * size + vector, radiance)
        store(work.by_node, TRANSMITTANCE * size + vector, through)
        if setup.deriving:
            _gather(setup, work, rows, numbers[SURFACE_K] == 0, count, vector, size)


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
            first, start = FIRST_PROFILE + gases * run, FIRST_PROFILE + gases * levels
            chain_temperature(work.layering, count, points, work.by_layer, first, work.by_level, start)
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
    emissivities: (vector, 16), added to each scene's own
    out: (scene, row, channel): the rows listed above, then the levels of each gas, then the temperature's
    reports: (scene, value)
    """
    layering, size = work.layering, len(table.wavenumber)
    for scene in range(len(profiles)):
        air, scalars, report = profiles[scene], numbers[scene], reports[scene]
        if not (scalars[FLOOR] < setup.top_km and is_valid(air, scalars)):
            continue
        count, seen, points = layer_levels(air, scalars, setup.ladder, setup.top_km, layering)
        has_sky = setup.reflecting or _reflects(emissivities, scalars)
        sight = look_down(setup.rays, air, scalars, layering.layers, count, seen, has_sky, setup.warming, work.sight)
        report[UNUSUAL_K] = fill_depths(
            table, layering.layers, layering.fractions, count, setup.gases, setup.warming, work.depths
        )
        _radiate(table, setup, work, sight, count, scalars, emissivities)
        _to_channels(setup, work, size, count, points, air.shape[1], out[scene])
        report[VALID] = 1.0
        report[FLOOR_HPA], report[FLOOR_K] = state_at(air, scalars[FLOOR])
        _report_means(layering, count, report)
