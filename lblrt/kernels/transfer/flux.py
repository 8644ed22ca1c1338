"""Upward and downward fluxes through plane-parallel layers. Lanes run over wavenumbers."""

import math
from typing import NamedTuple

from lblrt.kernels.transfer.emission import cosmic_background, fill_planck, fit_planck, layer_terms
from lblrt.kernels.vectors.jit import inline, kernel
from lblrt.kernels.vectors.lanes import Lanes, add_to, double, exp, is_single, load, store
from lblrt_base.model import Array

_LAYER, _MEAN, _BOTTOM, _TOP = range(4)  # columns of PlaneLayers.layers


class PlaneLayers(NamedTuple):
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
def _cross(
    radiance: Lanes, planes: PlaneLayers, index: int, edge: int, secant: float, depth: Array, sources: Array
) -> Lanes:
    """The radiance that leaves a layer by its ``edge``, _BOTTOM or _TOP."""
    layer = planes.layers[index]
    absorbed, edge_share, _, passed = layer_terms(load(depth, layer[_LAYER]) * secant, radiance)
    mean = load(sources, layer[_MEAN])
    return radiance * passed + (double(absorbed) * mean + edge_share * (load(sources, layer[edge]) - mean))


@kernel
def add_fluxes(
    planes: PlaneLayers,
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
    spectra: Array,
) -> None:
    """Add a block's fluxes, in W m⁻², lane by lane to ``up`` and ``down``: (layer + 1, 16).

    wavenumber, widths: (vector, 16), cm⁻¹; the latter are the weights of the spectral integral
    depth: (vector, layer, 16)
    emissivity, irradiance: (vector or 1, 16)
    spectra: (vector × 2, 16), overwritten: per cm⁻¹, the flux that leaves the top, and that which reaches the floor
    sources, parabolas, arriving: scratch, (temperature, 16), (temperature, 3) and (stream, 16)
    """
    count = len(planes.layers)
    fitted = is_single(load(sources, 0)) and fit_planck(wavenumber, planes.temperatures, parabolas)
    for vector in range(len(wavenumber)):
        tau, black = depth[vector], load(emissivity, min(vector, len(emissivity) - 1))
        hottest = fill_planck(wavenumber, vector, planes.temperatures, parabolas, fitted, sources)
        width = load(widths, vector) * planes.share

        beam = load(irradiance, min(vector, len(irradiance) - 1)) * planes.sun_cosine
        if planes.sun_cosine > 0:
            add_to(down, count, beam * width)
            for index in range(count - 1, -1, -1):
                beam *= exp(double(load(tau, planes.layers[index, _LAYER])) * -planes.sun_factors[index])
                add_to(down, index, beam * width)

        if planes.ceiling >= 0:
            ceiling = double(load(sources, planes.ceiling))
        else:
            ceiling = cosmic_background(load(wavenumber, vector)) / hottest
        diffuse = double(0.0)
        for stream in range(len(planes.cosines)):
            weight = width * hottest * (math.pi * planes.weights[stream])
            radiance = ceiling
            add_to(down, count, radiance * weight)
            for index in range(count - 1, -1, -1):
                radiance = _cross(radiance, planes, index, _BOTTOM, 1 / planes.cosines[stream], tau, sources)
                add_to(down, index, radiance * weight)
            store(arriving, stream, radiance)
            diffuse += radiance * planes.weights[stream]
        store(spectra, 2 * vector + 1, (diffuse * hottest * math.pi + beam) * planes.share)

        leaving = double(0.0)
        for stream in range(len(planes.cosines)):
            weight = width * hottest * (math.pi * planes.weights[stream])
            reflected = (load(arriving, stream) if planes.specular else diffuse) + beam / (math.pi * hottest)
            radiance = black * load(sources, planes.floor) + (1.0 - black) * reflected
            add_to(up, 0, radiance * weight)
            for index in range(count):
                radiance = _cross(radiance, planes, index, _TOP, 1 / planes.cosines[stream], tau, sources)
                add_to(up, index + 1, radiance * weight)
            leaving += radiance * planes.weights[stream]
        store(spectra, 2 * vector, leaving * hottest * (math.pi * planes.share))
