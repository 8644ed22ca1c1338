"""Scenes as records: the inputs that a retriever's measurements can have, and a cloud."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from instruments.fast import FastModel
from lblrt import Atmosphere, Cloud, Scene, Spectrum
from lblrt.readers.formats import parse_file
from lblrt.readers.formats.netcdf import Gridded
from lblrt.readers.grouping import profiles_in
from lblrt.readers.profile import Profile
from lblrt.readers.profile_file import ProfileFile
from lblrt.readers.quantities import quantity_of
from lblrt.readers.read import open_profiles
from lblrt.readers.variables import described
from lblrt.results import labelled
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.tables import Table, name_key
from lblrt_base.units import convert, split_unit
from retrieval.batches.profile_records import profile_records
from retrieval.common.records import RECORD_ERRORS, Flag, reason_of
from retrieval.estimation.records.arrays import stack_of, suits
from retrieval.estimation.records.scenes import NUMBERS, scene_of

CLOUD = {"cloud_top_km": "km", "cloud_fraction": "1", "cloud_emissivity": "1"}
_INPUTS = NUMBERS | CLOUD
_PLACE = {"latitude": ("latitude", "lat"), "longitude": ("longitude", "lon")}


def read_scenes(path: PathLike) -> xr.Dataset:
    """netCDF, a table with a row for each scene, or any file of profiles."""
    parsed = parse_file(ProfileFile(path, many=True))
    if isinstance(parsed, Gridded):
        return parsed.dataset
    if not isinstance(parsed, Table) or _holds_levels(parsed):
        return profile_records(open_profiles(path), _INPUTS)
    table = parsed
    found: dict[str, Any] = {}
    asked = {"time", "atmosphere"}
    for name, unit in (_INPUTS | dict.fromkeys(_PLACE, "degree")).items():
        aliases = _PLACE.get(name, (name, split_unit(name)[0]))
        asked |= set(map(name_key, aliases))
        if any(alias in table for alias in aliases):
            found[name] = "record", table.numbers(*aliases, unit=unit or None, missing=True)
    if "time" in table:
        found["time"] = "record", table.times("time")
    if "atmosphere" in table:
        found["atmosphere"] = "record", np.array(table.texts("atmosphere"))
    if not found:
        raise InputError(f"{path}: no column describes a scene; name them from {', '.join(_INPUTS)} and atmosphere")
    _warn_unused(path, [name for name in table.names if not {name_key(name), name_key(split_unit(name)[0])} & asked])
    return xr.Dataset(found)


def _holds_levels(table: Table) -> bool:
    """A table of scenes may note a pressure and a temperature too, but its inputs change from row to row."""
    profile = Profile.from_table(table) if table.names else None
    if not (profile and {"pressure", "temperature"} <= set(map(quantity_of, profile.columns))):
        return False
    has_inputs = any(name in table or split_unit(name)[0] in table for name in (*_INPUTS, "atmosphere"))
    return not has_inputs or profiles_in(table, Profile.from_table).count > 1


def scene_records(records: xr.Dataset) -> xr.Dataset:
    """In our units, and with each record's numbers as coordinates, so that they come with its result."""
    where = records.encoding.get("source", "the scenes")
    if "record" not in records.dims:
        records = _from_gridded(records, where)
    known = (*_INPUTS, *_PLACE, "time", "atmosphere")
    _warn_unused(where, [str(name) for name, one in records.items() if name not in known and "level" not in one.dims])
    records = records.copy()
    for name, unit in _INPUTS.items():
        if unit and name in records.variables and (given := records[name].attrs.get("units") or unit) != unit:
            values = convert(records[name].values, given, unit, f"{where}, {name}")
            records[name] = records[name].dims, values, {"units": unit}
    return records.set_coords([name for name, one in records.items() if one.dims == ("record",)])


def _from_gridded(dataset: xr.Dataset, where: str) -> xr.Dataset:
    columns = (described(str(name), one.attrs, np.empty(0)) for name, one in dataset.variables.items())
    if "temperature" not in map(quantity_of, columns):
        raise InputError(
            f'{where}: has no temperature profiles, and no dimension is named "record"; rename the one that counts the '
            "scenes"
        )
    return profile_records(open_profiles(dataset.assign_attrs(title=where)), _INPUTS)


