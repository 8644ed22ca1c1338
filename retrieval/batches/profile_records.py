"""The many profiles of a model's file or of one table, as records of scenes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from lblrt import Atmosphere
from lblrt.readers.profile import ProfileSet
from lblrt.readers.read import levels_of
from lblrt.readers.to_levels import LevelOptions
from lblrt.results import labelled
from lblrt_base.caveats import each_warning_once, warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.limits import PROFILES, RESULT_VALUES
from lblrt_base.sheets import Sheet
from lblrt_base.units import split_unit
from retrieval.estimation.records.inputs import ALIASES, PLACES, input_columns, input_values
from retrieval.estimation.records.scenes import LEVEL_UNITS

_MODELS_NAMES = {"surface_temperature_k": ("skt",), "surface_pressure_hpa": ("sp", "ps")}


def profile_records(profiles: ProfileSet, inputs: Mapping[str, str]) -> xr.Dataset:
    """``inputs`` are the numbers that change a scene, with their units. A profile that cannot be read is left empty."""
    PROFILES.check(profiles.count, profiles.source)
    atmospheres = _read_each(profiles)
    levels = max(air.pressure_hpa.size for air in atmospheres.values())
    gases = dict.fromkeys((gas for air in atmospheres.values() for gas in air.gases), "mol/mol")
    RESULT_VALUES.check(profiles.count * levels * (len(gases) + len(LEVEL_UNITS)), profiles.source)
    variables = {}
    for name, unit in (LEVEL_UNITS | gases).items():
        values = np.full((profiles.count, levels), np.nan)
        for row, air in atmospheres.items():
            values[row, : air.pressure_hpa.size] = air.gases.get(name, np.nan) if name in gases else getattr(air, name)
        variables[name] = labelled(("record", "level"), values, unit, name)
    records = xr.Dataset(variables, _labels(profiles, inputs, taken={*variables, "record", "level"}))
    records.encoding["source"] = profiles.source
    return records


def _read_each(profiles: ProfileSet) -> dict[int, Atmosphere]:
    atmospheres, errors = {}, []
    with each_warning_once():
        for number in range(profiles.count):
            try:
                atmospheres[number] = levels_of(profiles.profile(number), LevelOptions(skip_missing=True))
            except InputError as error:
                errors.append(error)
    if not atmospheres:
        raise errors[0]
    if errors:
        warn(f"{len(errors):,} of {profiles.count:,} profiles cannot be read; the first: {errors[0]}", LblrtWarning)
    return atmospheres


def _labels(profiles: ProfileSet, inputs: Mapping[str, str], taken: set[str]) -> dict[str, Any]:
    """Under our names and in our units where they are inputs, and else as they are."""
    sheet = Sheet(
        profiles.source, [one for one in profiles.labels if one.read().dtype.kind in "fiu"], str, profiles.overrides
    )
    aliases = {name: (*names, *_MODELS_NAMES.get(name, ())) for name, names in ALIASES.items()}
    ours = {column: name for name, column in input_columns(sheet, {**inputs, **PLACES}, aliases).items()}
    labels: dict[str, Any] = {}
    for column in profiles.labels:
        values, unit = column.read(), column.unit
        name = ours.get(column) or (column.name if column.chosen else split_unit(column.label)[0]).replace("/", " ")
        if column in ours and name in inputs:
            values, unit = input_values(sheet, column, name, inputs[name]), inputs[name]
        if values.dtype.kind in "OS":
            values = values.astype(str)
        attrs = {"units": unit} if unit and values.dtype.kind in "fiu" else {}
        attrs |= {"calendar": column.calendar} if column.calendar else {}
        labels[f"{name}_in_file" if name in taken or name in labels else name] = "record", values, attrs
    return labels
