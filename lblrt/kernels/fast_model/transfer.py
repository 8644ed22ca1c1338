"""The fast model's radiances at its nodes, for a view down, and their derivatives by one sweep back."""

import math
from typing import NamedTuple

from lblrt.kernels.fast_model.depths import PLANCK_K, Table
from lblrt.kernels.fast_model.layers import BASE_K, EMISSIVITY, MEAN_K, SUN_DILUTION, SUN_ZENITH, SURFACE_K
from lblrt.kernels.transfer.emission import C1, cosmic_background
from lblrt.kernels.vectors.jit import inline, routine
from lblrt.kernels.vectors.lanes import (
    Lanes,
    add_to,
    exp,
    expm1,
    if_below,
    lane_max,
    lane_min,
    like,
    load,
    maximum,
    minimum,
    store,
)
from lblrt_base.model import Array
from spectroscopy.constants import C2

# The first rows of the results, for nodes or for channels. Profiles of derivatives follow.
SIGNAL, TRANSMITTANCE, PER_SURFACE_K, PER_EMISSIVITY, FIRST_PROFILE = range(5)
# The rows of `Sweeps.factors`. Those of the sky's streams follow.
VIEW, SUN, FIRST_SKY = range(3)
# What a sweep keeps of each layer.
_PASSED, _PER_DEPTH, _PER_MEAN, _PER_EDGE, KEPT = range(5)
# The runs of `Sweeps.sources`.
_MEAN, _BASE, _BY_MEAN, _BY_BASE, _BY_DEPTH, SOURCE_RUNS = range(6)
_THIN, _DARKEST = 0.2, 1e-12  # the latter keeps products clear of slow denormal numbers


class Sweeps(NamedTuple):
    """Scratch space for one scene."""

    factors: Array  # (path, layer), single: amount on the path / vertical amount
    sky_weights: Array  # (stream,): shares of the reflected sky
    depths: Array  # (layer × vector, 16)
    sources: Array  # (SOURCE_RUNS × (layer + 1), 16): Planck's function, and the derivatives by it and by depth
    kept: Array  # (path × layer × KEPT, 16)
    thickest: Array  # (layer,), single: the largest optical depth in a vector
    places: Array  # (2 × (layer + 1),), int64: in the table of Planck's function, of the means and then the bases
    offsets: Array  # likewise, single: kelvin from there


@inline
def _layer_terms(tau: Lanes, thin: bool) -> tuple[Lanes, Lanes, Lanes]:
    """The first three of `emission.layer_terms`, for less: shorter series that reach further, and one exponential.

    The engine needs more precision, so that the difference of two spectra stays clean.
    """
    square = tau * tau
    absorbed = tau - square * (1 / 2 - tau * (1 / 6 - tau * (1 / 24 - tau * (1 / 120))))
    edge = square * (1 / 6 - tau * (1 / 12 - tau * (1 / 40)))
    edge_slope = tau * (1 / 3 - tau * (1 / 4 - tau * (1 / 10)))
    if thin:
        return absorbed, edge, edge_slope
    absorbed, per_tau = -expm1(-tau), 1.0 / maximum(tau, _THIN)
    lag = 2.0 * (absorbed * per_tau + absorbed - 1.0)
    thick_slope = lag * per_tau + absorbed - 1.0
    return absorbed, if_below(tau, _THIN, edge, absorbed - lag), if_below(tau, _THIN, edge_slope, thick_slope)


@inline
def _place(work: Sweeps, row: int, kelvin: float) -> None:
    """Of a temperature in the table of Planck's function."""
    nearest = min(max(int(kelvin + 0.5), PLANCK_K[0]), PLANCK_K[1])
    work.places[row], work.offsets[row] = nearest - PLANCK_K[0], kelvin - nearest


@inline
def _planck(work: Sweeps, series: Array, row: int) -> Lanes:
    """From a table. The engine fits a parabola across a block instead, but nodes lie too far apart for that."""
    first, offset = 3 * work.places[row], work.offsets[row]
    return load(series, first) + offset * (load(series, first + 1) + offset * load(series, first + 2))


@inline
def _planck_slope(work: Sweeps, series: Array, row: int) -> Lanes:
    first, offset = 3 * work.places[row], work.offsets[row]
    return load(series, first + 1) + (offset + offset) * load(series, first + 2)


@inline
def _sweep(
    work: Sweeps, path: int, layers: int, run: int, vector: int, size: int, radiance: Lanes, warming: bool
) -> tuple[Lanes, Lanes]:
    """Carry a radiance up the view, or down a stream of the sky. It leaves a layer by the top, or by the base.

    The source is the engine's, linear in optical depth, but the sums stay in single precision for speed.
    """
    through = like(1.0, radiance)
    for step in range(layers):
        layer = step if path == VIEW else layers - 1 - step
        tau = load(work.depths, layer * size + vector) * work.factors[path, layer]
        mean = load(work.sources, layer)
        excess = load(work.sources, _BASE * run + layer + (path == VIEW)) - mean
        absorbed, edge, edge_slope = _layer_terms(tau, work.thickest[layer] * work.factors[path, layer] < _THIN)
        passed = 1.0 - absorbed
        row = (path * run + layer) * KEPT
        store(work.kept, row + _PASSED, passed)
        store(work.kept, row + _PER_DEPTH, passed * (mean - radiance) + edge_slope * excess)
        if warming:
            store(work.kept, row + _PER_MEAN, absorbed - edge)
            store(work.kept, row + _PER_EDGE, edge)
        radiance = radiance * passed + (absorbed * mean + edge * excess)
        if path == VIEW:
            through = maximum(through * passed, _DARKEST)
    return radiance, through


