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
from lblrt_base.curves import Curve, read_curve
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.meanings import meaning_of
from lblrt_base.model import Array, Model, Vector
from lblrt_base.overrides import ColumnNames, Overrides, TableFile, Units
from lblrt_base.sheets import Column

_STAND_INS = {"emissivity": "reflectance", "transmittance": "absorbance"}
_OF_REFLECTANCE = re.compile(r"reflect|albedo|\sr$", re.MULTILINE)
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
    def read(
        cls,
        path: PathLike,
        *names: str,
        unit: str | None = None,
        column: str | int | None = None,
        columns: ColumnNames | None = None,
        units: Units | None = None,
    ) -> Self:
        """A table of wavenumber or wavelength, and a dimensionless quantity.

        Args:
            path: A text table, or a spectrum of the ECOSTRESS library.
            names: What is wanted, such as "emissivity". Of several columns, the first with such a name is taken. A
                reflectance gives an emissivity of 1 − reflectance, and an absorbance a transmittance of 10^−absorbance.
            unit: Of the axis, if the file names none: "cm-1", "nm", "um" or "GHz".
            column: The column of the values, by its name, or by its position from 0.
            columns: Our names for the file's, such as ``{"R": "reflectance [%]"}``; or a list with one for each column.
            units: Units that the file does not name, such as ``{"wavelength": "nm"}``.
        """
        return cls(**dict(read_spectrum(path, Overrides(columns, units, unit, column), names)))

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


class CurveFile(TableFile):
    """A table of a curve, with what it does not say itself."""

    unit: str | None = None
    """Of its axis: "cm-1", "nm", "um" or "GHz"."""
    column: str | int | None = None
    """That of the values, by its name, or by its position from 0."""


def from_file(read: Callable[[Path, Overrides], Spectrum], schema: Any = str | CurveFile | Spectrum) -> BeforeValidator:
    """Let a Spectrum field take a table file. It is read at once, so the model holds the numbers."""

    def convert(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str | os.PathLike):
            value = {"file": value}
        if not isinstance(value, Mapping):
            return value
        if CurveFile.model_fields.keys() & value.keys():
            return read(*CurveFile.named_by(value, info.context))
        return Spectrum.model_validate(value)

    return BeforeValidator(convert, json_schema_input_type=schema)


def read_spectrum(path: PathLike, overrides: Overrides, names: Sequence[str]) -> Spectrum:
    """The first of these quantities that a table holds, or that follows from what it holds."""
    stand_ins = [_STAND_INS[name] for name in names if name in _STAND_INS]
    curve = read_curve(path, [*names, *stand_ins, "value"], overrides)
    wavenumber, column = curve.wavenumber(), curve.column(any_name=True)
    values = curve.fractions(column)
    if "emissivity" in names:
        values = _as_emissivity(curve, column, values)
    elif "transmittance" in names:
        values = _as_transmittance(curve, column, values)
    return spectrum_of(curve, wavenumber, values)


def spectrum_of(curve: Curve, places: Array, values: Array) -> Spectrum:
    """The spectrum in a curve's rows, which may come in any order."""
    places, values = curve.ascending(places, values)
    if not (np.isfinite([places, values]).all() and np.diff(places).all()):
        raise InputError(f"{curve.sheet.source}: some of its numbers are too large or too small; check them")
    return Spectrum(wavenumber=places, values=values)


def _as_transmittance(curve: Curve, column: Column, values: Array) -> Array:
    if meaning_of(column.name) == "absorbance" or column.name.casefold().startswith(("absorbance", "optical density")):
        return 10.0 ** -values.clip(-1)
    if meaning_of(column.name) == "optical_depth":
        return np.exp(-values.clip(-1))
    # "A" may name a detector, and an absorptance is no absorbance.
    if re.fullmatch("a|absorp.*", column.name.casefold()) and curve.sheet.overrides.column is None:
        raise _ambiguous(curve, column, "absorbance", "transmittance")
    if not column.name and re.search("absorbance|optical density", curve.comments.casefold()):
        _warn_taken_as(curve, column, "transmittance", ", though its comments speak of absorbance")
    curve.refuse_per_cent(column, values.max())
    return values


def _as_emissivity(curve: Curve, column: Column, values: Array) -> Array:
    meaning = meaning_of(column.name)
    if meaning not in (None, "value", "emissivity", "reflectance"):
        remedy = f"give a table of emissivity or reflectance, or {curve.sheet.remedy(names={column: 'emissivity'})}"
        raise InputError(f"{curve.sheet.source}: holds {column.label!r}; {remedy}")
    if meaning in (None, "value"):
        meaning = _unnamed_surface(curve, column)
    curve.refuse_per_cent(column, values.max())
    if meaning == "emissivity":
        return values
    curve.sheet.refuse(
        (values > 1) | (values < -_NOISE_BELOW_ZERO), "the reflectance is outside 0 to 1; check its unit"
    )
    return 1 - values.clip(0)


def _unnamed_surface(curve: Curve, column: Column) -> str:
    """Whether a column whose name does not say is the emissivity or the reflectance."""
    comments = curve.comments.casefold()
    hints_at_reflectance = bool(_OF_REFLECTANCE.search(comments))
    tells_of_reflectance = bool(re.search("reflect|albedo", comments)) and "emiss" not in comments
    has_a_name = bool(column.name) and not meaning_of(column.name)
    if not (hints_at_reflectance or has_a_name):
        return "emissivity"
    if has_a_name and not tells_of_reflectance and curve.sheet.overrides.column is None:
        raise _ambiguous(curve, column, "reflectance", "emissivity")
    if tells_of_reflectance:
        _warn_taken_as(curve, column, "reflectance", ", since its comments speak of reflectance")
        return "reflectance"
    _warn_taken_as(curve, column, "emissivity", "" if has_a_name else ", though its comments may mean reflectance")
    return "emissivity"


def _ambiguous(curve: Curve, column: Column, one: str, other: str) -> InputError:
    """The refusal of a column that may be either of two quantities."""
    remedy = f"say which, as with {curve.sheet.remedy(names={column: one})}"
    return InputError(f"{curve.sheet.source}: {column.label!r} may be {one} or {other}; {remedy}")


def _warn_taken_as(curve: Curve, column: Column, meaning: str, reason: str) -> None:
    remedy = f"say what it is, as with {curve.sheet.remedy(names={column: meaning})}"
    warn(f"{curve.sheet.source}: {column.label!r} is taken as {meaning}{reason}; {remedy}", LblrtWarning)
