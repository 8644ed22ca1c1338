"""The Sun as a source: spectra in units of its continuum, and its speed from the date."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from lblrt import Scene
from lblrt_base.model import Array
from retrieval.common.instrument_fields import Rescaled
from spectroscopy import solar_spectrum

DIAMETER_MRAD = 9.3
_PERIHELION, _ANOMALISTIC_YEAR_DAYS, _ECCENTRICITY = np.datetime64("2000-01-04T00:00"), 365.259636, 0.016709
_ORBITAL_KM_S = 29.785


def orbital_velocity_km_s(time: Array) -> Array:
    """The rate at which the Earth's distance from the Sun grows. The Earth's rotation adds up to 0.46 km/s."""
    mean_anomaly = 2 * np.pi * ((time - _PERIHELION) / np.timedelta64(1, "D")) / _ANOMALISTIC_YEAR_DAYS
    return _ORBITAL_KM_S * _ECCENTRICITY * np.sin(mean_anomaly + 2 * _ECCENTRICITY * np.sin(mean_anomaly))


@dataclass(frozen=True)
class Transmitted(Rescaled):
    """A spectrometer whose signals are divided by the radiance of the Sun's continuum."""

    instrument: Any
    signal_units: ClassVar[str] = "1"

    def unit_at(self, wavenumber: Array) -> Array:
        return solar_spectrum().irradiance(wavenumber) / (np.pi * (DIAMETER_MRAD / 2000) ** 2)

    def observe(self, scene: Scene, jacobians: Iterable[str] = (), **options: Any) -> xr.Dataset:
        seen = self.instrument.observe(scene, jacobians=jacobians, **options)
        radiance = self.unit_at(seen["wavenumber"].values)
        names = [name for name in map(str, seen) if name in ("signal", "noise") or name.startswith("jacobian_")]
        return seen.assign({name: (seen[name].dims, seen[name].values / radiance, {"units": "1"}) for name in names})

    def noise_covariance(self, result: xr.Dataset) -> Array:
        return self.instrument.noise_covariance(result)
