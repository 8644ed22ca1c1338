"""From a profile's columns to an atmosphere on levels."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lblrt.atmosphere import hydrostatics
from lblrt.atmosphere.checks import check_state, refuse_gaps
from lblrt.atmosphere.layers import number_density
from lblrt.atmosphere.levels import Atmosphere, log_linear
from lblrt.atmosphere.standard import standard_atmosphere
from lblrt.readers.amounts import Amounts, gases_to_read, humidity_form, true_amounts
from lblrt.readers.ascent import usable_rows
from lblrt.readers.plausible import warn_of_implausible
from lblrt.readers.profile import Profile
from lblrt.readers.quantities import is_humidity_like
from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.limits import LAYERS
from lblrt_base.model import Array
from lblrt_base.units import convertible

_GAP_REMEDY = "fill it in, or use the option skip_missing"
_TOP_SHARE = 0.01  # of the pressure below, which leaves out as much of the top layer's air


@dataclass(frozen=True)
class LevelOptions:
    """Those of `read_atmosphere`."""

    gases: Sequence[str] | None = None
    fill: str | None = None
    extend: str | None = None
    surface_km: float | None = None
    skip_missing: bool = False
    humidity_top_hpa: float | None = None
    gravity_m_s2: float | None = None
    molar_mass_g_mol: float | None = None


def build_levels(profile: Profile, options: LevelOptions) -> Atmosphere:
    """H2O is read even if it is not among the gases, because heights and dry-air amounts depend on it."""
    steps = [profile.source, *profile.notes]
    temperature = profile.values(profile.require("temperature", "K"), "K")
    LAYERS.check(temperature.size, profile.source)
    gravity = options.gravity_m_s2 or hydrostatics.EARTH_GRAVITY
    pressure, altitude = _pressure(profile, temperature), _altitude(profile, gravity, steps)
    _lift_top_from_zero(pressure, steps)
    state = {"pressure": pressure, "temperature": temperature}
    if altitude is not None:
        state["altitude"] = altitude
    skip_missing = options.skip_missing or profile.sounding
    if not skip_missing:
        refuse_gaps(profile.where, state, _GAP_REMEDY)
    rows = usable_rows(profile, state, skip_missing)
    check_state(pressure[rows], temperature[rows])
    dry_g_mol = options.molar_mass_g_mol or _dry_air_mass(Amounts(profile, pressure, temperature))
    fractions = _fractions(Amounts(profile, pressure, temperature, dry_g_mol), options.gases, steps)
    if not skip_missing:
        refuse_gaps(profile.where, fractions, _GAP_REMEDY)
    if options.humidity_top_hpa and "H2O" in fractions:
        fractions["H2O"] = np.where(pressure < options.humidity_top_hpa, np.nan, fractions["H2O"])
    fractions = _drop_empty(profile, fractions, rows)
    if options.fill is None:
        rows = _rows_with_gases(profile, fractions, rows)
    if rows.size < pressure.size:
        steps.append(f"{pressure.size - rows.size} incomplete or repeated level(s) dropped")
    pressure, temperature = pressure[rows], temperature[rows]
    fractions = {
        gas: _close_gaps(gas, values[rows], pressure, options.fill, steps) for gas, values in fractions.items()
    }
    mass = hydrostatics.moist_air_mass(np.clip(fractions.get("H2O", 0.0), 0, 1), dry_g_mol)
    thickness = hydrostatics.thickness_km(pressure, temperature, mass, gravity)
    if altitude is None:
        altitude = hydrostatics.altitudes_km(options.surface_km or 0, thickness)
        steps.append(f"hydrostatic heights from {options.surface_km or 0:g} km")
    elif options.surface_km is not None:
        raise InputError("has altitudes of its own; leave out surface_km")
    else:
        altitude = altitude[rows]
        _refuse_metres(profile, altitude, thickness.sum())
    if unknown := profile.unknown():
        steps.append(f"not used: {', '.join(column.label for column in unknown)}")
    air = Atmosphere(
        altitude_km=altitude,
        pressure_hpa=pressure,
        temperature_k=temperature,
        gases=fractions,
        source="; ".join(steps),
        gravity_m_s2=options.gravity_m_s2,
        molar_mass_g_mol=None if dry_g_mol == hydrostatics.DRY_AIR_G_MOL else dry_g_mol,
    )
    warn_of_implausible(air, options.gases, lambda level: profile.where(int(rows[level])))
    return air


def _lift_top_from_zero(pressure: Array, steps: list[str]) -> None:
    """Models end at 0 Pa, which lies infinitely high."""
    for top, below in ((0, 1), (-1, -2)):
        if pressure.size > 2 and pressure[top] == 0 and pressure[below] == np.nanmin(np.delete(pressure, top)) > 0:
            pressure[top] = _TOP_SHARE * pressure[below]
            steps.append(f"the top at 0 hPa put at {pressure[top]:.3g} hPa")


def _dry_air_mass(amounts: Amounts) -> float:
    """From the file's bulk gases, be they wanted or not. A fault in one that is wanted is reported later."""
    fractions = {}
    for gas in hydrostatics.BULK_GASES:
        with suppress(InputError, KeyError):
            values = amounts.of_gas(gas, amounts.profile.gases([gas])[gas])
            known = values[(values >= 0) & (values <= 1)]
            if known.size > values.size / 2:
                fractions[gas] = known
    return hydrostatics.dry_air_mass(fractions)


