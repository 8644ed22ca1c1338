"""From a profile's columns to an atmosphere on levels."""

import re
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
from lblrt.readers.ascent import lift_top_from_zero, usable_rows
from lblrt.readers.ground import lowest_level_km, raise_to_ground, rows_from_ground
from lblrt.readers.plausible import warn_of_implausible
from lblrt.readers.profile import Profile
from lblrt.readers.quantities import is_humidity_like
from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.limits import LAYERS
from lblrt_base.model import Array
from lblrt_base.units import convertible

_GAP_REMEDY = "fill it in, or use the option skip_missing"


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
    lift_top_from_zero(pressure, steps)
    state = {"pressure": pressure, "temperature": temperature}
    if altitude is not None:
        state["altitude"] = altitude
    skip_missing = options.skip_missing or profile.sounding
    ground_hpa = profile.constant("surface pressure", "hPa") or np.inf
    is_buried = pressure > ground_hpa

    def refuse_gaps_in(quantities: dict[str, Array]) -> None:
        above_ground = {name: np.where(is_buried, 0, values) for name, values in quantities.items()}
        if not skip_missing:
            refuse_gaps(profile.where, above_ground, _GAP_REMEDY)

    refuse_gaps_in(state)
    rows = usable_rows(profile, state, skip_missing)
    if is_buried.any():
        rows = rows_from_ground(rows, pressure, ground_hpa, steps)
    check_state(pressure[rows], temperature[rows])
    dry_g_mol = options.molar_mass_g_mol or _dry_air_mass(Amounts(profile, pressure, temperature))
    fractions = _fractions(Amounts(profile, pressure, temperature, dry_g_mol), options, steps)
    refuse_gaps_in(fractions)
    if options.humidity_top_hpa and "H2O" in fractions:
        fractions["H2O"] = np.where(pressure < options.humidity_top_hpa, np.nan, fractions["H2O"])
    fractions = _drop_empty(profile, fractions, rows)
    if options.fill is None:
        rows = _rows_with_gases(profile, fractions, rows)
    if dropped := np.count_nonzero(~is_buried) - np.count_nonzero(~is_buried[rows]):
        steps.append(f"{dropped} incomplete or repeated level(s) dropped")
    state = {name: values[rows] for name, values in state.items()}
    pressure, temperature, altitude = state["pressure"], state["temperature"], state.get("altitude")
    fractions = {
        gas: _close_gaps(gas, values[rows], pressure, options.fill, steps) for gas, values in fractions.items()
    }
    if is_buried[rows[0]]:
        raise_to_ground(ground_hpa, state, fractions)
    mass = hydrostatics.moist_air_mass(np.clip(fractions.get("H2O", 0.0), 0, 1), dry_g_mol)
    thickness = hydrostatics.thickness_km(pressure, temperature, mass, gravity)
    if altitude is None:
        lowest_km = options.surface_km
        if lowest_km is None:
            lowest_km = lowest_level_km(profile, pressure, thickness, gravity)
        altitude = hydrostatics.altitudes_km(lowest_km, thickness)
        steps.append(f"hydrostatic heights from {lowest_km:g} km")
    elif options.surface_km is not None:
        raise InputError("has altitudes of its own; leave out surface_km")
    else:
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
    warn_of_implausible(air, options.gases, profile, rows)
    return air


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
    altitude = profile.find("altitude")
    if altitude and (altitude.unit or "").casefold() != "gpm":
        return profile.values(altitude, "km")
    if column := altitude or profile.find("geopotential height"):
        height = profile.values(column, "km")
    elif column := profile.find("geopotential"):
        height = profile.values(column, "m2 s-2") / gravity / 1000
    else:
        for other in profile.unknown():
            if convertible(other.unit or "", "km") or re.search("alt|height|elev", other.name, re.IGNORECASE):
                remedy = f"if {other.label!r} holds them, give {profile.remedy(names={other: 'altitude'})}"
                warn(f"{profile.source}: heights are computed; {remedy}", LblrtWarning)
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


def _fractions(amounts: Amounts, options: LevelOptions, steps: list[str]) -> dict[str, Array]:
    wanted = options.gases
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
        remedy = f"name it, as with {amounts.profile.remedy(names={strays[0]: 'relative humidity'})}"
        warn(f"{amounts.profile.source}: {problem}, {remedy}", LblrtWarning)
    standard = _standard_gases(options.fill, amounts.pressure_hpa)
    water = _water_everywhere(fractions.get("H2O", standard.get("H2O")), amounts.pressure_hpa)
    fractions |= {gas: amounts.of_gas(gas, column, water) for gas, column in columns.items()}
    return true_amounts(fractions, amounts.profile.source, standard)


def _standard_gases(name: str | None, pressure_hpa: Array) -> dict[str, Array]:
    """Those of the standard atmosphere that fills the profile, at its pressures."""
    if name is None:
        return {}
    standard = standard_atmosphere(name)
    height, known = -np.log(pressure_hpa), -np.log(standard.pressure_hpa)
    return {gas: np.interp(height, known, values) for gas, values in standard.gases.items()}


def _water_everywhere(water: Array | None, pressure_hpa: Array) -> Array | float:
    """For amounts of dry air, which need it in the gaps of its own profile too."""
    known = np.flatnonzero(np.isfinite(pressure_hpa + (np.nan if water is None else water)))
    if water is None or not known.size:
        return 0.0
    known = known[pressure_hpa[known].argsort()]
    return np.where(np.isfinite(water), water, np.interp(pressure_hpa, pressure_hpa[known], water[known], left=0))


def _drop_empty(profile: Profile, fractions: dict[str, Array], rows: Array) -> dict[str, Array]:
    empty = [gas for gas, values in fractions.items() if np.isfinite(values[rows]).sum() < 2]
    if empty:
        warn(f"{profile.source}: {', '.join(empty)} has no profile and is left out", LblrtWarning)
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
            problem = f"{lost} level(s) at the top or bottom lack {gas} and are dropped"
            remedy = "to keep them, name a standard atmosphere with the option fill"
            warn(f"{profile.source}: {problem}; {remedy}", LblrtWarning)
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
