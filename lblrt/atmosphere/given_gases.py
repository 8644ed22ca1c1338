"""Profiles of gases as arrays give them: in their own units, and perhaps by mass."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lblrt.atmosphere.hydrostatics import WATER_G_MOL, dry_air_mass, moist_air_mass, molar_mass
from lblrt_base.arguments import in_our_units, numbers_of, relabelled, unit_of, unmasked
from lblrt_base.model import Array
from lblrt_base.units import convert, convertible
from spectroscopy import canonical_gas

_BY_MASS = "kg/kg"
_PER_DRY_AIR = "humidity_mixing_ratio"  # CF's name; any other ratio of masses is one to moist air


def as_mole_fractions(gases: Mapping[str, Any], dry_g_mol: float | None = None) -> dict[str, Any]:
    """The gases with their units converted. Without a molar mass, the plain gases give it."""
    plain = {name: values for name, values in gases.items() if not unit_of(values)}
    if len(plain) == len(gases):
        return plain
    dry_g_mol = dry_g_mol or dry_air_mass(plain)
    converted: dict[str, Any] = {}
    water: Any = 0.0
    for name in sorted(gases, key=lambda name: not _is_water(name)):  # it sets the mass of the air for the others
        values, unit = gases[name], unit_of(gases[name])
        if unit and convertible(unit, _BY_MASS):
            values = relabelled(values, _from_mass(name, values, unit, water, dry_g_mol), "1", name)
        elif unit:
            values = in_our_units(values, name, "1")
        converted[name] = values
        if _is_water(name):
            water = values
    return {name: converted[name] for name in gases}


def _is_water(name: Any) -> bool:
    return str(name).strip().casefold() == "h2o"


def _from_mass(name: str, values: Any, unit: str, water: Any, dry_g_mol: float) -> Array:
    share = convert(numbers_of(values), unit, _BY_MASS, name)
    if _is_water(name):
        if getattr(values, "standard_name", None) == _PER_DRY_AIR:
            share = share / (1 + share)
        return share / (share + (1 - share) * WATER_G_MOL / dry_g_mol)
    moisture = np.nan_to_num(np.asarray(unmasked(water), float))
    if moisture.shape != share.shape:  # one value for all levels
        moisture = np.median(moisture)
    return share * moist_air_mass(moisture, dry_g_mol) / molar_mass(canonical_gas(name))
