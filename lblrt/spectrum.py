"""A quantity tabulated against wavenumber."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BeforeValidator, ValidationInfo, model_validator

from lblrt_base.arguments import converts_units
from lblrt_base.caveats import warn
from lblrt_base.curves import axis_of, is_from_library, read_curve_table, value_column
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.model import Array, InputPath, Model, Vector
from lblrt_base.tables import Table, name_key
from lblrt_base.units import split_unit

_REFLECTANCE = ("reflectance", "reflectivity", "albedo")
_ABSORBANCE = re.compile(r"absorbance|opticaldensity|od$")
_NO_EMISSIVITY = re.compile(r"transmi|absorbance|radiance|temperature|response|refractive")
_NOISE_BELOW_ZERO = 0.02  # of a measured reflectance


class Spectrum(Model):
    """Values that are linear between wavenumbers, such as an emissivity.

    Example:
        >>> emissivity = lblrt.Spectrum(wavenumber=[800, 1200], values=[0.97, 0.92])
    """

    wavenumber: Vector
    """cm⁻¹, ascending."""
    values: Vector
    """One for each wavenumber."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 2 <= self.wavenumber.size == self.values.size:
            raise InputError(
                f"there are {self.wavenumber.size} wavenumbers and {self.values.size} values; give two or more of each"
            )
        if (wrong := np.diff(self.wavenumber) <= 0).any():
            raise InputError(f"wavenumbers must ascend, and do not after {self.wavenumber[wrong.argmax()]:g} cm-1")
        return self

    @classmethod
    def read(cls, path: PathLike, *names: str, unit: str | None = None, column: str | int | None = None) -> Self:
        """A table of wavenumber or wavelength, and a dimensionless quantity.

        Args:
            path: A text table, or a spectrum of the ECOSTRESS library.
            names: What is wanted, such as "emissivity". Of several columns, the first with such a name is taken. A
                reflectance gives an emissivity of 1 − reflectance, and an absorbance a transmittance of 10^−absorbance.
            unit: Of the axis, if the file names none: "cm-1", "nm", "um" or "GHz".
            column: The column of the values, by its name, or by its position from 0.
        """
        table = read_curve_table(path)
        option = 'it as an option, as in {{ file = "{}", {} }}'.format
        axis = axis_of(table, unit, option(Path(path).name, 'unit = "nm"'))
        if column is None:
            column = value_column(table, axis, _with_stand_ins(names), option(Path(path).name, "column = 1"))
        wavenumber, values = axis.wavenumber, _values(table, table.position(column), names)
        if is_from_library(table):  # where the ranges of two spectrometers join, a wavelength may repeat
            wavenumber, place = np.unique(wavenumber, return_inverse=True)
            values = np.bincount(place, values) / np.bincount(place)
        order = np.argsort(wavenumber)
        remedy = "give two or more rows, each with a wavenumber of its own"
        if order.size < 2:
            raise InputError(f"{path}: {remedy}")
        if (twice := np.diff(wavenumber[order]) == 0).any():
            raise InputError(f"{table.where(int(order[twice.argmax() + 1]))}: {remedy}")
        return cls(wavenumber=wavenumber[order], values=values[order])

    @converts_units
    def at(self, wavenumber: Array) -> Array:
        """Interpolate, but never extrapolate.

        Args:
            wavenumber: In cm⁻¹.
        """
        low, high = self.wavenumber[0], self.wavenumber[-1]
        if np.min(wavenumber) < low * (1 - 1e-12) or np.max(wavenumber) > high * (1 + 1e-12):
            raise InputError(
                f"the table covers {low:g} to {high:g} cm-1, but {np.min(wavenumber):g} to {np.max(wavenumber):g} is "
                "needed; extend it"
            )
        return np.interp(wavenumber, self.wavenumber, self.values)


def values_of(given: float | Spectrum) -> Array:
    """A spectrum's values, or the one number that holds at every wavenumber."""
    return given.values if isinstance(given, Spectrum) else np.array([given])


class CurveFile(Model):
    """A table file, with what it does not say itself."""

    file: InputPath
    """The table."""
    unit: str | None = None
    """Of its axis: "cm-1", "nm", "um" or "GHz"."""
    column: str | int | None = None
    """That of the values, by its name, or by its position from 0."""


def from_file(read: Callable[[CurveFile], Spectrum], schema: Any = str | CurveFile | Spectrum) -> BeforeValidator:
    """Let a Spectrum field take a table file. It is read at once, so the model holds the numbers."""

    def convert(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str | os.PathLike):
            value = {"file": value}
        if not isinstance(value, Mapping):
            return value
        if CurveFile.model_fields.keys() & value.keys():
            return read(CurveFile.model_validate(value, context=info.context))
        return Spectrum.model_validate(value)

    return BeforeValidator(convert, json_schema_input_type=schema)


def _with_stand_ins(names: Sequence[str]) -> list[str]:
    return [*names, *(_REFLECTANCE if "emissivity" in names else ()), "value", "values"]


def _values(table: Table, column: int, names: Sequence[str]) -> Array:
    """Turned into what is wanted, if the file names another quantity."""
    heading = table.names[column] if table.names else ""
    key = name_key(split_unit(heading)[0])
    if "transmittance" in names and _ABSORBANCE.match(key):
        return 10.0 ** -table.numbers(column).clip(-1)
    is_relative = name_key(table.unit(column) or "") in ("au", "arbunits", "relative", "normalized", "normalised")
    values = table.numbers(column, unit=None if is_relative else "1")
    if "emissivity" not in names or "emiss" in key:
        return values
    if _NO_EMISSIVITY.search(key):
        raise InputError(f"{table.source}: holds {heading!r}; give a table of emissivity or reflectance")
    if not (key.startswith(("refl", "albedo")) or "reflect" in key or (not heading and _tells_of_reflectance(table))):
        return values
    if (wrong := (values > 1) | (values < -_NOISE_BELOW_ZERO)).any():
        raise InputError(
            f"{table.where(int(wrong.argmax()))}: a reflectance of {values[wrong][0]:g} is outside 0 to 1: "
            'is it in per cent? Head it "reflectance (%)"'
        )
    return 1 - values.clip(0)


def _tells_of_reflectance(table: Table) -> bool:
    """In the comments of a table without a header."""
    comments = " ".join(table.preamble).casefold()
    tells = any(word in comments for word in _REFLECTANCE) and "emiss" not in comments
    if tells:
        problem = "its comments speak of reflectance, so the emissivity is taken as 1 minus its values"
        warn(f'{table.source}: {problem}; head the column "reflectance" or "emissivity"', LblrtWarning)
    return tells
