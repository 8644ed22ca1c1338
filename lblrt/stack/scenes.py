"""A stack of scenes: one that they share, with arrays in place of whatever differs from record to record."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from lblrt.atmosphere.layering import DEFAULT_LAYERS
from lblrt.atmosphere.levels import Atmosphere
from lblrt.paths.air_mass import stacked_mass_caveats
from lblrt.paths.column import column_weights
from lblrt.paths.upper_air import stacked_top_caveats
from lblrt.scene import Cloud, Scene, Sun, Surface
from lblrt.spectrum import Spectrum, values_of
from lblrt.stack.air import StackedAir, gases_of
from lblrt.views import Nadir
from lblrt_base.errors import InputError
from lblrt_base.model import Array


class _Place(NamedTuple):
    """Of a number in a Scene."""

    part: str
    field: str
    when_absent: float = np.nan


_PLACES = {
    "view_zenith_deg": _Place("view", "zenith_deg"),
    "off_nadir_deg": _Place("view", "off_nadir_deg"),
    "tangent_km": _Place("view", "tangent_km"),
    "observer_km": _Place("view", "observer_km", np.inf),
    "solar_zenith_deg": _Place("sun", "zenith_deg", 180.0),
    "sun_distance_au": _Place("sun", "distance_au", 1.0),
    "sun_velocity_km_s": _Place("sun", "velocity_km_s", 0.0),
    "solar_strength": _Place("sun", "line_strength", 1.0),
    "surface_temperature_k": _Place("surface", "temperature_k"),
    "surface_emissivity": _Place("surface", "emissivity"),
    "cloud_top_km": _Place("cloud", "top_km"),
    "cloud_fraction": _Place("cloud", "fraction", 0.0),
    "cloud_emissivity": _Place("cloud", "emissivity", 1.0),
}
CLOUD_IN_VIEW = "a fast model needs the cloud top between the surface and the observer"
_NOT_PLAIN = {"off_nadir_deg", "tangent_km", "sun_velocity_km_s", "solar_strength"}


@dataclass(frozen=True, eq=False)
class Scenes:
    """Every array has a leading axis of records. Nothing here is validated; `scene` does that for one record."""

    shared: Scene
    """All that the records do not have of their own."""
    air: StackedAir
    numbers: Mapping[str, Array] = field(default_factory=dict)
    """In place of the shared scene's, by the names in `_PLACES`. What aims a view may be (record, view). An emissivity
    moves a shared spectrum as a whole, and is its value at the first wavenumber."""
    sources: Array | None = None
    """Of each record's air, if that is not the shared scene's."""
    ground_km: Array | None = None
    """Of high ground, below which the levels are not used. None: the lowest level."""

    @classmethod
    def of(cls, scene: Scene) -> Self:
        return cls(scene, StackedAir.of([scene.atmosphere], gases_of(scene.atmosphere)))

    def __len__(self) -> int:
        return len(self.air)

    def take(self, rows: Array) -> Self:
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        sources, ground_km = (None if values is None else values[rows] for values in (self.sources, self.ground_km))
        return replace(self, air=self.air.take(rows), numbers=numbers, sources=sources, ground_km=ground_km)

    def with_number(self, name: str, values: Array) -> Self:
        return replace(self, numbers={**self.numbers, name: values})

    def number(self, name: str) -> Array:
        """The records' own, or else the shared scene's."""
        if name in self.numbers:
            return self.numbers[name]
        if name == "cloud_fraction" and "cloud_top_km" in self.numbers:
            cover = self.shared.cloud.fraction if self.shared.cloud else 1.0
            return np.where(np.isnan(self.numbers["cloud_top_km"]), 0.0, cover)
        part, key, when_absent = _PLACES[name]
        value: Any = getattr(getattr(self.shared, part), key, None)
        if isinstance(value, Spectrum):
            value = value.values[0]
        return np.full((len(self), *np.shape(value)), when_absent if value is None else value, float)

    @property
    def follows_air(self) -> bool:
        """Whether the surface has the temperature of the lowest air."""
        return "surface_temperature_k" not in self.numbers and self.shared.surface.temperature_k is None

    @property
    def ground_k(self) -> Array:
        if not self.follows_air:
            return self.number("surface_temperature_k")
        if self.air.layers is not None:
            return np.full(len(self), self.air.layers.bottom_temperature_k[0])
        return self.air.temperature_k[:, 0]

    def emissivity(self, of_cloud: bool = False) -> tuple[Array, Spectrum | None]:
        """Each record's number, and any spectrum that it is added to."""
        name = "cloud_emissivity" if of_cloud else "surface_emissivity"
        shared = getattr(self.shared.cloud if of_cloud else self.shared.surface, "emissivity", None)
        if not isinstance(shared, Spectrum) or (of_cloud and name in self.numbers):
            return self.number(name), None
        return self.number(name) - shared.values[0], shared

    def scene(self, row: int) -> Scene:
        """One record, validated. It raises what a user would get for such a scene."""
        shared, given = self.shared, dict[str, dict[str, Any]]()
        for name, values in self.numbers.items():
            part, key, _ = _PLACES[name]
            if part != "cloud" and not np.isfinite(values[row]).all():
                raise InputError(f"{name} is missing")
            given.setdefault(part, {})[key] = values[row].tolist()
        source = {} if self.sources is None else {"source": self.sources[row]}
        air = self.air.unstacked(row, shared.atmosphere, **source)
        changes = {"atmosphere": air if self.ground_km is None else air.above(altitude_km=self.ground_km[row])}
        if "view" in given:
            changes["view"] = _changed_view(shared.view, given["view"])
        if "surface" in given:
            changes["surface"] = _changed_surface(shared.surface, given["surface"])
        if "sun" in given:
            changes["sun"] = (shared.sun or Sun()).replace(**given["sun"])
        if "cloud" in given:
            changes["cloud"] = _changed_cloud(shared.cloud, given["cloud"])
        return shared.replace(**changes)

    @functools.cached_property
    def is_plain(self) -> bool:
        """Whether each record is seen from above at one zenith angle, on levels in the usual layering."""
        scene, view = self.shared, self.shared.view
        if not (isinstance(scene.atmosphere, Atmosphere) and isinstance(view, Nadir)):
            return False
        is_aimed = "view_zenith_deg" in self.numbers or (view.off_nadir_deg is None and view.air_mass is None)
        return (
            is_aimed
            and self.number("view_zenith_deg").ndim == 1
            and scene.layering == DEFAULT_LAYERS
            and (scene.cloud is None or scene.cloud.top_hpa is None or "cloud_top_km" in self.numbers)
            and _NOT_PLAIN.isdisjoint(self.numbers)
        )

    @functools.cached_property
    def ground(self) -> Array:
        return self.air.altitude_km[:, 0] if self.ground_km is None else self.ground_km

    @functools.cached_property
    def faults(self) -> dict[str, Array]:
        """Which records of a plain stack have each fault of their numbers. Their profiles are not judged."""
        cloudless, top = self.number("cloud_fraction") == 0, self.number("cloud_top_km")
        heights, observer_km = self.air.altitude_km, self.number("observer_km")

        def within(name: str, low: float, high: float) -> Array:
            return (self.number(name) >= low) & (self.number(name) <= high)

        rules = {
            "the surface must lie within the profile": (self.ground >= heights[:, 0]) & (self.ground < heights[:, -1]),
            "surface_temperature_k must be in kelvin, from 60": within("surface_temperature_k", 60, 1e5)
            | self.follows_air,
            "emissivity must be from 0 to 1": within("surface_emissivity", 0, 1),
            "zenith_deg must be from 0 to below 90": within("view_zenith_deg", 0, np.nextafter(90, 0)),
            "observer_km must not be below the surface": observer_km >= self.ground,
            "solar_zenith_deg must be from 0 to 180": within("solar_zenith_deg", 0, 180),
            "sun_distance_au must be above 0": within("sun_distance_au", 1e-6, 1e9),
            "cloud_fraction must be from 0 to 1": within("cloud_fraction", 0, 1),
            "cloud_emissivity must be from 0 to 1": cloudless | within("cloud_emissivity", 0, 1),
            CLOUD_IN_VIEW: cloudless | (top >= self.ground) & (top <= observer_km),
        }
        return {text: ~good for text, good in rules.items() if not good.all()}

    def caveats(self, chosen: Array) -> list[str]:
        """Of some records of a plain stack: a profile that ends low, or whose heights do not fit its pressures."""
        air = self.air
        water = air.gases["H2O"][chosen] if "H2O" in air.gases else np.zeros_like(air.altitude_km[chosen])
        altitude, pressure = air.altitude_km[chosen], air.pressure_hpa[chosen]
        short = stacked_top_caveats(altitude, pressure, self.number("observer_km")[chosen])
        return short + stacked_mass_caveats(altitude, pressure, air.temperature_k[chosen], water)

    def column_weights(self, gas: str, at_once: bool) -> Array:
        """(record, knot): d column / d ln(fraction). ``at_once`` is far quicker, and follows the levels alone."""
        shared = self.shared
        if at_once and self.is_plain:
            return self.air.column_weights(gas, shared.top_km)
        weights = np.zeros(self.air.altitude_km.shape)
        for row in range(len(self)):
            own = column_weights(self.air.unstacked(row, shared.atmosphere), gas, shared.layering, shared.top_km)
            weights[row, : own.size] = own
        return weights


