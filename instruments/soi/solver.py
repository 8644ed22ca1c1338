"""Albedo through a filter, straight from the scattering solver."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from instruments.soi.filters import WAVELENGTH_GRID_NM, UvFilter
from lblrt.atmosphere.layers import number_density
from lblrt.atmosphere.levels import Atmosphere
from lblrt.scattering import rayleigh_albedo, rayleigh_cross_section
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from spectroscopy.ultraviolet import ozone_cross_section, solar_irradiance

MOLECULES_PER_DU = 2.6868e16  # per cm2
_BOUNDARIES_KM = np.r_[0:40:2.0, 40, 43, 46, 50, 55, 62, 72]  # above the ground
_SLICES = 20  # of a layer, to sum its amounts
_LEAST_TOP_KM = 50
_WEAK_CM2 = 1e-21  # 700 DU then has an optical depth of 0.02


@dataclass(frozen=True)
class Band:
    """A filter over an atmosphere, as the few pseudo-wavelengths that stand for it."""

    weight: Array
    """(wavelength,): share of the sunlight through the filter."""
    altitude_km: Array
    """The layers' boundaries."""
    scattering: Array
    """(layer, wavelength): Rayleigh optical depth."""
    absorption_per_du: Array
    """(layer, wavelength): ozone optical depth, for a column of 1 DU in the shape of the atmosphere's."""
    depolarization: Array
    """(wavelength,)"""

    @classmethod
    def resolved(cls, optical_filter: UvFilter, atmosphere: Atmosphere) -> Self:
        """Every wavelength of the spectroscopic data that the filter passes."""
        sunlight = optical_filter.transmission() * solar_irradiance(WAVELENGTH_GRID_NM)
        wavelength, sunlight = WAVELENGTH_GRID_NM[sunlight > 0], sunlight[sunlight > 0]
        boundaries, air, ozone, temperature = _slices(atmosphere)
        absorption = np.einsum("ls,lsw->lw", ozone, ozone_cross_section(wavelength, temperature[..., None]))
        scattering, depolarization = rayleigh_cross_section(wavelength)
        return cls(
            sunlight / sunlight.sum(),
            boundaries,
            np.outer(air.sum(axis=1), scattering),
            absorption * MOLECULES_PER_DU / ozone.sum(),
            depolarization,
        )

    def condensed(self) -> Self:
        """Gauss quadrature over the distribution of ozone absorption in the band (Golub and Welsch 1969)."""
        absorption = self.absorption_per_du.sum(axis=0)
        count = min(4 if absorption.max() > _WEAK_CM2 * MOLECULES_PER_DU else 2, absorption.size)
        root, scaled = np.sqrt(self.weight), absorption / absorption.max()
        polynomials, _ = np.linalg.qr(root[:, None] * np.vander(scaled, count, increasing=True))
        _, vectors = np.linalg.eigh(polynomials.T @ (scaled[:, None] * polynomials))
        # A node's Lagrange polynomial, times the sunlight, averages any property to it and keeps the band's mean.
        lagrange = root[:, None] * (polynomials @ vectors)
        mean = lagrange / lagrange.sum(axis=0)
        return type(self)(
            lagrange.sum(axis=0) ** 2,
            self.altitude_km,
            self.scattering @ mean,
            self.absorption_per_du @ mean,
            self.depolarization @ mean,
        )

    def albedo(
        self,
        solar_zenith_deg: float,
        view_zenith_deg: ArrayLike,
        azimuth_deg: ArrayLike,
        reflectivity: float,
        ozone_du: float,
    ) -> Array:
        """The band's albedo in each view, from one call of the solver."""
        stokes = rayleigh_albedo(
            self.scattering,
            self.absorption_per_du * ozone_du,
            solar_zenith_deg=solar_zenith_deg,
            view_zenith_deg=view_zenith_deg,
            azimuth_deg=azimuth_deg,
            reflectivity=reflectivity,
            depolarization=self.depolarization,
            altitude_km=self.altitude_km,
        )
        return self.weight @ stokes[..., 0]


def _slices(atmosphere: Atmosphere) -> tuple[Array, Array, Array, Array]:
    """The layers' boundaries, and (layer, slice) arrays of air and ozone in molecules/cm2 and of temperature."""
    bottom, top = atmosphere.altitude_km[[0, -1]]
    if top < _LEAST_TOP_KM:
        raise InputError(f"the atmosphere ends at {top:g} km, within the ozone layer; add levels with extended")
    if not np.any(atmosphere.gases.get("O3", 0)):
        raise InputError("the atmosphere has no O3 to give the shape of the ozone profile; add it with filled")
    boundaries = bottom + _BOUNDARIES_KM
    boundaries = np.append(boundaries[boundaries < top - 1e-3], top)[: _BOUNDARIES_KM.size]
    thickness_km = np.diff(boundaries)[:, None] / _SLICES
    middles = boundaries[:-1, None] + thickness_km * (np.arange(_SLICES) + 0.5)
    levels = atmosphere.only("O3").at(middles.ravel())
    pressure, temperature, fraction = np.reshape(
        [levels.pressure_hpa, levels.temperature_k, levels.gases["O3"]], (3, *middles.shape)
    )
    air = number_density(pressure, temperature) * thickness_km * 1e5
    return boundaries, air, air * fraction, temperature
