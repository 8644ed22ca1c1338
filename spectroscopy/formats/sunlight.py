"""Users' tables of the Sun's spectrum."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from lblrt_base.curves import Curve, read_curve
from lblrt_base.errors import InputError
from lblrt_base.meanings import meaning_of
from lblrt_base.model import Array
from lblrt_base.overrides import Overrides
from lblrt_base.sheets import Column
from lblrt_base.units import convert_density, to_wavenumber

_PER_WAVENUMBER, _PER_MICRON = "W/m2/cm-1", "W/m2/um"
_USUAL_UNITS = (_PER_WAVENUMBER, "mW/m2/cm-1", "W/cm2/cm-1", "W/m2/nm", "mW/m2/nm", "uW/cm2/nm", "W/cm2/um")
# A wrong unit is out by a power of ten, or by π for a radiance; real spectra agree far better.
_MOST_RATIO = 2.5


def read_sunlight(path: Path, overrides: Overrides, smooth: Array) -> Array:
    """Ascending wavenumbers and the irradiance per cm⁻¹, as two rows. ``smooth`` is a known spectrum in that form."""
    curve = read_curve(path, ("transmittance", "irradiance"), overrides)
    wavenumber, column = curve.wavenumber(assumed="cm-1"), curve.column()
    curve.sheet.refuse(wavenumber <= 0, "a wavenumber must be above zero")
    if meaning_of(column.name) == "transmittance":
        values = curve.fractions(column)
        curve.refuse_per_cent(column, float(np.median(values)))
        values = values * np.interp(wavenumber, *smooth)
    else:
        in_comments = re.search(r"\bergs?[ /].*", curve.comments)  # as in MODTRAN's and Kurucz's spectra
        usual = _PER_MICRON if curve.is_by_wavelength else _PER_WAVENUMBER
        unit = column.unit or (in_comments[0] if in_comments else usual)
        values = curve.density(replace(column, unit=unit), _PER_WAVENUMBER, wavenumber)
    curve.sheet.refuse(values < 0, "sunlight cannot be negative")
    if not _is_sunlike(ratio := _ratio(wavenumber, values, smooth)):
        raise InputError(f"{path}: is {ratio:.3g} times the Sun's irradiance at 1 au; {_remedy(curve, column, smooth)}")
    return np.array(curve.ascending(wavenumber, values))


def _ratio(wavenumber: Array, values: Array, smooth: Array) -> float:
    return float(np.median(values / np.interp(wavenumber, *smooth)))


def _is_sunlike(ratio: float) -> bool:
    return 1 / _MOST_RATIO < ratio < _MOST_RATIO


def _remedy(curve: Curve, column: Column, smooth: Array) -> str:
    """The usual units in which the table is sunlight, if there are any."""
    axis_units = [curve.axis_unit] if curve.axis_unit else ["cm-1", "nm", "um"]
    for axis_unit, unit in itertools.product(axis_units, _USUAL_UNITS):
        wavenumber = to_wavenumber(curve.axis.read(), axis_unit, "")
        values = convert_density(column.read(), unit, _PER_WAVENUMBER, wavenumber, "")
        if _is_sunlike(_ratio(wavenumber, values, smooth)):
            return f"name both units: it fits with {curve.sheet.remedy(units={curve.axis: axis_unit, column: unit})}"
    normalised = curve.sheet.remedy(names={column: "transmittance"})
    return f"name both units with the option units, or if it is normalised give {normalised}"
