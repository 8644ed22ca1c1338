"""The pressures or heights of a model's hybrid or sigma levels."""

import re
from typing import TYPE_CHECKING

import numpy as np

from lblrt_base.cf import valid_values
from lblrt_base.errors import InputError
from lblrt_base.units import convert

if TYPE_CHECKING:
    import xarray as xr

_MODEL_LEVELS = re.compile(r"hybrid|sigma.(?:coord|level)|model.?level", re.IGNORECASE)
_USUAL_NAMES = {"ap": ("hyam", "ap"), "b": ("hybm",), "ps": ("sp", "ps", "PS", "aps"), "p0": ("P0", "p0")}
_BY_HEIGHT = ("atmosphere_hybrid_height_coordinate", "atmosphere_sleve_coordinate")
_LARGEST_SHARE = 1.0  # a coefficient up to this is a share of p0, and not a pressure


def model_dimension(dataset: "xr.Dataset") -> str | None:
    for name in map(str, dataset.dims):
        attrs = dataset[name].attrs
        if _MODEL_LEVELS.search(f"{name} {attrs.get('standard_name')} {attrs.get('long_name')}"):
            return name
    return None


def is_nominal(dataset: "xr.Dataset", vertical: str) -> bool:
    """Whether the coordinate only labels its levels, though it may have the unit of a pressure."""
    return bool(re.search(r"hybrid|sigma", " ".join(map(str, dataset[vertical].attrs.values())), re.IGNORECASE))


def with_ground_fields(dataset: "xr.Dataset", vertical: str) -> "xr.Dataset":
    """ECMWF keeps the ground's geopotential, and the logarithm of its pressure, on the first level alone."""
    dataset = dataset.copy()
    for name in ("z", "lnsp"):
        if name in dataset.data_vars and vertical in dataset[name].dims:
            is_a_profile = name == "z" and (dataset[name].count(vertical) > 1).any()
            dataset[name] = dataset[name] if is_a_profile else dataset[name].max(vertical, keep_attrs=True)
    if "lnsp" in dataset and dataset.variables.keys().isdisjoint(_USUAL_NAMES["ps"]):
        dataset["sp"] = dataset["lnsp"].dims, np.exp(dataset["lnsp"].values.clip(max=100)), {"units": "Pa"}
    return dataset


def height_coordinate(dataset: "xr.Dataset") -> str | None:
    """The variable that gives the levels by a formula of heights, and not of pressures."""
    names = (name for name, one in dataset.variables.items() if one.attrs.get("standard_name") in _BY_HEIGHT)
    return next(map(str, names), None)


def model_altitude(dataset: "xr.Dataset", coordinate: str, source: str) -> "xr.DataArray | None":
    """In m, by CF's formula a + b orog. None if the file lacks a term, or has another formula."""
    terms = _terms(dataset, coordinate, {})
    if not {"a", "b", "orog"} <= terms.keys():
        return None
    return _in(terms["a"], "m", source) + terms["b"] * _in(terms["orog"], "m", source)


def _terms(dataset: "xr.Dataset", coordinate: str, usual: dict[str, str]) -> "dict[str, xr.DataArray]":
    declared = dict(re.findall(r"(\w+): *(\w+)", str(dataset[coordinate].attrs.get("formula_terms", ""))))
    return {term: dataset[name] for term, name in (usual | declared).items() if name in dataset.variables}


def model_pressure(dataset: "xr.Dataset", vertical: str, source: str) -> "xr.DataArray":
    """In Pa: by CF's formula_terms, or by the names that CDO and CAM use."""
    usual = {term: name for term, names in _USUAL_NAMES.items() for name in names if name in dataset.variables}
    terms = {} if height_coordinate(dataset) else _terms(dataset, vertical, usual)
    surface = _in(terms["ps"], "Pa", source) if "ps" in terms else None
    first = terms.get("a", terms.get("ap"))
    if surface is not None and "sigma" in terms:
        top = _in(terms["ptop"], "Pa", source) if "ptop" in terms else 0.0
        return top + terms["sigma"].reset_coords(drop=True) * (surface - top)
    is_share = first is not None and 0 < float(first.max()) <= _LARGEST_SHARE
    if surface is None or first is None or "b" not in terms or (is_share and "p0" not in terms):
        lacking = (
            "which are heights" if height_coordinate(dataset) else "without their coefficients or the surface pressure"
        )
        raise InputError(
            f"{source}: is on model levels, {lacking}; add the pressure of each level as a variable "
            '"pressure", or download pressure levels'
        )
    fixed = first * float(_in(terms["p0"], "Pa", source)) if is_share else _in(first, "Pa", source)
    return _on_levels(fixed, dataset, vertical, source) + _on_levels(terms["b"], dataset, vertical, source) * surface


def _in(variable: "xr.DataArray", unit: str, source: str) -> "xr.DataArray":
    """A term of a formula in this unit, which is assumed where it names none."""
    given = str(variable.attrs.get("units", ""))
    given = unit if given in ("", "1", "~", "-") else given
    return variable.copy(data=convert(valid_values(variable.variable), given, unit, f"{source}, {variable.name}"))


def _on_levels(coefficient: "xr.DataArray", dataset: "xr.Dataset", vertical: str, source: str) -> "xr.DataArray":
    """CDO keeps the coefficients of all levels, which its vertical coordinate counts from 1."""
    if coefficient.dims == (vertical,):
        return coefficient
    numbers = dataset[vertical].values
    if coefficient.ndim != 1 or not np.isin(numbers, np.arange(1, coefficient.size + 1)).all():
        raise InputError(f"{source}: {coefficient.name} does not fit the model levels; give one value for each")
    return dataset[vertical].copy(data=coefficient.values[numbers.astype(int) - 1])
