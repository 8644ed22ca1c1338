"""The legs along which light reaches the observer of a scene."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from lblrt.atmosphere.layering import DEFAULT_LAYERS, levels_near
from lblrt.atmosphere.levels import Atmosphere
from lblrt.paths.column import BOTTOM, TOP, Column, build_column
from lblrt.paths.rays import Ray, Shells
from lblrt.scene import Backlit, Scene, Sun, has_surface
from lblrt.spectrum import Spectrum
from lblrt.views import Limb, Nadir, OneOrMore, Upward, pointing
from lblrt_base.errors import InputError
from lblrt_base.limits import VIEW_LAYERS
from lblrt_base.model import Array
from spectroscopy.smooth.rayleigh import refractivity_of_air

_SUN_SOLID_ANGLE = math.pi * (695_700 / 149_597_870.7) ** 2  # sr, at 1 au
SKY_STREAMS = 3
_INFRARED = 2000.0  # cm⁻¹; the refractivity of air hardly changes from the microwave to there
_TANGENT_CUTS_KM = (0.0, 0.1, 0.4)  # most of a limb path lies just above its tangent, so the layers there are thin
_MOST_AIMS, _AIR_MASS_TOLERANCE = 30, 1e-9
SPACE = -1


@functools.cache
def streams(count: int) -> tuple[Array, Array]:
    """Cosines, and weights that give flux / π: Gauss-Jacobi in √cosine, exact for very thin and very thick air."""
    k = np.arange(count)
    # The nodes are the eigenvalues of the polynomials' tridiagonal recurrence matrix.
    diagonal = 1 / ((2 * k + 1) * (2 * k + 3))
    beside = np.sqrt(k[1:] * (k[1:] + 1)) / (2 * k[1:] + 1)
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    cosines = ((1 + nodes) / 2) ** 2
    weights = vectors[0] ** 2 * cosines
    return cosines, weights / weights.sum()


@dataclass(frozen=True)
class Leg:
    """Segments, from the near end. A temperature is named by its place in `Geometry.temperatures`."""

    layers: Array
    near_edges: Array
    """BOTTOM or TOP."""
    factors: Array
    end: int
    """The temperature of what lies at the far end, or SPACE."""
    ray: Ray | None = None
    weight: float = 1.0


def segments_of(legs: list[Leg]) -> tuple[Array, Array, Array]:
    """The layers, near edges and factors of several legs, end to end."""
    return (
        np.concatenate([leg.layers for leg in legs]),
        np.concatenate([leg.near_edges for leg in legs]),
        np.concatenate([leg.factors for leg in legs]),
    )


@dataclass(frozen=True)
class Sight:
    """The clear or the cloudy part of one view."""

    main: Leg
    share: float = 1.0
    emissivity: float | Spectrum = 1.0
    on_surface: bool = False
    sky: tuple[Leg, ...] = ()
    sun: Leg | None = None
    """Its weight is the reflected radiance of a white surface, per unit of irradiance at 1 au."""
    beam_weight: float = 0.0
    emits: bool = True
    sees_space: bool = True
    """Whether the cosmic background lies behind the legs that end in SPACE."""


class Geometry:
    def __init__(
        self, scene: Scene, wavenumber: float, emissivity_jacobian: bool, earlier: "Geometry | None" = None
    ) -> None:
        """The rays of an ``earlier`` geometry are used again, if its air bends them alike."""
        self._scene, self._emissivity_jacobian = scene, emissivity_jacobian
        self._has_surface = has_surface(scene)
        view = scene.view
        aims = np.atleast_1d(pointing(view)[1]).tolist()
        cloud_km = cloud_height(scene)
        self.column = column = column_of(scene)
        VIEW_LAYERS.check(len(aims) * column.size)
        refractivity = float(refractivity_of_air(wavenumber)) if scene.refraction else 0.0
        self.shells = Shells(column, scene.earth_radius_km, refractivity)
        if earlier and earlier.shells.bend_like(self.shells):
            self.shells = earlier.shells
        self.cloud = None if cloud_km is None else self._edge(cloud_km, "the cloud top", within=True)
        """Its edge."""
        surface_k = scene.surface.temperature_k or column.temperatures[BOTTOM, 0]
        self.temperatures = np.append(column.temperatures, surface_k)
        self.surface = self.temperatures.size - 1
        self._observer = 0 if isinstance(view, Upward) else column.size
        if view.observer_km is not None:
            self._observer = self._edge(view.observer_km, "the observer")
        if (air_mass := getattr(view, "air_mass", None)) is not None:
            aims = [self._zenith_for(*pair) for pair in zip(np.atleast_1d(air_mass).tolist(), aims, strict=True)]
        self.aim: OneOrMore = tuple(aims) if isinstance(pointing(view)[1], tuple) else aims[0]
        """The value that `pointing` names. An air mass gives the zenith angle that has it in this air."""
        self.views = [self._sights(self._main_leg(aim)) for aim in aims]

    def _zenith_for(self, air_mass: float, usual_deg: float) -> float:
        """The angle at which the line of sight holds that many vertical ones' air."""
        air = self.column.air.air_column
        vertical = self.layer_factors(self._main_leg(0.0)) @ air
        if air_mass == 1 or not vertical:
            return usual_deg
        # The secant method on 1 / air mass, which is nearly the cosine itself. It starts from the vertical.
        last_cosine, last_miss, cosine = 1.0, 1 - 1 / air_mass, 1 / air_mass
        for _ in range(_MOST_AIMS):
            zenith_deg = math.degrees(math.acos(cosine))
            found = self.layer_factors(self._main_leg(zenith_deg)) @ air / vertical
            if abs(found / air_mass - 1) < _AIR_MASS_TOLERANCE:
                return zenith_deg
            miss = 1 / found - 1 / air_mass
            if miss == last_miss:
                break
            step = miss * (cosine - last_cosine) / (miss - last_miss)
            last_cosine, last_miss, cosine = cosine, miss, min(max(cosine - step, 0.0), 1.0)
        raise InputError(f"no ray has an air mass of {air_mass:g} here, where {found:.3g} is the most; give zenith_deg")

    def _edge(self, height_km: float, what: str, within: bool = False) -> int:
        bottom, top = self.column.edges_km[[0, -1]]
        if height_km < bottom - 1e-8:
            remedy = "raise it, or use Nadir for a ray that meets the ground" if "tangent" in what else "raise it"
            raise InputError(f"{what} at {height_km:g} km is below the surface at {bottom:g} km; {remedy}")
        if within and height_km >= top:
            raise InputError(
                f"{what} at {height_km:g} km is not below the top of the air at {top:g} km; is it in metres?"
            )
        return self.column.edge_at(height_km)

    def air_temperature(self, edge: int) -> int:
        return BOTTOM * self.column.size + edge

    def _upward(self, low: int, factors: Array, ray: Ray | None = None, weight: float = 1.0) -> Leg:
        layers = np.arange(low, self.column.size)
        return Leg(layers, np.full(layers.size, BOTTOM), factors[layers], SPACE, ray, weight)

    def _downward(self, ray: Ray, end: int) -> Leg:
        layers = np.arange(self._observer - 1, ray.low - 1, -1)
        return Leg(layers, np.full(layers.size, TOP), ray.factors[layers], end, ray)

    def _main_leg(self, aim: float) -> Leg:
        view, shells, edges = self._scene.view, self.shells, self.column.edges_km
        if isinstance(view, Upward):
            low = self._observer
            if view.astronomical:
                ray = shells.ray_toward(low, math.radians(aim))
            else:
                ray = shells.ray(low, math.sin(math.radians(aim)), edges[low])
            return self._upward(low, ray.factors, ray)
        if isinstance(view, Nadir):
            if view.off_nadir_deg is None or view.observer_km is None:
                return self._downward(shells.ray(0, math.sin(math.radians(aim)), edges[0]), self.surface)
            sine = self._sine_at_surface(aim, view.observer_km)
            return self._downward(shells.ray(0, sine, view.observer_km), self.surface)
        low = self._edge(aim, "the tangent height")
        ray = shells.ray(low, 1.0, edges[low])
        near, far = self._downward(ray, SPACE), self._upward(low, ray.factors)
        return Leg(*segments_of([near, far]), SPACE, ray)

    def _sine_at_surface(self, off_nadir_deg: float, observer_km: float) -> float:
        heights = np.linspace(self.column.edges_km[0], observer_km, 4001)
        horizons = self.shells.horizon(heights)
        invariant = horizons[-1] * math.sin(math.radians(off_nadir_deg))
        if invariant >= horizons[0]:
            tangent = np.interp(invariant, horizons, heights)
            raise InputError(
                f"a ray {off_nadir_deg:g}° off nadir from {observer_km:g} km misses the ground: its tangent height is "
                f"{tangent:.2f} km. Use Limb(tangent_km={tangent:.2f}), or a smaller angle"
            )
        return float(invariant / horizons[0])

    def _sights(self, main: Leg) -> list[Sight]:
        cloud = self._scene.cloud
        if cloud is None or self.cloud is None:
            return [self._sight(main, False, 1.0)]
        shares = ((False, 1 - cloud.fraction), (True, cloud.fraction))
        return [self._sight(main, cloudy, share) for cloudy, share in shares if share > 0]

    def _blocked(self, leg: Leg, start: int) -> Leg:
        """The leg that starts at edge ``start``, as far as the cloud."""
        far_edges = np.where(leg.near_edges == BOTTOM, leg.layers + 1, leg.layers)
        reached = np.flatnonzero(np.append(start, far_edges) == self.cloud)
        if self.cloud is None or not reached.size:
            return leg
        starts_upward = leg.near_edges[:1].tolist() == [BOTTOM]
        if reached[0] == 0 and starts_upward:  # who is level with the cloud is just above it
            return leg
        kept, end = slice(reached[0]), self.air_temperature(self.cloud)
        return replace(
            leg, layers=leg.layers[kept], near_edges=leg.near_edges[kept], factors=leg.factors[kept], end=end
        )

    def _sight(self, main: Leg, cloudy: bool, share: float) -> Sight:
        scene = self._scene
        main = self._blocked(main, self._observer) if cloudy else main
        if isinstance(scene, Backlit):
            return Sight(replace(main, end=SPACE), share, beam_weight=1.0, emits=False, sees_space=False)
        if main.end == self.surface and not self._has_surface:
            return Sight(replace(main, end=SPACE), share, sees_space=False)
        if main.end == SPACE and getattr(scene.view, "at_sun", False):
            return Sight(main, share, beam_weight=1 / _SUN_SOLID_ANGLE, sees_space=False)
        if main.end == SPACE:
            return Sight(main, share, sees_space=self._has_surface)
        on_surface = main.end == self.surface
        if on_surface:
            low, emissivity = 0, scene.surface.emissivity
        elif scene.cloud and self.cloud is not None and self._observer >= self.cloud:
            low, emissivity = self.cloud, scene.cloud.emissivity
        else:
            return Sight(main, share)
        if emissivity == 1 and not (on_surface and self._emissivity_jacobian):
            return Sight(main, share, on_surface=on_surface)
        if on_surface and scene.surface.reflection == "specular" and main.ray:
            sky = [self._upward(low, main.ray.factors, main.ray)]
        else:
            ones = np.ones(self.column.size)
            sky = [
                self._upward(low, ones / cosine, None, weight)
                for cosine, weight in zip(*streams(SKY_STREAMS), strict=True)
            ]
        if cloudy and on_surface:
            return Sight(main, share, emissivity, on_surface, tuple(self._blocked(leg, low) for leg in sky))
        return Sight(main, share, emissivity, on_surface, tuple(sky), self.sun_leg(low))

    def sun_leg(self, low: int) -> Leg | None:
        """From an edge to the Sun, by day."""
        sun = self._scene.sun or Sun()
        if sun.zenith_deg is None or sun.zenith_deg >= 90:
            return None
        zenith = math.radians(sun.zenith_deg)
        ray = self.shells.ray_toward(low, zenith)
        return self._upward(low, ray.factors, ray, math.cos(zenith) / math.pi)

    def layer_factors(self, leg: Leg) -> Array:
        """Amount on a leg / vertical amount, for each layer."""
        return np.bincount(leg.layers, leg.factors, self.column.size)

    def weights(self) -> Array:
        """(view, layer): how much an error in a layer's optical depth can weigh in each view."""

        def weight(sight: Sight) -> Array:
            total = self.layer_factors(sight.main)
            if sight.sky:  # diffuse light crosses a thin layer twice on average
                total = total + 2 * _reflectance(sight.emissivity)
            return total + self.layer_factors(sight.sun) if sight.sun else total

        return np.array([np.max([weight(sight) for sight in sights], axis=0) for sights in self.views])


