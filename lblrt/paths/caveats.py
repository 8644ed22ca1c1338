"""What a scene's paths leave out that matters."""

import numpy as np

from lblrt.paths.column import Column
from lblrt.scene import Scene
from lblrt.views import Limb, Upward
from lblrt_base.model import Array

_NEAR_TOP_KM = 5.0
_BEYOND_ALL_AIR_KM = 1000.0
_RAYLEIGH_CM2 = 4e-28  # of a molecule of air at 10,000 cm⁻¹; it grows as the fourth power
_SCATTERING_FROM, _NOTICEABLE_SCATTERING = 7000.0, 0.01  # cm⁻¹, and optical depth


def path_caveats(scene: Scene, column: Column, factors: Array, stop: float) -> list[str]:
    """``factors`` are (path, layer), and ``stop`` is the highest wavenumber."""
    view, top, found = scene.view, column.edges_km[-1], []
    if isinstance(view, Limb):
        found = _near_the_top("a tangent height", np.atleast_1d(view.tangent_km), column, _BEYOND_ALL_AIR_KM)
    elif isinstance(view, Upward) and view.observer_km is not None:
        # The Sun is a fair target from orbit, but the sky is not.
        found = _near_the_top(
            "an observer", np.array([view.observer_km]), column, _BEYOND_ALL_AIR_KM if view.at_sun else top
        )
    if stop > _SCATTERING_FROM:
        depth = _RAYLEIGH_CM2 * (stop / 1e4) ** 4 * (factors @ column.air.air_column).max()
        if depth > _NOTICEABLE_SCATTERING:
            found.append(f"Rayleigh scattering is left out, though its optical depth on this path is about {depth:.1g}")
    return found


def _near_the_top(what: str, lowest_km: Array, column: Column, suspect_km: float) -> list[str]:
    top, highest_level = column.edges_km[-1], column.knots_km[-1]
    if top < highest_level and ((lowest_km > top - _NEAR_TOP_KM) & (lowest_km < highest_level)).any():
        return [f"the air above {top:g} km is left out, which matters this near the top; raise top_km"]
    if lowest_km.max() >= max(suspect_km, top):
        return [f"{what} at {lowest_km.max():g} km is above the air, which ends at {top:g} km; is it in metres?"]
    return []
