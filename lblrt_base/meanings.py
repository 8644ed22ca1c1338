"""The quantities along a spectrum, and the names that files give them."""

import re

from lblrt_base.sheets import name_key
from lblrt_base.units import is_spectral, usual_unit

AXES = ("wavenumber", "wavelength", "frequency", "offset")
NOISE_NAMES = ("noise", "sigma", "error", "uncertainty", "nesr", "nedn")
_MEDIUM = r"(?:(?:in)?(?:air|vac|vacuum))?"
# The names of each quantity, without case or punctuation.
_NAMES = {
    "wavenumber": r"wavenumbers?|nu|wn|wnum",
    "wavelength": rf"{_MEDIUM}(?:wavelengths?|lambda|λ|wl|wvl|wavelen){_MEDIUM}",
    "frequency": r"frequency|freq",
    "offset": r"offset",
    "radiance": r"(?:spectral)?radiance",
    "signal": r"signal",
    "transmittance": r"transmittance|transmission|transmissivity",
    "absorbance": r"absorbance|abs|opticaldensity|od",
    "optical_depth": r"opticaldepth|opticalthickness",
    "response": r"response|filter|srf|rsr|slit|isrf|ils",
    "emissivity": r"\D*(?:emiss|emittance).*|emis|eps|epsilon|ε",
    "reflectance": r"refl.*|\D*(?:reflect|albedo).*",
    "irradiance": r"(?:solar)?irradiance|flux",
    "noise": "|".join(NOISE_NAMES),
    "temperature": r".*temperature|bt|tb",
    "value": r"values?",
}


def meaning_of(name: str) -> str | None:
    """The quantity that a column's name, without its unit, stands for."""
    key = name_key(name)[:100]
    return next((meaning for meaning, pattern in _NAMES.items() if re.fullmatch(pattern, key)), None)


def is_an_axis(name: str, unit: str | None) -> bool:
    """Whether a column's name or unit is that of a spectrum's axis."""
    return meaning_of(name) in AXES or bool(unit and usual_unit(unit) and is_spectral(unit))
