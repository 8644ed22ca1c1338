"""IASI, the interferometer on the Metop satellites."""

from typing import Literal

from pydantic import Field, PositiveFloat

from instruments.kinds.interferometer import FourierSpectrometer
from instruments.kinds.spectrometer import Window, Windows
from instruments.parts.apodisation import Apodisation
from instruments.parts.noise import NoiseLike, noise_from_nedt


def _bands() -> dict[str, Window]:
    return {
        "band1": Window(start=645, stop=1209.75),
        "band2": Window(start=1210, stop=1999.75),
        "band3": Window(start=2000, stop=2760),
    }


class Iasi(FourierSpectrometer):
    """The Infrared Atmospheric Sounding Interferometer's level 1C spectra, with their channel numbers."""

    kind: Literal["iasi"] = "iasi"
    name: str = "IASI"
    windows: Windows = Field(default_factory=_bands)
    path_difference_cm: PositiveFloat = 2.0
    apodisation: Apodisation = "gaussian"
    reach: PositiveFloat | None = 16.0
    noise: NoiseLike = Field(default_factory=lambda: noise_from_nedt(0.25))
