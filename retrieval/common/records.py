"""What all retrievers do with records: check them, flag the bad ones, and gather the results."""

from collections.abc import Mapping, Sequence
from enum import IntFlag
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import ValidationError

from lblrt_base.caveats import by_topic, caveat_attrs, caveats_in
from lblrt_base.cf import with_valid_values
from lblrt_base.errors import InputError
from lblrt_base.model import Array, explain
from lblrt_base.netcdf import described, without_multi_indexes
from lblrt_base.provenance import stamp
from lblrt_base.units import convert

RECORD_ERRORS = (ValueError, ArithmeticError)
"""What one record's values can cause. InputError, ValidationError and LinAlgError are among them."""


class Flag(IntFlag):
    """The bits of a result's ``flag``. With either of the first two there are no values."""

    BAD_INPUT = 1
    FORWARD_MODEL_FAILED = 2
    NOT_CONVERGED = 4
    POOR_FIT = 8
    OUT_OF_RANGE = 16
    NO_INFORMATION = 32


def reason_of(error: Exception) -> str:
    return " ".join((explain(error) if isinstance(error, ValidationError) else str(error)).split()) or repr(error)


def flag_variables(flags: ArrayLike, reasons: ArrayLike, dimensions: Sequence[str] = ("record",)) -> dict[str, Any]:
    attrs = {
        "units": "1",
        "long_name": "quality flags; 0 is good",
        "flag_masks": np.array(list(Flag), np.int32),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
    }
    return {
        "flag": (dimensions, np.asarray(flags, np.int32), attrs),
        "reason": (dimensions, np.asarray(reasons, object), {"long_name": "the flags in words"}),
    }


def as_dataset(measurements: Any, where: str = "the measurements") -> xr.Dataset:
    """A user's measurements, with NaN for all that CF calls missing."""
    if not isinstance(measurements, xr.Dataset):
        raise InputError(f"{where}: expected an xarray Dataset, not {type(measurements).__name__}; for a file use read")
    return with_valid_values(without_multi_indexes(measurements))


def numbers_in(variable: xr.Variable | xr.DataArray, unit: str | None, where: str) -> Array:
    """Its values, converted to ``unit`` if it names another."""
    if variable.dtype.kind not in "fiu":
        raise InputError(f"{where} holds {variable.dtype}; give numbers")
    values, given = variable.values.astype(float), variable.attrs.get("units")
    return convert(values, given, unit, where) if unit and given and given != unit else values


def record_labels(measurements: xr.Dataset) -> dict[Any, xr.Variable]:
    """The coordinates that pass into a result."""
    coordinates = without_multi_indexes(measurements).coords
    labels = {name: one.variable.copy(deep=False) for name, one in coordinates.items() if one.dims == ("record",)}
    for name, label in labels.items():
        label.attrs = described(str(name), label.attrs)
    return labels


def inherited_attrs(origins: Sequence[Mapping[Any, Any]]) -> dict[str, Any]:
    """What holds for a product of results with these attributes too: their caveats, and that they are simulated."""
    caveats = by_topic(caveat for attrs in origins for caveat in caveats_in(attrs))
    simulated = [attrs["simulated"] for attrs in origins if "simulated" in attrs]
    return stamp(**caveat_attrs(caveats.values())) | ({"simulated": simulated[0]} if simulated else {})


def record_count(measurements: xr.Dataset) -> int:
    if not (count := measurements.sizes.get("record", 0)):
        raise InputError('there are no measurements; give at least one, on the dimension "record"')
    return count


def gathered(measurements: xr.Dataset, pieces: Sequence[xr.Dataset], flags: Array, reasons: Array) -> xr.Dataset:
    """Results whose "record" coordinate gives their places, as one. Records that are in none get NaN, or False."""
    whole = xr.Dataset()
    if pieces:
        whole = pieces[0]
        if len(pieces) > 1:
            whole = xr.concat(pieces, "record", data_vars="minimal", coords="different", compat="equals", join="outer")
        absent = {name: False for name, values in whole.items() if values.dtype == bool}
        if not np.array_equal(whole["record"], places := np.arange(flags.size)):
            whole = whole.reindex(record=places, fill_value=absent)
        whole = whole.drop_vars("record")
    return whole.assign(flag_variables(flags, reasons)).assign_coords(record_labels(measurements))
