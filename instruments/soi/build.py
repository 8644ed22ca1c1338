"""Compute the albedo table with the scattering solver."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import xarray as xr

from instruments.soi.filters import WAVELENGTH_GRID_NM, WAVELENGTHS_NM, UvFilter
from instruments.soi.solver import Band
from instruments.soi.table import AXES, TABLE_VERSION, TERMS, chebyshev_nodes
from lblrt.atmosphere.levels import Atmosphere
from lblrt.scattering import solver_name
from lblrt_base.model import Array
from lblrt_base.progress import Progress
from lblrt_base.provenance import stamp
from spectroscopy.ultraviolet import OZONE_SOURCE, SOLAR_SOURCE

EXTENT = {"solar_zenith_deg": (85, 12), "view_zenith_deg": (80, 10), "ozone_du": (700, 7)}
"""The end of each axis, and its number of nodes."""


def build_table(filters: Sequence[UvFilter], atmosphere: Atmosphere, progress: Progress | None = None) -> xr.Dataset:
    sun, view, ozone = nodes = [chebyshev_nodes(axis, *EXTENT[axis]) for axis in AXES]
    bands = [Band.resolved(each, atmosphere).condensed() for each in filters]
    terms = np.empty((len(TERMS), len(bands), sun.size, view.size, ozone.size))
    cases = list(product(range(len(bands)), range(sun.size), range(ozone.size)))
    for done, (channel, row, column) in enumerate(cases, start=1):
        terms[:, channel, row, :, column] = _solve_terms(bands[channel], sun[row], view, ozone[column])
        if progress:
            progress(done, len(cases))

    source = f"{solver_name()}; {atmosphere.source}; ozone: {OZONE_SOURCE}; Sun: {SOLAR_SOURCE}"
    table = xr.Dataset(
        {
            name: (("wavelength_nm", *AXES), values, {"units": "1", "long_name": meaning})
            for (name, meaning), values in zip(TERMS.items(), terms, strict=True)
        },
        coords={"wavelength_nm": list(WAVELENGTHS_NM), **dict(zip(AXES, nodes, strict=True))},
        attrs=stamp(source=source)
        | {"soi_table_version": TABLE_VERSION, "surface_pressure_hpa": atmosphere.pressure_hpa[0]},
    )
    span = f"{WAVELENGTH_GRID_NM[0]:g} to {WAVELENGTH_GRID_NM[-1]:g} nm"
    table["transmission"] = (
        ("wavelength_nm", "sample"),
        [each.transmission() for each in filters],
        {"units": "1", "long_name": f"the filters in equal steps from {span}"},
    )
    for variable in table.data_vars.values():
        variable.encoding = {"dtype": "float32", "zlib": True}
    return table


def _solve_terms(band: Band, solar_zenith_deg: float, view_zenith_deg: Array, ozone_du: float) -> list[Array]:
    """Three azimuths give the harmonics of I0; two more reflectivities give T and Sb."""
    views, azimuths = np.meshgrid(view_zenith_deg, [0, 90, 180])
    forward, side, back = band.albedo(solar_zenith_deg, views, azimuths, 0, ozone_du).reshape(views.shape)
    half, white = (band.albedo(solar_zenith_deg, view_zenith_deg, 90, r, ozone_du) - side for r in (0.5, 1))
    # By equation 7, 1 / (albedo - I0) = (1 / R - Sb) / T.
    t = 1 / (1 / half - 1 / white)
    in_plane = (forward + back) / 2
    return [(in_plane + side) / 2, (forward - back) / 2, (in_plane - side) / 2, t, 1 - t / white]
