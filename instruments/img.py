"""Interferometers that have been built."""

from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from instruments.kinds.interferometer import FourierSpectrometer
from instruments.kinds.spectrometer import Window, Windows
from instruments.parts.apodisation import Apodisation
from instruments.parts.noise import Noise, NoiseLike
from lblrt import Spectrum, planck


def _noise(nedt_k: float) -> Noise:
    """The same noise-equivalent temperature difference, for a scene at 280 K, at every wavenumber."""
    wavenumber = np.arange(500.0, 3201.0, 50.0)
    floor = nedt_k * (planck(wavenumber, 280.5) - planck(wavenumber, 279.5))
    return Noise(floor=Spectrum(wavenumber=wavenumber, values=np.array([float(f"{one:.3g}") for one in floor])))


def _img_bands() -> dict[str, Window]:
    return {
        "band1": Window(start=2325, stop=3030, spacing=0.0301326),
        "band2": Window(start=2000, stop=2500, spacing=0.0401771),
        "band3": Window(start=714, stop=2000, spacing=0.0401771),
    }


def _windows(prefix: str, *ranges: tuple[float, float]) -> dict[str, Window]:
    return {f"{prefix}{number}": Window(start=start, stop=stop) for number, (start, stop) in enumerate(ranges, 1)}


class Img(FourierSpectrometer):
    """The Interferometric Monitor for Greenhouse Gases: table 6 of Wang et al., "MOPITT Data Validation Plan"."""

    kind: Literal["img"] = "img"
    name: str = "IMG"
    windows: Windows = Field(default_factory=_img_bands)
    path_difference_cm: PositiveFloat = 10.0
    noise: NoiseLike = Field(default_factory=lambda: _noise(0.3))


class Iasi(FourierSpectrometer):
    """The Infrared Atmospheric Sounding Interferometer's level 1C spectra, with their channel numbers."""

    kind: Literal["iasi"] = "iasi"
    name: str = "IASI"
    windows: Windows = Field(default_factory=lambda: _windows("band", (645, 1209.75), (1210, 1999.75), (2000, 2760)))
    path_difference_cm: PositiveFloat = 2.0
    apodisation: Apodisation = "gaussian"
    reach: PositiveFloat | None = 16.0
    noise: NoiseLike = Field(default_factory=lambda: _noise(0.25))


class SolarFtir(FourierSpectrometer):
    """A high-resolution spectrometer on the ground, in the usual three microwindows for CO. Point it at the Sun."""

    kind: Literal["ftir"] = "ftir"
    name: str = "Solar FTIR"
    windows: Windows = Field(
        default_factory=lambda: _windows("co", (2057.7, 2058.0), (2069.56, 2069.76), (2157.5, 2159.15))
    )
    path_difference_cm: PositiveFloat = 180.0
    field_of_view_mrad: float = Field(2.4, ge=0, le=500)
    noise: NoiseLike = Noise(snr=200)
