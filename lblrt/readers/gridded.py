"""The profiles in an xarray Dataset: a sonde, joseki's schema, or a model's columns on levels or half levels."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lblrt.atmosphere.levels import log_linear
from lblrt.readers.ascent import lift_top_from_zero
from lblrt.readers.hybrid import (
    height_coordinate,
    is_nominal,
    model_altitude,
    model_dimension,
    model_pressure,
    with_ground_fields,
)
from lblrt.readers.layer_means import LEVELS_PER_LAYER, DividedLayers
from lblrt.readers.profile import Profile, ProfileSet
from lblrt.readers.quantities import OF_THE_GROUND, gas_of, is_gas_like, quantity_of, rank
from lblrt.readers.variables import described
from lblrt_base.caveats import warn
from lblrt_base.cf import packing_step, valid_values
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.limits import LAYERS, PROFILE_COLUMNS
from lblrt_base.model import Array
from lblrt_base.overrides import Overrides
from lblrt_base.sheets import Column, without_missing_marks
from lblrt_base.units import convertible, parse_unit

if TYPE_CHECKING:
    import xarray as xr

_HEIGHTS = ("altitude", "geopotential height", "geopotential")
_SONDE = re.compile(r"sonde|sounding", re.IGNORECASE)
_CLOSE_LEVELS = 0.01  # of the pressure; only a sonde has levels this close and out of order


@dataclass(frozen=True, eq=False)
class _Variable:
    column: Column
    """What it is."""
    stored: "xr.Variable"

    @property
    def dims(self) -> tuple[Any, ...]:
        return self.stored.dims

    @cached_property
    def values(self) -> Array:
        if self.stored.dtype.kind not in "fiu":
            return self.stored.values
        values = without_missing_marks(valid_values(self.stored))
        if _is_an_amount(self.column):  # packing may round a very small one to below zero
            values[(values < 0) & (values >= -packing_step(self.stored))] = 0
        return values

    def at(self, place: dict[Any, Any]) -> Array:
        return np.asarray(self.values[tuple(place.get(dim, slice(None)) for dim in self.dims)])


def profiles_of(dataset: "xr.Dataset", source: str, overrides: Overrides) -> ProfileSet:
    """The user's names and units come first, since the layout depends on them."""
    dataset = dataset.squeeze()
    PROFILE_COLUMNS.check(len(dataset.variables), source)
    model_levels, by_height = model_dimension(dataset), height_coordinate(dataset)
    dataset = with_ground_fields(dataset, model_levels) if model_levels else dataset
    is_label = model_levels in dataset.variables and is_nominal(dataset, str(model_levels))
    nominal = (model_levels if is_label else None, by_height)
    variables = [one for one in _variables(dataset) if one.column.label not in nominal]
    is_sonde = bool(_SONDE.search(" ".join(map(str, [*dataset.attrs.values(), *dataset.variables]))))
    whole = Profile(source, [one.column for one in variables], lambda _: source, sounding=is_sonde, has_variants=True)
    whole = whole.with_overrides(overrides)
    variables = [replace(one, column=column) for one, column in zip(variables, whole.columns, strict=True)]
    if model_levels and not any(model_levels in one.dims for one in _of_kind(variables, "pressure")):
        variables.append(_computed("pressure", "Pa", model_pressure(dataset, model_levels, source)))
    altitude = model_altitude(dataset, by_height, source) if by_height else None
    if altitude is not None and not _of_kind(variables, "altitude"):
        variables.append(_computed("altitude", "m", altitude))
    layout = _Layout(variables, dict(dataset.sizes), whole)
    order = " × ".join(f"{size} {dim}" for dim, size in layout.across.items())
    return ProfileSet(source, layout.count, layout.profile, layout.labels(), order)


def _computed(name: str, unit: str, values: "xr.DataArray") -> _Variable:
    return _Variable(Column(name, unit, lambda: values.values), type(values.variable)(values.dims, values.values))


