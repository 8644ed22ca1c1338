"""Whether the air on a path weighs what its pressures say. Its amount comes from the heights and the gas law."""

import math

import numpy as np

from lblrt.atmosphere import hydrostatics
from lblrt.atmosphere.layers import Layers
from lblrt.atmosphere.levels import Atmosphere
from lblrt.paths.column import Column
from lblrt_base.caveats import Caveat
from lblrt_base.model import Array

_MOST_EXCESS_AIR = 0.02
# A limb path lies in a few layers, where a table's own flaws do not average out: 3.4% in AFGL's US standard at 38 km.
_MOST_EXCESS_ON_A_LIMB, _LIMB_FACTOR = 0.05, 30
_EFFECT_OF_EXCESS_AIR = 1 / math.e  # the most that a transmittance changes with ln τ
_WELL_MIXED_HPA = 0.01  # higher up, the molar mass falls


def mass_caveats(air: Atmosphere | Layers, column: Column, factors: Array) -> list[str]:
    """``factors`` are (path, layer)."""
    if not air._is_air_under_gravity():
        return []
    if isinstance(air, Layers):
        layers, heights_km, factors = air.air, column.knots_km, np.ones((1, air.air_column.size))
    else:
        layers, heights_km = column.air, (column.edges_km[1:] + column.edges_km[:-1]) / 2
    dry_g_mol = air._dry_air_g_mol()
    mass = hydrostatics.moist_air_mass(layers.fractions.get("H2O", 0.0), dry_g_mol)
    weights = hydrostatics.weight_hpa(layers.air_column, heights_km, mass, air._gravity())
    # From the middle of one layer's mass to that of the next.
    shares = np.minimum(factors[:, 1:], factors[:, :-1]) * (layers.pressure_hpa[1:] > _WELL_MIXED_HPA)
    found = shares @ (weights[1:] + weights[:-1]) / 2
    expected = shares @ -np.diff(layers.pressure_hpa)
    excess = np.divide(found, expected, out=np.ones_like(found), where=expected > 0) - 1
    allowed = np.where(factors.max(axis=1) > _LIMB_FACTOR, _MOST_EXCESS_ON_A_LIMB, _MOST_EXCESS_AIR)
    if (wrong := abs(excess) >= allowed).any():
        worst = excess[np.where(wrong, abs(excess), 0).argmax()]
        remedy = "recompute the heights with .hydrostatic()" if isinstance(air, Atmosphere) else "check air_column"
        return [_excess_air(worst, f"{remedy}, or for another planet set gravity_m_s2 and molar_mass_g_mol")]
    if air.gravity_m_s2 is None and dry_g_mol != hydrostatics.DRY_AIR_G_MOL:
        return [
            f"the air is not Earth's (its molar mass is {dry_g_mol:.3g} g/mol), but the amount of it is that for "
            "Earth's gravity; set gravity_m_s2 when reading it"
        ]
    return []


def stacked_mass_caveats(altitude_km: Array, pressure_hpa: Array, temperature_k: Array, water: Array) -> list[str]:
    """`mass_caveats` for many vertical paths on Earth. Profiles are (scene, level)."""
    mass = hydrostatics.moist_air_mass(water)
    expected = hydrostatics.thickness_km(pressure_hpa, temperature_k, mass, hydrostatics.EARTH_GRAVITY)
    given = np.diff(hydrostatics.geopotential_height(altitude_km))
    ratios = np.divide(given, expected, out=np.ones_like(given), where=expected > 0)
    falls = -np.diff(pressure_hpa)
    excess = ((ratios - 1) * falls).sum(axis=1) / np.maximum(falls.sum(axis=1), 1e-300)
    if abs(excess).max(initial=0) < _MOST_EXCESS_AIR:
        return []
    return [_excess_air(excess[abs(excess).argmax()], "give heights that fit the pressures and temperatures")]


def _excess_air(excess: float, remedy: str) -> Caveat:
    problem = f"the path holds {abs(excess):.0%} {'more' if excess > 0 else 'less'} air than its pressures imply"
    return Caveat(problem, remedy, size=_EFFECT_OF_EXCESS_AIR * abs(excess))
