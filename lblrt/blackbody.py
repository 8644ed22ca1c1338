"""Planck's law in wavenumber."""

from typing import Any

import numpy as np

from lblrt.kernels.transfer.emission import C1
from lblrt_base.arguments import RADIANCE_UNITS, in_our_units
from lblrt_base.errors import InputError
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
    wavenumber = _not_negative(wavenumber, "wavenumber", "give cm-1")
    temperature_k = _not_negative(temperature_k, "temperature_k", "is it in °C? Give kelvin")
    with np.errstate(divide="ignore"):  # at 0 K
        quantum = np.multiply(C2, wavenumber) / temperature_k
    return _in(RADIANCE_UNITS, C1 * np.power(wavenumber, 3.0) * np.exp(-quantum) / -np.expm1(-quantum))


def radiance_per_kelvin(wavenumber: Any, temperature_k: Any) -> Any:
    """How much a black body's radiance grows over the one kelvin around this temperature."""
    return planck(wavenumber, temperature_k + 0.5) - planck(wavenumber, np.maximum(temperature_k - 0.5, 0))


def brightness_temperature(wavenumber: Any, radiance: Any) -> Any:
    """The temperature in K of the black body with this radiance; 0 where there is none.

    Args:
        wavenumber: In cm⁻¹.
        radiance: In W m⁻² sr⁻¹ (cm⁻¹)⁻¹. Arrays broadcast.
    """
    wavenumber = _not_negative(wavenumber, "wavenumber", "give cm-1")
    radiance = _converted(radiance, "radiance")
    first = np.multiply(C1, wavenumber) * wavenumber * wavenumber
    with np.errstate(divide="ignore", over="ignore"):
        return _in("K", np.multiply(C2, wavenumber) / np.log1p(first / np.maximum(radiance, 0.0)))


def _converted(values: Any, name: str) -> Any:
    """A masked array stays one, so that its mask passes to the result."""
    return values if isinstance(values, np.ma.MaskedArray) else in_our_units(values, name)


def _not_negative(values: Any, name: str, remedy: str) -> Any:
    values = _converted(values, name)
    if np.any(np.less(values, 0)):
        raise InputError(f"{name} is {float(np.nanmin(values)):g}, below zero: {remedy}")
    return values


def _in(units: str, result: Any) -> Any:
    """An xarray result would keep the attributes of an argument."""
    if hasattr(result, "dims") and hasattr(result, "dtype"):
        result.attrs = {"units": units}
    return result
