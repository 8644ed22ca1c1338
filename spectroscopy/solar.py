"""Sunlight at the top of the atmosphere."""

import functools
import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from lblrt_base.arguments import converts_units
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.tables import Table, read_table
from lblrt_base.units import convert, convertible
from spectroscopy.bundle import DATA
from spectroscopy.constants import LIGHT_KM_S
from spectroscopy.formats.paths import FileState, file_state
from spectroscopy.solar_lines import read_solar_lines, transmittance

_IRRADIANCE = ("irradiance", "solar_irradiance", "flux", 1)
_PER_WAVENUMBER, _PER_MICRON = "W m-2 cm", "W m-2 um-1"


@dataclass(frozen=True, eq=False)
class SolarSpectrum:
    """The Sun's spectrum, as ``solar_spectrum`` makes it."""

    source: str
    _table: Array = field(repr=False)
    """Rows: ascending wavenumber, and irradiance."""
    _lines: Array | None = field(default=None, repr=False)
    _velocity_km_s: float = 0.0
    _disc_fraction: float = 1.0
    _line_strength: float = 1.0

    @converts_units
    def irradiance(self, wavenumber: ArrayLike) -> Array:
        """The irradiance at 1 au, in W m⁻² (cm⁻¹)⁻¹.

        Args:
            wavenumber: In cm⁻¹, of any shape.
        """
        seen = np.asarray(wavenumber, dtype=float)
        knots, values = self._table
        if not (inside := (seen >= knots[0]) & (seen <= knots[-1])).all():
            raise InputError(
                f"the solar spectrum ({self.source}) covers {knots[0]:g}-{knots[-1]:g} cm-1, not "
                f"{seen[~inside][0]:g}; give one that covers the grid"
            )
        at_rest = seen.ravel() * (1 + self._velocity_km_s / LIGHT_KM_S)
        irradiance = np.interp(at_rest, knots, values)
        if self._lines is not None and at_rest.size:
            order = at_rest.argsort(kind="stable")
            irradiance[order] *= transmittance(self._lines, at_rest[order], self._disc_fraction, self._line_strength)
        return irradiance.reshape(seen.shape)


@converts_units
def solar_spectrum(
    spectrum: PathLike | None = None,
    lines: PathLike | None = None,
    *,
    velocity_km_s: float = 0.0,
    disc_fraction: float = 1.0,
    line_strength: float = 1.0,
) -> SolarSpectrum:
    """The Sun's spectrum at 1 au.

    Args:
        spectrum: A table of irradiance. Left out: ASTM E490, which has no lines in the infrared.
        lines: Solar lines in the format of SFIT4's solar.dat. They multiply the spectrum.
        velocity_km_s: The Sun's speed away from the observer in km/s, which lowers every wavenumber.
        disc_fraction: The share of the Sun's diameter in view. Towards 0 its rotation no longer smears the lines.
        line_strength: A factor on the optical depth of the lines.
    """
    if not abs(velocity_km_s) <= 300:
        raise InputError(f"velocity_km_s is {velocity_km_s:g}, past 300; check that it is not in m/s")
    if not 0 <= disc_fraction <= 1:
        raise InputError(f"disc_fraction must be from 0 to 1, not {disc_fraction:g}")
    if not 0 <= line_strength <= 10:
        raise InputError(f"line_strength must be from 0 to 10, not {line_strength:g}")
    table, source, line_table = _e490(), "ASTM E490", None
    if spectrum is not None:
        file = file_state(spectrum)
        table, source = _read_spectrum(file), file.path.name
    if lines is not None:
        file = file_state(lines)
        line_table, source = read_solar_lines(file), f"{source} with the solar lines of {file.path.name}"
    return SolarSpectrum(source, table, line_table, velocity_km_s, disc_fraction, line_strength)


@functools.cache
def _e490() -> Array:
    micron, per_micron = np.loadtxt(DATA / "solar_e490.dat")[::-1].T
    knots, values = 1e4 / micron, per_micron * micron**2 / 1e4
    # The far infrared is tabulated coarsely, and follows a power law.
    fine = np.union1d(knots, np.geomspace(knots[0], 2000, 1000))
    return np.array([fine, np.exp(np.interp(np.log(fine), np.log(knots), np.log(values)))])


@functools.lru_cache(maxsize=2)
def _read_spectrum(file: FileState) -> Array:
    table = read_table(file.path)
    by_wavelength = _is_by_wavelength(table)
    if by_wavelength:
        if not table.unit("wavelength"):
            raise InputError(f"{file.path}: name the wavelength's unit in the header, as in wavelength_nm")
        axis = table.numbers("wavelength", unit="um")
    else:
        axis = table.numbers("wavenumber", "freq", "nu", 0, unit="cm-1")
    if len(table) < 2 or axis.min() <= 0 or np.unique(axis).size < axis.size:
        raise InputError(f"{file.path}: needs two or more wavenumbers or wavelengths, above zero and none twice")
    wavenumber = 1e4 / axis if by_wavelength else axis
    order, smooth = wavenumber.argsort(), np.interp(wavenumber, *_e490())
    values = smooth * table.numbers("transmittance") if "transmittance" in table else _irradiance(table, wavenumber)
    if values.min() < 0:
        raise InputError(f"{table.where(int(values.argmin()))}: sunlight cannot be negative")
    # A wrong unit is out by a power of ten, or by π for a radiance; real spectra agree far better.
    if not 0.4 < (ratio := np.median(values / smooth)) < 2.5:
        raise InputError(
            f"{file.path}: is {ratio:.3g} times the Sun's irradiance at 1 au; name both units in the header, as in "
            "'wavenumber (cm-1), irradiance (W/m2/um)', or call a normalised column 'transmittance'"
        )
    return np.array([wavenumber[order], values[order]])


def _is_by_wavelength(table: Table) -> bool:
    return "wavelength" in table and "wavenumber" not in table


def _unit_in_comments(table: Table) -> str | None:
    """MODTRAN's and Kurucz's spectra state their unit in a comment."""
    match = re.search(r"\bergs?[ /].*", "\n".join(table.preamble))
    return match[0] if match else None


def _irradiance(table: Table, wavenumber: Array) -> Array:
    values = table.numbers(*_IRRADIANCE)
    unit = table.unit(*_IRRADIANCE) or _unit_in_comments(table)
    if unit is None:
        return values * (1e4 / wavenumber**2 if _is_by_wavelength(table) else 1)
    if (in_watts := re.sub(r"\bergs?(?:/s(?:ec)?\b| s-1)", "W", unit)) != unit:
        values, unit = values * 1e-7, in_watts
    if convertible(unit, _PER_MICRON):
        return convert(values, unit, _PER_MICRON, table.source) * 1e4 / wavenumber**2
    return convert(values, unit, _PER_WAVENUMBER, table.source)
