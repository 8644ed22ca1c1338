"""Coincidences of soundings and measured profiles, and their statistics: section 2.4 of MOPITT's validation plan."""

import os
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat, field_validator

from lblrt.results import Variables, labelled
from lblrt_base.errors import InputError
from lblrt_base.limits import Limit
from lblrt_base.model import Array, Model
from lblrt_base.overrides import TableFile, TableLike
from lblrt_base.provenance import stamp
from retrieval.common.records import inherited_attrs
from retrieval.processing.globe import distance_km, places, positions_km
from retrieval.processing.soundings import Soundings, each_file
from retrieval.validation.correlative import MeasuredProfile, profiles_from, read_profiles
from retrieval.validation.smoothing import Extension, smooth
from spectroscopy import canonical_gas

PAIRS = Limit(1_000_000, "pairs of a sounding and a profile", "narrow distance_km or hours")
_CARRIED = ("", "_error", "_prior", "_pressure_hpa", "_column", "_column_error", "_column_prior", "_dofs")
_HOUR = np.timedelta64(3600, "s")


class _Miss(NamedTuple):
    """The sounding nearest to a profile that has no match."""

    excess: float  # its distance or its delay over the limit, whichever is the larger
    km: float
    hours: float


class Comparison(Model):
    """Which soundings go with a measured profile, and how that is extended."""

    gas: str = "CO"
    """As the soundings and the profiles name it."""
    distance_km: PositiveFloat = 22.0
    """From the profile's middle. The default is the width of a MOPITT pixel."""
    hours: PositiveFloat = 1.0
    """From the profile's middle, either way, in hours."""
    reach_hpa: float | None = Field(default=None, gt=0)
    """Leave out profiles that do not reach up to this pressure."""
    below: Extension = "hold"
    """Under the lowest sample: its value, or the sounding's prior."""
    above: Extension = "prior"
    """Likewise over the highest."""
    average: bool = True
    """A profile's soundings are averaged and count once. False: each pair counts, though they are not independent."""

    _named = field_validator("gas")(staticmethod(canonical_gas))

    def run(self, soundings: Soundings, profiles: Iterable[MeasuredProfile] | TableLike | xr.Dataset) -> xr.Dataset:
        """Each good sounding beside the smoothed profile, along "pair"; and their bias, scatter and correlation.

        Args:
            soundings: One or several results of ours, or MOPITT level 2 files.
            profiles: A file that `read_profiles` takes, also as ``{"file": ..., "columns": ..., "units": ...}``; or a
                list of `MeasuredProfile`.
        """
        if isinstance(profiles, str | os.PathLike | dict | TableFile):
            path, overrides = TableFile.named_by(profiles)
            profiles = profiles_from(path, self.gas, None, overrides)
        elif isinstance(profiles, xr.Dataset):
            profiles = read_profiles(profiles, self.gas)
        measured = [one for one in profiles if one.pressure_hpa.min() <= (self.reach_hpa or np.inf)]
        if not measured:
            raise InputError(
                "there are no profiles" + (f" that reach {self.reach_hpa:g} hPa" if self.reach_hpa else "")
            )
        pieces, sources, origins, count = [], [], [], 0
        misses: list[_Miss] = []
        for result in each_file(soundings):
            origins.append(result.attrs)
            sources.append(result.encoding.get("source", "a result in memory"))
            for number, rows, labels in self._coincidences(result, measured, misses):
                count += rows.size
                PAIRS.check(count)
                file = np.full(rows.size, len(sources) - 1)
                labels["file"] = labelled("record", file, "1", "place among the sources")
                pieces.append(self._pairs(result.isel(record=rows), measured[number]).assign_coords(labels))
        if not pieces:
            nearest = ""
            if misses:
                miss = min(misses)
                nearest = f"; the nearest is {miss.km:,.0f} km and {miss.hours:,.1f} h away"
            raise InputError(
                f"no good sounding is within {self.distance_km:g} km and {self.hours:g} h of a profile{nearest}. "
                "Widen the distance or the hours, or give other days"
            )
        if len({(tuple(piece.data_vars), piece.sizes.get(f"{self.gas}_level")) for piece in pieces}) > 1:
            raise InputError("the soundings' files have different levels; compare them apart")
        pairs = xr.concat(pieces, "record").rename(record="pair")
        matched = np.unique(pairs["profile"]).size
        attrs = stamp(result_kind="comparison", comparison=self, sources=sources, gas=self.gas) | {
            "profiles": len(measured),
            "matched": matched,
        }
        return pairs.assign(self._statistics(pairs)).assign_attrs(inherited_attrs(origins) | attrs)

    def _coincidences(
        self, result: xr.Dataset, profiles: list[MeasuredProfile], misses: list[_Miss]
    ) -> Iterator[tuple[int, Array, Variables]]:
        """For each profile with a match: its number, its soundings' rows, and their labels. Others join ``misses``."""
        if "time" not in result.variables or result["time"].dtype.kind != "M" or result["time"].dims != ("record",):
            raise InputError("each sounding needs a time, as a date; give one with the measurements")
        (latitude, longitude), times = places(result), result["time"].values
        good = np.flatnonzero((result["flag"].values == 0) & np.isfinite(latitude) & ~np.isnat(times))
        good = good[np.argsort(times[good], kind="stable")]
        points, clock = positions_km(latitude[good], longitude[good]), _hours(times[good])
        if not good.size:
            return
        for number, profile in enumerate(profiles):
            when = _hours(np.datetime64(profile.time))
            where = positions_km(np.array(profile.latitude), np.array(profile.longitude))
            # One more on each side, so that there is always a miss to report.
            first = max(clock.searchsorted(when - self.hours) - 1, 0)
            during = slice(first, clock.searchsorted(when + self.hours, "right") + 1)
            away, later = distance_km(points[during], where), clock[during] - when
            excess = np.maximum(away / self.distance_km, np.abs(later) / self.hours)
            if not (near := np.flatnonzero(excess <= 1 + 1e-9)).size:
                best = excess.argmin()
                misses.append(_Miss(excess[best], away[best], abs(later[best])))
                continue
            near = near[np.argsort(good[during][near])]
            rows = good[during][near]
            yield number, rows, {
                "profile": labelled("record", np.full(rows.size, number), "1", "number of the measured profile"),
                "profile_name": ("record", np.full(rows.size, profile.name, object), {"long_name": "its name"}),
                "reach_hpa": labelled("record", np.full(rows.size, profile.pressure_hpa.min()), "hPa", "its top"),
                "sounding": labelled("record", rows, "1", "place of the sounding in its file"),
                "time": ("record", times[rows], {"long_name": "time of the sounding (UTC)"}),
                "latitude": labelled("record", latitude[rows], "degrees_north", "latitude of the sounding"),
                "longitude": labelled("record", longitude[rows], "degrees_east", "longitude of the sounding"),
                "distance_km": labelled("record", away[near], "km", "distance from the profile"),
                "delay_h": labelled("record", later[near], "h", "time from the profile to the sounding"),
            }  # fmt: skip

    def _pairs(self, soundings: xr.Dataset, profile: MeasuredProfile) -> xr.Dataset:
        smoothed = smooth(soundings, profile, self.gas, below=self.below, above=self.above)
        endings = [end for end in _CARRIED if f"{self.gas}_smoothed" in smoothed or end.startswith("_column")]
        names = [self.gas + end for end in endings if self.gas + end in soundings]
        for name in (self.gas, f"{self.gas}_column"):
            if f"{name}_smoothed" in smoothed and name not in names:
                raise InputError(f"the soundings have no {name}; keep it when retrieving")
        return smoothed.assign({name: soundings[name].variable.compute() for name in names})

    def _statistics(self, pairs: xr.Dataset) -> Variables:
        variables = Variables()
        for name in (self.gas, f"{self.gas}_column"):
            if f"{name}_smoothed" not in pairs:
                continue
            retrieved, smoothed, prior = (self.cases(pairs, name + end) for end in ("", "_smoothed", "_prior"))
            difference, units = retrieved - smoothed, pairs[name].attrs.get("units", "1")
            contents = {
                "count": (np.isfinite(difference).sum(axis=0), "1", "profiles" if self.average else "pairs"),
                "bias": (_mean(difference), units, "mean of retrieved less smoothed"),
                "scatter": (_deviation(difference), units, "standard deviation of retrieved less smoothed"),
                "bias_percent": (_mean(100 * difference / smoothed), "%", "mean relative difference"),
                "scatter_percent": (_deviation(100 * difference / smoothed), "%", "its standard deviation"),
                "correlation": (_correlation(retrieved, smoothed), "1", "Pearson's r of retrieved and smoothed"),
                "anomaly_correlation": (
                    _correlation(retrieved / prior, smoothed / prior),
                    "1",
                    "likewise of their ratios to the prior, which both contain",
                ),
            }
            dims = tuple(map(str, pairs[name].dims[1:]))
            variables |= {f"{name}_{key}": labelled(dims, *content) for key, content in contents.items()}
        return variables

    def cases(self, pairs: xr.Dataset, name: str) -> Array:
        """The values of one variable that the statistics count: for each profile, or for each pair.

        Args:
            pairs: A result of `run`.
            name: The variable.
        """
        values, profile = pairs[name].values, pairs["profile"].values
        return np.array([_mean(values[profile == one]) for one in np.unique(profile)]) if self.average else values


def _hours(times: Array | np.datetime64) -> Array:
    return np.asarray((times - np.datetime64("2000-01-01")) / _HOUR)


def _mean(values: Array, lost: int = 0) -> Array:
    """Along the first axis, without NaN; ``lost`` degrees of freedom."""
    count = np.isfinite(values).sum(axis=0) - lost
    return np.nansum(values, axis=0) / np.where(count > 0, count, np.nan)


def _deviation(values: Array) -> Array:
    return np.sqrt(_mean((values - _mean(values)) ** 2, 1))


def _correlation(first: Array, second: Array) -> Array:
    """NaN for fewer than three cases, or values that differ only by rounding."""
    scale = _deviation(first) * _deviation(second)
    varies = [_deviation(values) > 1e-10 * np.abs(_mean(values)) for values in (first, second)]
    is_telling = (np.isfinite(first).sum(axis=0) > 2) & varies[0] & varies[1]
    return _mean((first - _mean(first)) * (second - _mean(second)), 1) / np.where(is_telling, scale, np.nan)