def _warn_unused(where: object, names: list[str]) -> None:
    if names:
        warnings.warn(
            f"{where}: these do not change the scenes: {', '.join(names)}. The inputs are {', '.join(_INPUTS)}, "
            'atmosphere, and profiles along "level"',
            LblrtWarning,
            stacklevel=4,
        )


def cloudy_scene_of(scene: Scene, record: xr.Dataset) -> Scene:
    scene = scene_of(scene, record)
    given = {name.removeprefix("cloud_"): float(record[name]) for name in CLOUD if name in record.variables}
    if not given:
        return scene
    if given.get("fraction") == 0 or ("fraction" not in given and np.isnan(given.get("top_km", 0))):
        return scene.replace(cloud=None)
    if scene.cloud is None and "top_km" not in given:
        raise InputError("a cloud needs cloud_top_km, or a cloud in the scene")
    base = scene.cloud.model_dump(exclude={"top_hpa"} if "top_km" in given else None) if scene.cloud else {}
    return scene.replace(cloud=Cloud.model_validate(base | given))


def can_stack(scene: Scene, records: xr.Dataset) -> bool:
    """Whether `FastModel.observe_batch` has a keyword for all that these scenes say."""
    usual = Scene(atmosphere=scene.atmosphere)
    return (
        suits(scene, records)
        and all(getattr(scene, name) == getattr(usual, name) for name in ("refraction", "earth_radius_km", "top_km"))
        and scene.surface.reflection == "lambertian"
        and not (isinstance(scene.surface.emissivity, Spectrum) and "surface_emissivity" in records.variables)
        and ("cloud_top_km" in records.variables or not CLOUD.keys() & records.variables.keys())
    )


def observe_stack(model: FastModel, scene: Scene, records: xr.Dataset, **wanted: Any) -> xr.Dataset | None:
    """All records in one call. None if a valid one is too unusual for that, as with a gas that the scene lacks."""
    count = records.sizes["record"]
    stack, good = stack_of(scene, records, scene.atmosphere.gases if isinstance(scene.atmosphere, Atmosphere) else ())
    clouds = {
        name: np.broadcast_to(records[name].values.astype(float), count) for name in CLOUD if name in records.variables
    }
    if "cloud_fraction" in clouds:
        good &= np.isfinite(clouds["cloud_top_km"]) | (clouds["cloud_fraction"] == 0)
    faults = {}
    for row in np.flatnonzero(~good):
        try:
            cloudy_scene_of(scene, records.isel(record=row))
        except RECORD_ERRORS as error:
            faults[row] = reason_of(error)
        else:
            return None
    if not good.any():
        return None
    air = stack.air
    conditions: dict[str, Any] = {**stack.conditions(), **clouds}
    conditions["zenith_deg"] = np.where(good, stack.zenith_deg, np.nan)
    is_spectral = isinstance(scene.surface.emissivity, Spectrum)
    conditions["emissivity"] = scene.surface.emissivity if is_spectral else stack.emissivity[:, 0]
    result = model.observe_batch(
        altitude_km=air.altitude_km,
        pressure_hpa=air.pressure_hpa,
        temperature_k=air.temperature_k,
        gases=air.gases,
        **wanted,
        **conditions,
    )
    for row, reason in faults.items():
        result["flag"].values[row], result["reason"].values[row] = Flag.BAD_INPUT, reason
    if "level" not in result.dims:
        return result
    # A short profile repeats its top level, and any of the repeats may hold that level's derivative.
    repeats, top = air.repeats, (np.arange(count), air.sizes - 1)
    for values in (one.values for one in result.values() if "level" in one.dims):
        values[top] += (values * repeats[..., None]).sum(axis=1)
        values[repeats] = np.nan
    along, mask = ("record", "level"), np.where(repeats | ~good[:, None], np.nan, 1)
    return result.assign_coords(
        altitude_km=labelled(along, mask * air.altitude_km, "km", "height of the level", "altitude"),
        pressure_hpa=labelled(along, mask * air.pressure_hpa, "hPa", "pressure of the level", "air_pressure"),
    )
