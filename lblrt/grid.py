"""The wavenumbers of a calculation."""

import math
from typing import Any, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from lblrt_base.errors import InputError
from lblrt_base.limits import GRID_POINTS
from lblrt_base.model import Array, Model

_HIGHEST = 200_000.0  # cm⁻¹


class Grid(Model):
    """Evenly spaced vacuum wavenumbers in cm⁻¹, with both ends included."""

    start: PositiveFloat
    """The first wavenumber."""
    stop: PositiveFloat
    """The last wavenumber."""
    step: PositiveFloat | None = None
    """Shortened if need be to land on ``stop``. Left out, it is chosen to resolve the narrowest lines that matter."""

    def __init__(self, start: Any = None, stop: Any = None, step: Any = None, **other: Any) -> None:
        given = {"start": start, "stop": stop, "step": step}
        super().__init__(**{name: value for name, value in given.items() if value is not None}, **other)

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
        if self.step is None:
            raise InputError("this grid has no step yet; give one, or take it from suggest_step")
        return max(1, math.ceil((self.stop - self.start) / self.step - 1e-3)) + 1

    @property
    def spacing(self) -> float:
        """The step as used."""
        return (self.stop - self.start) / (self.size - 1)

    @property
    def wavenumber(self) -> Array:
        return np.linspace(self.start, self.stop, self.size)

    def _at(self, points: Array) -> Array:
        """The wavenumbers of ascending points."""
        wavenumber = points * self.spacing
        wavenumber += self.start
        return wavenumber if wavenumber[-1] <= self.stop else np.minimum(wavenumber, self.stop)
