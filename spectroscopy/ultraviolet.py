"""Ozone cross sections and the solar spectrum from 300 to 380 nm."""

import functools
import gzip

import numpy as np
from numpy.typing import ArrayLike

from lblrt_base.errors import InputError
from lblrt_base.model import Array
from spectroscopy.bundle import DATA

RANGE_NM = (300.0, 380.0)
STEP_NM = 0.01
OZONE_SOURCE = "Malicet et al. 1995; Brion et al. 1998"
SOLAR_SOURCE = "SAO2010 (Chance and Kurucz 2010)"


def ozone_cross_section(wavelength_nm: ArrayLike, temperature_k: ArrayLike) -> Array:
    """Absorption cross section in cm2 per molecule. The arguments broadcast.

    It is linear between the measurements at 218, 228, 243 and 295 K, and held outside them.
    Above 345 nm there is only the measurement at 295 K.
    """
    wavelength, temperature = _covered(wavelength_nm), np.asarray(temperature_k, dtype=float)
    if not (temperature > 0).all():
        raise InputError(f"a temperature of {temperature.min():g} K is impossible; give kelvin")
    header, (nodes, *measured) = _table("o3_uv_cross_sections")
    # The table's columns run from warm to cold.
    rising_k = np.array(header[:0:-1], dtype=float)
    warmest = measured[0]
    total = np.zeros(np.broadcast_shapes(wavelength.shape, temperature.shape))
    for hat, values in zip(np.eye(rising_k.size), measured[::-1], strict=True):
        filled = np.where(np.isnan(values), warmest, values)
        total += np.interp(temperature, rising_k, hat) * np.interp(wavelength, nodes, filled)
    return total


def solar_irradiance(wavelength_nm: ArrayLike) -> Array:
    """Sunlight at 1 au in W m-2 nm-1."""
    _, (nodes, irradiance) = _table("solar_uv_sao2010")
    return np.interp(_covered(wavelength_nm), nodes, irradiance)


def _covered(wavelength_nm: ArrayLike) -> Array:
    wavelength = np.asarray(wavelength_nm, dtype=float)
    first, last = RANGE_NM
    if (outside := ~((wavelength >= first) & (wavelength <= last))).any():
        raise InputError(f"{wavelength[outside][0]:g} nm is outside the ultraviolet data; use {first:g} to {last:g} nm")
    return wavelength


@functools.cache
def _table(name: str) -> tuple[tuple[str, ...], Array]:
    packed = (DATA / "uv" / f"{name}.csv.gz").read_bytes()
    header, *rows = gzip.decompress(packed).decode("ascii").splitlines()
    columns = np.loadtxt(rows, delimiter=",", converters=lambda cell: float(cell or "nan")).T.copy()
    columns.flags.writeable = False
    return tuple(header.split(",")), columns
