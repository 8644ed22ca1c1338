"""The wavenumbers of a calculation."""

import math
from numbers import Real
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from lblrt_base.errors import InputError
from lblrt_base.limits import GRID_POINTS
from lblrt_base.model import Array, Model
from lblrt_base.spectral_units import NM_CM, Wavenumber, Width, nanometres_in, with_ends

_HIGHEST = 200_000.0  # cm⁻¹


class Grid(Model):
    """Evenly spaced vacuum wavenumbers, with both ends included.

    Example:
        >>> grid = lblrt.Grid(2140, 2190, 0.001)
        >>> by_wavelength = lblrt.Grid("4.5 um", "4.8 um")
    """

    start: Wavenumber
    """The first wavenumber in cm⁻¹; or text with a unit, such as "4.5 um", "2300 nm" or "183 GHz"."""
    stop: Wavenumber
    """The last wavenumber in cm⁻¹, or text with a unit. Two wavelengths may come in either order."""
    step: Width | None = None
    """In cm⁻¹, shortened if need be to land on ``stop``. Text such as "0.001 nm" gives the longest step in wavelength.
    Left out, it is chosen to resolve the narrowest lines that matter."""

    def __init__(self, start: Any = None, stop: Any = None, step: Any = None, **other: Any) -> None:
        given = {"start": start, "stop": stop, "step": step}
        super().__init__(**{name: value for name, value in given.items() if value is not None}, **other)

    @model_validator(mode="before")
    @classmethod
    def _in_wavenumbers(cls, fields: Any) -> Any:
        fields = with_ends(fields)
        if isinstance(fields, dict) and (step_nm := nanometres_in(fields.get("step"))):
            start = fields.get("start")
            fields["step"] = step_nm * float(start) ** 2 / NM_CM if isinstance(start, Real) else fields["step"]
        return fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start >= self.stop:
            raise InputError(f"start ({self.start:g} cm-1) must be below stop ({self.stop:g} cm-1); swap them")
        if self.stop > _HIGHEST:
            raise InputError(f"stop ({self.stop:g}) is past {_HIGHEST:,.0f} cm-1: is it in m-1 or Hz? Give cm-1")
        if self.step is not None:
            GRID_POINTS.check((self.stop - self.start) / self.step)
            if self.step < 1e-13 * self.stop:
                raise InputError(
                    f"a step of {self.step:g} cm-1 is lost in rounding; use {1e-13 * self.stop:.1g} or more"
                )
        return self

    @property
    def size(self) -> int:
        """The number of points."""
        if self.step is None:
            raise InputError("this grid has no step yet; give one, or take it from suggest_step")
        return max(1, math.ceil((self.stop - self.start) / self.step - 1e-3)) + 1

    @property
    def spacing(self) -> float:
        """The step as used."""
        return (self.stop - self.start) / (self.size - 1)

    @property
    def wavenumber(self) -> Array:
        """The points, in cm⁻¹."""
        return np.linspace(self.start, self.stop, self.size)

    def _at(self, points: Array) -> Array:
        """The wavenumbers of ascending points."""
        wavenumber = points * self.spacing
        wavenumber += self.start
        return wavenumber if wavenumber[-1] <= self.stop else np.minimum(wavenumber, self.stop)
