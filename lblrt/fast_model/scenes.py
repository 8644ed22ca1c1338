"""Many views down, as arrays."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from lblrt.atmosphere.layering import DEFAULT_LAYERS, DEFAULT_TOP_KM, regular_heights
from lblrt.atmosphere.layers import Layers
from lblrt.paths.air_mass import stacked_mass_caveats
from lblrt.paths.column import BOTTOM, MEAN, TOP
from lblrt.paths.sights import Geometry
from lblrt.paths.upper_air import stacked_top_caveats
from lblrt.scene import Scene, Sun
from lblrt.spectrum import Spectrum
from lblrt_base.model import Array

LADDER_KM = np.concatenate([np.arange(-2, 20, 0.5), np.arange(20, 28), np.arange(28, 44, 2), [44, 48, 52, 58, 66, 80]])
"""The boundaries between layers: the engine's own up to 28 km, and fewer of them above."""
FULL_LADDER_KM = regular_heights(LADDER_KM[0], DEFAULT_TOP_KM)
"""The engine's own throughout, for channels that see the upper stratosphere."""
PROFILES = ("altitude_km", "pressure_hpa", "temperature_k")


@dataclass(frozen=True, eq=False)
class Scenes:
    """Profiles are (level,) or (scene, level), bottom first; a level may repeat. The rest are numbers or (scene,)."""

    count: int
    altitude_km: Array
    pressure_hpa: Array
    temperature_k: Array
    gases: Mapping[str, Array]
    ground_km: Any = None
    """None: the lowest level."""
    surface_temperature_k: Any = None
    """None: that of the air at the ground."""
    emissivity: Any = 1.0
    emissivity_spectra: Sequence[Spectrum] = ()
    """None, one for all, or one for each. They are added to ``emissivity``."""
    zenith_deg: Any = 0.0
    observer_km: Any = np.inf
    solar_zenith_deg: Any = 180.0
    sun_distance_au: Any = 1.0
    cloud_top_km: Any = np.nan
    cloud_fraction: Any = 0.0
    cloud_emissivity: Any = 1.0
    cloud_emissivity_spectra: Sequence[Spectrum] = ()
    specular: bool = False
    refraction: bool = True
    earth_radius_km: float = 6371.0
    top_km: float = DEFAULT_TOP_KM
    ladder_km: Array | None = None
    """None: `LADDER_KM`."""
    layer_means: tuple[Array, Array] | None = field(default=None, repr=False)
    """For homogeneous layers, one above each level: their mean temperatures and air columns."""

    @property
    def levels(self) -> int:
        return self.altitude_km.shape[-1]

    def each(self, values: Any) -> Array:
        return np.broadcast_to(np.asarray(values, float), self.count)

    def fully_layered(self) -> Self:
        """With `FULL_LADDER_KM`, unless they have a layering of their own."""
        return replace(self, ladder_km=FULL_LADDER_KM) if self.ladder_km is None else self

    @functools.cached_property
    def ground(self) -> Array:
        return self.each(self.altitude_km[..., 0] if self.ground_km is None else self.ground_km)

    @functools.cached_property
    def faults(self) -> dict[str, Array]:
        """Which scenes have each fault of their numbers. The kernel checks the profiles."""
        surface_k = self.each(300 if self.surface_temperature_k is None else self.surface_temperature_k)
        cloudless, top = self.each(self.cloud_fraction) == 0, self.each(self.cloud_top_km)

        def within(values: Any, low: float, high: float) -> Array:
            return (self.each(values) >= low) & (self.each(values) <= high)

        rules = {
            "the surface must lie within the profile": (self.ground >= self.altitude_km[..., 0])
            & (self.ground < self.altitude_km[..., -1]),
            "surface_temperature_k must be in kelvin, from 60": within(surface_k, 60, 1e5),
            "emissivity must be from 0 to 1": within(self.emissivity, -bool(self.emissivity_spectra), 1),
            "zenith_deg must be from 0 to below 90": within(self.zenith_deg, 0, np.nextafter(90, 0)),
            "observer_km must not be below the surface": self.each(self.observer_km) >= self.ground,
            "solar_zenith_deg must be from 0 to 180": within(self.solar_zenith_deg, 0, 180),
            "sun_distance_au must be above 0": within(self.sun_distance_au, 1e-6, 1e9),
            "cloud_fraction must be from 0 to 1": within(self.cloud_fraction, 0, 1),
            "cloud_emissivity must be from 0 to 1": cloudless | within(self.cloud_emissivity, 0, 1),
            "a fast model needs the cloud top between the surface and the observer": (
                cloudless | (top >= self.ground) & (top <= self.observer_km)
            ),
        }
        return {text: ~good for text, good in rules.items() if not good.all()}

    def caveats(self, chosen: Array) -> list[str]:
        """Of the chosen scenes' profiles: one that ends low, or whose heights do not fit its pressures."""
        profiles = self.altitude_km, self.pressure_hpa, self.temperature_k, self.gases.get("H2O", 0.0)
        altitude, pressure, temperature, water = (
            np.broadcast_to(values, (self.count, self.levels))[chosen] for values in profiles
        )
        short = stacked_top_caveats(altitude, pressure, self.each(self.observer_km)[chosen])
        return short + stacked_mass_caveats(altitude, pressure, temperature, water)

    @classmethod
    def of(cls, scene: Scene, geometry: Geometry) -> Self:
        """One for each angle of a scene that looks down."""
        air, column, sun = scene.atmosphere, geometry.column, scene.sun or Sun()
        given: dict[str, Any]
        if isinstance(air, Layers):
            # Two levels for each layer, so that each keeps the temperatures at its own edges.
            given = {
                "altitude_km": column.edges_km.repeat(2)[1:-1],
                "pressure_hpa": column.air.pressure_hpa.repeat(2),
                "temperature_k": column.temperatures[[BOTTOM, TOP]].T.ravel(),
                "gases": {gas: values.repeat(2) for gas, values in column.air.fractions.items()},
                "layer_means": (column.temperatures[MEAN].repeat(2), np.kron(column.air.air_column, [1, 0])),
                "top_km": np.inf,
            }
        else:
            given = {name: getattr(air, name) for name in (*PROFILES, "gases")} | {"top_km": column.edges_km[-1]}
            if scene.layering != DEFAULT_LAYERS:
                given["ladder_km"] = column.edges_km
        given |= _emissivity("emissivity", scene.surface.emissivity)
        if scene.cloud and geometry.cloud is not None:
            given |= {"cloud_top_km": column.edges_km[geometry.cloud], "cloud_fraction": scene.cloud.fraction}
            given |= _emissivity("cloud_emissivity", scene.cloud.emissivity)
        sines = [ray.sine for sights in geometry.views if (ray := sights[0].main.ray)]
        return cls(
            len(sines),
            surface_temperature_k=scene.surface.temperature_k,
            zenith_deg=np.degrees(np.arcsin(sines)),
            observer_km=np.inf if scene.view.observer_km is None else scene.view.observer_km,
            solar_zenith_deg=180.0 if sun.zenith_deg is None else sun.zenith_deg,
            sun_distance_au=sun.distance_au,
            specular=scene.surface.reflection == "specular",
            refraction=scene.refraction,
            earth_radius_km=scene.earth_radius_km,
            **given,
        )


def _emissivity(name: str, value: float | Spectrum) -> dict[str, Any]:
    return {name: 0.0, f"{name}_spectra": [value]} if isinstance(value, Spectrum) else {name: value}
