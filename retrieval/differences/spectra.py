"""Measured spectra less calculated ones, in kelvin."""

import os
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr
from pydantic import TypeAdapter, ValidationError

import instruments
from instruments.kinds.apodising import channel_numbers
from instruments.kinds.interferometer import FourierSpectrometer
from instruments.kinds.spectrometer import Spectrometer
from lblrt import Options, Scene
from lblrt.blackbody import brightness_temperature
from lblrt.results import RADIANCE_UNITS, Variables, band_coordinates, labelled
from lblrt_base.caveats import one_warning
from lblrt_base.densities import with_known_densities
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import Array, explain
from lblrt_base.overrides import ColumnNames, Overrides, Units
from lblrt_base.provenance import stamp
from retrieval.common.records import record_labels
from retrieval.differences.statistics import band_statistics
from retrieval.estimation.records.measurements import as_records, in_units
from retrieval.estimation.records.reading import read_measurements
from retrieval.estimation.records.selection import Spans


@one_warning()
def measured_less_calculated(
    measurements: xr.Dataset | PathLike,
    instrument: Any,
    scene: Scene,
    *,
    bands: Sequence[tuple[float, float]] = (),
    apodise: bool = False,
    columns: ColumnNames | None = None,
    units: Units | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """How far a spectrometer's measurements lie from the scene's spectrum, in brightness temperature.

    Args:
        measurements: A file or a Dataset, as a retriever takes it. All its records are compared with the one scene.
        instrument: A spectrometer, or what `instruments.load` takes.
        scene: What it is thought to have seen.
        bands: The (start, stop) of each, in cm⁻¹. Only these are computed. Left out: the instrument's windows.
        apodise: The measurements are unapodised; give them the instrument's apodisation first.
        columns: For a file: our names for its columns or variables, or a list with a name for each column.
        units: For a file: units that it does not name.
        **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.

    Returns:
        "measured", "calculated" and their "difference" by record and channel; and by record and band, the difference's
        "bias" and "rms", beside the rms "noise". All are in K. A channel has no temperature where noise makes its
        "measured_radiance" negative, but it counts in its band, whose statistics are taken in radiance.
    """
    instrument = instruments.load(instrument)
    if not isinstance(instrument, FourierSpectrometer if apodise else Spectrometer):
        raise InputError(f"the instrument must be {'an interferometer' if apodise else 'a spectrometer'}, such as cris")
    records = _records(measurements, Overrides(columns, units), instrument, apodise)
    wavenumber = records["wavenumber"].values
    numbers = channel_numbers(instrument.combs(), wavenumber)
    spans = _spans(bands, instrument, wavenumber[numbers > 0])
    members = (wavenumber >= spans[:, :1] - 1e-6) & (wavenumber <= spans[:, 1:] + 1e-6) & (numbers > 0)
    for (start, stop), inside in zip(spans, members, strict=True):
        if not inside.any():
            raise InputError(f"the measurements have none of the instrument's channels from {start:g} to {stop:g} cm-1")
    used = members.any(axis=0)
    if np.unique(numbers[used]).size < used.sum():
        raise InputError("two measurements have the same wavenumber; keep one, or give each its own record")
    records, members = records.isel(channel=used), members[:, used]
    seen = instrument.observe(scene, channels=numbers[used].tolist(), **options)
    if "view" in seen.dims:
        raise InputError("give the scene one view, and not a list")
    coordinates = dict(seen["signal"].coords.variables) | band_coordinates(*spans.T)
    coordinates |= {name: records.variables[name] for name in record_labels(records)}
    attrs = seen.attrs | stamp(result_kind="difference", difference="measured less calculated")
    return with_known_densities(xr.Dataset(_compared(records, seen, members), coordinates, attrs))


def _records(measurements: xr.Dataset | PathLike, overrides: Overrides, instrument: Any, apodise: bool) -> xr.Dataset:
    if isinstance(measurements, str | os.PathLike):
        records = read_measurements(measurements, **overrides.keywords())
    else:
        overrides.refuse("the measurements are a Dataset")
        records = as_records(measurements)
    if "wavenumber" not in records.coords or "view" in records.dims:
        raise InputError("give one spectrum, with its wavenumbers, for each record")
    records = in_units(records, RADIANCE_UNITS).sortby("wavenumber")
    return instrument.apodise(records) if apodise else records


def _spans(bands: Any, instrument: Spectrometer, wavenumber: Array) -> Array:
    try:
        given = TypeAdapter(Spans).validate_python(bands)
    except ValidationError as error:
        raise InputError(f"bands: {explain(error)}") from None
    windows = [(window.start, window.stop) for window in instrument.windows.values()]
    measured = [(start, stop) for start, stop in windows if ((wavenumber >= start) & (wavenumber <= stop)).any()]
    return np.array(given or measured or windows)


def _compared(records: xr.Dataset, seen: xr.Dataset, members: Array) -> Variables:
    """``members`` is (band, channel)."""
    wavenumber, signal = seen["wavenumber"].values, records["signal"].values
    measured = np.where(signal > 0, brightness_temperature(wavenumber, signal), np.nan)
    calculated = seen["brightness_temperature"].values
    noise = records["noise"].values if "noise" in records else np.full(signal.shape, np.nan)
    noise = np.where(np.isnan(noise), seen["noise"].values, noise)
    by_band = [
        band_statistics(wavenumber[inside], signal[:, inside], calculated[inside], noise[:, inside])
        for inside in members
    ]
    bias, rms, noise_k, counts = np.stack(by_band, axis=-1)
    difference = measured - calculated
    by_channel, along = ("record", "channel"), ("record", "band")
    return {
        "measured": labelled(by_channel, measured, "K", "measured brightness temperature"),
        "measured_radiance": labelled(by_channel, signal, RADIANCE_UNITS, "measured radiance"),
        "calculated": labelled("channel", calculated, "K", "calculated brightness temperature"),
        "difference": labelled(by_channel, difference, "K", "measured less calculated brightness temperature"),
        "bias": labelled(along, bias, "K", "warming that gives the calculation the mean measured radiance"),
        "rms": labelled(along, rms, "K", "root mean square of measured less calculated"),
        "noise": labelled(along, noise_k, "K", "root mean square of the noise"),
        "count": labelled(along, counts.astype(np.int32), "1", "channels that are measured"),
    }
