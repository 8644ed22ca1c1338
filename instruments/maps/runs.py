"""Tables of laboratory runs, in which MAPS views a blackbody through a cell of CO in nitrogen."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.limits import Limit
from lblrt_base.model import Array
from lblrt_base.tables import open_table

RUNS = Limit(10_000, "calibration runs", "average the samples of each setting")
_CELL_CM = 2.12  # the paper's secondary standard
_VOLTS, _KELVIN = ("V", -100, 100), ("K", 150, 500)
# Unit, and the least and greatest value.
_ALWAYS = {"V": _VOLTS, "DV": _VOLTS, "DVP": _VOLTS, "TBB1": _KELVIN, "TBB2": _KELVIN, "target_k": _KELVIN}
_COLUMNS: dict[str, tuple[str, float, float]] = {
    **_ALWAYS,
    "co_fraction": ("1", 0, 1),
    "cell_hpa": ("hPa", 1e-3, 1e4),
    "cell_k": _KELVIN,
    "cell_cm": ("cm", 1e-3, 1e4),
}


def read_runs(runs: PathLike | Mapping[str, Any]) -> dict[str, Array]:
    """Checked columns of equal length. The cell's are 0 in a run without it."""
    given: Any = runs
    table = open_table(given) if isinstance(runs, str | os.PathLike) or "file" in runs else None
    columns = {}
    for name, (unit, _, _) in _COLUMNS.items():
        if name == "cell_cm" and name not in (table or given):
            columns[name] = np.array([_CELL_CM])
        elif table:
            columns[name] = table.numbers(name, unit=unit, missing=name not in _ALWAYS)
        elif name in given:
            columns[name] = np.array(given[name], dtype=float, ndmin=1)
        else:
            raise InputError(f"the calibration runs have no {name}; give {', '.join(_COLUMNS)}")
    size = columns["V"].size
    RUNS.check(size)
    if not size or any(values.shape not in ((1,), (size,)) for values in columns.values()):
        raise InputError("each column of the calibration runs must be one number, or one for each run")
    with_cell = np.broadcast_to(columns["co_fraction"] != 0, size)
    for name, (_, least, most) in _COLUMNS.items():
        values = np.broadcast_to(columns[name], size)
        used = with_cell | (name in _ALWAYS)
        if (wrong := used & ~((values >= least) & (values <= most))).any():
            place = table.where(int(wrong.argmax())) if table else f"calibration run {wrong.argmax() + 1}"
            raise InputError(f"{place}: {name} is {values[wrong][0]:g}, outside {least:g} to {most:g}; check its unit")
        columns[name] = np.where(used, values, 0)
    return columns
