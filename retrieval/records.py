"""Flags, and the loop in which a bad record does not stop the rest."""

from collections.abc import Callable, Sequence
from enum import IntFlag
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import ValidationError

from lblrt_base.errors import InputError
from lblrt_base.model import Array, explain
from lblrt_base.progress import Progress

RECORD_ERRORS = (ValueError, ArithmeticError)
"""What one record's values can cause. InputError, ValidationError and LinAlgError are among them."""


class Flag(IntFlag):
    """The bits of a result's ``flag``. With either of the first two there are no values."""

    BAD_INPUT = 1
    FORWARD_MODEL_FAILED = 2
    NOT_CONVERGED = 4
    POOR_FIT = 8
    OUT_OF_RANGE = 16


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


def each_record(
    measurements: xr.Dataset, solve: Callable[[xr.Dataset], xr.Dataset], progress: Progress | None = None
) -> xr.Dataset:
    """Stack what ``solve`` gives for each record, with ``flag``, ``reason`` and the measurements' coordinates.

    ``solve`` may return a ``flag`` and ``reason`` of its own. Where it raises, the record gets BAD_INPUT and NaN.
    """
    count = record_count(measurements)
    flags, reasons, solved = np.zeros(count, int), np.full(count, "", object), []
    for index in range(count):
        try:
            result = solve(measurements.isel(record=index))
        except RECORD_ERRORS as error:
            flags[index], reasons[index] = Flag.BAD_INPUT, reason_of(error)
        else:
            if "flag" in result:
                flags[index], reasons[index] = result["flag"].item(), result["reason"].item()
            solved.append(result.drop_vars(["flag", "reason", "record"], errors="ignore").expand_dims(record=[index]))
        if progress:
            progress(index + 1, count)
    return gathered(measurements, solved, flags, reasons)


def record_count(measurements: xr.Dataset) -> int:
    if not (count := measurements.sizes.get("record", 0)):
        raise InputError('there are no measurements; give at least one, on the dimension "record"')
    return count


def gathered(measurements: xr.Dataset, pieces: Sequence[xr.Dataset], flags: Array, reasons: Array) -> xr.Dataset:
    """Results whose "record" coordinate gives their places, as one. Records that are in none get NaN, or False."""
    whole = xr.Dataset()
    if pieces:
        whole = xr.concat(pieces, "record", data_vars="minimal", coords="different", compat="equals", join="outer")
        absent = {name: False for name, values in whole.items() if values.dtype == bool}
        whole = whole.reindex(record=np.arange(flags.size), fill_value=absent).drop_vars("record")
    labels = {name: values.variable for name, values in measurements.coords.items() if values.dims == ("record",)}
    return whole.assign(flag_variables(flags, reasons)).assign_coords(labels)
