"""Reading users' atmospheres: the entry points, which name the file in every error."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from pydantic import ValidationError

from lblrt.atmosphere.layers import Layers
from lblrt.atmosphere.levels import Atmosphere
from lblrt.atmosphere.standard import standard_atmosphere
from lblrt.readers.formats import parse_file
from lblrt.readers.formats.netcdf import parse_dataset
from lblrt.readers.profile_file import ProfileFile
from lblrt.readers.quantities import Profile
from lblrt.readers.to_layers import build_layers
from lblrt.readers.to_levels import build_levels
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import explain
from lblrt_base.tables import Table
from spectroscopy import canonical_gas

if TYPE_CHECKING:
    import xarray as xr

ColumnNames = Mapping[str, str] | Sequence[str]


def read_atmosphere(
    source: "PathLike | xr.Dataset",
    *,
    gases: Sequence[str] | None = None,
    fill: str | None = None,
    extend: str | None = None,
    surface_km: float | None = None,
    skip_missing: bool = False,
    units: Mapping[str, str] | None = None,
    columns: ColumnNames | None = None,
    gravity_m_s2: float | None = None,
    molar_mass_g_mol: float | None = None,
) -> Atmosphere:
    """Levels from a text table, an RFM .atm file, a Wyoming sounding, a netCDF file or an xarray dataset.

    The content decides the format. Either vertical order will do. Without altitudes, they are hydrostatic.
    What was converted, dropped or added is recorded in the result's ``source``.

    Args:
        gases: Keep only these.
        fill: The standard atmosphere that supplies missing gases.
        extend: The standard atmosphere that supplies levels above the top.
        surface_km: Height of the lowest level of a file without altitudes (default 0).
        skip_missing: Drop levels without pressure, temperature or altitude, and interpolate gaps in gases.
            Soundings are always read so.
        units: Units that the file does not name, such as ``{"pressure": "Pa", "gases": "ppmv"}``.
        columns: Our names for the file's, such as ``{"PRS": "pressure [Pa]"}``; or a list with a name for each column.
        gravity_m_s2: At height 0, for another planet than Earth.
        molar_mass_g_mol: Of the dry air. Left out: Earth's, or that of the file's gases if they make other air.
    """
    profile = open_profile(source, units, columns)
    if is_layered(profile):
        raise InputError(f"{profile.source}: has layers, with a bottom and a top; read it with read_layers")
    return levels_of(
        profile,
        gases=gases,
        fill=fill,
        extend=extend,
        surface_km=surface_km,
        skip_missing=skip_missing,
        gravity_m_s2=gravity_m_s2,
        molar_mass_g_mol=molar_mass_g_mol,
    )


def read_layers(
    source: "PathLike | xr.Dataset",
    *,
    gases: Sequence[str] | None = None,
    units: Mapping[str, str] | None = None,
    columns: ColumnNames | None = None,
) -> Layers:
    """Homogeneous layers from a table or dataset, in either vertical order.

    It needs bottom, top, pressure and temperature. Without bottom_temperature and top_temperature a layer is
    isothermal, and without air it holds what the gas law gives. Gases are in molecules/cm² unless they name a unit.
    The options are those of ``read_atmosphere``.
    """
    return layers_of(open_profile(source, units, columns), gases)


def open_profile(
    source: "PathLike | xr.Dataset", units: Mapping[str, str] | None, columns: ColumnNames | None
) -> Profile:
    new_names, names_in_order = (columns, None) if isinstance(columns, Mapping) else ({}, columns)
    parsed = _parse(source)
    if isinstance(parsed, Table):
        parsed = Profile.from_table(parsed, names_in_order)
    elif names_in_order is not None:
        raise InputError(f"{parsed.source}: is not a text table; give columns as {{its name: our name}}")
    return parsed.relabelled(new_names, units or {})


def _parse(source: "PathLike | xr.Dataset") -> Profile | Table:
    if isinstance(source, str | os.PathLike):
        return parse_file(ProfileFile(source))
    if not hasattr(source, "data_vars"):
        raise InputError(f"expected a file name or an xarray Dataset, not {type(source).__name__}")
    return parse_dataset(source, str(source.attrs.get("title") or "xarray dataset"))


def is_layered(profile: Profile) -> bool:
    return bool(profile.find("bottom") and profile.find("top"))


def levels_of(
    profile: Profile,
    *,
    gases: Sequence[str] | None,
    fill: str | None,
    extend: str | None,
    surface_km: float | None,
    skip_missing: bool,
    gravity_m_s2: float | None,
    molar_mass_g_mol: float | None,
) -> Atmosphere:
    wanted = _usual_names(gases)
    for name, value in {"gravity_m_s2": gravity_m_s2, "molar_mass_g_mol": molar_mass_g_mol}.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} is {value:g}; give a number above zero")
    for name in filter(None, (fill, extend)):
        standard_atmosphere(name)  # a misspelt name is not the file's fault
    with _naming(profile.source):
        air = build_levels(
            profile,
            gases=wanted,
            fill=fill,
            surface_km=surface_km,
            skip_missing=skip_missing,
            gravity_m_s2=gravity_m_s2,
            molar_mass_g_mol=molar_mass_g_mol,
        )
        # Extended first, so that the filled gases keep their whole standard profile.
        air = air.extended(extend) if extend else air
        air = air.filled(fill, wanted) if fill else air
        return air if wanted is None else air.only(*wanted)


def layers_of(profile: Profile, gases: Sequence[str] | None) -> Layers:
    wanted = _usual_names(gases)
    with _naming(profile.source):
        layers = build_layers(profile, wanted)
        return layers if wanted is None else layers.only(*wanted)


def _usual_names(gases: Sequence[str] | None) -> list[str] | None:
    if gases is None:
        return None
    names = [gases] if isinstance(gases, str) else gases
    return [canonical_gas(name) for name in names]


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        # Absurd values overflow on the way; what comes of them is not finite, and is refused.
        with np.errstate(all="ignore"):
            yield
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error)}") from None
    except InputError as error:
        if str(error).startswith(source):
            raise
        raise type(error)(f"{source}: {error}") from None
