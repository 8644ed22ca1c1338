"""The spectra and profile tables of SFIT4."""

import datetime
import re

import numpy as np
import xarray as xr

from lblrt import Layers
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.limits import PROFILE_BYTES, TABLE_BYTES
from lblrt_base.model import Array
from lblrt_base.text import read_text
from spectroscopy import canonical_gas

_NUMBER = r"[-+]?[\d.]+(?:[eEdD][-+]?\d+)?"
_SPECTRUM_START = re.compile(
    rf"\s*(?:{_NUMBER}[ \t,]+){{4}}{_NUMBER}\s*\n\s*\d{{4}}(?:[ \t,]+\d\d?){{4}}[ \t,]+{_NUMBER}\s*\n"
)
_STATE_COLUMNS = ["Z", "ZBAR", "TEMPERATURE", "PRESSURE", "AIRMASS"]
_FIRST_HITRAN_COLUMNS = 19  # H2O to OCS: after them SFIT4's numbering and names go their own way


class _Lines:
    def __init__(self, text: str, path: PathLike) -> None:
        self.lines, self.place, self._path = text.rstrip().splitlines(), 0, path

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._path}, line {self.place}: {problem}")

    def numbers(self, count: int, what: str) -> Array:
        """They may run over several lines."""
        values: list[float] = []
        while len(values) < count:
            if self.place >= len(self.lines):
                raise self.error(f"the file ends in {what}, after {len(values)} of {count} numbers")
            self.place += 1
            try:
                values += map(float, self.lines[self.place - 1].lower().replace("d", "e").replace(",", " ").split())
            except ValueError:
                raise self.error(f"expected numbers: {what}") from None
        if len(values) > count:
            raise self.error(f"has too many numbers for {what}; there should be {count}")
        return np.array(values)


def is_spectrum(path: PathLike) -> bool:
    return bool(_SPECTRUM_START.match(read_text(path, TABLE_BYTES)[:1000]))


def read_spectrum(path: PathLike) -> xr.Dataset:
    """One record for each time and angle, from blocks of: place and SNR, date, title, range, and values."""
    lines = _Lines(read_text(path, TABLE_BYTES), path)
    records: dict[tuple[float, ...], list[Array]] = {}  # blocks of (wavenumber, signal and noise; point)
    times = []
    while lines.place < len(lines.lines):
        zenith, _, latitude, _, snr = lines.numbers(5, "the zenith angle, Earth's radius, latitude, longitude and SNR")
        date = lines.numbers(6, "the year, month, day, hour, minute and second")
        try:
            year, month, day = map(int, date[:3])
            time = datetime.datetime(year, month, day) + datetime.timedelta(seconds=float(date[3:] @ [3600, 60, 1]))
        except (ValueError, OverflowError):
            raise lines.error("is not a date and time") from None
        lines.place += 1
        first, last, step, count = lines.numbers(4, "the first and last wavenumber, the step and the count")
        if not (2 <= count < 1e9 and step > 0 and abs((last - first) / step + 1 - count) < 0.5):
            raise lines.error("the first and last wavenumber and the step do not give this count")
        values = lines.numbers(int(count), "the spectrum")
        known = values[np.isfinite(values)]
        noise = known.mean() / snr if snr > 0 and known.size else np.nan  # SFIT4's SNR is that of the mean signal
        if (key := (zenith, latitude, *date)) not in records:
            times.append(time)
        block = np.broadcast_arrays(first + step * np.arange(values.size), values, noise)
        records.setdefault(key, []).append(np.array(block))
    spectra = [np.hstack(blocks) for blocks in records.values()]
    if any(one.shape != spectra[0].shape or not np.allclose(one[0], spectra[0][0], 1e-9) for one in spectra):
        raise InputError(f"{path}: its spectra have different wavenumbers; put each in a file of its own")
    wavenumbers, signal, noise = np.swapaxes(spectra, 0, 1)
    zenith, latitude = np.array(list(records)).T[:2]
    return xr.Dataset(
        {"signal": (("record", "channel"), signal), "noise": (("record", "channel"), noise)},
        {
            "wavenumber": ("channel", wavenumbers[0], {"units": "cm-1"}),
            "solar_zenith_deg": ("record", zenith, {"units": "degree"}),
            "latitude": ("record", latitude, {"units": "degrees_north"}),
            "time": ("record", np.array(times, "datetime64[s]")),
        },
    )


def is_profile_table(start: bytes) -> bool:
    return start.lstrip().startswith(b"SFIT4")


def read_profile_table(path: PathLike) -> Layers:
    """aprfs.table or rprfs.table: layers from the top down, with mole fractions. Gases past OCS are left out."""
    lines = _Lines(read_text(path, PROFILE_BYTES), path)
    header = next((row for row, line in enumerate(lines.lines[:10]) if line.split()[:5] == _STATE_COLUMNS), None)
    if header is None:
        raise InputError(f"{path}: has no row of {' '.join(_STATE_COLUMNS)}; give SFIT4's aprfs.table or rprfs.table")
    names, lines.place, rows = lines.lines[header].split(), header + 1, []
    while lines.place < len(lines.lines):
        rows.append(lines.numbers(len(names), "a layer"))
    if (stated := lines.lines[1].split()[1:2]) != [str(len(rows))] or not rows:
        raise InputError(f"{path}: has {len(rows)} layers, and its second line says {''.join(stated)}; is it whole?")
    bottom, middle, temperature, pressure, air, *fractions = np.array(rows)[::-1].T
    gases = zip(names[len(_STATE_COLUMNS) :], fractions[:_FIRST_HITRAN_COLUMNS], strict=False)
    return Layers(
        bottom_km=bottom,
        top_km=np.append(bottom[1:], 2 * middle[-1] - bottom[-1]),
        pressure_hpa=pressure,
        temperature_k=temperature,
        bottom_temperature_k=temperature,
        top_temperature_k=temperature,
        air_column=air,
        columns={canonical_gas(gas): values * air for gas, values in gases},
        source=str(path),
    )
