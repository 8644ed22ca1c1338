"""N2O and CO2 lines near 4.5 µm, computed from band constants. They stand in until the user has HITRAN's.

Each band is that of a linear molecule with levels G + B J(J+1) − D J²(J+1)², Hönl-London factors and a linear
Herman-Wallis factor (Herzberg, Infrared and Raman Spectra of Polyatomic Molecules). Resonances are left out.
"""

import tomllib
from typing import NamedTuple

import numpy as np

from lblrt_base.model import Array
from spectroscopy.bundle import DATA
from spectroscopy.constants import C2, REFERENCE_K
from spectroscopy.lines import LineList
from spectroscopy.molecules import molecule_id

RANGE = (1975, 2350)
"""2000 to 2325 cm⁻¹, and the lines whose wings reach there."""
ORIGIN = "computed from band constants"
HOTTEST_K = 400.0
"""The bands and rotational levels were chosen for the atmosphere."""
_WEAKEST = {"N2O": 1e-25, "CO2": 1e-28}  # both peak near an optical depth of 1e-5 in a vertical column
_J = np.arange(111)


class Level(NamedTuple):
    """A vibrational level; energies in cm⁻¹."""

    energy: float
    ell: int
    """Vibrational angular momentum; above zero, each J is a doublet of parities e and f."""
    b_e: float
    b_f: float
    d: float
    """In units of 1e-7 cm⁻¹."""

    def term(self, j: Array, parity: int) -> Array:
        """The energy with rotation; parity 0 is e and 1 is f."""
        x = j * (j + 1.0)
        return self.energy + (self.b_f if parity else self.b_e) * x - 1e-7 * self.d * x * x


def _honl_london(j: Array, change: int, ell: int, ell_change: int) -> Array:
    """From the lower J; the three branches sum to 2J + 1."""
    k, over_j = ell * ell_change, 1 / np.maximum(j, 1)
    if not ell_change:
        factors = ((j * j - ell**2) * over_j, (2 * j + 1) * ell**2 * over_j / (j + 1), j + 1 - ell**2 / (j + 1))
    else:
        factors = (
            (j - 1 - k) * (j - k) * over_j / 2,
            (j + 1 + k) * (j - k) * (2 * j + 1) * over_j / (j + 1) / 2,
            (j + 2 + k) * (j + 1 + k) / (j + 1) / 2,
        )
    return factors[change + 1]


def band_lines(lower: Level, upper: Level, strength: float, herman_wallis: float, e_remainder: int | None) -> Array:
    """Rows: wavenumber, intensity at 296 K, E″ and |m|. ``strength`` is the band's, before the Herman-Wallis factor.

    A symmetric molecule has only every other level: the lower e levels have J % 2 == ``e_remainder``, f the rest.
    """
    branches = []
    for parity in (0, 1) if lower.ell else (0,):
        allowed = _J[lower.ell :]
        if e_remainder is not None:
            allowed = allowed[(allowed + parity) % 2 == e_remainder]
        for change in (-1, 0, 1):
            upper_parity = parity if change else 1 - parity
            if upper_parity and not upper.ell:
                continue
            j = allowed[allowed + change >= upper.ell]
            energy = lower.term(j, parity)
            wavenumber = upper.term(j + change, upper_parity) - energy
            share = _honl_london(j, change, lower.ell, upper.ell - lower.ell) * np.exp(-C2 * energy / REFERENCE_K)
            share *= wavenumber * -np.expm1(-C2 * wavenumber / REFERENCE_K)
            m = j + 1 if change > 0 else j
            branches.append([wavenumber, share, energy, m, (1 + herman_wallis * change * m) ** 2])
    wavenumber, share, energy, m, factor = np.concatenate(branches, axis=1)
    return np.array([wavenumber, strength * share / share.sum() * factor, energy, m])


def computed_lines(gas: str) -> LineList:
    table = tomllib.loads((DATA / "band_constants.toml").read_text(encoding="utf-8"))[gas]
    bands = []
    for isotopologue in table["isotopologues"]:
        levels = {name: Level(*constants) for name, constants in isotopologue["levels"].items()}
        for lower, upper, strength, herman_wallis in isotopologue["bands"]:
            # CO2's levels are named v1 v2 l v3 r, and are ungerade where v2 + v3 is odd.
            e_remainder = (int(lower[1]) + int(lower[3])) % 2 if isotopologue.get("symmetric") else None
            band = band_lines(levels[lower], levels[upper], strength, herman_wallis, e_remainder)
            bands.append(np.vstack([band, np.full(band.shape[1], isotopologue["number"])]))
    lines = np.concatenate(bands, axis=1)
    strong_enough = lines[1] >= _WEAKEST[gas]
    wavenumber, intensity, energy, m, numbers = lines[:, strong_enough]
    shapes = table["shapes"]
    return LineList(
        molecule=molecule_id(gas),
        isotopologue=numbers,
        wavenumber=wavenumber,
        intensity=intensity,
        lower_energy=energy,
        sources=[f"{gas} {ORIGIN}"],
        **{name: np.interp(m, shapes["m"], shapes[name]) for name in ("gamma_air", "gamma_self", "n_air", "delta_air")},
    ).select(*RANGE)
