"""A channel's signal as a mean radiance and a brightness temperature."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import xarray as xr

from lblrt import brightness_temperature, planck
from lblrt.results import RADIANCE_UNITS, Variables, labelled
from lblrt_base.model import Array

_KELVIN = np.geomspace(60, 10_000, 48)
_BINS = 200  # over which Planck's function is summed under a response
_LEAST_NET_SHARE = 0.8  # of a response's absolute area; a balanced one, with both signs, has no mean


class _Joiner(Protocol):
    def join(self, by_band: Sequence[Array]) -> Array: ...


class Means(NamedTuple):
    """Arrays with channels on the last axis."""

    area: Array
    """Under the response; NaN for a balanced one."""
    centre: Array
    """Its mean wavenumber."""
    apparent_k: Array | None
    """(temperature, channel): of each black body, the brightness temperature of its mean radiance at the centre.

    None for channels so narrow that this is its own temperature.
    """

    @classmethod
    def of_points(cls, wavenumber: Array) -> Self:
        return cls(np.ones(wavenumber.size), wavenumber, None)

    @classmethod
    def of_weights(cls, wavenumber: Array, weights: Array) -> Self:
        """``weights`` are (channel, point)."""
        starts = np.unique(np.linspace(0, wavenumber.size, _BINS, endpoint=False).astype(int))
        area, centre, apparent_k = np.full(len(weights), np.nan), np.full(len(weights), wavenumber.mean()), []
        for channel, row in enumerate(weights):
            radiance = planck(centre[channel], _KELVIN)
            if abs(row.sum()) > _LEAST_NET_SHARE * abs(row).sum():
                area[channel], centre[channel] = row.sum(), row @ wavenumber / row.sum()
                sizes = np.add.reduceat(abs(row), starts)
                places = np.add.reduceat(abs(row) * wavenumber, starts)[sizes > 0] / sizes[sizes > 0]
                radiance = planck(places, _KELVIN[:, None]) @ np.add.reduceat(row, starts)[sizes > 0] / area[channel]
            apparent_k.append(brightness_temperature(centre[channel], radiance))
        return cls(area, centre, np.transpose(apparent_k))

    @classmethod
    def joined(cls, response: _Joiner, by_band: Sequence[Any]) -> Self | None:
        """None if a band has none."""
        if not all(by_band):
            return None
        return cls(*(response.join(parts) for parts in zip(*by_band, strict=True)))

    def variables(self, sums: Mapping[str, xr.Variable]) -> Variables:
        """From the weighted sums "signal" and "transmittance", as far as they are there."""
        found = {}
        if "signal" in sums:
            along, radiance = tuple(map(str, sums["signal"].dims)), sums["signal"].values / self.area
            found["mean_radiance"] = labelled(along, radiance, RADIANCE_UNITS, "mean radiance under the response")
            found["brightness_temperature"] = labelled(
                along, self._kelvin(radiance), "K", "brightness temperature", "brightness_temperature"
            )
        if "transmittance" in sums:
            along = tuple(map(str, sums["transmittance"].dims))
            # An interferometer's line shape rings past both ends.
            mean = (sums["transmittance"].values / self.area).clip(0, 1)
            found["mean_transmittance"] = labelled(along, mean, "1", "mean transmittance under the response")
        return found

    def _kelvin(self, radiance: Array) -> Array:
        """Of the black body that would give the same signal; NaN where none would."""
        kelvin = np.where(radiance > 0, brightness_temperature(self.centre, radiance), np.nan)
        for channel, apparent_k in enumerate(() if self.apparent_k is None else self.apparent_k.T):
            seen = apparent_k > 0  # a cold body underflows in the visible
            kelvin[..., channel] *= np.interp(kelvin[..., channel], apparent_k[seen], _KELVIN[seen] / apparent_k[seen])
        return kelvin