def _variables(dataset: "xr.Dataset") -> Iterator[_Variable]:
    for name, stored in dataset.variables.items():
        column = described(name, stored)
        gas_dim = _gas_dimension(dataset, stored, column)
        if gas_dim is None:
            yield _Variable(column if stored.dtype.kind in "fiu" else replace(column, name=""), stored)
            continue
        for index, gas in enumerate(dataset[gas_dim].values.astype(str).tolist()):
            yield _Variable(replace(column, name=gas, heading=gas), stored.isel({gas_dim: index}))


def _gas_dimension(dataset: "xr.Dataset", stored: "xr.Variable", column: Column) -> Any:
    """Early joseki wrote mole fractions with a dimension of gas names."""
    if stored.ndim < 2 or stored.dtype.kind not in "fiu" or (column.unit and not parse_unit(column.unit)):
        return None
    for dim in stored.dims:
        names = dataset[dim].values.astype(str).tolist() if dataset[dim].dtype.kind in "OSU" else []
        if any(gas_of(replace(column, name=name)) for name in names[: PROFILE_COLUMNS.most]):
            return dim
    return None


def _of_kind(variables: list[_Variable], *quantities: str) -> list[_Variable]:
    """The best first."""
    found = [one for one in variables if one.dims and quantity_of(one.column) in quantities]
    return sorted(found, key=lambda one: rank(one.column))


def _steepest_dimension(variable: _Variable) -> Any:
    """Pressure and height change more along the vertical than from one profile to the next."""
    if len(variable.dims) == 1:
        return variable.dims[0]

    def usual_range(axis: int) -> float:
        ranges = np.fmax.reduce(variable.values, axis) - np.fmin.reduce(variable.values, axis)
        return float(np.median(ranges[np.isfinite(ranges)])) if np.isfinite(ranges).any() else 0.0

    return variable.dims[max(range(len(variable.dims)), key=usual_range)]


def _vertical_pressures(variables: list[_Variable], temperatures: list[_Variable]) -> dict[Any, _Variable]:
    """The best one along each vertical dimension. That at the ground runs along another of the temperature's."""
    pressures = {_steepest_dimension(one): one for one in reversed(_of_kind(variables, "pressure"))}

    def spread(dim: Any) -> float:
        values = pressures[dim].values
        return float(1 - np.fmin.reduce(values, None) / max(np.fmax.reduce(values, None), 1e-300))

    for temperature in temperatures:
        for dim in sorted(pressures.keys() & temperature.dims, key=spread)[:-1]:
            del pressures[dim]
    return pressures


