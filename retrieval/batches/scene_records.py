"""Scenes as records: the inputs that a retriever's measurements can have, and a cloud."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from instruments.fast import FastModel
from instruments.observing import observe_at_once
from instruments.parts.response import Channels
from lblrt import Scene
from lblrt.readers.formats import parse_file
from lblrt.readers.formats.netcdf import Gridded
from lblrt.readers.profile_file import ProfileFile
from lblrt.readers.quantities import quantity_of
from lblrt.readers.read import profiles_in_file
from lblrt.readers.variables import described
from lblrt.results import labelled
from lblrt_base.cf import relabelled, with_valid_values
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.overrides import ColumnNames, Overrides, Units
from lblrt_base.tables import Table
from retrieval.batches.profile_records import profile_records
from retrieval.common.records import Flag
from retrieval.estimation.records.inputs import PLACES, input_columns, inputs_in, with_inputs_converted
from retrieval.estimation.records.scenes import LEVEL_UNITS, NUMBERS
from retrieval.estimation.records.stack import scene_of, stack_of

CLOUD = {"cloud_top_km": "km", "cloud_fraction": "1", "cloud_emissivity": "1"}
_INPUTS = NUMBERS | CLOUD


def read_scenes(path: PathLike, *, columns: ColumnNames | None = None, units: Units | None = None) -> xr.Dataset:
    """The records in netCDF, in a table with a row for each scene, or in any file of profiles."""
    parsed, overrides = parse_file(ProfileFile(path, many=True)), Overrides(columns, units)
    if isinstance(parsed, Gridded) and "record" in parsed.dataset.dims:
        return relabelled(parsed.dataset, parsed.source, overrides, [*_INPUTS, *LEVEL_UNITS])
    if isinstance(parsed, Gridded):
        return _from_gridded(parsed.dataset, parsed.source, overrides)
    if not isinstance(parsed, Table) or _holds_levels(parsed, overrides):
        return profile_records(profiles_in_file(parsed, overrides), _INPUTS)
    sheet = parsed.sheet.relabelled(overrides)
    found, used = inputs_in(sheet, _INPUTS)
    if not found:
        raise InputError(
            f"{path}: no column describes a scene; name them from {', '.join(_INPUTS)} and atmosphere, as with "
            f"{sheet.remedy(names={sheet.columns[0]: 'view_zenith_deg'})}"
        )
    _warn_unused(path, [column.label for column in sheet.columns if column.name and column not in used])
    return xr.Dataset({name: ("record", values) for name, values in found.items()})


def _holds_levels(table: Table, overrides: Overrides) -> bool:
    """A table of scenes may note a pressure and a temperature too, but its inputs change from row to row."""
    sheet = table.sheet.relabelled(Overrides(overrides.columns))
    if not {"pressure", "temperature"} <= set(map(quantity_of, sheet.columns)):
        return False
    return not input_columns(sheet, _INPUTS | {"atmosphere": ""}) or profiles_in_file(table, overrides).count > 1


def scene_records(records: xr.Dataset) -> xr.Dataset:
    """In our units, and with each record's numbers as coordinates, so that they come with its result."""
    where = records.encoding.get("source", "the scenes")
    if "record" not in records.dims:
        records = _from_gridded(records, where, Overrides())
    known = (*_INPUTS, *PLACES, "time", "time_s", "atmosphere")
    _warn_unused(where, [str(name) for name, one in records.items() if name not in known and "level" not in one.dims])
    records = with_valid_values(records, [name for name, one in records.variables.items() if "level" not in one.dims])
    records = with_inputs_converted(records, _INPUTS, where)
    return records.set_coords([name for name, one in records.items() if one.dims == ("record",)])


def _from_gridded(dataset: xr.Dataset, where: str, overrides: Overrides) -> xr.Dataset:
    columns = (described(name, one) for name, one in dataset.variables.items())
    if not overrides.columns and "temperature" not in map(quantity_of, columns):
        raise InputError(
            f'{where}: has no temperature profiles, and no dimension is named "record"; rename the one that counts the '
            "scenes"
        )
    return profile_records(profiles_in_file(Gridded(dataset, where), overrides), _INPUTS)


def _warn_unused(where: object, names: list[str]) -> None:
    if names:
        warnings.warn(
            f"{where}: these do not change the scenes: {', '.join(names)}. The inputs are {', '.join(_INPUTS)}, "
            'atmosphere, and profiles along "level"',
            LblrtWarning,
            stacklevel=4,
        )


def cloudy_scene_of(scene: Scene, record: xr.Dataset) -> Scene:
    return scene_of(scene, record, _INPUTS)


def can_stack(scene: Scene, records: xr.Dataset) -> bool:
    """Whether a fast model takes many of these records in one call."""
    first = records.isel(record=slice(1))
    return stack_of(scene, first.drop_dims("level", errors="ignore").compute(), _INPUTS, gases=())[0].is_plain


def observe_stack(
    model: FastModel, scene: Scene, records: xr.Dataset, jacobians: Sequence[str], channels: Channels, options: Any
) -> xr.Dataset | None:
    """All records in one call. None if none of them has a scene."""
    (scenes, faults), count = stack_of(scene, records, _INPUTS), records.sizes["record"]
    good = ~np.isin(np.arange(count), list(faults))
    if not good.any():
        return None
    # Without an angle, a record without a scene is not computed.
    scenes = scenes.with_number("view_zenith_deg", np.where(good, scenes.number("view_zenith_deg"), np.nan))
    air, result = scenes.air, observe_at_once(model, scenes, good, jacobians, channels, options)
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