def _changed_view(view: Any, given: dict[str, Any]) -> Any:
    if wrong := given.keys() - type(view).model_fields.keys():
        raise InputError(f"{wrong.pop()} does not go with the scene's {view.kind} view; change the view")
    # The record's way of giving the angle replaces the scene's.
    if "zenith_deg" in given and getattr(view, "off_nadir_deg", None) is not None:
        given = {"off_nadir_deg": None} | given
    elif "off_nadir_deg" in given:
        given = {"zenith_deg": 0.0} | given
    return view.replace(**given)


def _changed_surface(surface: Surface, given: dict[str, Any]) -> Surface:
    changed, own = surface.replace(**given), surface.emissivity
    if "emissivity" not in given or not isinstance(own, Spectrum):
        return changed
    moved = values_of(own) - own.values[0] + given["emissivity"]
    return changed.replace(emissivity=own.replace(values=moved.clip(0, 1)))


def _changed_cloud(cloud: Cloud | None, given: dict[str, Any]) -> Cloud | None:
    if given.get("fraction") == 0 or ("fraction" not in given and np.isnan(given.get("top_km", 0))):
        return None
    if cloud is None and "top_km" not in given:
        raise InputError("a cloud needs cloud_top_km, or a cloud in the scene")
    shared = dict(cloud or ()) | ({"top_hpa": None} if "top_km" in given else {})
    return Cloud.model_validate(shared | given)
