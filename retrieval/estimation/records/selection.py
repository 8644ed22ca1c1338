"""Which of the measurements are used."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import AfterValidator, BeforeValidator

from instruments import SlitSpectrometer
from instruments.kinds.slit_spectrometer import with_channels_at
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from lblrt_base.spectral_units import Wavenumber, ends_of

_SAME_DECIMALS = 6  # of a wavenumber


def _in_wavenumbers(span: Any) -> Any:
    return ends_of(*span) if isinstance(span, list | tuple) and len(span) == 2 else span


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise InputError(f"a range from {span[0]:g} to {span[1]:g} cm-1 is empty; give [start, stop]")
    return span


def _one_or_more(spans: Any) -> Any:
    return [spans] if isinstance(spans, list | tuple) and len(spans) == 2 and np.isscalar(spans[0]) else spans


def _distinct(labels: tuple[str, ...]) -> tuple[str, ...]:
    if not labels or len(set(labels)) < len(labels) or any(label.count("/") > 1 for label in labels):
        raise InputError('list one or more channels, each once; write a ratio as "2D/2A"')
    return labels


Span = Annotated[tuple[Wavenumber, Wavenumber], BeforeValidator(_in_wavenumbers), AfterValidator(_ascending)]
Spans = Annotated[tuple[Span, ...], BeforeValidator(_one_or_more)]
Labels = Annotated[tuple[str, ...], AfterValidator(_distinct)]


def window_numbers(wavenumber: Array, windows: Sequence[Span], masks: Sequence[Span]) -> Array:
    """For each point, the first window that holds it (0 if there are none), or −1 if it is not used."""
    numbers = np.full(wavenumber.size, -1 if windows else 0)

    def inside(span: Span) -> Array:
        return (wavenumber >= span[0] - 1e-9) & (wavenumber <= span[1] + 1e-9)

    for number in reversed(range(len(windows))):
        numbers[inside(windows[number])] = number
    for mask in masks:
        numbers[inside(mask)] = -1
    for number in range(max(len(windows), 1)):
        if number not in numbers:
            place = "from {:g} to {:g} cm-1".format(*windows[number]) if windows else "outside the masks"
            raise InputError(
                f"there is no point {place}; the spectrum covers {wavenumber.min():g} to {wavenumber.max():g} cm-1"
            )
    return numbers


def within(records: xr.Dataset, windows: Sequence[Span], masks: Sequence[Span]) -> tuple[xr.Dataset, Array]:
    """The points that are used, and the number of each one's window."""
    wavenumber = records["wavenumber"].values.astype(float)
    if not wavenumber.size or not np.isfinite(wavenumber).all():
        raise InputError("the measurements need a finite wavenumber for each point")
    numbers = window_numbers(wavenumber, windows, masks)
    return records.isel(channel=numbers >= 0), numbers[numbers >= 0]


def at_measured_points(
    instrument: SlitSpectrometer, records: xr.Dataset, windows: Sequence[Span], masks: Sequence[Span]
) -> tuple[SlitSpectrometer, xr.Dataset]:
    """A slit can lie anywhere, so if its channels are not the measured points, they move to those in its windows."""
    fitted = within(records, windows, masks)[0]["wavenumber"].values.astype(float)
    own = np.concatenate([comb.wavenumber(np.array(comb.numbers)) for comb in instrument.combs()])
    if np.isin(fitted.round(_SAME_DECIMALS), own.round(_SAME_DECIMALS)).all():
        return instrument, records
    measured = records["wavenumber"].values.astype(float)
    moved = with_channels_at(instrument, measured)
    used = np.isin(measured, np.concatenate([window.points for window in moved.windows.values()]))
    return moved, records.isel(channel=used)