@inline
def _sweep_back(work: Sweeps, path: int, layers: int, run: int, gain: Lanes, warming: bool) -> None:
    """``gain`` is the derivative of the observed radiance by that at the sweep's end."""
    for step in range(layers):
        layer = layers - 1 - step if path == VIEW else step
        row = (path * run + layer) * KEPT
        per_depth = gain * load(work.kept, row + _PER_DEPTH) * work.factors[path, layer]
        add_to(work.sources, _BY_DEPTH * run + layer, per_depth)
        if warming:
            add_to(work.sources, _BY_MEAN * run + layer, gain * load(work.kept, row + _PER_MEAN))
            add_to(work.sources, _BY_BASE * run + layer + (path == VIEW), gain * load(work.kept, row + _PER_EDGE))
        gain = maximum(gain * load(work.kept, row + _PASSED), _DARKEST)


@routine
def radiate_nodes(
    table: Table,
    work: Sweeps,
    layers: Array,
    count: int,
    seen: int,
    numbers: Array,
    emissivities: Array,
    gases: int,
    warming: bool,
    reflecting: bool,
    slopes: Array,
) -> None:
    """Fill the (row, vector) ``slopes``, whose profiles come in as the derivatives of `fill_depths`.

    ``seen`` of the ``count`` layers are below the observer. ``emissivities`` (vector, 16) add to the scene's own.
    """
    size, run, derive = len(table.wavenumber), count + 1, gases > 0 or warming
    follows_air = numbers[SURFACE_K] == 0
    inverse_surface_k = 1 / (layers[0, BASE_K] if follows_air else numbers[SURFACE_K])
    sun_weight = numbers[SUN_DILUTION] * math.cos(numbers[SUN_ZENITH]) / math.pi
    for layer in range(run):
        _place(work, _MEAN * run + layer, layers[layer, MEAN_K])
        _place(work, _BASE * run + layer, layers[layer, BASE_K])
    for vector in range(size):
        wavenumber = load(table.wavenumber, vector)
        peak, quantum = C1 * wavenumber * wavenumber * wavenumber, C2 * wavenumber
        series = table.planck[vector]
        for row in range(2 * run):
            store(work.sources, row, _planck(work, series, row))
        for layer in range(count):
            work.thickest[layer] = lane_max(load(work.depths, layer * size + vector))
        # `emission.planck`, written out because the derivative below needs its two factors.
        ground = peak / expm1(quantum * inverse_surface_k)
        black = minimum(maximum(load(emissivities, vector) + numbers[EMISSIVITY], 0.0), 1.0)
        dark = like(0.0, ground)
        sky, sunlight, space = dark, dark, cosmic_background(wavenumber)
        streams = len(work.sky_weights) if reflecting or lane_min(black) < 1 else 0
        for stream in range(streams):
            arriving = _sweep(work, FIRST_SKY + stream, count, run, vector, size, space, warming)[0]
            sky += arriving * work.sky_weights[stream]
        if sun_weight > 0:
            sun_depth = dark
            for layer in range(count):
                sun_depth += load(work.depths, layer * size + vector) * work.factors[SUN, layer]
            sunlight = load(table.irradiance, vector) * sun_weight * exp(-minimum(sun_depth, 30.0))
        leaving = black * ground + (1.0 - black) * (sky + sunlight)
        radiance, through = _sweep(work, VIEW, seen, run, vector, size, leaving, warming)
        per_surface_k = (
            through * black * ground * (1.0 + ground / peak) * quantum * (inverse_surface_k * inverse_surface_k)
        )
        store(slopes, SIGNAL * size + vector, radiance)
        store(slopes, TRANSMITTANCE * size + vector, through)
        store(slopes, PER_SURFACE_K * size + vector, per_surface_k)
        store(slopes, PER_EMISSIVITY * size + vector, through * (ground - sky - sunlight))
        if not derive:
            continue

        reflected = through * (1.0 - black)
        for layer in range(run):
            store(work.sources, _BY_DEPTH * run + layer, -reflected * sunlight * work.factors[SUN, layer])
            if warming:
                store(work.sources, _BY_MEAN * run + layer, 0.0)
                store(work.sources, _BY_BASE * run + layer, 0.0)
        _sweep_back(work, VIEW, seen, run, like(1.0, ground), warming)
        for stream in range(streams):
            _sweep_back(work, FIRST_SKY + stream, count, run, reflected * work.sky_weights[stream], warming)
        for field in range(gases + warming):
            for layer in range(count):
                index = (FIRST_PROFILE + field * run + layer) * size + vector
                store(slopes, index, load(slopes, index) * load(work.sources, _BY_DEPTH * run + layer))
        if not warming:
            continue
        first = (FIRST_PROFILE + gases * run) * size + vector
        for layer in range(run):
            index = first + layer * size
            real_layer = min(layer, count - 1)  # the last of a run is only the top edge
            mean = _planck_slope(work, series, _MEAN * run + layer)
            base = _planck_slope(work, series, _BASE * run + layer)
            add_to(slopes, index, mean * load(work.sources, _BY_MEAN * run + layer))
            store(slopes, index + run * size, base * load(work.sources, _BY_BASE * run + layer))
            depth = load(work.depths, real_layer * size + vector)
            store(slopes, index + 2 * run * size, depth * load(work.sources, _BY_DEPTH * run + layer))
        if follows_air:
            add_to(slopes, first + run * size, per_surface_k)
