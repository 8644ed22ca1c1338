"""An instrument's response, and the choice of channels and options that it is made for."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pydantic import model_validator

from instruments.parts.band import Band
from lblrt import Options
from lblrt.settings import physics_in
from lblrt_base.model import Array, Model
from lblrt_base.spectral_units import Wavenumber, with_ends

Channels = str | int | slice | Iterable[Any] | None
"""Labels of channels; for a spectrometer also names of windows, and slices of wavenumber. None: all that can work."""


class Range(Model):
    """Wavenumbers in cm⁻¹: what a slice of channels becomes in an instrument's field, and in a run file."""

    start: float | Wavenumber | None = None
    """In cm⁻¹, or text with a unit."""
    stop: float | Wavenumber | None = None
    """In cm⁻¹, or text with a unit."""

    @model_validator(mode="before")
    @classmethod
    def _in_wavenumbers(cls, fields: Any) -> Any:
        return with_ends(fields)


class Response(NamedTuple):
    """An instrument's chosen channels, for given line data."""

    bands: Sequence[Band]
    channels: Array
    """The labels of all bands, in the order of a result."""
    left_out: Mapping[str, str] = {}
    """Labels, with the reason for each."""
    caveats: Sequence[str] = ()

    def join(self, by_band: Sequence[Array]) -> Array:
        """One array for each band, joined on the last axis in the order of ``channels``."""
        labels = np.concatenate([band.channels for band in self.bands])
        values = np.concatenate(by_band, axis=-1)
        if np.array_equal(labels, self.channels):
            return values
        order = np.argsort(labels)
        return values[..., order[labels.searchsorted(self.channels, sorter=order)]]


def listed(channels: Channels) -> list[Any]:
    values = np.asarray(channels).tolist() if isinstance(channels, xr.DataArray | np.ndarray) else channels
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def resolved(options: Options) -> Options:
    """Checked, and with line files read once for all bands."""
    return physics_in(options).options() | {"progress": options.get("progress")}
