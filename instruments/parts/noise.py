"""Random error."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from lblrt import Spectrum
from lblrt.blackbody import radiance_per_kelvin
from lblrt.results import RADIANCE_UNITS
from lblrt.spectrum import CurveFile, from_file, spectrum_of
from lblrt_base.curves import read_curve
from lblrt_base.errors import InputError
from lblrt_base.model import Array, Model
from lblrt_base.overrides import Overrides


def _read(path: Path, overrides: Overrides) -> Spectrum:
    curve = read_curve(path, ("noise", "value"), overrides)
    wavenumber = curve.wavenumber()
    return spectrum_of(curve, wavenumber, curve.density(curve.column(), RADIANCE_UNITS, wavenumber))


class Noise(Model):
    """The standard deviation of one measurement, from terms that add in quadrature."""

    floor: Annotated[float | Spectrum, from_file(_read, float | str | CurveFile | Spectrum)] = 0.0
    """In the signal's own units: a number; or for a spectrometer, a table of wavenumber and noise."""
    relative: float = Field(0.0, ge=0, le=1)
    """A share of the channel's own signal."""
    snr: PositiveFloat | None = None
    """The largest signal computed in a spectrometer's window, over its noise."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if np.min(self.floor.values if isinstance(self.floor, Spectrum) else self.floor) < 0:
            raise InputError("noise is a standard deviation, and cannot be negative")
        return self

    def deviation(self, signal: Array, wavenumber: Array) -> Array:
        """The standard deviation of each signal, in the signals' unit.

        Args:
            signal: With channels on the last axis.
            wavenumber: Of each channel, in cm⁻¹.
        """
        floor = self.floor.at(wavenumber) if isinstance(self.floor, Spectrum) else self.floor
        from_peak = np.abs(signal).max(axis=-1, keepdims=True) / self.snr if self.snr else 0.0
        return np.hypot(np.hypot(floor, from_peak), self.relative * signal)


def noise_from_nedt(nedt_k: float) -> Noise:
    """The same noise-equivalent temperature difference, for a scene at 280 K, from 500 to 3200 cm⁻¹."""
    wavenumber = np.arange(500.0, 3201.0, 50.0)
    floor = nedt_k * radiance_per_kelvin(wavenumber, 280)
    rounded = np.array([float(f"{value:.3g}") for value in floor])
    return Noise(floor=Spectrum(wavenumber=wavenumber, values=rounded))


def noise_from_table(milliwatts: Mapping[float, float], factor: float = 1.0) -> Noise:
    """From values in mW m⁻² sr⁻¹ (cm⁻¹)⁻¹ by wavenumber. The end values hold beyond the table."""
    wavenumber, values = np.array([1.0, *milliwatts, 1e4]), np.pad([*milliwatts.values()], 1, "edge")
    rounded = [float(f"{value:.3g}") for value in 1e-3 * factor * values]
    return Noise(floor=Spectrum(wavenumber=wavenumber, values=rounded))


def _from_number(value: Any) -> Any:
    return {"floor": value} if isinstance(value, Real | str | Path | Spectrum) else value


NoiseLike = Annotated[Noise, BeforeValidator(_from_number, json_schema_input_type=float | str | Noise)]
"""A Noise, or its floor alone."""
