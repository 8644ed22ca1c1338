"""The pressures of a model's hybrid or sigma levels."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from lblrt_base.errors import InputError
from lblrt_base.units import convert, convertible

if TYPE_CHECKING:
    import xarray as xr

_MODEL_LEVELS = re.compile(r"hybrid|sigma.(?:coord|level)|model.?level", re.IGNORECASE)
_USUAL_NAMES = {"ap": ("hyam", "ap"), "b": ("hybm",), "ps": ("sp", "ps", "PS", "aps"), "p0": ("P0", "p0")}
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


def model_pressure(dataset: "xr.Dataset", vertical: str, source: str) -> "xr.DataArray":
    """In Pa: by CF's formula_terms, or by the names that CDO and CAM use."""
    declared = dict(re.findall(r"(\w+): *(\w+)", str(dataset[vertical].attrs.get("formula_terms", ""))))
    usual = {term: name for term, names in _USUAL_NAMES.items() for name in names if name in dataset.variables}
    terms = {term: dataset[name] for term, name in (usual | declared).items() if name in dataset.variables}
    surface = _in_pascals(terms["ps"], source) if "ps" in terms else _from_logarithm(dataset, vertical)
    first = terms.get("a", terms.get("ap"))
    if surface is not None and "sigma" in terms:
        top = _in_pascals(terms["ptop"], source) if "ptop" in terms else 0.0
        return top + terms["sigma"].reset_coords(drop=True) * (surface - top)
    is_share = first is not None and 0 < float(first.max()) <= _LARGEST_SHARE
    if surface is None or first is None or "b" not in terms or (is_share and "p0" not in terms):
        raise InputError(
            f"{source}: is on model levels, without their coefficients or the surface pressure; add the pressure of "
            'each level as a variable "pressure", or download pressure levels'
        )
    fixed = first * float(_in_pascals(terms["p0"], source)) if is_share else _in_pascals(first, source)
    return _on_levels(fixed, dataset, vertical, source) + _on_levels(terms["b"], dataset, vertical, source) * surface


def _in_pascals(variable: "xr.DataArray", source: str) -> "xr.DataArray":
    unit = str(variable.attrs.get("units", "Pa"))
    unit = unit if convertible(unit, "Pa") else "Pa"
    return variable.copy(data=convert(variable.values.astype(float), unit, "Pa", f"{source}, {variable.name}"))


def _from_logarithm(dataset: "xr.Dataset", vertical: str) -> Any:
    """ECMWF keeps it on the first level alone."""
    if "lnsp" not in dataset:
        return None
    logarithm = dataset["lnsp"]
    return np.exp(logarithm.max(vertical) if vertical in logarithm.dims else logarithm)


def _on_levels(coefficient: "xr.DataArray", dataset: "xr.Dataset", vertical: str, source: str) -> "xr.DataArray":
    """CDO keeps the coefficients of all levels, which its vertical coordinate counts from 1."""
    if coefficient.dims == (vertical,):
        return coefficient
    numbers = dataset[vertical].values
    if coefficient.ndim != 1 or not np.isin(numbers, np.arange(1, coefficient.size + 1)).all():
        raise InputError(f"{source}: {coefficient.name} does not fit the model levels; give one value for each")
    return dataset[vertical].copy(data=coefficient.values[numbers.astype(int) - 1])
