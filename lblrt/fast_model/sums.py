"""Signals and Jacobians of a stack of scenes, as weighted sums over a table's nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt.atmosphere.layering import DEFAULT_LAYERS, DEFAULT_TOP_KM, regular_heights
from lblrt.atmosphere.levels import Atmosphere
from lblrt.fast_model.fused import FusedSums
from lblrt.fast_model.optics import TableDepths
from lblrt.fast_model.table import AbsorptionTable
from lblrt.kernels.fast_model import scenes as kernel
from lblrt.paths.column import BOTTOM
from lblrt.paths.sights import Geometry
from lblrt.scene import Scene
from lblrt.stack.scenes import CLOUD_IN_VIEW, Scenes
from lblrt.transfer.lighting import Lighting
from lblrt.transfer.request import EMISSIVITY, SURFACE_TEMPERATURE, Request
from lblrt.transfer.run import SIGNAL, TRANSMITTANCE, Run
from lblrt.transfer.sunlight import Sunlight
from lblrt.weights import Weights
from lblrt_base.errors import InputError
from lblrt_base.model import Array

LADDER_KM = np.concatenate([np.arange(-2, 20, 0.5), np.arange(20, 28), np.arange(28, 44, 2), [44, 48, 52, 58, 66, 80]])
"""The boundaries between layers: the engine's own up to 28 km, and fewer of them above."""
_FULL_LADDER_KM = regular_heights(LADDER_KM[0], DEFAULT_TOP_KM)
_ON_SURFACE = (SURFACE_TEMPERATURE, EMISSIVITY)


class Sums(NamedTuple):
    """The ``values`` have a leading axis of each record's views, and the rest one of records."""

    values: dict[str, Array]
    """"signal", "transmittance" and each Jacobian by its name: (channel) or (knot, channel). NaN where not valid."""
    valid: Array
    zenith_deg: Array
    """The largest, at the surface."""
    unusual_k: Array
    """How far the air's temperature lies outside the table's usual range."""
    floor_hpa: Array
    floor_k: Array
    """Of the air at the ground, or at the top of a cloud that fills the view."""
    means: Array
    """(gas): the mean mole fractions above that."""


def weighted_sums(
    table: AbsorptionTable,
    weights: Array,
    scenes: Scenes,
    jacobians: Sequence[str],
    all_layers: bool,
    threads: int | None = None,
) -> Sums:
    """``weights`` is (channel, node). A gas that the table lacks gets a Jacobian of zero.

    ``all_layers`` keeps the engine's own layers throughout, for channels that see the upper stratosphere.
    """
    ladder = _FULL_LADDER_KM if all_layers else LADDER_KM
    fields = [name for name in jacobians if name in table.gases] + [TEMPERATURE] * (TEMPERATURE in jacobians)
    on_surface = [name for name in jacobians if name in _ON_SURFACE]
    if scenes.is_plain:
        sums = _at_once(FusedSums(table, weights, scenes, fields, on_surface, ladder, threads), scenes, fields)
    else:
        each = [_of_scene(table, weights, scenes.scene(row), fields, on_surface, ladder) for row in range(len(scenes))]
        values = {name: np.concatenate([one.values[name] for one in each]) for name in each[0].values}
        sums = Sums(values, *(np.concatenate(parts) for parts in list(zip(*each, strict=True))[1:]))
    nothing = np.repeat(0 * sums.values[SIGNAL][:, None], scenes.air.altitude_km.shape[1], axis=1)  # or NaN
    wanted = {name: sums.values.get(name, nothing) for name in (SIGNAL, TRANSMITTANCE, *jacobians)}
    return sums._replace(values=wanted)


def _at_once(fused: FusedSums, scenes: Scenes, fields: Sequence[str]) -> Sums:
    good = np.ones(len(scenes), bool)
    for faulty in scenes.faults.values():
        good &= ~faulty
    out, reports = fused.over(good, cloudy=False)
    cover = scenes.number("cloud_fraction")
    if (cloudy := good & (cover > 0)).any():
        tops, top_reports = fused.over(cloudy, cloudy=True)
        tops[:, [kernel.PER_SURFACE_K, kernel.PER_EMISSIVITY]] = 0
        share = cover[cloudy, None, None]
        out[cloudy] = (1 - share) * out[cloudy] + share * tops[cloudy]
        # The cloud's report stands if it fills the view, or if it makes the scene invalid.
        chosen = cloudy & ((cover == 1) | (top_reports[:, kernel.VALID] != 1))
        reports[chosen] = top_reports[chosen]
    valid = reports[:, kernel.VALID] == 1
    out[~valid] = np.nan
    rows = {SIGNAL: kernel.SIGNAL, TRANSMITTANCE: kernel.TRANSMITTANCE}
    rows |= {SURFACE_TEMPERATURE: kernel.PER_SURFACE_K, EMISSIVITY: kernel.PER_EMISSIVITY}
    values, levels = {name: out[:, row] for name, row in rows.items()}, scenes.air.altitude_km.shape[1]
    for place, name in enumerate(fields):
        first = kernel.FIRST_PROFILE + place * levels
        values[name] = out[:, first : first + levels]
    unusual, pressure, kelvin = reports[:, [kernel.UNUSUAL_K, kernel.FLOOR_HPA, kernel.FLOOR_K]].T
    zenith_deg, means = scenes.number("view_zenith_deg"), reports[:, kernel.FIRST_MEAN :]
    return Sums(values, valid, zenith_deg, unusual, pressure, kelvin, means)


def _of_scene(
    table: AbsorptionTable,
    weights: Array,
    scene: Scene,
    fields: Sequence[str],
    on_surface: Sequence[str],
    ladder: Array,
) -> Sums:
    """Through the engine's own path and solver, which take any view down."""
    table, order = table.ascending
    scene = _on_ladder(scene, ladder)
    geometry = Geometry(scene, float(table.wavenumber.mean()), EMISSIVITY in on_surface)
    column, observer_km = geometry.column, scene.view.observer_km
    if geometry.cloud is not None and observer_km is not None and column.edges_km[geometry.cloud] > observer_km:
        raise InputError(CLOUD_IN_VIEW)
    optics = TableDepths(table, column.air, fields)
    lighting = Lighting(scene, table.wavenumber[0], table.wavenumber[-1], lambda sun: Sunlight(sun, optics))
    run = Run(scene, geometry, Request(column, [*fields, *on_surface], False), lighting, optics, 1, None)
    values = run.named(run.sums(Weights(weights[:, order])))

    floor = geometry.cloud if geometry.cloud is not None and scene.cloud and scene.cloud.fraction == 1 else 0
    sine = max(ray.sine for sights in geometry.views if (ray := sights[0].main.ray))
    floor_hpa, floor_k = column.state(column.edges_km[floor])[0], column.temperatures[BOTTOM, floor]
    means = np.average(optics.fractions[floor:, : len(table.gases)], axis=0, weights=column.air.air_column[floor:])
    facts = True, np.degrees(np.arcsin(sine)), optics.unusual_k, floor_hpa, floor_k, means
    return Sums(values, *(np.array([fact]) for fact in facts))


def _on_ladder(scene: Scene, ladder: Array) -> Scene:
    """With the layers that the weights were trained on, unless it has a layering of its own."""
    air = scene.atmosphere
    if not isinstance(air, Atmosphere) or scene.layering != DEFAULT_LAYERS:
        return scene
    bottom, top = air.altitude_km[0], min(scene.top_km, air.altitude_km[-1])
    rungs = ladder[(ladder > bottom + 1e-6) & (ladder < top - 1e-6)]
    return scene.replace(layering=(bottom, *rungs, top))