def aim_of(scene: Scene) -> tuple[str, OneOrMore]:
    """The name and value of what aims a scene's view. An air mass gives the zenith angle that has it in this air."""
    name, aim = pointing(scene.view)
    if getattr(scene.view, "air_mass", None) is None:
        return name, aim
    return name, Geometry(scene, _INFRARED, emissivity_jacobian=False).aim


def _reflectance(emissivity: float | Spectrum) -> float:
    """Rounded up, so that a small change of emissivity changes no approximation."""
    return 1.0 if isinstance(emissivity, Spectrum) or emissivity < 0.75 else 0.25


def _view_cuts(scene: Scene) -> list[float]:
    """The heights at which a view needs boundaries between layers."""
    view, air = scene.view, scene.atmosphere
    cuts = [] if view.observer_km is None else [view.observer_km]
    if isinstance(view, Limb):
        steps = _TANGENT_CUTS_KM if isinstance(air, Atmosphere) else (0.0,)
        return cuts + np.add.outer(view.tangent_km, steps).ravel().tolist()
    upward = isinstance(view, Upward)
    sees_near_air = not view.at_sun if isinstance(view, Upward) else view.observer_km is not None
    fine = isinstance(scene.layering, int) and scene.layering >= DEFAULT_LAYERS
    if isinstance(air, Atmosphere) and sees_near_air and fine:
        # Opaque channels show only the nearest metres, so an inversion there must not be averaged away.
        observer_km = air.altitude_km[0] if view.observer_km is None else view.observer_km
        return cuts + levels_near(air.altitude_km, observer_km, upward).tolist()
    return cuts


def column_of(scene: Scene) -> Column:
    """The layers of a scene, with the boundaries that its view and its cloud need."""
    cloud_km = cloud_height(scene)
    cuts = _view_cuts(scene) + ([] if cloud_km is None else [cloud_km])
    return build_column(scene.atmosphere, scene.layering, scene.top_km, cuts)


def cloud_height(scene: Scene) -> float | None:
    """The height of a scene's cloud in km, if it has one."""
    cloud, air = scene.cloud, scene.atmosphere
    if cloud is None:
        return None
    if cloud.top_hpa is None:
        return cloud.top_km
    if isinstance(air, Atmosphere):
        return air.altitude_at(cloud.top_hpa)
    if not air.pressure_hpa[-1] <= cloud.top_hpa <= air.pressure_hpa[0] or (np.diff(air.pressure_hpa) > 0).any():
        raise InputError(f"the cloud top at {cloud.top_hpa:g} hPa is not among the layers' pressures; give top_km")
    return float(np.interp(-math.log(cloud.top_hpa), -np.log(air.pressure_hpa), (air.bottom_km + air.top_km) / 2))
