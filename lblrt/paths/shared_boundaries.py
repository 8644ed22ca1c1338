"""Layers two scenes alike, so that their fluxes can be compared boundary by boundary."""

import numpy as np

from lblrt.atmosphere.layering import with_cuts
from lblrt.atmosphere.layers import Layers
from lblrt.atmosphere.levels import Atmosphere, log_linear
from lblrt.paths.column import build_column, to_layers
from lblrt.paths.sights import cloud_height, column_of
from lblrt.scene import Scene
from lblrt.views import Nadir
from lblrt_base.errors import InputError
from lblrt_base.model import Array

_SAME_MEAN_PRESSURE = 0.01  # warming moves a layer's mean pressure by less than this share
_THINNEST_KM = 1e-6


def on_the_same_pressures(first: Scene, second: Scene) -> tuple[Scene, Scene]:
    """The two scenes seen from above, with boundaries at the same pressures. Each keeps its own ground.

    These are the boundaries of the first, and one at the second's cloud. They end where either scene does.
    """
    if isinstance(first.atmosphere, Layers) or isinstance(second.atmosphere, Layers):
        first, second = _from_above(first), _from_above(second)
        _check_alike(_layers_of(first), _layers_of(second))
        return first, second
    edges, others = _shared_edges(first, first.atmosphere, second, second.atmosphere)
    return _from_above(first).replace(layering=edges), _from_above(second).replace(layering=others)


def _from_above(scene: Scene) -> Scene:
    """Fluxes do not depend on the view, but a view adds boundaries."""
    shines = scene.sun is not None and scene.sun.zenith_deg is not None
    return scene.replace(view=Nadir(), sun=scene.sun if shines else None)


def _shared_edges(first: Scene, air: Atmosphere, second: Scene, other_air: Atmosphere) -> tuple[Array, Array]:
    """The boundaries of each, in km."""
    edges = column_of(first).edges_km
    other_ends = build_column(other_air, second.layering, second.top_km).edges_km[[0, -1]]
    ground_km, top_km = _at_same_pressure(other_ends, other_air, air)
    if (cloud_km := cloud_height(second)) is not None:
        edges = with_cuts(edges, _at_same_pressure(np.array([cloud_km]), other_air, air))
    top_km = min(top_km, edges[-1])
    if top_km <= ground_km + _THINNEST_KM or top_km <= edges[0] + _THINNEST_KM:
        raise InputError("the two atmospheres have no range of pressure in common; extend one of them")
    above_both_grounds = edges > max(ground_km, edges[0]) + _THINNEST_KM
    shared = np.append(edges[above_both_grounds & (edges < top_km - _THINNEST_KM)], top_km)
    others = np.append(other_ends[0], _at_same_pressure(shared, air, other_air))
    return np.append(edges[0], shared), others


def _at_same_pressure(height_km: Array, air: Atmosphere, other: Atmosphere) -> Array:
    """The heights in the other air that have the pressures of these; its ends, for those that it lacks."""
    if np.array_equal(air.altitude_km, other.altitude_km) and np.array_equal(air.pressure_hpa, other.pressure_hpa):
        return height_km
    pressure = log_linear(height_km, air.altitude_km, air.pressure_hpa)
    return np.interp(-np.log(pressure), -np.log(other.pressure_hpa), other.altitude_km)


def _layers_of(scene: Scene) -> Layers:
    """Those of its result. A cloud adds one between levels, but not among the user's own layers."""
    if isinstance(scene.atmosphere, Layers):
        return scene.atmosphere
    return to_layers(scene.atmosphere, tuple(column_of(scene).edges_km))


def _check_alike(first: Layers, second: Layers) -> None:
    remedy = "give both as levels, or as layers at the same pressures"
    one, other = first.pressure_hpa, second.pressure_hpa
    if one.size != other.size:
        raise InputError(f"the two have {one.size} and {other.size} layers; {remedy}")
    # The boundaries of a single layer are its two ends, whatever its pressure.
    if one.size > 1 and (apart := abs(other / one - 1) > _SAME_MEAN_PRESSURE).any():
        layer = apart.argmax()
        raise InputError(
            f"layer {layer + 1} is at {one[layer]:.4g} hPa in one and {other[layer]:.4g} hPa in the other, so their "
            f"fluxes cannot be compared; {remedy}"
        )
