"""How much of a path lies above its layers: in levels that ``top_km`` cuts off, or above a profile that ends low."""

import math
from collections.abc import Mapping

import numpy as np

from lblrt.atmosphere import hydrostatics
from lblrt.atmosphere.layers import CM_PER_KM, Layers, number_density
from lblrt.atmosphere.levels import Atmosphere
from lblrt.paths.column import Column
from lblrt.paths.sights import SPACE, Geometry
from lblrt.scene import Scene
from lblrt.spectrum import values_of
from lblrt.views import Limb, Nadir
from lblrt_base.caveats import Caveat
from lblrt_base.model import Array

_LEAST_AIR_LOST, _LEAST_GAS_LOST = 2e-4, 0.01  # shares of the path's amount that are worth a caveat
_EFFECT_OF_AIR_LOST = 2.0  # the upper air has more than its share of the ozone, and of the contrast
_NO_AIR = 1e-6  # of the pressure at the ground: from above, nothing that is this thin shows
_STEPS_ABOVE, _SCALE_HEIGHTS_ABOVE = 40, 8
_EXTEND = 'add upper levels with extend="us_standard" when reading it, or with .extended("us_standard")'


def top_caveats(scene: Scene, geometry: Geometry, prominence: Mapping[str, float], fluxes: bool = False) -> list[str]:
    """The largest share that a view loses above the layers: of the air, or of a gas that shows."""
    air, column = scene.atmosphere, geometry.column
    if not air._is_air_under_gravity():
        return []
    if isinstance(scene.view, Nadir) and column.air.pressure_hpa[-1] < _NO_AIR * column.air.pressure_hpa[0]:
        return []
    top_km = column.edges_km[-1]
    upper = _UpperAir(air, column, scene.earth_radius_km)
    # Row 0 is the air, and the others are its gases.
    names = ["air", *prominence]
    weights = np.array([_EFFECT_OF_AIR_LOST, *prominence.values()])
    within = column.air.air_column * np.array([np.ones(column.size), *map(column.air.fractions.get, prominence)])
    above = upper.columns * np.array([np.ones(upper.columns.size), *map(upper.fraction, prominence)])
    lost = np.zeros(len(names))
    paths = _paths_through_the_top(scene, geometry, upper)
    if fluxes:
        paths.append((np.ones(column.size), np.ones(upper.columns.size)))
    for factors, factors_above in paths:
        beyond = above @ factors_above
        lost = np.maximum(lost, beyond / np.maximum(within @ factors + beyond, 1e-300))
    least = np.array([_EFFECT_OF_AIR_LOST * _LEAST_AIR_LOST, *(_LEAST_GAS_LOST for _ in prominence)])
    sizes = np.where(lost * weights >= least, lost * weights, 0)
    if not sizes.any():
        return []
    worst = (sizes / np.maximum(weights, 1)).argmax()
    largest = f"{_per_cent(lost[worst])} of the {names[worst]}"
    if top_km >= air._highest_km():
        remedy = _EXTEND if isinstance(air, Atmosphere) else "add layers above it"
        shares = f"{_per_cent(lost[0])} of the air" + (f" and {largest}" if worst else "")
        return [_short_profile(top_km, shares, sizes.max(), remedy)]
    problem = f"{largest} on the path lies above {top_km:g} km and is left out"
    setting = "top_km" if isinstance(scene.layering, int) else "the last boundary of layering"
    return [Caveat(problem, f"raise {setting} to {air._highest_km():g}", size=sizes.max())]


def _short_profile(top_km: float, shares: str, size: float, remedy: str) -> Caveat:
    return Caveat(f"the atmosphere ends at {top_km:.3g} km, so the path lacks {shares}", remedy, size=size)


def _per_cent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


