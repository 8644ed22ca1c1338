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
from lblrt_base.limits import RESULT_VALUES
from lblrt_base.tables import name_key
from lblrt_base.units import convert, split_unit
from retrieval.estimation.records.measurements import ALIASES
from retrieval.estimation.records.scenes import LEVEL_UNITS

_MODELS_NAMES = {"skt": "surface_temperature_k", "sp": "surface_pressure_hpa", "ps": "surface_pressure_hpa"}


def profile_records(profiles: ProfileSet, inputs: Mapping[str, str]) -> xr.Dataset:
    """``inputs`` are the numbers that change a scene, with their units. A profile that cannot be read is left empty."""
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
    ours = {
        name_key(spelling): name
        for name in (*inputs, "latitude", "longitude")
        for alias in (name, *ALIASES.get(name, ()))
        for spelling in (alias, split_unit(alias)[0])
    } | _MODELS_NAMES
    labels: dict[str, Any] = {}
    for column in profiles.labels:
        values, unit = column.read(), column.unit
        own = split_unit(column.label)[0].replace("/", " ")
        name = ours.get(name_key(own), own) if values.dtype.kind in "fiu" else own
        if inputs.get(name):
            where = f"{profiles.source}, {column.label}"
            values, unit = convert(values, unit or inputs[name], inputs[name], where), inputs[name]
        if values.dtype.kind in "OS":
            values = values.astype(str)
        attrs = {"units": unit} if unit and values.dtype.kind in "fiu" else {}
        labels[f"{name}_in_file" if name in taken or name in labels else name] = "record", values, attrs
    return labels
