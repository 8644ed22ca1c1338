"""Records read into a `FastStack` without a Scene for each, which would take longer than their retrieval."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from lblrt import Atmosphere, Nadir, Scene, Sun
from lblrt.atmosphere.layering import DEFAULT_LAYERS
from lblrt.spectrum import values_of
from lblrt_base.cf import valid_values
from lblrt_base.model import Array
from retrieval.common.records import RECORD_ERRORS
from retrieval.estimation.records.air import StackedAir
from retrieval.estimation.records.scenes import DEEPEST, LEVEL_UNITS, atmosphere_of
from retrieval.estimation.records.stacks import FastStack

_FRACTION_UNITS = ("mol/mol", "mol mol-1")


def suits(scene: Scene, records: xr.Dataset) -> bool:
    """Whether these are clear scenes on levels, each seen from above at one zenith angle."""
    return (
        isinstance(scene.atmosphere, Atmosphere)
        and isinstance(scene.view, Nadir)
        and isinstance(scene.view.zenith_deg, float)
        and scene.layering == DEFAULT_LAYERS
        and scene.view.off_nadir_deg is None
        and scene.view.air_mass is None
        and scene.cloud is None
        and "view" not in records.dims
        and not records.variables.keys() & {"off_nadir_deg", "tangent_km", "sun_velocity_km_s"}
        and ("sun_distance_au" not in records.variables or "solar_zenith_deg" in records.variables)
    )


def stack_of(scene: Scene, records: xr.Dataset, gases: Collection[str]) -> tuple[FastStack, Array]:
    """Of records that it `suits`, with only these gases; and which are in order. `scene_of` can judge the rest."""
    prior, view, sun = scene.atmosphere, scene.view, scene.sun or Sun()
    assert isinstance(prior, Atmosphere) and isinstance(view, Nadir) and isinstance(view.zenith_deg, float)

    def given(name: str, of_scene: float | None, default: float = np.nan) -> Array:
        if name not in records.variables:
            return np.full(records.sizes["record"], default if of_scene is None else of_scene, float)
        values = np.broadcast_to(records[name].values.astype(float), records.sizes["record"])
        return np.where(np.isfinite(values), values, np.nan)

    air, good = _air_of(prior, records, gases)
    if "surface_pressure_hpa" in records.variables:
        surface_hpa = given("surface_pressure_hpa", None)
        bottom_hpa, top_hpa = air.pressure_hpa[:, 0], air.pressure_hpa[:, -1]
        good &= (surface_hpa > 1.01 * top_hpa) & (surface_hpa <= DEEPEST * bottom_hpa)
        air = air.with_surface_at(np.where(good, surface_hpa, bottom_hpa))
    spectrum = values_of(scene.surface.emissivity)
    emissivity = spectrum + (given("surface_emissivity", spectrum[0]) - spectrum[0])[:, None]
    good &= ((emissivity >= 0) & (emissivity <= 1)).all(axis=1)
    follows_air = scene.surface.temperature_k is None and "surface_temperature_k" not in records.variables
    stack = FastStack(
        air=air,
        surface_temperature_k=None if follows_air else given("surface_temperature_k", scene.surface.temperature_k),
        emissivity=emissivity,
        sun=None,
        scene=scene,
        zenith_deg=given("view_zenith_deg", view.zenith_deg),
        observer_km=given("observer_km", view.observer_km, np.inf),
        solar_zenith_deg=given("solar_zenith_deg", sun.zenith_deg, 180.0),
        sun_distance_au=given("sun_distance_au", sun.distance_au),
    )
    for faulty in stack.as_scenes().faults.values():
        good &= ~faulty
    return stack, good


def _air_of(prior: Atmosphere, records: xr.Dataset, gases: Collection[str]) -> tuple[StackedAir, Array]:
    """The air of all records, and whose could be read. The others hold a stand-in."""
    count = records.sizes["record"]
    on_levels = {
        str(name): values
        for name, values in records.variables.items()
        if set(values.dims) - {"record"} == {"level"} and name != "level"
    }
    gases = [gas for gas in gases if gas in prior.gases]
    air = StackedAir.of([prior], gases).take(np.zeros(count, int))
    named = "atmosphere" in records.variables
    read = np.full(count, not (on_levels or named))
    if not named and _need_no_conversion(on_levels, prior):
        sizes = {"record": count, "level": records.sizes["level"]}
        profiles = {name: valid_values(values.set_dims(sizes)) for name, values in on_levels.items()}
        altitude, pressure, temperature = (profiles.pop(name) for name in LEVEL_UNITS)
        own = StackedAir(altitude, pressure, temperature, profiles)
        read = _is_ordinary(own)
        if read.any():
            air = own.take(np.where(read, np.arange(count), read.argmax())).completed(prior, gases)
    # Records with equal keys have the same air.
    keys = np.arange(count) if on_levels or not named else np.broadcast_to(records["atmosphere"].astype(str), count)
    return _with_the_rest(air, read, keys, prior, records)


def _need_no_conversion(on_levels: dict[str, xr.Variable], prior: Atmosphere) -> bool:
    """Whether the profiles are under our own names and in our own units."""

    def is_ours(name: str, units: str | None) -> bool:
        if name in LEVEL_UNITS:
            return units in (None, LEVEL_UNITS[name])
        return name in prior.gases and units in _FRACTION_UNITS

    return LEVEL_UNITS.keys() <= on_levels.keys() and all(
        values.dtype.kind == "f" and is_ours(name, values.attrs.get("units")) for name, values in on_levels.items()
    )


def _is_ordinary(air: StackedAir) -> Array:
    """Which records are so far from every check of `Atmosphere` that they need no closer look."""
    altitude, pressure, temperature = air.altitude_km, air.pressure_hpa, air.temperature_k
    ordinary = (np.diff(altitude) > 0).all(axis=1) & (np.diff(pressure) < 0).all(axis=1) & (altitude.shape[1] > 1)
    ordinary &= (pressure[:, 0] > 300) & (pressure[:, 0] < 1200) & (pressure[:, -1] > 0)
    ordinary &= (altitude[:, 0] > -1) & (altitude[:, -1] < 200)
    ordinary &= ((temperature > 100) & (temperature < 1000)).all(axis=1)
    for gas, fractions in air.gases.items():
        ordinary &= ((fractions >= 0) & (fractions < (0.1 if gas == "H2O" else 0.01))).all(axis=1)
    return ordinary


def _with_the_rest(
    air: StackedAir, read: Array, keys: Array, prior: Atmosphere, records: xr.Dataset
) -> tuple[StackedAir, Array]:
    """Named atmospheres, and profiles with gaps or in other names or units, are read once for each key."""
    atmospheres: list[Atmosphere] = []
    places = np.full(read.size, -1)
    for key in np.unique(keys[~read]):
        rows = np.flatnonzero(keys == key)
        try:
            atmosphere = atmosphere_of(prior, records.isel(record=rows[0]), None)
        except RECORD_ERRORS:
            continue
        if isinstance(atmosphere, Atmosphere) and atmosphere.gases.keys() <= prior.gases.keys():
            places[rows] = len(atmospheres)
            atmospheres.append(atmosphere)
    if not atmospheres:
        return air, read
    found, rest = places >= 0, StackedAir.of(atmospheres, air.gases).take(places)
    knots = np.arange(max(air.altitude_km.shape[1], rest.altitude_km.shape[1]))

    def merged(of_air: Array, of_rest: Array) -> Array:
        return np.where(found[:, None], of_rest.take(knots, 1, mode="clip"), of_air.take(knots, 1, mode="clip"))

    return air.map(merged, rest), read | found