class _UpperAir:
    """Thin shells above the layers: the user's higher levels, and then their topmost air, thinning away."""

    def __init__(self, air: Atmosphere | Layers, column: Column, radius_km: float) -> None:
        self._air, self._radius_km = air, radius_km
        kelvin, mass = column.knot_k[-1], air._dry_air_g_mol()
        one_e_fold = np.array([math.e, 1.0])
        scale_km = hydrostatics.thickness_km(one_e_fold, np.full(2, kelvin), mass, air._gravity())[0]
        top_km, highest_km = column.edges_km[-1], air._highest_km()
        end_km = highest_km + _SCALE_HEIGHTS_ABOVE * scale_km
        self._edges_km = top_km + (end_km - top_km) * np.linspace(0, 1, _STEPS_ABOVE + 1) ** 2
        self._middles_km = (self._edges_km[1:] + self._edges_km[:-1]) / 2
        pressure, temperature = column.state(np.minimum(self._middles_km, highest_km))
        if isinstance(air, Layers):
            pressure[:] = _pressure_on_top(air, scale_km)
        pressure *= np.exp(-np.maximum(self._middles_km - highest_km, 0) / scale_km)
        self.columns = number_density(pressure, temperature) * np.diff(self._edges_km) * CM_PER_KM

    def fraction(self, gas: str) -> Array:
        air = self._air
        if isinstance(air, Layers):
            return np.full(self.columns.size, air.columns[gas][-1] / air.air_column[-1])
        return np.interp(self._middles_km, air.altitude_km, air.gases[gas])

    def factors(self, height_km: float, zenith_deg: float, end_km: float | None = None) -> Array:
        """Of a straight ray that rises from this height at this angle, as far as ``end_km``."""
        nearest = (self._radius_km + height_km) * math.sin(math.radians(zenith_deg))
        radii = self._radius_km + self._edges_km.clip(height_km, end_km)
        return np.diff(np.sqrt(np.maximum(radii**2 - nearest**2, 0))) / np.diff(self._edges_km)


def _pressure_on_top(layers: Layers, scale_km: float) -> float:
    """The top layer's mean pressure is that halfway through its mass."""
    fall = math.exp(-(layers.top_km[-1] - layers.bottom_km[-1]) / scale_km)
    return float(2 * layers.pressure_hpa[-1] * fall / (1 + fall))


def _paths_through_the_top(scene: Scene, geometry: Geometry, upper: _UpperAir) -> list[tuple[Array, Array]]:
    """For each view, its factors in the layers and in the shells above them."""
    view, ground_km, paths = scene.view, geometry.column.edges_km[0], []
    aims = view.tangent_km if isinstance(view, Limb) else view.zenith_deg
    for sights, aim in zip(geometry.views, np.broadcast_to(aims, len(geometry.views)).tolist(), strict=True):
        sight = sights[0]
        factors = geometry.layer_factors(sight.main)
        if isinstance(view, Nadir):
            above = upper.factors(ground_km, aim, view.observer_km)
            if sight.sun is not None:
                factors, above = factors + geometry.layer_factors(sight.sun), above + 1
            elif sight.sky:
                above = above + 1 - values_of(sight.emissivity).min()
        elif sight.main.end != SPACE:  # a cloud hides the upper air
            continue
        elif isinstance(view, Limb):
            above = upper.factors(aim, 90) + upper.factors(aim, 90, view.observer_km)
        else:
            above = upper.factors(ground_km if view.observer_km is None else view.observer_km, aim)
        paths.append((factors, above))
    return paths


def stacked_top_caveats(altitude_km: Array, pressure_hpa: Array, observer_km: Array) -> list[str]:
    """`top_caveats` for the air alone, in many views down. Profiles are (scene, level)."""
    sees_the_top = observer_km > altitude_km[:, -1]
    lost = np.where(sees_the_top, pressure_hpa[:, -1] / pressure_hpa[:, 0], 0)
    if (share := lost.max(initial=0)) < _LEAST_AIR_LOST:
        return []
    top_km, shares = altitude_km[lost.argmax(), -1], f"{_per_cent(share)} of the air"
    return [_short_profile(top_km, shares, _EFFECT_OF_AIR_LOST * share, "add upper levels")]
