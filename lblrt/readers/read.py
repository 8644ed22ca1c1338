"""Reading users' atmospheres: the entry points, which name the file in every error."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from pydantic import ValidationError

from lblrt.atmosphere.layers import Layers
from lblrt.atmosphere.levels import Atmosphere
from lblrt.atmosphere.standard import standard_atmosphere
from lblrt.readers.formats import Parsed, parse_file
from lblrt.readers.formats.netcdf import Gridded
from lblrt.readers.gridded import profiles_of
from lblrt.readers.grouping import profiles_in
from lblrt.readers.profile import Profile, ProfileSet
from lblrt.readers.profile_file import ProfileFile
from lblrt.readers.suspects import units_that_work
from lblrt.readers.to_layers import build_layers
from lblrt.readers.to_levels import LevelOptions, build_levels
from lblrt_base.caveats import each_warning_once
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.limits import PROFILES
from lblrt_base.model import explain
from lblrt_base.overrides import ColumnNames, Overrides
from lblrt_base.tables import Table
from spectroscopy import canonical_gas

if TYPE_CHECKING:
    import xarray as xr

_Air = TypeVar("_Air", Atmosphere, Layers)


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
    humidity_top_hpa: float | None = None,
    profile: int | None = None,
) -> Atmosphere:
    """Levels from a text table, a sonde's or a model's file, or an xarray Dataset.

    The content decides the format. Either vertical order will do. Without altitudes, they are hydrostatic.
    What was converted, dropped or added is recorded in the result's ``source``.

    Args:
        source: A table, RFM .atm, Wyoming, SHADOZ, WOUDC, ICARTT, NASA Ames, GGG's .mod or .map, netCDF, or a Dataset.
        gases: Keep only these.
        fill: The standard atmosphere that supplies missing gases.
        extend: The standard atmosphere that supplies levels above the top.
        surface_km: Height in km of the lowest level of a file without altitudes (default 0).
        skip_missing: Drop levels that are incomplete or where a balloon stalled or sank, and interpolate gaps in
            gases. Soundings are always read so.
        units: Units that the file does not name, such as ``{"pressure": "Pa", "gases": "ppmv"}``.
        columns: Our names for the file's, such as ``{"PRS": "pressure [Pa]"}``; or a list with a name for each column.
        gravity_m_s2: In m/s² at height 0, for another planet than Earth.
        molar_mass_g_mol: Of the dry air, in g/mol. Left out: Earth's, or that of the file's gases if they differ.
        humidity_top_hpa: Humidity above this pressure, in hPa, counts as missing: sondes fail in dry air.
        profile: Which of a file's many profiles, from 0.

    Example:
        >>> air = lblrt.read_atmosphere("sounding.csv", fill="us_standard", extend="us_standard")
    """
    options = LevelOptions(
        gases, fill, extend, surface_km, skip_missing, humidity_top_hpa, gravity_m_s2, molar_mass_g_mol
    )
    return levels_of(open_profile(source, Overrides(columns, units), profile), options)


def read_atmospheres(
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
    humidity_top_hpa: float | None = None,
) -> list[Atmosphere]:
    """All the profiles of a netCDF file, a Dataset or a table, as a list.

    They come in the file's order, in which the last dimension runs fastest. A table tells them apart by a column such
    as "profile", "site" or "time".

    Args:
        source: The file or Dataset.
        gases: Keep only these.
        fill: The standard atmosphere that supplies missing gases.
        extend: The standard atmosphere that supplies levels above the top.
        surface_km: Height in km of the lowest level of a file without altitudes (default 0).
        skip_missing: Drop levels that are incomplete, and interpolate gaps in gases.
        units: Units that the file does not name, such as ``{"pressure": "Pa"}``.
        columns: Our names for the file's columns, as in `read_atmosphere`.
        gravity_m_s2: In m/s² at height 0, for another planet than Earth.
        molar_mass_g_mol: Of the dry air, in g/mol.
        humidity_top_hpa: Humidity above this pressure, in hPa, counts as missing.
    """
    options = LevelOptions(
        gases, fill, extend, surface_km, skip_missing, humidity_top_hpa, gravity_m_s2, molar_mass_g_mol
    )
    profiles = profiles_in_file(_parse(source, many=True), Overrides(columns, units))
    PROFILES.check(profiles.count, profiles.source)
    with each_warning_once():
        return [levels_of(profiles.profile(number), options) for number in range(profiles.count)]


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

    Args:
        source: The file or Dataset.
        gases: Keep only these.
        units: Units that the file does not name, such as ``{"pressure": "Pa"}``.
        columns: Our names for the file's columns, as in `read_atmosphere`.
    """
    return layers_of(open_profile(source, Overrides(columns, units), None), gases)


def open_profile(source: "PathLike | xr.Dataset", overrides: Overrides, number: int | None) -> Profile:
    return profiles_in_file(_parse(source, many=number is not None), overrides).one(number)


def profiles_in_file(parsed: Parsed, overrides: Overrides) -> ProfileSet:
    if isinstance(parsed, Table):
        profiles = profiles_in(parsed, overrides)
    elif isinstance(overrides.columns, Sequence):
        raise InputError(f"{parsed.source}: is not a text table; give columns as {{its name: our name}}")
    elif isinstance(parsed, Profile):
        profiles = ProfileSet.of(parsed.with_overrides(overrides))
    else:
        profiles = profiles_of(parsed.dataset, parsed.source, overrides)
    return replace(profiles, overrides=overrides)


def _parse(source: "PathLike | xr.Dataset", many: bool) -> Parsed:
    if isinstance(source, str | os.PathLike):
        return parse_file(ProfileFile(source, many))
    if not hasattr(source, "data_vars"):
        raise InputError(f"expected a file name or an xarray Dataset, not {type(source).__name__}")
    return Gridded(source, str(source.attrs.get("title") or "xarray dataset"))


def is_layered(profile: Profile) -> bool:
    return bool(profile.find("bottom") and profile.find("top"))


def levels_of(profile: Profile, options: LevelOptions) -> Atmosphere:
    if is_layered(profile):
        raise InputError(f"{profile.source}: has layers, with a bottom and a top; read it with read_layers")
    wanted, fill, extend = _usual_names(options.gases), options.fill, options.extend
    for name in ("gravity_m_s2", "molar_mass_g_mol", "humidity_top_hpa"):
        if (value := getattr(options, name)) is not None and not 0 < value < math.inf:
            raise InputError(f"{name} is {value:g}; give a number above zero")
    for name in filter(None, (fill, extend)):
        standard_atmosphere(name)  # a misspelt name is not the file's fault
    air = _built(profile, partial(build_levels, options=replace(options, gases=wanted)))
    with _naming(profile.source):
        # Extended first, so that the filled gases keep their whole standard profile.
        air = air.extended(extend) if extend else air
        air = air.filled(fill, wanted) if fill else air
        return air if wanted is None else air.only(*wanted)


def layers_of(profile: Profile, gases: Sequence[str] | None) -> Layers:
    wanted = _usual_names(gases)
    layers = _built(profile, partial(build_layers, gases=wanted))
    with _naming(profile.source):
        return layers if wanted is None else layers.only(*wanted)


def _built(profile: Profile, build: Callable[[Profile], _Air]) -> _Air:
    """A refusal that the likely units would mend shows them."""
    try:
        with _naming(profile.source):
            return build(profile)
    except InputError as error:
        if remedy := units_that_work(profile, build):
            raise InputError(f"{error}. It can be read with {remedy}") from None
        raise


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
