"""Cloud detection, and clearing from adjacent pixels: sections 2.2.2 and 4.2.3 of MOPITT's data validation plan.

Two pixels with shares N₁ < N₂ of one cloud have signals R₁ and R₂ on a line through the clear signal, so that
R_clear = (R₁ − N*·R₂) / (1 − N*) in every channel, with N* = N₁ / N₂. One channel's predicted clear signal gives N*.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat

from lblrt import Scene, Spectrum, Surface
from lblrt.results import BAND_UNITS, labelled
from lblrt_base.errors import InputError
from lblrt_base.model import Array, Model
from lblrt_base.provenance import stamp
from retrieval.batches import observe_many
from retrieval.common.instrument_fields import origin
from retrieval.estimation.records.measurements import as_records, in_units, with_channels
from retrieval.estimation.records.scenes import NUMBERS
from retrieval.estimation.sensor import signals_in
from retrieval.processing.globe import places, positions_km

_NEIGHBOURS = 8
_LOW_SUN_DEG = 80.0
_SAME_OVERPASS_S = 120.0
_NOISE_MARGIN = 4.0


class Sky(IntEnum):
    CLEAR = 0
    CLEARED = 1
    CLOUDY = 2
    UNKNOWN = 3


class _Cleared(NamedTuple):
    rows: Array
    partner: Array
    n_star: Array
    signal: Array
    noise: Array


class CloudFilter(Model):
    """Finds cloudy pixels by their departure from the predicted clear signals, and clears those that it can."""

    thermal: str = "5A"
    """The signal that cold cloud lowers, and that gives N*."""
    least_ratio: float = Field(default=0.95, gt=0, le=1)
    """Of that signal to its prediction, in a clear pixel. At 4.7 µm 0.95 allows a surface 1.5 K colder than given."""
    solar: str | None = "6A"
    """The signal that low cloud raises by day. It is used if it was measured."""
    most_solar_ratio: float = Field(default=1.5, gt=1)
    """Of that signal to its prediction for the record's surface_albedo, or else the retriever's albedo."""
    clearing: bool = True
    """False: cloudy pixels are only rejected."""
    neighbour_km: PositiveFloat = 35.0
    """How far apart adjacent pixels may be. MOPITT's are 22 km wide."""
    reference_km: PositiveFloat | None = 100.0
    """The warmest clear pixel this near, if there is one, corrects the prediction that gives N*."""
    most_n_star: float = Field(default=0.6, gt=0, lt=1)
    """Errors grow as 1 / (1 − N*)."""
    tolerance: PositiveFloat = 0.02
    """The relative difference allowed between two pixels' predictions, and between the results of two partners."""

    def needs(self, retriever: Any, measurements: xr.Dataset) -> list[str]:
        """The signals that a fast model must have, for the retriever and this filter.

        Args:
            retriever: The one that will be used.
            measurements: Those that it will be given.
        """
        measured = [str(label) for label in np.ravel(as_records(measurements).get("channel", []))]
        tested = [label for label in (self.thermal, self.solar) if label in measured]
        return signals_in([*(getattr(retriever, "channels", None) or measured), *tested])

    def apply(self, retriever: Any, measurements: xr.Dataset, **options: Any) -> xr.Dataset:
        """The measurements with cleared signals and their larger noise; those of rejected pixels are NaN.

        "sky" is 0 for clear, 1 for cleared, 2 for cloudy and 3 for unknown; "rejection" says why.

        Args:
            retriever: Its scene and instrument predict the clear signals.
            measurements: A Dataset, with each record's latitude and longitude.
            **options: Those of `retrieval.batches.observe_many`.
        """
        records = as_records(measurements)
        if not isinstance(getattr(retriever, "scene", None), Scene) or getattr(retriever, "instrument", None) is None:
            raise InputError('the cloud filter needs a retriever with a scene and an instrument, such as "mopitt"')
        if records["signal"].dims != ("record", "channel") or "channel" not in records.coords:
            raise InputError("the cloud filter needs a radiometer's signals, with one view in each record")
        records = in_units(records.assign(signal=records["signal"].compute()), BAND_UNITS)
        signal, labels = records["signal"].values.astype(float), [str(one) for one in records["channel"].values]
        noise = origin(retriever.instrument).noise_of(np.nan_to_num(signal), np.array(labels))
        if "noise" in records:
            stated = records["noise"].values
            noise = np.where(np.isnan(stated), noise, stated)
        measured = _column(records, self.thermal)
        predicted, why = _predicted(retriever, retriever.scene, records, self.thermal, options)
        ratio = np.where(measured > 0, measured / predicted, np.nan)
        solar_ratio = self._solar_ratio(retriever, records, labels, options)

        cold, bright = ratio < self.least_ratio, solar_ratio > self.most_solar_ratio
        sky = np.select([np.isnan(ratio), cold | bright], [Sky.UNKNOWN, Sky.CLOUDY], Sky.CLEAR).astype(np.int8)
        rejection = np.full(sky.size, "", object)
        rejection[bright] = f"cloudy: {self.solar} is too bright"
        rejection[cold] = f"cloudy: {self.thermal} is too low"
        if self.clearing:
            rejection[cold] += ", and no neighbour clears it"
        rejection[sky == Sky.UNKNOWN] = np.where(why != "", why, f"{self.thermal} is missing")[sky == Sky.UNKNOWN]
        partner, n_star = np.full(sky.size, -1), np.full(sky.size, np.nan)
        if self.clearing and cold.any():
            rows = np.flatnonzero(cold)
            anchor = self._anchor(records, rows, ratio, sky == Sky.CLEAR)
            found = self._clear(records, rows, signal, noise, measured, predicted, anchor)
            partner[found.rows], n_star[found.rows] = found.partner, found.n_star
            signal[found.rows], noise[found.rows] = found.signal, found.noise
            sky[found.rows], rejection[found.rows] = Sky.CLEARED, ""
        signal[sky > Sky.CLEARED] = np.nan

        meanings = {
            "flag_values": np.array(list(Sky), np.int8),
            "flag_meanings": " ".join(one.name.lower() for one in Sky),
        }
        findings = {
            "sky": ("record", sky, {"units": "1", "long_name": "what the cloud filter found", **meanings}),
            "rejection": ("record", rejection, {"long_name": "why the signals were rejected"}),
            "thermal_ratio": labelled("record", ratio, "1", f"{self.thermal} over its clear-sky prediction"),
            "solar_ratio": labelled("record", solar_ratio, "1", "solar signal over its clear-sky prediction"),
            "n_star": labelled("record", n_star, "1", "cloud cover over that of the partner"),
            "partner": labelled("record", partner, "1", "place of the record that cleared this one, or -1"),
        }
        along = ("record", "channel")
        cleared = records.assign(
            signal=labelled(along, signal, BAND_UNITS, "signal of the clear sky"),
            noise=labelled(along, noise, BAND_UNITS, "standard deviation of the signal's noise"),
        )
        cleared.encoding = dict(measurements.encoding)
        return cleared.assign_coords(findings).assign_attrs(stamp(cloud_filter=self))

    def _solar_ratio(self, retriever: Any, records: xr.Dataset, labels: list[str], options: dict[str, Any]) -> Array:
        ratio, scene = np.full(records.sizes["record"], np.nan), retriever.scene
        zenith = records.get("solar_zenith_deg", scene.sun.zenith_deg if scene.sun else 180)
        day = np.flatnonzero(np.broadcast_to(np.asarray(zenith) < _LOW_SUN_DEG, ratio.shape))
        if self.solar not in labels or not day.size:
            return ratio
        # Sunlight is reflected once, so the signal is the albedo times that of a white surface.
        sunlit = records.isel(record=day).drop_vars("surface_emissivity", errors="ignore")
        white = scene.replace(surface=Surface(emissivity=0))
        predicted = _predicted(retriever, white, sunlit, str(self.solar), options)[0]
        albedo = getattr(retriever, "albedo", 0.2)
        if isinstance(emissivity := scene.surface.emissivity, Spectrum):
            band = origin(retriever.instrument).layout()[self.solar].filter.span
            albedo = 1 - emissivity.at(np.array(band)).mean()
        albedo = np.asarray(sunlit.get("surface_albedo", albedo))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio[day] = _column(sunlit, str(self.solar)) / (predicted * albedo)
        return ratio

    def _anchor(self, records: xr.Dataset, rows: Array, ratio: Array, is_clear: Array) -> Array:
        """The factor on these pixels' predictions. Errors in the given surface and air are alike over a region."""
        if self.reference_km is None:
            return np.ones(rows.size)
        near = _neighbours(records, rows, self.reference_km, is_clear)
        warmest = np.fmax.reduce(np.where(is_clear[near], ratio[near], np.nan), axis=1)
        return np.nan_to_num(warmest, nan=1)

    def _clear(
        self,
        records: xr.Dataset,
        rows: Array,
        signal: Array,
        noise: Array,
        measured: Array,
        predicted: Array,
        anchor: Array,
    ) -> _Cleared:
        """Each pixel is cleared by its cloudiest neighbour, unless another that could clear it disagrees."""
        near = _neighbours(records, rows, self.neighbour_km, measured > 0)
        pixel = rows[:, None]
        clear = anchor[:, None] * predicted[pixel]
        with np.errstate(divide="ignore", invalid="ignore"):
            n_star = (clear - measured[pixel]) / (clear - measured[near])
        fits = (n_star > 0) & (n_star <= self.most_n_star)
        fits &= np.abs(predicted[near] / predicted[pixel] - 1) <= self.tolerance
        fits &= (np.isfinite(signal[near]) | np.isnan(signal[pixel])).all(axis=-1)
        share = np.where(fits, n_star, np.nan)[..., None]
        estimates = (signal[pixel] - share * signal[near]) / (1 - share)  # (pixel, neighbour, channel)
        errors = np.hypot(noise[pixel], share * noise[near]) / (1 - share)
        best = np.arange(rows.size), np.where(fits, n_star, np.inf).argmin(axis=1)
        best_estimate = estimates[best][:, None]
        allowed = self.tolerance * np.abs(best_estimate) + _NOISE_MARGIN * errors
        disputed = (np.abs(estimates - best_estimate) > allowed).any(axis=(1, 2))
        good = fits.any(axis=1) & ~disputed
        return _Cleared(rows[good], near[best][good], n_star[best][good], estimates[best][good], errors[best][good])


