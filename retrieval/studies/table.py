"""A study's result as rows."""

import itertools
import json
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from lblrt_base.errors import InputError
from lblrt_base.limits import TABLE_ROWS, Limit
from retrieval.studies.results import CAUSE

if TYPE_CHECKING:
    import pandas as pd

ROWS = Limit(TABLE_ROWS.most, "rows in a study's table", "keep spectra in netCDF, or use an instrument's channels")
COLUMNS = ("output", "element", "nominal", "result", "change", "percent", "units", "flag", "reason")


def listed(result: xr.Dataset, what: str) -> list[str]:
    """The names of its "outputs" or "parameters"."""
    if what not in result.attrs:
        raise InputError("this is not the result of a study; give what Study.run returns")
    return json.loads(result.attrs[what])


def element_labels(nominal: xr.DataArray) -> list[str]:
    """One for each value of an output, in the order of its flattened array."""
    labels = [""]
    for dimension in map(str, nominal.dims):
        texts = _axis_labels(nominal, dimension)
        labels = [f"{label} {text}".strip() for label, text in itertools.product(labels, texts)]
    return labels


def _axis_labels(nominal: xr.DataArray, dimension: str) -> list[str]:
    """From the most telling coordinate along the dimension; without any, the places."""
    names = [str(name) for name, coordinate in nominal.coords.items() if coordinate.dims == (dimension,)]
    pressures = [name for name in names if name.endswith("pressure_hpa")]
    preferred = ("wavenumber", *pressures, dimension, *names)
    values = nominal[next((name for name in preferred if name in names), dimension)].values
    if pressures:
        return [f"{value:.4g} hPa" for value in values]
    if values.dtype.kind == "f":
        return [f"{value:.10g}" for value in values]
    return [f"{value}" for value in values]


def shown_as(nominal: xr.DataArray) -> tuple[Any, str]:
    """The factor on a change, and its unit then: per cent, but for temperatures, spectra and values through zero."""
    units, values = str(nominal.attrs["units"]), nominal.values
    if units == "K" or "wavenumber" in nominal.coords or (values == 0).any() or "jacobian" in str(nominal.name):
        return 1.0, units
    return 100 / abs(values), "%"


def as_table(result: xr.Dataset) -> "pd.DataFrame":
    import pandas as pd

    outputs, is_budget = listed(result, "outputs"), CAUSE in result.dims
    ROWS.check(sum(result[name].size for name in outputs))
    flag = result["flag"]
    settings = ["parameter", "setting"] if is_budget else listed(result, "parameters")
    cases = {name: result[name].variable.set_dims(dict(flag.sizes)).values.ravel() for name in settings}
    state = {name: result[name].values.ravel() for name in ("flag", "reason")}
    parts = []
    for name in outputs:
        nominal = result[f"{name}_nominal"]
        ends = {"result": "", "change": "_change", "percent": "_percent"}
        values = {column: result[name + end].values for column, end in ends.items()}
        parts.append(_rows(name, nominal, cases | state, values))
        if is_budget:
            change = np.concatenate([result[f"{name}_budget"].values, [result[f"{name}_total"].values]])
            causes = result[CAUSE].values.tolist()
            sums = {"parameter": [*causes, "total"], "setting": ["rms"] * len(causes) + ["quadrature"]}
            size = np.where(nominal.values == 0, np.nan, abs(nominal.values))
            parts.append(_rows(name, nominal, sums, {"change": change, "percent": 100 * change / size}))
    table = pd.concat(map(pd.DataFrame, parts), ignore_index=True)[[*settings, *COLUMNS]]
    return table.fillna({"flag": 0, "reason": ""}).astype({"flag": int})


def _rows(name: str, nominal: xr.DataArray, cases: dict[str, Any], values: dict[str, Any]) -> dict[str, Any]:
    count = len(next(iter(cases.values())))
    return {
        **{column: np.repeat(own, nominal.size) for column, own in cases.items()},
        **{column: own.ravel() for column, own in values.items()},
        "output": name,
        "element": element_labels(nominal) * count,
        "nominal": np.tile(nominal.values.ravel(), count),
        "units": nominal.attrs["units"],
    }
