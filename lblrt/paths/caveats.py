"""What a scene's paths leave out that matters."""

import math
from collections.abc import Mapping

import numpy as np

from lblrt.paths.air_mass import mass_caveats
from lblrt.paths.cloud import thin_cloud_caveats
from lblrt.paths.column import Column
from lblrt.paths.sights import Geometry
from lblrt.paths.sunlight import sun_caveats
from lblrt.paths.upper_air import top_caveats
from lblrt.scene import Scene
from lblrt.views import Limb, Upward
from lblrt_base.caveats import Caveat
from lblrt_base.model import Array
from spectroscopy.smooth.rayleigh import rayleigh_cm2

_BEYOND_ALL_AIR_KM = 1000.0
_SCATTERING_FROM, _NOTICEABLE_SCATTERING = 7000.0, 0.01  # cm⁻¹, and optical depth

NON_LTE_BY_DAY = "non-LTE of CO2 by day"
"""The topic of `daylight_caveats`."""
_CO2_NU3 = (2250.0, 2390.0)  # cm⁻¹
_CO2_PUMPED_FROM_KM, _TWILIGHT_DEG = 40.0, 97.0  # the Sun still reaches that height
_NON_LTE_SIZE = 0.15
# Roughly the tangent heights from which vibrational bands leave equilibrium: (from cm⁻¹, km).
_LIMB_LTE_KM = ((1500.0, 50.0), (500.0, 70.0))


def path_caveats(
    scene: Scene,
    geometry: Geometry,
    factors: Array,
    span: tuple[float, float],
    prominence: Mapping[str, float],
    has_extinction: bool,
    fluxes: bool = False,
) -> list[str]:
    """``factors`` are (path, layer). ``prominence`` says how much each gas shows in the span, from 0 to 1.

    ``has_extinction`` says whether Rayleigh scattering takes light out of the paths. With ``fluxes``, all of the air
    and all of its light count, whatever the view.
    """
    column, cloud = geometry.column, scene.cloud
    return [
        *_beyond_the_air(scene, column.edges_km[-1]),
        *top_caveats(scene, geometry, prominence, fluxes),
        *mass_caveats(scene.atmosphere, column, factors),
        *sun_caveats(scene, geometry, span, fluxes),
        *(thin_cloud_caveats(cloud.emissivity, cloud.fraction, span) if cloud else []),
        *_non_lte(scene, column, span),
        *_scattering(scene, column, factors, span[1], has_extinction, fluxes),
    ]


def _beyond_the_air(scene: Scene, top_km: float) -> list[str]:
    view = scene.view
    if isinstance(view, Limb):
        what, height_km = "a tangent height", float(np.max(view.tangent_km))
        suspect_km = _BEYOND_ALL_AIR_KM
    elif isinstance(view, Upward) and view.observer_km is not None:
        what, height_km = "an observer", view.observer_km
        # The Sun is a fair target from orbit, but the sky is not.
        suspect_km = _BEYOND_ALL_AIR_KM if view.at_sun else top_km
    else:
        return []
    if height_km < max(suspect_km, top_km) or height_km < scene.atmosphere._highest_km():
        return []
    return [f"{what} at {height_km:g} km is above the air, which ends at {top_km:g} km; is it in metres?"]


def _non_lte(scene: Scene, column: Column, span: tuple[float, float]) -> list[str]:
    view = scene.view
    if getattr(view, "at_sun", False) or column.edges_km[-1] <= _CO2_PUMPED_FROM_KM:
        return []
    if isinstance(view, Limb):
        highest_km = max((km for km in np.atleast_1d(view.tangent_km) if km < column.edges_km[-1]), default=0)
        for start, from_km in _LIMB_LTE_KM:
            if span[1] > start and highest_km > from_km:
                problem = f"non-LTE is left out, though it shapes the emission of the air above {from_km:g} km"
                return [Caveat(problem, "take these tangent heights as a rough guide", size=_NON_LTE_SIZE)]
    sees_upper_air = view.observer_km is None or view.observer_km > _CO2_PUMPED_FROM_KM
    if isinstance(view, Upward):
        sees_upper_air = (view.observer_km or 0) > _CO2_PUMPED_FROM_KM / 2
    if not (sees_upper_air and scene.sun and "CO2" in column.air.fractions):
        return []
    return daylight_caveats(scene.sun.zenith_deg or 0.0, span)


def daylight_caveats(solar_zenith_deg: float, span: tuple[float, float]) -> list[str]:
    """For a view of the upper air's CO2."""
    low, high = _CO2_NU3
    if solar_zenith_deg >= _TWILIGHT_DEG or span[1] <= low or span[0] >= high:
        return []
    problem = f"non-LTE is left out, so the CO2 band at {low:g}-{high:g} cm-1 is too cold by day"
    return [
        Caveat(
            problem, "leave that band out, or use it at night", size=_NON_LTE_SIZE, gases=["CO2"], topic=NON_LTE_BY_DAY
        )
    ]


def _scattering(
    scene: Scene, column: Column, factors: Array, stop: float, has_extinction: bool, fluxes: bool
) -> list[str]:
    if stop <= _SCATTERING_FROM:
        return []
    depth = float(rayleigh_cm2(stop) * (factors @ column.air.air_column).max())
    faces_space = isinstance(scene.view, Limb | Upward) and not fluxes
    sees_a_beam_alone = faces_space and (getattr(scene.view, "at_sun", False) or not scene.sun)
    if depth <= _NOTICEABLE_SCATTERING or (has_extinction and sees_a_beam_alone):
        return []
    missing = "the light that Rayleigh scattering adds" if has_extinction and not fluxes else "Rayleigh scattering"
    problem = f"{missing} is left out, though its optical depth on this path is about {depth:.1g}"
    remedy = 'add "Rayleigh" to continuum' if sees_a_beam_alone else "allow for it separately"
    return [Caveat(problem, remedy, size=-math.expm1(-depth))]
