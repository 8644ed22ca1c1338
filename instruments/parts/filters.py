"""Band-pass filters."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from instruments.parts.curves import area_below, trimmed
from lblrt import Grid, Spectrum
from lblrt.spectrum import CurveFile, from_file
from lblrt_base.errors import InputError
from lblrt_base.model import Array, Model

_SCATTER = 0.02  # of a measured curve, below zero or above one


def _read(given: CurveFile) -> Spectrum:
    names = ("transmittance", "transmission", "response", "filter", "srf")
    return Spectrum.read(given.file, *names, unit=given.unit, column=given.column)


class Filter(Model):
    """A top-hat, by its edges or its centre and width, or a measured curve. Wavenumbers are in cm⁻¹."""

    alternatives: ClassVar = (("start", "stop"), ("centre", "width"), ("curve",))

    start: PositiveFloat | None = None
    """A top-hat's lower edge."""
    stop: PositiveFloat | None = None
    """A top-hat's upper edge."""
    centre: PositiveFloat | None = None
    """A top-hat's middle."""
    width: PositiveFloat | None = None
    """A top-hat's full width."""
    curve: Annotated[Spectrum | None, from_file(_read)] = None
    """A table of wavenumber (or wavelength, with its unit) and transmittance; zero beyond its ends."""
    throughput: float = Field(1.0, gt=0, le=1)
    """A factor on the whole transmittance."""
    shift: float = 0.0
    """Added to every wavenumber, after ``stretch``."""
    stretch: PositiveFloat = 1.0
    """A factor on every wavenumber, as when an interference filter warms or tilts."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = tuple(name for names in self.alternatives for name in names if getattr(self, name) is not None)
        if given not in self.alternatives:
            raise InputError("give a filter either start and stop, or centre and width, or a curve")
        if self.curve is not None:
            values = self.curve.values
            if values.max() > 1 + _SCATTER:
                raise InputError(f'the curve reaches {values.max():g}: is it in per cent? Head it "transmittance (%)"')
            if values.max() <= 0 or values.min() < -_SCATTER * values.max():
                raise InputError(f"the curve runs from {values.min():g} to {values.max():g}; give it from 0 to 1")
        if self.start and self.stop and self.start >= self.stop:
            raise InputError(f"start ({self.start:g} cm-1) must be below stop ({self.stop:g} cm-1); swap them")
        if self.span[0] < 1:
            raise InputError(f"the filter starts at {self.span[0]:g} cm-1; check that all its numbers are in cm-1")
        return self

    def _outline(self) -> tuple[Array, Array]:
        if self.curve is not None:
            nodes, values = trimmed(self.curve.wavenumber, self.curve.values.clip(0))
        elif self.centre and self.width:
            nodes, values = self.centre + np.array([-0.5, 0.5]) * self.width, np.ones(2)
        else:
            nodes, values = np.array([self.start, self.stop]), np.ones(2)
        return nodes * self.stretch + self.shift, values * self.throughput

    @property
    def span(self) -> tuple[float, float]:
        """The wavenumbers outside which it is opaque."""
        nodes = self._outline()[0]
        return float(nodes[0]), float(nodes[-1])

    def transmittance(self, wavenumber: Array) -> Array:
        return np.interp(wavenumber, *self._outline(), left=0.0, right=0.0)

    def weights(self, grid: Grid) -> Array:
        """The transmittance integrated over each point's step, in cm⁻¹, so that an edge may lie between points."""
        edges = grid.start + (np.arange(grid.size + 1) - 0.5) * grid.spacing
        return np.diff(area_below(*self._outline(), edges))
