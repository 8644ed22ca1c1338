"""The imager's two interference filters."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from lblrt_base.curves import read_curve
from lblrt_base.errors import InputError
from lblrt_base.model import Array, InputPath, Model
from lblrt_base.overrides import Overrides
from lblrt_base.spectral_units import NM_CM
from spectroscopy import ultraviolet

WAVELENGTHS_NM = (317.5, 360.0)
"""The channels' names, whatever their filters."""

WAVELENGTH_GRID_NM = np.linspace(*ultraviolet.RANGE_NM, round(np.ptp(ultraviolet.RANGE_NM) / ultraviolet.STEP_NM) + 1)
_FLOOR = 0.01  # the paper bounds its bands at 1% of the peak


class UvFilter(Model):
    """A Gaussian that ends at 1% of its peak, or a measured curve. Only the shape matters."""

    alternatives: ClassVar = (
        ("centre_nm", "width_nm"),
        ("file", "columns", "units"),
    )  # in `instruments.load`, one replaces the other

    centre_nm: float | None = Field(default=None, gt=ultraviolet.RANGE_NM[0], lt=ultraviolet.RANGE_NM[1])
    """The Gaussian's centre."""
    width_nm: float | None = Field(default=None, ge=ultraviolet.STEP_NM)
    """Its full width at half maximum; 1% of the centre if left out."""
    file: InputPath | None = None
    """Or a table of wavelength (nm) and transmission."""
    columns: dict[str, str] | list[str] | None = None
    """Our names for the file's columns, or a list with a name for each."""
    units: dict[str, str] | None = None
    """Units that the file does not name, by column."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.file is None) == (self.centre_nm is None) or (self.file and self.width_nm):
            raise InputError("give a filter either centre_nm (and width_nm) or file")
        return self

    def transmission(self) -> Array:
        """The curve on ``WAVELENGTH_GRID_NM``, with a peak of 1."""
        curve = self._measured() if self.centre_nm is None else self._gaussian(self.centre_nm)
        if not curve.any() or max(curve[0], curve[-1]) > _FLOOR * curve.max():
            first, last = ultraviolet.RANGE_NM
            name = self.file or f"the filter at {self.centre_nm:g} nm"
            raise InputError(f"{name}: must pass light within {first:g} to {last:g} nm only; check its unit and width")
        return curve / curve.max()

    def _gaussian(self, centre_nm: float) -> Array:
        curve = 0.5 ** (2 * (WAVELENGTH_GRID_NM - centre_nm) / (self.width_nm or 0.01 * centre_nm)) ** 2
        return np.where(curve >= _FLOOR, curve, 0)

    def _measured(self) -> Array:
        curve = read_curve(str(self.file), ("transmittance", "response"), Overrides(self.columns, self.units))
        wavelength = NM_CM / curve.wavenumber(assumed="nm")  # any other unit would miss the band, which is refused
        values = curve.numbers(curve.column(any_name=True))
        curve.sheet.refuse(values < 0, "the transmission is negative; set it to 0")
        return np.interp(WAVELENGTH_GRID_NM, *curve.ascending(wavelength, values), left=0, right=0)
