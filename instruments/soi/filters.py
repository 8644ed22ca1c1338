"""The imager's two interference filters."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from lblrt_base.curves import axis_of, value_column
from lblrt_base.errors import InputError
from lblrt_base.model import Array, InputPath, Model
from lblrt_base.spectral_units import NM_CM
from lblrt_base.tables import read_table
from spectroscopy import ultraviolet

WAVELENGTHS_NM = (317.5, 360.0)
"""The channels' names, whatever their filters."""

WAVELENGTH_GRID_NM = np.linspace(*ultraviolet.RANGE_NM, round(np.ptp(ultraviolet.RANGE_NM) / ultraviolet.STEP_NM) + 1)
_FLOOR = 0.01  # the paper bounds its bands at 1% of the peak


class UvFilter(Model):
    """A Gaussian that ends at 1% of its peak, or a measured curve. Only the shape matters."""

    alternatives: ClassVar = (("centre_nm", "width_nm"), ("file",))  # in `instruments.load`, one replaces the other

    centre_nm: float | None = Field(default=None, gt=ultraviolet.RANGE_NM[0], lt=ultraviolet.RANGE_NM[1])
    """The Gaussian's centre."""
    width_nm: float | None = Field(default=None, ge=ultraviolet.STEP_NM)
    """Its full width at half maximum; 1% of the centre if left out."""
    file: InputPath | None = None
    """Or a table of wavelength (nm) and transmission."""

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
        table = read_table(str(self.file))
        has_unit = "wavenumber" in table or table.unit("wavelength", 0)
        axis = axis_of(table, None if has_unit else "nm")  # any other unit would miss the band, which is refused
        wavelength = NM_CM / axis.wavenumber
        values = table.numbers(
            value_column(table, axis, ("transmission", "transmittance", "response"), 'it the name "transmission"')
        )
        if (values < 0).any():
            raise InputError(f"{table.where(int(values.argmin()))}: the transmission is negative; set it to 0")
        order = wavelength.argsort()
        return np.interp(WAVELENGTH_GRID_NM, wavelength[order], values[order], left=0, right=0)
