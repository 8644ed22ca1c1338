"""Equation 7, albedo = I0 + T R / (1 - R Sb), tabulated for both filters over angles and ozone.

I0 has exactly three azimuth harmonics. Every term is smooth in stretched zenith angles and ozone, so one polynomial
through Chebyshev nodes interpolates it, and a whole image is a matrix product.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from instruments.soi.filters import WAVELENGTH_GRID_NM, WAVELENGTHS_NM, UvFilter
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.netcdf import read_netcdf

TABLE_VERSION = 1
BUNDLED_TABLE = Path(__file__).with_name("albedo_table.nc")
AXES = ("solar_zenith_deg", "view_zenith_deg", "ozone_du")
TERMS = {
    "i0_mean": "albedo over a black surface, mean over azimuth",
    "i0_cos": "its coefficient of cos(azimuth)",
    "i0_cos2": "its coefficient of cos(2 azimuth)",
    "t": "transmission to the surface and back, times the cosine of the solar zenith angle",
    "s_b": "share of the reflected light that the air returns to the surface",
}
BLOCK_PIXELS = 4096
"""Pixels to interpolate at a time, so that the work stays in the cache."""

_OZONE_SCALE_DU = 150  # the terms bend most at low ozone


def chebyshev_nodes(axis: str, most: float, count: int) -> Array:
    """Where an axis from 0 to ``most`` is tabulated."""
    stretched = _stretch(axis, most) * (1 + chebyshev.chebpts2(count)) / 2
    inner = stretched[1:-1]
    nodes = _OZONE_SCALE_DU * np.expm1(inner) if axis == "ozone_du" else np.degrees(np.arctan(np.sinh(inner)))
    return np.r_[0, nodes, most]


def _stretch(axis: str, values: ArrayLike) -> Array:
    if axis == "ozone_du":
        return np.log1p(np.divide(values, _OZONE_SCALE_DU))
    return np.arcsinh(np.tan(np.radians(values)))  # moves the horizon's singularity far away


def _basis(axis: str, nodes: Array, values: Array) -> Array:
    return chebyshev.chebvander(2 * _stretch(axis, values) / _stretch(axis, nodes[-1]) - 1, nodes.size - 1)


@dataclass(frozen=True)
class Terms:
    """Equation 7 in one channel, with a value for each pixel."""

    i0: Array
    t: Array
    s_b: Array

    def albedo(self, reflectivity: ArrayLike) -> Array:
        return self.i0 + self.t * reflectivity / (1 - self.s_b * reflectivity)

    def reflectivity(self, albedo: Array) -> Array:
        surplus = albedo - self.i0
        return surplus / (self.t + self.s_b * surplus)


@dataclass(frozen=True)
class PixelTable:
    """The table at some pixels' angles, where only ozone is left to choose."""

    coefficients: Array
    """(channel, pixel, term, order in ozone)."""
    harmonics: Array
    """(2, pixel): the cosines of the azimuth and of its double."""
    ozone_nodes: Array

    def terms(self, channel: int, ozone_du: Array) -> Terms:
        basis = _basis("ozone_du", self.ozone_nodes, ozone_du)
        log_mean, first, second, log_t, s_b = np.einsum("pto,po->tp", self.coefficients[channel], basis)
        return Terms(
            np.exp(log_mean) * (1 + first * self.harmonics[0] + second * self.harmonics[1]), np.exp(log_t), s_b
        )


@dataclass(frozen=True)
class AlbedoTable:
    """A table ready to interpolate. Callers keep within ``most``."""

    nodes: dict[str, Array]
    coefficients: Array
    """(channel, order in solar zenith x order in view zenith, term x order in ozone)."""
    transmission: Array
    """(channel, wavelength): the filters that it was built for."""
    surface_pressure_hpa: float
    source: str

    @classmethod
    def from_dataset(cls, table: xr.Dataset) -> Self:
        mean, first, second, t, s_b = (table[name].transpose("wavelength_nm", *AXES).values for name in TERMS)
        nodes = {axis: table[axis].values for axis in AXES}
        coefficients = np.einsum(
            "tcsvo,is,jv,ko->cijtk",
            np.array([np.log(mean), first / mean, second / mean, np.log(t), s_b]),
            *(np.linalg.inv(_basis(axis, values, values)) for axis, values in nodes.items()),
            optimize=True,
        )
        flat = coefficients.reshape(len(WAVELENGTHS_NM), -1, len(TERMS) * nodes["ozone_du"].size)
        return cls(
            nodes, flat, table["transmission"].values, float(table.attrs["surface_pressure_hpa"]), table.attrs["source"]
        )

    def most(self, axis: str) -> float:
        """The end of an axis; all start at 0."""
        return float(self.nodes[axis][-1])

    def made_for(self, filters: Sequence[UvFilter]) -> bool:
        return np.allclose(self.transmission, [each.transmission() for each in filters], rtol=0, atol=1e-6)

    def at(self, solar_zenith_deg: Array, view_zenith_deg: Array, azimuth_deg: Array) -> PixelTable:
        """Interpolate to a flat list of pixels."""
        sun = _basis("solar_zenith_deg", self.nodes["solar_zenith_deg"], solar_zenith_deg)
        view = _basis("view_zenith_deg", self.nodes["view_zenith_deg"], view_zenith_deg)
        angles = (sun[:, :, None] * view[:, None, :]).reshape(len(sun), -1)
        coefficients = (angles @ self.coefficients).reshape(len(WAVELENGTHS_NM), len(sun), len(TERMS), -1)
        return PixelTable(coefficients, np.cos(np.outer([1, 2], np.radians(azimuth_deg))), self.nodes["ozone_du"])


def read_albedo_table(path: PathLike) -> AlbedoTable:
    table = read_netcdf(path)
    version = str(table.attrs.get("soi_table_version", ""))
    if version.isdigit() and int(version) > TABLE_VERSION:
        raise InputError(f"{path}: is an SOI table of version {version}, past {TABLE_VERSION}; upgrade lblrt")
    try:
        with np.errstate(all="ignore"):
            result = AlbedoTable.from_dataset(table)
        shape = (len(WAVELENGTHS_NM), WAVELENGTH_GRID_NM.size)
        if version.isdigit() and result.transmission.shape == shape and np.isfinite(result.coefficients).all():
            return result
    except (KeyError, ValueError):
        pass
    raise InputError(f"{path}: is not a whole SOI albedo table; make one with `lblrt soi-table`")


@functools.cache
def bundled_table() -> AlbedoTable:
    return read_albedo_table(BUNDLED_TABLE)
