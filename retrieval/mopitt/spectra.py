"""The step before the retrieval for an interferometer's spectra: digital gas correlation (section 4.3 of the plan)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from instruments.dgc import DigitalCorrelation
from lblrt import Scene
from lblrt.results import RADIANCE_UNITS
from lblrt_base.errors import InputError
from retrieval.common.instrument_fields import origin
from retrieval.estimation.records.measurements import in_units
from retrieval.estimation.retriever import OptimalEstimationRetriever
from retrieval.estimation.sensor import signals_in

_MARGIN = 25  # over the path difference: a little more than the correlation needs past a filter


def _span(instrument: DigitalCorrelation, labels: Sequence[str]) -> tuple[float, float]:
    layout, margin = instrument.radiometer.layout(), _MARGIN / instrument.interferometer.path_difference_cm
    spans = np.array([layout[label].filter.span for label in labels])
    return spans.min() - margin, spans.max() + margin


def simulated_spectrum(
    general: OptimalEstimationRetriever, scene: Scene, seed: int | None, options: dict[str, Any]
) -> xr.Dataset:
    instrument = origin(general.instrument)
    window = _span(instrument, signals_in(general.channels or ()))
    spectral = general.replace(instrument=instrument.interferometer, channels=None, windows=[window])
    return spectral.simulate(scene, seed=seed, **options)


def correlated(instrument: Any, records: xr.Dataset, labels: Sequence[str], options: dict[str, Any]) -> xr.Dataset:
    """The records with signals for their spectra. One with a gap in the filter's band gets none."""
    if not hasattr(instrument, "correlate"):
        raise InputError('the measurements are spectra; set instrument = "dgc" to form MOPITT\'s signals from them')
    low, high = _span(instrument, labels)
    records = in_units(records, RADIANCE_UNITS)
    band = ((records["wavenumber"] >= low) & (records["wavenumber"] <= high)).values
    spectra = records["signal"].reset_coords(drop=True).assign_coords(wavenumber=records["wavenumber"].variable)
    whole = np.isfinite(spectra.values[..., band]).all(axis=-1, keepdims=True)
    filled = spectra.where(np.isfinite(spectra), 0).assign_attrs(units=RADIANCE_UNITS)
    signal = instrument.correlate(filled, channels=labels, **options)["signal"]
    formed = signal.dims, np.where(whole, signal.values, np.nan), signal.attrs
    return records.drop_dims("channel").assign(signal=formed).assign_coords(channel=list(labels))