def _column(records: xr.Dataset, label: str) -> Array:
    return with_channels(records[["signal"]], [label])["signal"].values[:, 0].astype(float)


def _predicted(
    retriever: Any, scene: Scene, records: xr.Dataset, label: str, options: dict[str, Any]
) -> tuple[Array, Array]:
    """The clear signal of each record, or NaN and the reason."""
    inputs = {
        name: one for name, one in records.variables.items() if name in (*NUMBERS, "atmosphere") or "level" in one.dims
    }
    scenes = xr.Dataset(inputs, {"record": np.arange(records.sizes["record"])})
    clear = observe_many(
        retriever.instrument, scenes, scene=scene.replace(cloud=None), channels=[label], keep="signal", **options
    )
    values = clear["signal"].values[:, 0] if "signal" in clear else np.full(scenes.sizes["record"], np.nan)
    return np.where(values > 0, values, np.nan), np.where(np.isnan(values), clear["reason"].values, "")


def _neighbours(records: xr.Dataset, rows: Array, reach_km: float, among: Array) -> Array:
    """(row, neighbour): the nearest of some pixels in the same overpass. Where there are too few, the pixel itself."""
    from scipy.spatial import KDTree

    points = positions_km(*places(records))
    if "time" in records.variables:
        times = records["time"].values
        if times.dtype.kind != "M":
            raise InputError(
                'the records\' time must be dates; in netCDF give it units such as "seconds since 2021-01-01"'
            )
        seconds = (times - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")
        # A fourth axis, on which the seconds within a scan count for little and the next orbit is out of reach.
        points = np.column_stack([points, seconds * reach_km / _SAME_OVERPASS_S])
    known = np.isfinite(points.sum(axis=1))
    near = np.repeat(rows[:, None], _NEIGHBOURS + 1, axis=1)
    located = known[rows]
    candidates = np.flatnonzero(known & among)
    if located.any() and candidates.size:
        tree = KDTree(points[candidates])
        _, found = tree.query(points[rows[located]], _NEIGHBOURS + 1, distance_upper_bound=reach_km)
        exists = found < candidates.size  # the tree marks a missing neighbour with its own size
        near[located] = np.where(exists, candidates.take(found, mode="clip"), near[located])
    return near
