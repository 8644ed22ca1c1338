"""IMG, from table 6 of Wang et al., "MOPITT Data Validation Plan"."""

from typing import Literal

from pydantic import Field, PositiveFloat

from instruments.kinds.interferometer import FourierSpectrometer
from instruments.kinds.spectrometer import Window, Windows
from instruments.parts.noise import NoiseLike, noise_from_nedt


def _bands() -> dict[str, Window]:
    return {
        "band1": Window(start=2325, stop=3030, spacing=0.0301326),
        "band2": Window(start=2000, stop=2500, spacing=0.0401771),
        "band3": Window(start=714, stop=2000, spacing=0.0401771),
    }


class Img(FourierSpectrometer):
    """The Interferometric Monitor for Greenhouse Gases: table 6 of Wang et al., "MOPITT Data Validation Plan"."""

    kind: Literal["img"] = "img"
    name: str = "IMG"
    windows: Windows = Field(default_factory=_bands)
    path_difference_cm: PositiveFloat = 10.0
    noise: NoiseLike = Field(default_factory=lambda: noise_from_nedt(0.3))
