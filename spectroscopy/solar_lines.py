"""The Sun's own lines, from a list in SFIT4's format, with the empirical shape of Hase et al. (2006)."""

import functools
import math
from pathlib import Path

import numpy as np

from lblrt_base.errors import InputError
from lblrt_base.files import data_home
from lblrt_base.model import Array
from spectroscopy.constants import C2, LIGHT_KM_S
from spectroscopy.formats.fortran import Records, parse_numbers, read_ascii
from spectroscopy.formats.paths import FileState

SOLAR_LINES_FILE = "solar.dat"
# Each field's columns. The last two are the relative changes from the disc's centre to its limb.
_FIELDS = {
    "wavenumber": slice(0, 12),
    "strength": slice(12, 23),
    "width": slice(23, 34),
    "wing": slice(34, 45),
    "change of strength": slice(45, 56),
    "change of width": slice(56, 67),
}
_RECORD_LENGTH = max(span.stop for span in _FIELDS.values())
_EQUATOR_KM_S = 2.0  # the speed of the Sun's rotation
_FAINTEST = 1e-6  # the optical depth at which a line ends
_VALUES_AT_ONCE = 1 << 16


def fetched_solar_lines() -> Path | None:
    """The list that ``lblrt lines fetch`` put in the user's data folder, or None if there is none."""
    path = data_home() / SOLAR_LINES_FILE
    return path if path.is_file() else None


@functools.lru_cache(maxsize=2)
def read_solar_lines(file: FileState) -> Array:
    """The six fields as rows, and then each line's reach in cm⁻¹. Any title ends at a line with a dollar sign."""
    records = Records(read_ascii(file.path), file.path)
    first = next((row + 1 for row in range(min(len(records), 100)) if records.text(row).strip() == "$"), 0)
    if first == len(records):
        raise InputError(f"{file.path}: holds no solar lines; check that it is SFIT4's solar.dat")
    if (short := records.lengths[first:] < _RECORD_LENGTH).any():
        where = records.where(first + int(short.argmax()))
        raise InputError(f"{where}: is cut short of the six numbers of a line in SFIT4's solar.dat")
    block = np.ascontiguousarray(records.characters(slice(first, None), 0, _RECORD_LENGTH).T)

    def place(name: str, row: int) -> str:
        return f"{records.where(first + row)}, field {name}"

    lines = np.array([parse_numbers(block[span], functools.partial(place, name)) for name, span in _FIELDS.items()])
    _, strength, width, wing, strength_change, width_change = lines
    for name, good in {
        "strength": (strength > -10) & (strength < 1e3),
        "width": (width > 0) & (width < 1e3),
        "wing": 0.54 * abs(wing) < 1,
        "change of strength": abs(strength_change) < 10,
        "change of width": (width_change > -1) & (width_change < 100),
    }.items():
        if not good.all():
            raise InputError(f"{place(name, int(good.argmin()))}: is outside the range that the line shape allows")
    widest = width * (1 + width_change.clip(0))
    lines = np.vstack([lines, _reach(strength, widest, wing)])
    lines.flags.writeable = False
    return lines


def transmittance(lines: Array, wavenumber: Array, disc_fraction: float, factor: float) -> Array:
    """The spectrum over its continuum at ascending wavenumbers, averaged over the centre of the turning disc.

    ``factor`` is on the optical depth.
    """
    # Strips parallel to the axis of rotation, at the nodes of Gauss-Chebyshev quadrature of the second kind.
    count = 1 + 2 * math.ceil(4 * disc_fraction)
    angles = np.pi * np.arange(1, count + 1) / (count + 1)
    weights = np.sin(angles) ** 2
    offsets, half_lengths = disc_fraction * np.cos(angles), disc_fraction * np.sin(angles)
    centre, reach = lines[0], lines[6]
    room = wavenumber[-1] * _EQUATOR_KM_S / LIGHT_KM_S  # for the rotation's shift
    near = lines[:6, np.flatnonzero((centre + reach > wavenumber[0] - room) & (centre - reach < wavenumber[-1] + room))]
    through = np.zeros(wavenumber.size)
    for weight, offset, half_length in zip(weights / weights.sum(), offsets, half_lengths, strict=True):
        at_rest = wavenumber * (1 + offset * _EQUATOR_KM_S / LIGHT_KM_S)
        through += weight * np.exp(-factor * _optical_depth(near, at_rest, offset**2 + half_length**2 / 3))
    # Minnaert's floor: the deepest line still shows the 4000 K layer, against a continuum from hotter ones.
    continuum_k = 5700 + 0.28 * (wavenumber - 2000)
    floor = np.expm1(C2 * wavenumber / continuum_k) / np.expm1(C2 * wavenumber / 4000)
    return floor + (1 - floor) * through


def _reach(strength: Array, width: Array, wing: Array) -> Array:
    """An upper bound on the distance at which a line falls to _FAINTEST."""
    exponent = np.log(np.maximum(abs(strength) / _FAINTEST, 1))
    wing = abs(wing)
    return width * (np.sqrt(exponent) + np.sqrt(wing) * exponent + 0.342 * wing * exponent**2)


def _optical_depth(lines: Array, wavenumber: Array, radius_squared: float) -> Array:
    centre, strength, width, wing, strength_change, width_change = lines
    width = width * (1 + width_change * radius_squared)
    reach = _reach(strength, width, wing)
    strength = strength * (1 + strength_change * radius_squared)
    first = wavenumber.searchsorted(centre - reach)
    counts = wavenumber.searchsorted(centre + reach) - first
    depth = np.zeros(wavenumber.size)
    batch_starts = np.flatnonzero(np.diff(counts.cumsum() // _VALUES_AT_ONCE)) + 1
    for batch in np.split(np.arange(centre.size), batch_starts):
        # One entry for each pair of a line and a point within its reach.
        line = batch.repeat(counts[batch])
        first_entry = counts[batch].cumsum() - counts[batch]
        point = np.arange(line.size) + (first[batch] - first_entry).repeat(counts[batch])
        x = abs(wavenumber[point] - centre[line]) / width[line]
        spread = 1 + abs(wing[line]) * (-0.54 + x * (0.33 + x * (0.12 + 0.342 * x)))
        np.add.at(depth, point, strength[line] * np.exp(-x * x / np.sqrt(spread)))
    return depth
