"""Upward and downward fluxes through a plane-parallel slab of layers. Lanes run over wavenumbers."""

import math
from typing import NamedTuple

from lblrt.kernels.transfer.emission import fill_planck, fit_planck, layer_terms
from lblrt.kernels.vectors.jit import inline, kernel
from lblrt.kernels.vectors.lanes import Lanes, add_to, double, exp, is_single, load, store
from lblrt_base.model import Array


class Slab(NamedTuple):
    temperatures: Array  # (row,), K, descending
    layers: Array  # (layer, 4), int64, bottom first: the layer; rows of its mean, bottom and top temperatures
    floor: int  # row of the surface's temperature
    ceiling: int  # row of a black lid's temperature, or −1 for space
    specular: bool
    cosines: Array  # (stream,)
    weights: Array  # (stream,): shares of an isotropic flux
    sun_factors: Array  # (layer,): amount on the Sun's ray / vertical amount
    sun_cosine: float  # 0 at night
    share: float  # of the area


@inline
def _cross(radiance: Lanes, slab: Slab, index: int, edge: int, secant: float, depth: Array, sources: Array) -> Lanes:
    layer = slab.layers[index]
    absorbed, edge_share, _, passed = layer_terms(load(depth, layer[0]) * secant)
    mean = load(sources, layer[1])
    return radiance * passed + (double(absorbed) * mean + edge_share * (load(sources, layer[edge]) - mean))


@kernel
def add_fluxes(
    slab: Slab,
    wavenumber: Array,
    widths: Array,
    depth: Array,
    emissivity: Array,
    irradiance: Array,
    sources: Array,
    parabolas: Array,
    arriving: Array,
    up: Array,
    down: Array,
) -> None:
    """Add a block's fluxes, in W m⁻², lane by lane to ``up`` and ``down``: (boundary of the slab, 16).

    wavenumber, widths: (vector, 16), cm⁻¹; the latter are the weights of the spectral integral
    depth: (vector, layer, 16)
    emissivity, irradiance: (vector or 1, 16)
    sources, parabolas, arriving: scratch, (temperature, 16), (temperature, 3) and (stream, 16)
    """
    count = len(slab.layers)
    fitted = is_single(load(sources, 0)) and fit_planck(wavenumber, slab.temperatures, parabolas)
    for vector in range(len(wavenumber)):
        tau, black = depth[vector], load(emissivity, min(vector, len(emissivity) - 1))
        hottest = fill_planck(wavenumber, vector, slab.temperatures, parabolas, fitted, sources)
        width = load(widths, vector) * slab.share

        beam = load(irradiance, min(vector, len(irradiance) - 1)) * slab.sun_cosine
        if slab.sun_cosine > 0:
            add_to(down, count, beam * width)
            for index in range(count - 1, -1, -1):
                beam *= exp(double(load(tau, slab.layers[index, 0])) * -slab.sun_factors[index])
                add_to(down, index, beam * width)

        diffuse = double(0.0)
        for stream in range(len(slab.cosines)):
            weight = width * hottest * (math.pi * slab.weights[stream])
            radiance = double(load(sources, slab.ceiling)) if slab.ceiling >= 0 else double(0.0)
            add_to(down, count, radiance * weight)
            for index in range(count - 1, -1, -1):
                radiance = _cross(radiance, slab, index, 2, 1 / slab.cosines[stream], tau, sources)
                add_to(down, index, radiance * weight)
            store(arriving, stream, radiance)
            diffuse += radiance * slab.weights[stream]

        for stream in range(len(slab.cosines)):
            weight = width * hottest * (math.pi * slab.weights[stream])
            reflected = (load(arriving, stream) if slab.specular else diffuse) + beam / (math.pi * hottest)
            radiance = black * load(sources, slab.floor) + (1.0 - black) * reflected
            add_to(up, 0, radiance * weight)
            for index in range(count):
                radiance = _cross(radiance, slab, index, 3, 1 / slab.cosines[stream], tau, sources)
                add_to(up, index + 1, radiance * weight)
