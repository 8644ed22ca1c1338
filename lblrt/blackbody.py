"""Planck's law in wavenumber."""

from typing import Any

import numpy as np

from lblrt.kernels.transfer.emission import C1
from spectroscopy.constants import C2


def planck(wavenumber: Any, temperature_k: Any) -> Any:
    """The radiance of a black body, in W m⁻² sr⁻¹ (cm⁻¹)⁻¹.

    Args:
        wavenumber: In cm⁻¹.
        temperature_k: In K. Arrays broadcast.

    Example:
        >>> round(float(lblrt.planck(1000, 300)), 5)
        0.09924
    """
    quantum = np.multiply(C2, wavenumber) / temperature_k
    return C1 * np.power(wavenumber, 3.0) * np.exp(-quantum) / -np.expm1(-quantum)


def radiance_per_kelvin(wavenumber: Any, temperature_k: Any) -> Any:
    """How much a black body's radiance grows over the one kelvin around this temperature."""
    return planck(wavenumber, temperature_k + 0.5) - planck(wavenumber, temperature_k - 0.5)


def brightness_temperature(wavenumber: Any, radiance: Any) -> Any:
    """The temperature in K of the black body with this radiance; 0 where there is none.

    Args:
        wavenumber: In cm⁻¹.
        radiance: In W m⁻² sr⁻¹ (cm⁻¹)⁻¹. Arrays broadcast.
    """
    first = np.multiply(C1, wavenumber) * wavenumber * wavenumber
    with np.errstate(divide="ignore", over="ignore"):
        return np.multiply(C2, wavenumber) / np.log1p(first / np.maximum(radiance, 0.0))