class _Layout:
    """Which dimension is the vertical, which count the profiles, and how each variable gets onto the levels."""

    def __init__(self, variables: list[_Variable], sizes: dict[Any, int], whole: Profile) -> None:
        """``whole`` has what all profiles share: the source, the overrides and whether they are soundings."""
        source = whole.source
        self._variables, self._sizes, self._source, self._whole = variables, sizes, source, whole
        if not all(sizes.values()):
            raise InputError(f"{source}: has a dimension without values; check the file, or what was selected from it")
        temperatures = _of_kind(variables, "temperature")
        self._pressures = _vertical_pressures(variables, temperatures)
        verticals = self._verticals(temperatures)
        self._vertical = max(verticals, key=lambda dim: (dim in self._pressures, sizes[dim]))
        LAYERS.check(sizes[self._vertical], source)
        upright = {*verticals, *self._pressures}
        profiles = [one for one in variables if _meaning(one.column) and upright & set(one.dims)]
        across = [dim for one in (*temperatures, *profiles) if upright & set(one.dims) for dim in one.dims]
        self.across = {dim: sizes[dim] for dim in across if dim not in upright}
        """The dimensions that count the profiles, in the temperature's order."""
        self.count = math.prod(self.across.values())
        self._used = self._choose()

    def _verticals(self, temperatures: list[_Variable]) -> list[Any]:
        """The dimensions along which the air's temperature or pressure is given."""
        pressures = list(self._pressures)
        with_temperature = {dim for one in temperatures for dim in one.dims}
        if pressures:
            staggered = [
                dim
                for one in temperatures
                if not set(one.dims) & set(pressures)
                for dim in one.dims
                if any(abs(self._sizes[dim] - self._sizes[other]) == 1 for other in pressures)
            ]
            return [dim for dim in pressures if dim in with_temperature] or [*pressures, *staggered[-1:]]
        if heights := _of_kind(self._variables, *_HEIGHTS, "air"):
            return [_steepest_dimension(heights[0])]
        dimensions = [one.dims[-1] for one in temperatures] or [one.dims[0] for one in self._variables if one.dims]
        if not dimensions:
            raise InputError(f"{self._source}: holds no profile; it needs temperature and pressure along one dimension")
        return [max(dimensions, key=dimensions.count)]

    def _own_dimensions(self, variable: _Variable) -> list[Any]:
        return [dim for dim in variable.dims if dim not in self.across]

    def _choose(self) -> list[_Variable]:
        """Those on the levels; and of the rest, what the levels lack. Whatever cannot be brought there is reported."""
        numeric = [one for one in self._variables if one.stored.dtype.kind in "fiu"]
        used = [one for one in numeric if self._own_dimensions(one) == [self._vertical]]
        present = {_meaning(one.column) for one in used}
        rest = [one for one in numeric if self._own_dimensions(one) != [self._vertical]]
        lost = []
        for one in sorted(rest, key=lambda one: not self._own_dimensions(one)):  # a profile stands over one value
            meaning, own = _meaning(one.column), self._own_dimensions(one)
            if not own and quantity_of(one.column) in ("geopotential", *OF_THE_GROUND):
                is_plain = quantity_of(one.column) == "geopotential"
                used.append(replace(one, column=replace(one.column, name="surface geopotential")) if is_plain else one)
            elif meaning is None:
                if is_gas_like(one.column):
                    used.append(one)  # to be reported with the other unknown gases
            elif meaning in present or (not own and not gas_of(one.column)):
                continue
            elif self._can_carry(one) and (own or _is_a_fraction(one.column)):
                used.append(one)
                present.add(meaning)
            else:
                lost.append(one.column.label)
        if lost:
            problem = f"{', '.join(lost)} cannot be brought onto the levels of {self._vertical!r}, and is left out"
            warn(f"{self._source}: {problem}; put it on those, or give its own levels a pressure", LblrtWarning)
        return used

    def _can_carry(self, variable: _Variable) -> bool:
        own = self._own_dimensions(variable)
        if len(own) != 1:
            return not own
        more = self._sizes[own[0]] - self._sizes[self._vertical]
        if quantity_of(variable.column) in _HEIGHTS:  # they cannot be held constant at the ends
            return more == 1
        return self._vertical in self._pressures and (abs(more) == 1 or own[0] in self._pressures)

    def profile(self, number: int) -> Profile:
        place = dict(zip(self.across, np.unravel_index(number, tuple(self.across.values())), strict=True))
        source = ", ".join([self._source, *(f"{dim} {index}" for dim, index in place.items())])
        columns = [replace(one.column, read=partial(self._on_levels, one, place)) for one in self._used]
        means = [one for one in self._used if self._holds_layer_means(one, place)]
        carried = [one for one in self._used if self._own_dimensions(one) not in ([self._vertical], [])]
        names = " ".join(one.column.label for one in carried if _meaning(one.column) and one not in means)
        notes = [f"{names} interpolated to {self._vertical}"] if names else []
        if means:
            columns = self._divided(columns, means, place, notes)
        stride = LEVELS_PER_LAYER if means else 1
        profile = replace(
            self._whole,
            source=source,
            columns=columns,
            where=lambda row: f"{source}, {self._vertical} index {row // stride}",
            stride=stride,
            notes=tuple(notes),
        )
        return replace(profile, sounding=profile.sounding or self._vertical == "time" or _stalls(profile))

    def _holds_layer_means(self, variable: _Variable, place: dict[Any, Any]) -> bool:
        own, column = self._own_dimensions(variable), variable.column
        if len(own) != 1 or self._sizes[own[0]] != self._sizes[self._vertical] - 1:
            return False
        if not _is_an_amount(column) or (column.unit and not _is_a_fraction(column)):
            return False
        edges = self._pressure(self._vertical, place)
        if not ((edges >= 0).all() and abs(np.sign(np.diff(edges)).sum()) == edges.size - 1):
            return False
        if own[0] not in self._pressures:
            return True
        middles = self._pressure(own[0], place)
        return bool(((middles - edges[1:]) * (middles - edges[:-1]) < 0).all())

    def _divided(
        self, columns: list[Column], means: list[_Variable], place: dict[Any, Any], notes: list[str]
    ) -> list[Column]:
        """The columns with levels inside each layer too. On the edges alone, the layers' amounts would change."""
        edges = self._pressure(self._vertical, place)
        lift_top_from_zero(edges, notes)
        layers = DividedLayers(edges)
        notes.append(f"levels added in each layer, to keep its {' '.join(one.column.label for one in means)}")

        def read(variable: _Variable, column: Column) -> Array:
            if variable in means:
                return layers.keeping(variable.at(place))
            is_exponential = _is_an_amount(column) or quantity_of(column) == "air"
            return layers.log_linear(column.read()) if is_exponential else layers.linear(column.read())

        return [
            replace(column, unit="hPa" if column.unit else None, read=lambda: layers.pressure_hpa)
            if quantity_of(column) == "pressure"
            else replace(column, read=partial(read, variable, column))
            for variable, column in zip(self._used, columns, strict=True)
        ]

    def _on_levels(self, variable: _Variable, place: dict[Any, Any]) -> Array:
        values, own, size = variable.at(place), self._own_dimensions(variable), self._sizes[self._vertical]
        if own == [self._vertical]:
            return values
        if not own:
            return np.full(size, values)
        if values.size == size + 1 and (own[0] not in self._pressures or quantity_of(variable.column) in _HEIGHTS):
            return (values[1:] + values[:-1]) / 2
        pressure = self._pressure(self._vertical, place)
        known = self._pressure(own[0], place) if own[0] in self._pressures else (pressure[1:] + pressure[:-1]) / 2
        order = np.argsort(known)
        wanted, known = (np.log(np.maximum(one, 1e-30)) for one in (pressure, known[order]))
        if not _is_an_amount(variable.column):
            return np.interp(wanted, known, values[order])
        return log_linear(wanted, known, values[order])

    def _pressure(self, dim: Any, place: dict[Any, Any]) -> Array:
        variable = self._pressures[dim]
        column = replace(variable.column, read=partial(variable.at, place))
        return self._whole.values(column, "hPa")

    def labels(self) -> list[Column]:
        """What has one value for each profile, and is no part of its air."""
        shape = tuple(self.across.values())
        places = dict(zip(self.across, np.indices(shape, sparse=True), strict=True))

        def flattened(variable: _Variable) -> Array:
            return np.broadcast_to(variable.at(places), shape).ravel()

        plain = [one for one in self._variables if not self._own_dimensions(one)]
        labels = [
            replace(one.column, read=partial(flattened, one))
            for one in plain
            if not (gas_of(one.column) or is_gas_like(one.column))
        ]
        counted = self.across.keys() - {one.column.label for one in plain}
        indices = {dim: np.broadcast_to(places[dim], shape).ravel for dim in self.across if dim in counted}
        return [Column(str(dim), None, read) for dim, read in indices.items()] + labels


def _meaning(column: Column) -> str | None:
    quantity = quantity_of(column)
    if quantity in OF_THE_GROUND:
        return None
    return "altitude" if quantity in _HEIGHTS else quantity or gas_of(column)


def _is_an_amount(column: Column) -> bool:
    return bool(gas_of(column)) or quantity_of(column) in ("specific humidity", "mixing ratio")


def _is_a_fraction(column: Column) -> bool:
    """Of a gas with one value for a whole profile, which may also be its column."""
    return any(convertible(column.unit or "", unit) for unit in ("1", "kg/kg"))


def _stalls(profile: Profile) -> bool:
    if not (pressures := profile.ranked("pressure")):
        return False
    pressure = pressures[0].read()
    close = abs(np.diff(pressure)) < _CLOSE_LEVELS * pressure[1:]
    if not close.any():
        return False
    for column in profile.columns:
        if quantity_of(column) in ("pressure", *_HEIGHTS):
            steps = np.diff(column.read())
            if (close & (steps * np.nansum(steps) <= 0)).any():
                return True
    return False
