"""The line shapes of slit spectrometers."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from instruments.parts.curves import in_order, trimmed
from lblrt import Spectrum
from lblrt.spectrum import CurveFile, from_file
from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.model import Array, Model
from lblrt_base.tables import read_table
from lblrt_base.units import convert

_GAUSSIAN_REACH, _GAUSSIAN_NODES = 2.25, 4501  # in full widths: it has fallen to 1e-6


def _read(given: CurveFile) -> Spectrum:
    table = read_table(given.file)
    axis = table.position("offset", "wavenumber", 0)
    offset, unit = table.numbers(axis), given.unit or table.unit(axis)
    if unit is None and "wavenumber" not in table:
        problem = f"its offsets have no unit, and are read as {offset.min():g} to {offset.max():g} cm-1"
        remedy = 'head them "offset [cm-1]", or give curve = { file = "...", unit = "cm-1" }'
        warn(f"{table.source}: {problem}; {remedy}", LblrtWarning)
    names: list[str | int] = ["response", "slit", "srf", "isrf", "ils", "value"]
    if given.column is not None or table.width == 2:
        names = [1 - axis if given.column is None else given.column]
    response = table.numbers(*names, 1)
    return in_order(convert(offset, unit or "cm-1", "cm-1", table.source), response, table.source, "offset")


class Slit(Model):
    """A channel's response to light at an offset from its own wavenumber. Its area is made 1."""

    alternatives: ClassVar = (("shape", "fwhm"), ("curve",))

    shape: Literal["gaussian", "triangular", "rectangular"] | None = None
    """Left out: Gaussian, unless there is a curve."""
    fwhm: PositiveFloat | None = None
    """The full width at half maximum, in cm⁻¹."""
    curve: Annotated[Spectrum | None, from_file(_read)] = None
    """Instead: a table of offset (cm⁻¹, the light's minus the channel's) and response, in any scale."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.curve is None) == (self.fwhm is None) or (self.curve and self.shape):
            raise InputError("give a slit either a shape with its fwhm, or a curve")
        if self.curve is not None:
            offset = self.curve.wavenumber
            if not offset[0] < 0 < offset[-1]:
                raise InputError(f"the slit runs from {offset[0]:g} to {offset[-1]:g} cm-1; subtract its centre")
            if not np.trapezoid(self.curve.values, offset) > 0:
                raise InputError("the slit's area must be above zero")
        return self

    def outline(self) -> tuple[Array, Array]:
        """Offsets in cm⁻¹, and the response in cm, which is linear between them."""
        if self.curve is not None:
            offset, response = trimmed(self.curve.wavenumber, self.curve.values)
        elif self.shape == "triangular":
            offset, response = np.array([-1.0, 0.0, 1.0]), np.array([0.0, 1.0, 0.0])
        elif self.shape == "rectangular":
            offset, response = np.array([-0.5, 0.5]), np.ones(2)
        else:
            offset = np.linspace(-_GAUSSIAN_REACH, _GAUSSIAN_REACH, _GAUSSIAN_NODES)
            response = np.exp(-4 * math.log(2) * offset**2)
        offset = offset * (self.fwhm or 1.0)
        return offset, response / np.trapezoid(response, offset)

    @property
    def width(self) -> float:
        """The full width at half maximum; for a curve, its area over its peak."""
        return self.fwhm or 1 / float(self.outline()[1].max())
