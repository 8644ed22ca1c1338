"""The weights that an interferometer gives to path differences."""

import math
import re
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator

from lblrt_base.errors import InputError, unknown_name
from lblrt_base.model import Array

_Name = Literal[
    "boxcar",
    "triangle",
    "hann",
    "hamming",
    "blackman",
    "blackman_harris",
    "norton_beer_weak",
    "norton_beer_medium",
    "norton_beer_strong",
    "gaussian",
]
_ALIASES = {
    "none": "boxcar",
    "sinc": "boxcar",
    "bartlett": "triangle",
    "triangular": "triangle",
    "hanning": "hann",
    "happ_genzel": "hamming",
}
# Of cos(nπx): Harris, "On the use of windows for harmonic analysis with the discrete Fourier transform".
_COSINES = {
    "boxcar": (1.0,),
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
    "blackman_harris": (0.42323, 0.49755, 0.07922),
}
# Of (1 − x²)ⁿ: Norton and Beer, "New apodizing functions for Fourier spectrometry", with its errata.
_POWERS = {
    "norton_beer_weak": (0.384093, -0.087577, 0.703484),
    "norton_beer_medium": (0.152442, -0.136176, 0.983734),
    "norton_beer_strong": (0.045335, 0.0, 0.554883, 0.0, 0.399782),
}


def _canonical(value: Any) -> Any:
    name = re.sub(r"[\s_-]+", "_", str(value).strip().casefold())
    if (name := _ALIASES.get(name, name)) not in get_args(_Name):
        raise InputError(unknown_name("apodisation", str(value), get_args(_Name)))
    return name


Apodisation = Annotated[_Name, BeforeValidator(_canonical)]


def apodise(name: str, share: Array, gaussian_width: float) -> Array:
    """At shares of the largest path difference. ``gaussian_width`` is that path difference × the Gaussian's FWHM."""
    if name == "gaussian":
        return np.exp(-((math.pi * gaussian_width * share) ** 2) / (4 * math.log(2)))
    if name == "triangle":
        return 1 - share
    if name in _POWERS:
        return np.polynomial.polynomial.polyval(1 - share**2, _POWERS[name])
    return np.polynomial.chebyshev.chebval(np.cos(np.pi * share), _COSINES[name])
