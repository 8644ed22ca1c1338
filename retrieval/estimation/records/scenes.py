"""What may come with each record besides its signals: angles, the surface, the Sun and the atmosphere."""

from collections.abc import Collection, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from lblrt import Atmosphere, Layers, Scene, Spectrum, Sun, column_weights, read_atmosphere, standard_atmosphere
from lblrt.atmosphere.checks import noted
from lblrt.paths.sights import aim_of
from lblrt.results import Variables, labelled
from lblrt_base.errors import InputError
from retrieval.estimation.records.air import KM_PER_KELVIN, SAME_PRESSURE, StackedAir, fraction, gases_of, knots

NUMBERS = {
    "view_zenith_deg": "degree",
    "off_nadir_deg": "degree",
    "tangent_km": "km",
    "observer_km": "km",
    "solar_zenith_deg": "degree",
    "sun_distance_au": "",
    "sun_velocity_km_s": "",
    "surface_temperature_k": "K",
    "surface_pressure_hpa": "hPa",
    "surface_emissivity": "1",
}
"""The inputs that are numbers, with the units that a table's are converted to."""
AIMS = {"view_zenith_deg": "zenith_deg", "off_nadir_deg": "off_nadir_deg", "tangent_km": "tangent_km"}
LEVEL_UNITS = {"altitude_km": "km", "pressure_hpa": "hPa", "temperature_k": "K"}
Supplied = Literal["geometry", "meteorology", "surface"]

_SUN = {"solar_zenith_deg": "zenith_deg", "sun_distance_au": "distance_au", "sun_velocity_km_s": "velocity_km_s"}
_SURFACE = {"surface_temperature_k": "temperature_k", "surface_emissivity": "emissivity"}
_HPA_PER_COLUMN = 4.717e-23  # the weight of one molecule of air on each cm²
DEEPEST = 1.1  # times the lowest level's pressure


def scene_of(scene: Scene, record: xr.Dataset) -> Scene:
    """The scene with this record's inputs in place of its own."""
    given = {name: _finite(record[name]) for name in NUMBERS if name in record.variables}
    changes: dict[str, Any] = {"atmosphere": atmosphere_of(scene.atmosphere, record, given.get("surface_pressure_hpa"))}
    if view := _renamed(given, AIMS | {"observer_km": "observer_km"}):
        if wrong := view.keys() - type(scene.view).model_fields.keys():
            raise InputError(f"{wrong.pop()} does not go with the scene's {scene.view.kind} view; change the view")
        # The record's way of giving the angle replaces the scene's.
        if "zenith_deg" in view and getattr(scene.view, "off_nadir_deg", None) is not None:
            view.setdefault("off_nadir_deg", None)
        elif "off_nadir_deg" in view:
            view.setdefault("zenith_deg", 0.0)
        changes["view"] = scene.view.replace(**view)
    if surface := _renamed(given, _SURFACE):
        if "emissivity" in surface and isinstance(own := scene.surface.emissivity, Spectrum):
            first = scene.surface.replace(**surface).emissivity
            surface["emissivity"] = own.replace(values=(own.values - own.values[0] + first).clip(0, 1))
        changes["surface"] = scene.surface.replace(**surface)
    if sun := _renamed(given, _SUN):
        changes["sun"] = (scene.sun or Sun()).replace(**sun)
    return scene.replace(**changes)


def surface_temperature(scene: Scene) -> float:
    air = scene.atmosphere
    lowest = air.temperature_k[0] if isinstance(air, Atmosphere) else air.bottom_temperature_k[0]
    return scene.surface.temperature_k or float(lowest)


def _finite(values: xr.DataArray) -> Any:
    if not np.isfinite(values.values.astype(float)).all():
        raise InputError(f"{values.name} is missing")
    return values.values.tolist()


