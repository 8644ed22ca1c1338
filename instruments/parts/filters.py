"""Band-pass filters."""

from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from instruments.parts.curves import area_below, trimmed
from lblrt import Grid, Spectrum
from lblrt.spectrum import from_file, read_spectrum
from lblrt_base.arguments import converts_units
from lblrt_base.errors import InputError
from lblrt_base.model import Array, Model
from lblrt_base.spectral_units import NM_CM, Wavenumber, Width, nanometres_in, with_ends

_SCATTER = 0.02  # of a measured curve, below zero or above one
_NAMES = ("transmittance", "response")


class Filter(Model):
    """A band-pass filter: a top-hat, by its edges or its centre and width, or a measured curve.

    Example:
        >>> band = instruments.Filter(centre=2166, width=52)
        >>> by_wavelength = instruments.Filter(centre="4.62 um", width="110 nm")
    """

    alternatives: ClassVar = (("start", "stop"), ("centre", "width"), ("curve",))

    start: Wavenumber | None = None
    """A top-hat's lower edge in cm⁻¹, or text with a unit, such as "4.5 um"."""
    stop: Wavenumber | None = None
    """A top-hat's upper edge in cm⁻¹, or text with a unit."""
    centre: Wavenumber | None = None
    """A top-hat's middle in cm⁻¹, or text with a unit."""
    width: Width | None = None
    """A top-hat's full width in cm⁻¹. If it is text such as "110 nm", the centre is the middle in wavelength."""
    curve: Annotated[Spectrum | None, from_file(partial(read_spectrum, names=_NAMES))] = None
    """A table of wavenumber (or wavelength, with its unit) and transmittance; zero beyond its ends."""
    throughput: float = Field(1.0, gt=0, le=1)
    """A factor on the whole transmittance."""
    shift: float = 0.0
    """In cm⁻¹, added to every wavenumber after ``stretch``."""
    stretch: PositiveFloat = 1.0
    """A factor on every wavenumber, as when an interference filter warms or tilts."""

    @model_validator(mode="before")
    @classmethod
    def _in_wavenumbers(cls, fields: Any) -> Any:
        fields = with_ends(fields)
        if not isinstance(fields, dict) or not (width_nm := nanometres_in(fields.get("width"))):
            return fields
        centre_nm = nanometres_in(fields.get("centre"))
        if centre_nm is None or width_nm >= 2 * centre_nm:
            raise InputError('a width in wavelength needs a longer centre with its unit, such as "4.62 um"')
        low, high = NM_CM / (centre_nm + width_nm / 2), NM_CM / (centre_nm - width_nm / 2)
        return fields | {"centre": (low + high) / 2, "width": high - low}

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

    @converts_units
    def transmittance(self, wavenumber: Array) -> Array:
        """From 0 to 1.

        Args:
            wavenumber: In cm⁻¹.
        """
        return np.interp(wavenumber, *self._outline(), left=0.0, right=0.0)

    def weights(self, grid: Grid) -> Array:
        """The transmittance integrated over each point's step, in cm⁻¹, so that an edge may lie between points.

        Args:
            grid: It needs a step.
        """
        edges = grid.start + (np.arange(grid.size + 1) - 0.5) * grid.spacing
        return np.diff(area_below(*self._outline(), edges))
