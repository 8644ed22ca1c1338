"""Profiles in xarray datasets: CF names, joseki's schema, reanalyses' short names."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from lblrt.readers.profile_file import ProfileFile
from lblrt.readers.quantities import Column, Profile, gas_of, quantity_of
from lblrt_base.errors import InputError
from lblrt_base.limits import LAYERS, PROFILE_BYTES
from lblrt_base.model import Array
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.units import parse_unit, split_unit

if TYPE_CHECKING:
    import xarray as xr


def recognises(file: ProfileFile) -> bool:
    return is_netcdf(file.path)


def parse(file: ProfileFile) -> Profile:
    return parse_dataset(read_netcdf(file.path, PROFILE_BYTES), file.source)


def parse_dataset(dataset: "xr.Dataset", source: str) -> Profile:
    dataset = dataset.squeeze()
    variables = [dataset[name] for name in dataset.variables]
    vertical = _vertical_dimension(variables, source)
    LAYERS.check(dataset.sizes[vertical], source)
    columns = []
    for variable in variables:
        if vertical not in variable.dims or variable.dtype.kind not in "fiu":
            continue
        if variable.ndim == 1:
            columns.append(_column(variable))
        elif variable.ndim == 2 and (by_gas := _by_gas(variable, vertical)):
            columns += by_gas
        elif gas_of(_column(variable)):
            raise _several_profiles(variable, source)
    return Profile(source, columns, lambda row: f"{source}, {vertical} index {row}")


def _vertical_dimension(variables: list["xr.DataArray"], source: str) -> str:
    """That of the temperature; where that has an unknown name, that of most variables."""
    for variable in variables:
        if variable.ndim and quantity_of(_column(variable)) == "temperature":
            if variable.ndim > 1:
                raise _several_profiles(variable, source)
            return str(variable.dims[0])
    dimensions = [str(variable.dims[0]) for variable in variables if variable.ndim == 1]
    if not dimensions:
        raise InputError(f"{source}: holds no profile; it needs temperature and pressure along one dimension")
    return max(dimensions, key=dimensions.count)


def _several_profiles(variable: "xr.DataArray", source: str) -> InputError:
    return InputError(
        f"{source}: {variable.name} has the dimensions {dict(variable.sizes)}; choose one profile first, "
        "with xarray's .sel or .isel"
    )


def _column(variable: "xr.DataArray") -> Column:
    """Under its CF standard name where we know that one, else under its own."""
    name, unit = split_unit(str(variable.name))
    unit = str(variable.attrs.get("units", variable.attrs.get("unit", ""))).strip() or unit
    as_named = Column(name, unit, partial(_values, variable))
    standard = replace(as_named, name=str(variable.attrs.get("standard_name", "")))
    if quantity_of(standard) or gas_of(standard):
        return standard
    if gas_of(as_named) and "mass" in standard.words and "fraction" in standard.words:
        return replace(as_named, name=f"{name} mass fraction")
    return as_named


def _values(variable: "xr.DataArray") -> Array:
    return np.asarray(variable.values, dtype=float)


def _by_gas(variable: "xr.DataArray", vertical: str) -> list[Column]:
    """Mole fractions with a dimension of gas names, as early joseki wrote them."""
    (gas_dim,) = set(variable.dims) - {vertical} or {vertical}
    if gas_dim not in variable.coords or variable[gas_dim].dtype.kind not in "OSU":
        return []
    unit = _column(variable).unit
    names = variable[gas_dim].values.astype(str)
    columns = [Column(str(name), unit, partial(_values, variable.isel({gas_dim: i}))) for i, name in enumerate(names)]
    return columns if any(map(gas_of, columns)) and (unit is None or parse_unit(unit)) else []
