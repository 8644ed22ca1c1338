"""The line shapes of slit spectrometers."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from instruments.parts.curves import area_below, trimmed
from lblrt import Spectrum
from lblrt.spectrum import from_file, spectrum_of
from lblrt_base.caveats import warn
from lblrt_base.curves import read_curve
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.meanings import meaning_of
from lblrt_base.model import Array, Model
from lblrt_base.overrides import Overrides
from lblrt_base.spectral_units import NM_CM, Width, nanometres_in
from lblrt_base.units import convertible

_GAUSSIAN_REACH, _GAUSSIAN_NODES = 2.25, 4501  # in full widths: it has fallen to 1e-6
_WIDTHS = ("fwhm", "fwhm_nm", "resolving_power")


def _read(path: Path, overrides: Overrides, wanted: str) -> Spectrum:
    curve = read_curve(path, ("response", "value"), overrides)
    offset, unit, axis = curve.numbers(curve.axis), curve.stated_unit, meaning_of(curve.axis.name)
    if wanted == "cm-1" and (convertible(unit, "nm") if unit else axis == "wavelength"):
        raise InputError(f"{path}: its offsets are in wavelength; give it as curve_nm")
    if unit is None and wanted == "cm-1" and axis != "wavenumber":
        problem = f"its offsets have no unit, and are read as {offset.min():g} to {offset.max():g} cm-1"
        warn(f"{path}: {problem}; say so with {curve.sheet.remedy(units={curve.axis: 'cm-1'})}", LblrtWarning)
    offset = curve.sheet.values(replace(curve.axis, unit=unit), wanted)
    return spectrum_of(curve, offset, curve.numbers(curve.column(any_name=True)))


class Slit(Model):
    """A channel's response to light beside its own wavenumber. Give one width, or one curve. Its area is made 1.

    Example:
        >>> grating = instruments.Slit(fwhm="0.25 nm")
        >>> echelle = instruments.Slit(resolving_power=100_000)
    """

    alternatives: ClassVar = (*(("shape", width) for width in _WIDTHS), ("curve",), ("curve_nm",))

    shape: Literal["gaussian", "triangular", "rectangular"] | None = None
    """Left out: Gaussian, unless there is a curve."""
    fwhm: Width | None = None
    """The full width at half maximum, in cm⁻¹. Text such as "0.25 nm" sets ``fwhm_nm`` instead."""
    fwhm_nm: PositiveFloat | None = None
    """The full width at half maximum in vacuum wavelength, the same at every channel."""
    resolving_power: float | None = Field(None, ge=5, le=1e9)
    """Each channel's wavelength over its full width at half maximum."""
    curve: Annotated[Spectrum | None, from_file(partial(_read, wanted="cm-1"))] = None
    """A table of offset (cm⁻¹, the light's wavenumber minus the channel's) and response, in any scale."""
    curve_nm: Annotated[Spectrum | None, from_file(partial(_read, wanted="nm"))] = None
    """A table of offset (nm, the light's wavelength minus the channel's) and response, in any scale."""

    @model_validator(mode="before")
    @classmethod
    def _name_a_width_in_wavelength(cls, fields: Any) -> Any:
        if isinstance(fields, Mapping) and (width_nm := nanometres_in(fields.get("fwhm"))):
            return {**fields, "fwhm": None, "fwhm_nm": width_nm}
        return fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name in (*_WIDTHS, "curve", "curve_nm") if getattr(self, name) is not None]
        curve = self.curve or self.curve_nm
        if len(given) != 1 or (curve and self.shape):
            raise InputError("give a slit either a shape with its fwhm or resolving_power, or a curve")
        if curve is not None:
            offset, unit = curve.wavenumber, "cm-1" if self.curve else "nm"
            if not offset[0] < 0 < offset[-1]:
                raise InputError(f"the slit runs from {offset[0]:g} to {offset[-1]:g} {unit}; subtract its centre")
            if not np.trapezoid(curve.values, offset) > 0:
                raise InputError("the slit's area must be above zero")
        return self

    def _form(self) -> tuple[Array, Array]:
        """Offsets in the slit's own measure, and a response of area 1 that is linear between them."""
        if (curve := self.curve or self.curve_nm) is not None:
            offset, response = trimmed(curve.wavenumber, curve.values)
        elif self.shape == "triangular":
            offset, response = np.array([-1.0, 0.0, 1.0]), np.array([0.0, 1.0, 0.0])
        elif self.shape == "rectangular":
            offset, response = np.array([-0.5, 0.5]), np.ones(2)
        else:
            offset = np.linspace(-_GAUSSIAN_REACH, _GAUSSIAN_REACH, _GAUSSIAN_NODES)
            response = np.exp(-4 * math.log(2) * offset**2)
        offset = offset * self._scale
        return offset, response / np.trapezoid(response, offset)

    @property
    def _scale(self) -> float:
        """The full width in the slit's own measure; 1 for a curve, whose offsets have their unit."""
        return self.fwhm or self.fwhm_nm or 1 / (self.resolving_power or 1)

    @property
    def _is_in_wavenumber(self) -> bool:
        return self.fwhm is not None or self.curve is not None

    def _per_share(self, wavenumber: Any) -> Any:
        """A channel's wavelength, in the measure of a slit that is set in wavelength."""
        return 1.0 if self.resolving_power else NM_CM / wavenumber

    def _offsets(self, own: Array, wavenumber: Any) -> Array:
        """From the measure of a slit that is set in wavelength to cm⁻¹, for a channel at this wavenumber."""
        share = own / self._per_share(wavenumber)
        if np.min(share) <= -1:
            raise InputError("the slit is wider than its wavelength; check its unit")
        return -wavenumber * share / (1 + share)

    def _weights(self, edges: Array, wavenumber: Array) -> Array:
        """The share of each channel's response between each two of its offsets in cm⁻¹: (channel, edge)."""
        if self._is_in_wavenumber:
            return np.diff(area_below(*self._form(), edges))
        own = -self._per_share(wavenumber) * edges / (wavenumber + edges)
        return -np.diff(area_below(*self._form(), own))

    def outline(self, wavenumber: float | None = None) -> tuple[Array, Array]:
        """Offsets in cm⁻¹, and the response in cm, which is linear between them.

        Args:
            wavenumber: Of the channel, in cm⁻¹. A slit that is set in wavelength or by its resolving power needs it.
        """
        offset, response = self._form()
        if self._is_in_wavenumber:
            return offset, response
        if wavenumber is None:
            raise InputError("this slit's width in cm-1 differs between channels; use outline(wavenumber)")
        offset = self._offsets(offset, wavenumber)[::-1]
        response = response[::-1] / (wavenumber + offset) ** 2
        return offset, response / np.trapezoid(response, offset)

    @property
    def width(self) -> float:
        """The full width at half maximum in cm⁻¹; for a curve, its area over its peak."""
        return self.fwhm or 1 / float(self.outline()[1].max())

    def _width_at(self, wavenumber: float) -> float:
        if self._is_in_wavenumber:
            return self.width
        own = 1 / float(self._form()[1].max()) if self.curve_nm else self._scale
        return wavenumber * own / self._per_share(wavenumber)