def _renamed(given: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    return {own: given[name] for name, own in names.items() if name in given}


def atmosphere_of(air: Atmosphere | Layers, record: xr.Dataset, surface_hpa: float | None) -> Atmosphere | Layers:
    on_levels = [name for name, values in record.variables.items() if values.dims == ("level",) and name != "level"]
    if not (on_levels or "atmosphere" in record.variables or surface_hpa is not None):
        return air
    if not isinstance(air, Atmosphere):
        raise InputError("a record's own atmosphere or surface pressure needs a scene with levels, not layers")
    if "atmosphere" in record.variables:
        name = record["atmosphere"].values.astype(str).item()  # netCDF's characters come as bytes
        air = standard_atmosphere(name).only(*air.gases)
    if on_levels:
        air = _completed(_read_levels(record.reset_coords()[on_levels]), air)
    return air if surface_hpa is None else _with_surface_at(air, surface_hpa)


def _read_levels(levels: xr.Dataset) -> Atmosphere:
    """Levels without any value are padding."""
    empty = np.all([values.isnull().values for values in levels.data_vars.values()], axis=0)
    if empty.all():
        raise InputError("the record has no profile")

    return read_atmosphere(levels.isel(level=~empty).assign_attrs(title="the record's profile"))


def _completed(own: Atmosphere, prior: Atmosphere) -> Atmosphere:
    air = StackedAir.of([own], own.gases).completed(prior, prior.gases | own.gases)
    source = noted(own.source, f"completed with {prior.source}")
    return air.unstacked(0, prior, source=source, **prior._weight_fields())


def _with_surface_at(air: Atmosphere, pressure_hpa: float) -> Atmosphere:
    lowest = air.pressure_hpa[0]
    if not 0 < pressure_hpa <= DEEPEST * lowest:
        hint = "is it in Pa? Give hPa" if pressure_hpa > 20 * lowest else "check it, or give a deeper profile"
        raise InputError(
            f"a surface pressure of {pressure_hpa:g} hPa does not fit a profile from {lowest:g} hPa: {hint}"
        )
    if pressure_hpa <= lowest * SAME_PRESSURE:
        return air.above(pressure_hpa=min(pressure_hpa, lowest))
    deeper = StackedAir.of([air], air.gases).with_surface_at(np.array([pressure_hpa]))
    source = noted(air.source, f"continued down to {pressure_hpa:g} hPa")
    return deeper.unstacked(0, air, source=source, **air._weight_fields())


def inputs_of(scene: Scene, supplied: Collection[Supplied], retrieved: Collection[str]) -> Variables:
    """The inputs that would come with one record of this scene. No profile that is retrieved is given away."""
    numbers: dict[str, Any] = {}
    variables: Variables = {}
    if "geometry" in supplied:
        aim, value = aim_of(scene)
        numbers["view_zenith_deg" if aim == "zenith_deg" else aim] = value
        numbers["observer_km"] = scene.view.observer_km
        if scene.sun:
            numbers |= {"solar_zenith_deg": scene.sun.zenith_deg, "sun_distance_au": scene.sun.distance_au}
    if "surface" in supplied:
        numbers["surface_temperature_k"] = scene.surface.temperature_k
        numbers["surface_emissivity"] = scene.surface.emissivity if np.isscalar(scene.surface.emissivity) else None
    if "meteorology" in supplied:
        if "temperature" in retrieved:
            raise InputError('"meteorology" would give away the temperature that is retrieved; take it out of supplied')
        air = scene.atmosphere if isinstance(scene.atmosphere, Atmosphere) else _as_levels(scene.atmosphere)
        for name, units in LEVEL_UNITS.items():
            variables[name] = labelled(("record", "level"), getattr(air, name)[None], units, name.rpartition("_")[0])
        if "H2O" in air.gases.keys() - set(retrieved):
            variables["H2O"] = labelled(("record", "level"), air.gases["H2O"][None], "mol/mol", "water vapour")
    for name, value in numbers.items():
        if value is not None:
            dimensions = ("record", "view")[: 1 + np.ndim(value)]
            variables[name] = labelled(dimensions, np.array([value]), NUMBERS[name] or "au", name.replace("_", " "))
    return variables


def _as_levels(layers: Layers) -> Atmosphere:
    """The ground, and then each layer's means, at hydrostatic heights."""
    ground_hpa = layers.pressure_hpa[0] + _HPA_PER_COLUMN * layers.air_column[0] / 2
    pressure = np.append(ground_hpa, layers.pressure_hpa)
    temperature = np.append(layers.bottom_temperature_k[0], layers.temperature_k)
    steps = KM_PER_KELVIN * (temperature[1:] + temperature[:-1]) / 2 * -np.diff(np.log(pressure))
    return Atmosphere(
        altitude_km=layers.bottom_km[0] + np.append(0, steps.cumsum()),
        pressure_hpa=pressure,
        temperature_k=temperature,
        gases={gas: np.pad(fraction(layers, gas), (1, 0), "edge") for gas in layers.columns},
    )


def truth_of(scene: Scene, retrieved: Collection[str]) -> Variables:
    """One record of what a retrieval should find, for its plot and summary."""
    air, along = scene.atmosphere, ("record", "true_level")
    altitude, pressure = knots(air)
    variables = {
        "true_altitude_km": labelled(along, altitude[None], "km", "height in the simulated scene"),
        "true_pressure_hpa": labelled(along, pressure[None], "hPa", "pressure in the simulated scene"),
    }
    for gas in sorted(gases_of(air).keys() & set(retrieved)):
        column = column_weights(air, gas, scene.layering, scene.top_km).sum(keepdims=True)
        variables[f"true_{gas}"] = labelled(along, fraction(air, gas)[None], "mol mol-1", f"true {gas}")
        variables[f"true_{gas}_column"] = labelled("record", column, "cm-2", f"true vertical column of {gas}")
    if "temperature" in retrieved:
        variables["true_temperature"] = labelled(along, air.temperature_k[None], "K", "true temperature")
    if "surface_temperature" in retrieved:
        ground = np.array([surface_temperature(scene)])
        variables["true_surface_temperature"] = labelled("record", ground, "K", "true surface temperature")
    return variables
