"""The path of one view down, from its layers to the `Sight` that the solver takes."""

import math
from typing import NamedTuple

from lblrt.kernels.fast_model.layers import (
    BASE_K,
    FLOOR,
    GROUND,
    MEAN_HPA,
    MEAN_K,
    MEAN_KM,
    SUN_DILUTION,
    SUN_ZENITH,
    SURFACE_K,
    VIEW_SINE,
    state_at,
)
from lblrt.kernels.transfer.radiance import BACKDROP, EDGE, END, FIRST, LAYER, MEAN, SEGMENT_ROWS, Rows, Sight
from lblrt.kernels.vectors.jit import inline, routine
from lblrt_base.model import Array

_HORIZON = 9e-4  # beside cos², it holds the refraction of sunlight to the 35′ seen at the horizon


class Rays(NamedTuple):
    """What the paths of all scenes share."""

    radius_km: float
    refractivity: float  # (n − 1) T / p, K/hPa
    sky_secants: Array  # (leg,) of the reflected sky's streams, after an unused first; 0 for the view's mirror image
    sky_weights: Array  # likewise


class SightMemory(NamedTuple):
    """Room for the arrays of any scene's `Sight`. Its temperatures are the layers', their edges' and the floor's."""

    temperatures: Array
    segments: Array
    factors: Array
    legs: Array


@inline
def _secant(rays: Rays, means: Array, invariant: float) -> float:
    """At a layer's centre of mass, by Bouguer's rule: n r sin(zenith angle) is constant along a ray.

    The engine integrates along each ray instead, which a view down does not need.
    """
    index = 1 + rays.refractivity * means[MEAN_HPA] / max(means[MEAN_K], 1.0)
    optical_radius = index * (rays.radius_km + means[MEAN_KM])
    return optical_radius / math.sqrt(max(optical_radius * optical_radius - invariant * invariant, 1.0))


@inline
def _invariants(rays: Rays, profiles: Array, numbers: Array) -> tuple[float, float]:
    """Of the line of sight, and of the Sun's ray."""
    pressure, kelvin = state_at(profiles, numbers[GROUND])
    view = (1 + rays.refractivity * pressure / kelvin) * (rays.radius_km + numbers[GROUND]) * numbers[VIEW_SINE]
    pressure, kelvin = state_at(profiles, numbers[FLOOR])
    excess, zenith = rays.refractivity * pressure / kelvin, numbers[SUN_ZENITH]
    zenith -= excess * math.sin(zenith) / math.sqrt(math.cos(zenith) ** 2 + _HORIZON)
    return view, (1 + excess) * (rays.radius_km + numbers[FLOOR]) * math.sin(zenith)


@inline
def _set_segment(memory: SightMemory, segment: int, layer: int, edge_row: int, factor: float) -> None:
    memory.segments[segment, LAYER], memory.segments[segment, MEAN] = layer, layer
    memory.segments[segment, EDGE], memory.factors[segment] = edge_row, factor


@inline
def _set_leg(memory: SightMemory, leg: int, first: int, end: int, backdrop: int) -> None:
    memory.legs[leg, FIRST], memory.legs[leg, END], memory.legs[leg, BACKDROP] = first, end, backdrop


@routine
def look_down(
    rays: Rays,
    profiles: Array,
    numbers: Array,
    layers: Array,
    count: int,
    seen: int,
    has_sky: bool,
    detailed: bool,
    memory: SightMemory,
) -> Sight:
    """The sight through ``count`` layers, of which ``seen`` lie below the observer."""
    for layer in range(count):
        memory.temperatures[layer] = layers[layer, MEAN_K]
    for edge in range(count + 1):
        memory.temperatures[count + edge] = layers[edge, BASE_K]
    floor = 2 * count + 1
    memory.temperatures[floor] = numbers[SURFACE_K] or layers[0, BASE_K]

    view, sun = _invariants(rays, profiles, numbers)
    for segment in range(seen):
        layer = seen - 1 - segment
        _set_segment(memory, segment, layer, count + layer + 1, _secant(rays, layers[layer], view))
    _set_leg(memory, 0, 0, seen, floor)
    legs, end = len(rays.sky_secants) if has_sky else 1, seen
    for leg in range(1, legs):
        for layer in range(count):
            factor = rays.sky_secants[leg] or _secant(rays, layers[layer], view)
            _set_segment(memory, end + layer, layer, count + layer, factor)
        _set_leg(memory, leg, end, end + count, -1)
        end += count
    sun_segment, sun_weight = end, numbers[SUN_DILUTION] * math.cos(numbers[SUN_ZENITH]) / math.pi
    if sun_weight > 0:
        for layer in range(count):
            _set_segment(memory, end + layer, layer, count + layer, _secant(rays, layers[layer], sun))
        end += count
    return Sight(
        temperatures=memory.temperatures[: floor + 1],
        segments=memory.segments[:end],
        factors=memory.factors[:end],
        legs=memory.legs[:legs],
        sky_weights=rays.sky_weights,
        sun_segment=sun_segment,
        sun_weight=sun_weight,
        beam_weight=0.0,
        space=1.0,
        reflects=has_sky,
        emission=1.0,
        detailed=detailed,
        share=1.0,
        adding=False,
    )


@inline
def rows_of(sight: Sight, count: int, fields: int) -> Rows:
    """Where the parts of the solver's work start, for ``count`` layers and this many arrays of depths."""
    segments = len(sight.temperatures)
    per_kelvin = segments + SEGMENT_ROWS * len(sight.factors)
    per_depth = per_kelvin + len(sight.temperatures)
    per_field = per_depth + count
    per_emissivity = per_field + fields * count
    return Rows(segments, per_kelvin, per_depth, per_field, per_emissivity, per_emissivity + 1)
