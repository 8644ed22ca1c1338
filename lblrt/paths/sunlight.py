"""How much a result lacks when its Sun has no lines."""

import math

import numpy as np

from lblrt.blackbody import planck
from lblrt.paths.sights import SPACE, Geometry
from lblrt.scene import Backlit, Scene, Sun
from lblrt.spectrum import Spectrum
from lblrt_base.caveats import Caveat
from lblrt_base.model import Array
from spectroscopy import solar_spectrum
from spectroscopy.coverage import earth_download

# The share of the light that the deepest lines of SFIT4's list take from the whole disc: (from, to cm⁻¹, share).
_DEEPEST_LINES = ((700, 1500, 0.08), (1500, 1750, 0.19), (1750, 5000, 0.35), (5000, 6700, 0.6), (7530, 15_300, 0.7))
_FAINTEST = 1e-4  # of the signal: less is not worth recording


def sun_caveats(scene: Scene, geometry: Geometry, span: tuple[float, float], fluxes: bool) -> list[str]:
    """The caveat of a scene that would use the fetched solar lines, if there were any."""
    sun = scene.sun or Sun()
    if isinstance(scene, Backlit) or sun.lines is not None or sun.spectrum is not None:
        return []
    lit = []  # the radiance for each unit of irradiance, and the temperature that it is seen against
    for sight in (sight for sights in geometry.views for sight in sights):
        if sight.beam_weight:
            lit.append((sight.beam_weight, geometry.temperatures[geometry.surface]))
        elif sight.sun and sight.main.end != SPACE:
            reflectance = 1 - least_emissivity(sight.emissivity, span)
            lit.append((reflectance * sight.sun.weight, geometry.temperatures[sight.main.end]))
    if fluxes and (beam := geometry.sun_leg(0)):
        lit.append((beam.weight, geometry.temperatures[geometry.surface]))
    if not lit or sun.line_file():
        return []
    gains, kelvin = np.array(lit).T
    return smooth_sun_caveats(span, gains, kelvin)


def least_emissivity(emissivity: float | Spectrum, span: tuple[float, float]) -> float:
    """The lowest value that an emissivity has in a range of wavenumbers, roughly."""
    return float(emissivity.at(np.linspace(*span, 16)).min() if isinstance(emissivity, Spectrum) else emissivity)


def smooth_sun_caveats(span: tuple[float, float], gains: Array, kelvin: Array | float, then: str = "") -> list[str]:
    """The caveat of a Sun without lines.

    Args:
        span: The range of the spectrum, in cm⁻¹.
        gains: For each view, the radiance that a unit of the Sun's irradiance gives, in sr⁻¹.
        kelvin: The temperature of what emits beside that sunlight.
        then: What to do after the download.
    """
    start, stop = span
    sizes = [0.0]
    for low, high, depth in _DEEPEST_LINES:
        if low < stop and high > start:
            wavenumber = min(high, stop)
            sunlight = gains * solar_spectrum().irradiance(wavenumber)
            shares = sunlight / np.maximum(sunlight + planck(wavenumber, kelvin), math.ulp(0))
            sizes.append(depth * shares.max(initial=0))
    if max(sizes) < _FAINTEST:
        return []
    # It has no download of its own, so that this range does not widen that of the gases.
    remedy = f"they come with any download, such as: {earth_download(start, stop).command}{then}"
    return [Caveat("the Sun lacks its own lines", remedy, size=max(sizes))]