def _pressure(profile: Profile, temperature_k: Array) -> Array:
    density = None if profile.find("pressure") else profile.find("air")
    if density and density.unit:
        return profile.values(density, "cm-3") / number_density(1.0, temperature_k)
    return profile.values(profile.require("pressure", "hPa"), "hPa")


def _altitude(profile: Profile, gravity: float, steps: list[str]) -> Array | None:
    if column := profile.find("altitude"):
        if (column.unit or "").casefold() != "gpm":
            return profile.values(column, "km")
        height = profile.values(column, "km")
    elif column := profile.find("geopotential height"):
        height = profile.values(column, "km")
    elif column := profile.find("geopotential"):
        height = profile.values(column, "m2 s-2") / gravity / 1000
    else:
        for other in profile.unknown():
            if convertible(other.unit or "", "km") or re.search("alt|height|elev", other.name, re.IGNORECASE):
                message = f'{profile.source}: heights are computed; if {other.label!r} holds them, call it "altitude"'
                warnings.warn(message, LblrtWarning, stacklevel=5)
        return None
    steps.append("geopotential height made geometric")
    # Metres taken for km would pass the formula's pole; left as they are, they are refused by name.
    return height if (height > 2000).any() else hydrostatics.geometric_height(height)


def _refuse_metres(profile: Profile, altitude: Array, hydrostatic_depth_km: float) -> None:
    if not altitude[-1] - altitude[0] > 200 * hydrostatic_depth_km > 0:
        return
    column = profile.find("altitude") or profile.find("geopotential height")
    if column is not None and column.unit is None:
        raise InputError(
            f"altitudes reach {altitude[-1]:g}, far above the pressures: are they in metres? Name the unit"
        )


def _fractions(amounts: Amounts, wanted: Sequence[str] | None, steps: list[str]) -> dict[str, Array]:
    amounts.profile.report_unread_gases(wanted)
    columns = amounts.profile.gases(gases_to_read(wanted))
    fractions = {}
    if "H2O" in columns:
        fractions["H2O"] = amounts.of_gas("H2O", columns.pop("H2O"))
    elif form := humidity_form(amounts.profile):
        fractions["H2O"] = amounts.of_humidity(form)
        steps.append(f"H2O from {form}")
    elif (wanted is None or "H2O" in wanted) and (strays := list(filter(is_humidity_like, amounts.profile.unknown()))):
        problem = f"has no humidity that lblrt knows; if {strays[0].label!r} is one"
        remedy = 'name it with the option columns, as "relative humidity [%]" or "dew point [C]"'
        warn(f"{amounts.profile.source}: {problem}, {remedy}", LblrtWarning)
    water = np.nan_to_num(fractions.get("H2O", 0.0))
    fractions |= {gas: amounts.of_gas(gas, column, water) for gas, column in columns.items()}
    return true_amounts(fractions, amounts.profile.source)


def _drop_empty(profile: Profile, fractions: dict[str, Array], rows: Array) -> dict[str, Array]:
    empty = [gas for gas, values in fractions.items() if np.isfinite(values[rows]).sum() < 2]
    if empty:
        warnings.warn(
            f"{profile.source}: {', '.join(empty)} has no profile and is left out", LblrtWarning, stacklevel=4
        )
    return {gas: values for gas, values in fractions.items() if gas not in empty}


def _rows_with_gases(profile: Profile, fractions: dict[str, Array], rows: Array) -> Array:
    for gas, values in fractions.items():
        known = np.flatnonzero(np.isfinite(values[rows]))
        if known.size < 2:
            raise InputError(f"{gas} and the other gases share no levels; complete them with the option fill")
        lost = rows.size - (known[-1] + 1 - known[0])
        if profile.main_gas in fractions and gas != profile.main_gas:
            if lost:
                problem = f"{lost} level(s) at the top or bottom lack {gas}, which is held constant there"
                warn(f"{profile.source}: {problem}; or name a standard atmosphere with the option fill", LblrtWarning)
            continue
        if lost:
            warnings.warn(
                f"{profile.source}: {lost} level(s) at the top or bottom lack {gas} and are dropped; "
                "to keep them, name a standard atmosphere with the option fill",
                LblrtWarning,
                stacklevel=4,
            )
        rows = rows[known[0] : known[-1] + 1]
    return rows


def _close_gaps(gas: str, values: Array, pressure_hpa: Array, fill: str | None, steps: list[str]) -> Array:
    known = np.flatnonzero(np.isfinite(values))
    if known.size == values.size:
        return values
    if known.size < 2:
        raise InputError(f"{gas} and the other gases share too few levels; complete them with the option fill")
    height = -np.log(pressure_hpa)
    closed = log_linear(height, height[known], values[known])
    if inner := known[-1] + 1 - known[0] - known.size:
        steps.append(f"{gas} interpolated at {inner} level(s)")
    outer = [*range(known[0]), *range(known[-1] + 1, values.size)]
    if outer:
        origin = "held constant"
        if fill and gas in (standard := standard_atmosphere(fill)).gases:
            closed[outer] = log_linear(height[outer], -np.log(standard.pressure_hpa), standard.gases[gas])
            origin = f"from {fill}"
        steps.append(f"{gas} {origin} at {len(outer)} level(s)")
    return closed
