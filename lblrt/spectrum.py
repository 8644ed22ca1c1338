"""A quantity tabulated against wavenumber."""

from typing import Self

import numpy as np
from pydantic import model_validator

from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import Array, Model, Vector
from lblrt_base.tables import read_table


class Spectrum(Model):
    """Values that are linear between wavenumbers, such as an emissivity."""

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
    def read(cls, path: PathLike, *names: str) -> Self:
        """A table of wavenumber (or wavelength, with its unit) and the first of these dimensionless columns."""
        table = read_table(path)
        if "wavelength" in table and "wavenumber" not in table:
            if table.unit("wavelength") is None:
                raise InputError(f"{path}: the wavelength has no unit; name it, as in wavelength_um or wavelength_nm")
            wavelength = table.numbers("wavelength", unit="um")
            if (wavelength <= 0).any():
                raise InputError(f"{table.where(int(np.argmin(wavelength)))}: a wavelength must be above zero")
            wavenumber = 1e4 / wavelength
        else:
            wavenumber = table.numbers("wavenumber", "nu", 0, unit="cm-1")
        values = table.numbers(*names, "value", "values", 1, unit="1")
        order = np.argsort(wavenumber)
        remedy = "give two or more rows, each with a wavenumber of its own"
        if order.size < 2:
            raise InputError(f"{path}: {remedy}")
        if (twice := np.diff(wavenumber[order]) == 0).any():
            raise InputError(f"{table.where(int(order[twice.argmax() + 1]))}: {remedy}")
        return cls(wavenumber=wavenumber[order], values=values[order])

    def at(self, wavenumber: Array) -> Array:
        """Interpolate, but never extrapolate."""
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
