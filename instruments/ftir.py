"""A Fourier transform infrared (FTIR) spectrometer that measures sunlight from the ground."""

from typing import Literal

from pydantic import Field, PositiveFloat

from instruments.kinds.interferometer import FourierSpectrometer
from instruments.kinds.spectrometer import Window, Windows
from instruments.parts.noise import Noise, NoiseLike


def _microwindows() -> dict[str, Window]:
    return {
        "co1": Window(start=2057.7, stop=2058.0),
        "co2": Window(start=2069.56, stop=2069.76),
        "co3": Window(start=2157.5, stop=2159.15),
    }


class SolarFtir(FourierSpectrometer):
    """A high-resolution spectrometer on the ground, in the usual three microwindows for CO. Point it at the Sun."""

    kind: Literal["ftir"] = "ftir"
    name: str = "Solar FTIR"
    windows: Windows = Field(default_factory=_microwindows)
    path_difference_cm: PositiveFloat = 180.0
    field_of_view_mrad: float = Field(2.4, ge=0, le=500)
    noise: NoiseLike = Noise(snr=200)
