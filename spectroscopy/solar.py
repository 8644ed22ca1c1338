"""Sunlight at the top of the atmosphere."""

import functools
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from lblrt_base.arguments import converts_units
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.overrides import ColumnNames, Overrides, TableFile, Units
from spectroscopy.bundle import DATA
from spectroscopy.constants import LIGHT_KM_S
from spectroscopy.formats.paths import FileState, file_state
from spectroscopy.formats.sunlight import read_sunlight
from spectroscopy.solar_lines import read_solar_lines, transmittance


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
    spectrum: PathLike | TableFile | None = None,
    lines: PathLike | None = None,
    *,
    velocity_km_s: float = 0.0,
    disc_fraction: float = 1.0,
    line_strength: float = 1.0,
    columns: ColumnNames | None = None,
    units: Units | None = None,
) -> SolarSpectrum:
    """The Sun's spectrum at 1 au.

    Args:
        spectrum: A table of irradiance. Left out: ASTM E490, which has no lines in the infrared.
        lines: Solar lines in the format of SFIT4's solar.dat. They multiply the spectrum.
        velocity_km_s: The Sun's speed away from the observer in km/s, which lowers every wavenumber.
        disc_fraction: The share of the Sun's diameter in view. Towards 0 its rotation no longer smears the lines.
        line_strength: A factor on the optical depth of the lines.
        columns: Our names for the spectrum's columns, or a list with a name for each.
        units: Units that its file does not name, such as ``{"wavelength": "nm", "irradiance": "mW/m2/nm"}``.
    """
    if not abs(velocity_km_s) <= 300:
        raise InputError(f"velocity_km_s is {velocity_km_s:g}, past 300; check that it is not in m/s")
    if not 0 <= disc_fraction <= 1:
        raise InputError(f"disc_fraction must be from 0 to 1, not {disc_fraction:g}")
    if not 0 <= line_strength <= 10:
        raise InputError(f"line_strength must be from 0 to 10, not {line_strength:g}")
    table, source, line_table = _e490(), "ASTM E490", None
    if spectrum is not None:
        overrides = Overrides(columns, units)
        if isinstance(spectrum, TableFile):
            overrides = Overrides(spectrum.columns, spectrum.units, file=str(spectrum.file.absolute()))
            spectrum = spectrum.file
        file = file_state(spectrum)
        table, source = _read_spectrum(file, overrides), file.path.name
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
def _read_spectrum(file: FileState, overrides: Overrides) -> Array:
    return read_sunlight(file.path, overrides, _e490())
