"""The bias and scatter of measured radiances about calculated ones, taken in radiance and given in kelvin.

Noise is symmetric in radiance. A mean of brightness temperatures is biased by it, and loses the negative radiances.
"""

import numpy as np

from lblrt.blackbody import planck, radiance_per_kelvin
from lblrt_base.model import Array

_MOST_STEPS, _CLOSE_K = 50, 1e-7
_COLDEST_K = 1.0


def band_statistics(wavenumber: Array, radiance: Array, calculated_k: Array, noise: Array) -> Array:
    """The bias, the rms difference and the rms noise in K, and the count of channels: (4, record).

    ``radiance`` and ``noise`` are (record, channel). A record whose mean radiance is not above zero has no bias.
    """
    counted = np.isfinite(radiance) & (calculated_k > _COLDEST_K)
    counts = counted.sum(axis=1)
    calculated_k = np.fmax(calculated_k, _COLDEST_K)

    def root_mean_square(values: Array) -> Array:
        return np.sqrt(np.where(counted, values**2, 0).sum(axis=1) / np.where(counts, counts, np.nan))

    with np.errstate(all="ignore"):  # of what is not counted
        bias = _warming(wavenumber, radiance, calculated_k, counted)
        shift = np.nan_to_num(bias)[:, None]
        kelvin = np.maximum(calculated_k + shift, _COLDEST_K)
        differences = shift + (radiance - planck(wavenumber, kelvin)) / radiance_per_kelvin(wavenumber, kelvin)
        noise_k = noise / radiance_per_kelvin(wavenumber, calculated_k)
        return np.array([bias, root_mean_square(differences), root_mean_square(noise_k), counts])


def _warming(wavenumber: Array, radiance: Array, calculated_k: Array, counted: Array) -> Array:
    """For each record, the kelvins to add to every channel so that the sums of the radiances agree."""
    wanted = np.where(counted, radiance, 0).sum(axis=1)
    warming = np.where(wanted > 0, 0.0, np.nan)
    for _ in range(_MOST_STEPS):  # Newton's method, on the logarithm of the sum
        kelvin = np.maximum(calculated_k + warming[:, None], _COLDEST_K)
        total = (planck(wavenumber, kelvin) * counted).sum(axis=1)
        slope = (radiance_per_kelvin(wavenumber, kelvin) * counted).sum(axis=1)
        step = np.maximum(np.log(wanted / total) * total / slope, -kelvin.max(axis=1) / 2)
        warming += step
        if not (abs(step) > _CLOSE_K).any():
            break
    return warming
