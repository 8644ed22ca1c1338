"""Counts to albedo: appendix A and equations 10 to 13 and 15 of NASA TP-2723."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat, model_validator

from lblrt_base.errors import InputError
from lblrt_base.model import Array, Model
from spectroscopy.ultraviolet import STEP_NM, solar_irradiance

SCAN_LINES = 124
"""The highest scan line: an image has 120, about the nadir's."""
NADIR_SCAN_LINE = 62

_PLANCK_TIMES_LIGHT = 6.62607015e-34 * 299_792_458  # J m


def kilorayleighs_per_radiance(wavelength_nm: float) -> float:
    """Appendix A: the kR per angstrom in 1 W cm-2 cm-1 sr-1, which is 1e-3 W m-2 nm-1 sr-1."""
    photons_per_joule = wavelength_nm * 1e-9 / _PLANCK_TIMES_LIGHT
    # An angstrom is 1e-8 cm, and a kilorayleigh 1e9 / (4 pi) photons cm-2 s-1 sr-1.
    return photons_per_joule * 1e-8 * 4 * math.pi / 1e9


class Photometer(Model):
    """The preflight calibration of the 360 nm channel."""

    band_nm: tuple[PositiveFloat, PositiveFloat] = (357.0, 367.0)
    """The band over which the other three are means."""
    transmission: float = Field(default=9.34e-6, gt=0, le=1)
    """Of the filter."""
    counts_per_kilorayleigh: PositiveFloat = 12.0
    """For one pixel, without the filter."""
    solar_flux_w_m2_nm: PositiveFloat | None = 1.1016
    """At 1 au. The default is the paper's; None takes the bundled spectrum's."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.band_nm[0] >= self.band_nm[1]:
            raise InputError("band_nm must be the shorter wavelength, then the longer")
        return self

    @property
    def counts_per_radiance(self) -> float:
        """W of equation 11, in counts per W cm-2 cm-1 sr-1."""
        first, last = self.band_nm
        kilorayleighs = kilorayleighs_per_radiance((first + last) / 2) * 10 * (last - first)
        return self.transmission * self.counts_per_kilorayleigh * kilorayleighs

    @property
    def albedo_per_count(self) -> float:
        """Equation 13."""
        first, last = self.band_nm
        flux = self.solar_flux_w_m2_nm or float(solar_irradiance(np.arange(first, last, STEP_NM)).mean())
        return math.pi / (self.counts_per_radiance * 1000 * flux)


class Conversion(Model):
    """K, the 317.5 nm channel's albedo per count, as a line in the scan-line number. The default is equation 15."""

    intercept: PositiveFloat = 1.0631e-3
    """K at scan line 0."""
    slope: float = -0.6421e-6
    """Its change from one line to the next."""

    @model_validator(mode="after")
    def _check_positive(self) -> Self:
        if self.albedo_per_count(SCAN_LINES) <= 0:
            raise InputError(f"with a slope of {self.slope:g}, K is negative at scan line {SCAN_LINES}; check it")
        return self

    def albedo_per_count(self, scan_line: ArrayLike) -> Array:
        """K on these lines of the image.

        Args:
            scan_line: The number of the line in the image; 62 is nadir.
        """
        return self.intercept + self.slope * np.asarray(scan_line, dtype=float)
