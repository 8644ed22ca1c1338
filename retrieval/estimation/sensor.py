"""Any instrument, or the monochromatic spectrum, as one flat vector of measurements with its derivatives."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from instruments.fast import FastModel
from instruments.kinds.interferometer import FourierSpectrometer
from instruments.observing import prepare
from instruments.parts.prepared import Wanted
from lblrt.line_by_line import KEPT_BYTES, Reuse
from lblrt.results import Variables, labelled
from lblrt.scene import Backlit
from lblrt.stack.scenes import Scenes
from lblrt.views import pointing
from lblrt_base.caveats import Caveat, report
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from retrieval.common.instrument_fields import Rescaled, origin

_SAME_POINT = 0.05  # of the spacing
_SPLINE_DEGREE, _MARGIN_POINTS = 7, 12  # near enough to sinc interpolation for a spectrum sampled past Nyquist's rate
_MOST_CORRELATED = 3000
# Of a combination of signals. Those with less, as in an oversampled spectrum, hold only rounding and model error.
_LEAST_VARIANCE = 1e-4


class Choice(NamedTuple):
    """Which measurements of which instrument are wanted."""

    instrument: Any
    chosen: Array
    """Labels, or wavenumbers."""
    window: Array
    """The number of each one's window."""
    options: Any
    kept_bytes: float = KEPT_BYTES

    def name_of(self, measurement: int | np.integer, count: int) -> str:
        """The words for one of ``count`` measurements."""
        view, place = divmod(int(measurement), self.chosen.size)
        name = f"the point at {self.chosen[place]:.4f} cm-1" if self.chosen.dtype.kind == "f" else self.chosen[place]
        return f"{name} of view {view + 1}" if count > self.chosen.size else str(name)

    @property
    def fast_model(self) -> FastModel | None:
        own = self.instrument.instrument if isinstance(self.instrument, Rescaled) else self.instrument
        return own if isinstance(own, FastModel) else None


class Reading(NamedTuple):
    """The forward model's answer for a stack."""

    signal: Array
    """(record, measurement)"""
    noise: Array
    """The instrument's own. For a ratio, still to be divided by the measured denominator."""
    derivatives: dict[str, Array]
    """By field: (record, measurement, knot or 1); for a change to the line shape, (record, measurement)."""
    failures: Mapping[int, str]
    """Why a row's signals are NaN."""
    outside: Mapping[int, str]
    """Why a row is outside a fast model's range."""
    provenance: Callable[[], dict[Any, Any]]


def signals_in(labels: Iterable[str]) -> list[str]:
    """The signals that these channels need. A label such as "2D/2A" is the ratio of two."""
    return list(dict.fromkeys(signal for label in labels for signal in label.split("/")))


class Sensor:
    """The measurements are the chosen channels of the first view, then those of the second, and so on."""

    def __init__(self, choice: Choice, scenes: Scenes, fields: Collection[str], varying: Collection[str]) -> None:
        """It is prepared for these scenes. ``fields`` may be asked for, and those that are ``varying`` will change."""
        self.instrument, chosen, window, options, kept_bytes = self.choice = choice
        spectral, is_rescaled = chosen.dtype.kind == "f", isinstance(self.instrument, Rescaled)
        own = self.instrument.instrument if is_rescaled else self.instrument
        channels = _stretches(chosen) if spectral else signals_in(chosen)
        self._prepared = prepare(own, scenes, channels, options, fields, Reuse(varying, kept_bytes))
        self.derives, self._scenes = self._prepared.derives, scenes
        self.interferometer = own if isinstance(own, FourierSpectrometer) and self.derives("shift") else None
        """The one whose line shape a retrieval can change."""
        self._probe = probe = self._prepared.sample()
        is_pure_number = is_rescaled or isinstance(scenes.shared, Backlit)
        self.units = "1" if is_pure_number else str(probe["signal"].attrs.get("units", "1"))
        self.has_noise = bool(probe["noise"].values.any())
        self._views = np.size(pointing(scenes.scene(0).view if scenes.numbers else scenes.shared.view)[1])
        self._axis = probe["wavenumber"].values if "wavenumber" in probe.coords else None
        self._stretch = _stretch_numbers(probe) if self._axis is not None else None
        self._unit = self.instrument.unit_at(self._axis) if is_rescaled else None
        # Each measurement is the probe's channel _upper, divided by the channel _lower unless that is −1.
        if spectral:
            self._upper, self._lower = _nearest(self._axis, chosen), np.full(chosen.size, -1)
            chosen, self._centre = self._axis[self._upper], self._axis[self._upper]  # type: ignore[index]
            if not window.any():
                window = self._stretch[self._upper]  # type: ignore[index]
        else:
            places = {str(label): place for place, label in enumerate(probe["channel"].values)} | {"": -1}
            self._upper, self._lower = (
                np.array([places[label.partition("/")[part]] for label in chosen]) for part in (0, 2)
            )
            self._centre = probe["centre"].values[self._upper] if "centre" in probe.coords else None
        if (is_ratio := self._lower >= 0).any():
            self.units = "1" if is_ratio.all() else f"{self.units} or 1"
        self._chosen = chosen
        self.window = np.tile(window, self._views)
        self.wavenumber = np.tile(chosen, self._views) if spectral else None
        if np.unique(self._upper).size < chosen.size and spectral:
            raise InputError("two measurements have the same wavenumber; keep one, or give each its own record")

    def coordinates(self) -> Variables:
        if self.wavenumber is None:
            labels = {"channel": ("measurement", np.tile(self._chosen, self._views), {"long_name": "channel"})}
        else:
            labels = {
                "wavenumber": labelled("measurement", self.wavenumber, "cm-1", "vacuum wavenumber"),
                "window": labelled("measurement", self.window, "1", "number of the spectral window"),
            }
        views = np.arange(self._views).repeat(self._chosen.size)
        return labels | ({"view_number": labelled("measurement", views, "1", "view")} if self._views > 1 else {})

    def observe(
        self,
        scenes: Scenes,
        fields: Sequence[str] = (),
        line_shape: Mapping[str, Array] | None = None,
        summed: Collection[str] = (),
    ) -> Reading:
        """Each change to the ``line_shape`` is (record, measurement), and the same throughout a window."""
        line_shape = line_shape or {}
        # An interferometer's own shift is exact however its spectrum is sampled. It takes one record at a time.
        own = {name: self._by_channel(change[0]) for name, change in line_shape.items() if self.derives(name)}
        seen, names = self._prepared.evaluate(scenes, Wanted(fields, own, summed)), ["signal", *fields, *own]
        noise = seen.values["noise"]
        blocks = [seen.values[name].reshape(len(noise), -1, noise.shape[1]) for name in names]
        rows = np.concatenate(blocks, axis=1, dtype=float)
        if self._unit is not None:
            rows, noise = rows / self._unit, noise / self._unit
        picked, slopes = None, {}
        if line_shape and not own:
            shifts = line_shape["shift"].reshape(len(rows), -1)
            picked, slopes["shift"] = map(np.array, zip(*map(self._resampled, rows, shifts), strict=True))
        picked, sigma = self._measurements(rows, noise, picked)
        by_measurement = picked.mT.reshape(len(scenes), self.window.size, -1)
        parts = np.split(by_measurement, np.cumsum([block.shape[1] for block in blocks])[:-1], axis=2)
        derivatives = dict(zip(names, parts, strict=True))
        signal = derivatives.pop("signal")[..., 0]
        derivatives |= {name: slopes.get(name, derivatives.get(name)).reshape(signal.shape) for name in line_shape}  # type: ignore[union-attr]
        return Reading(signal, sigma.reshape(signal.shape), derivatives, seen.failures, seen.outside, seen.provenance)

    def _by_channel(self, change: Array) -> Array:
        """Each of the instrument's channels takes the value of the nearest measurement."""
        order = np.argsort(self._chosen)
        ordered = self._chosen[order]
        return change[order[((ordered[1:] + ordered[:-1]) / 2).searchsorted(self._axis)]]

    def _measurements(self, rows: Array, noise: Array, picked: Array | None = None) -> tuple[Array, Array]:
        """The chosen signals and their ratios. ``rows`` is (record × view, signal and Jacobians, channel)."""
        picked = rows[..., self._upper] if picked is None else picked
        sigma = noise[:, self._upper]
        if (ratio := self._lower >= 0).any():
            upper, lower = picked[..., ratio], rows[..., self._lower[ratio]]
            quotient = upper[:, :1] / lower[:, :1]
            sigma[:, ratio] = np.hypot(sigma[:, ratio], quotient[:, 0] * noise[:, self._lower[ratio]])
            picked[..., ratio] = np.concatenate([quotient, (upper - quotient * lower)[:, 1:] / lower[:, :1]], axis=1)
        return picked, sigma

    def _resampled(self, rows: Array, shift: Array) -> tuple[Array, Array]:
        """One view's rows at the chosen wavenumbers less their shift, and the signal's derivative by that shift."""
        from scipy.interpolate import make_interp_spline

        axis, stretches = np.asarray(self._axis), np.asarray(self._stretch)
        picked, slope = np.empty((len(rows), shift.size)), np.empty(shift.size)
        for stretch in np.unique(stretches[self._upper]):
            known, wanted = stretches == stretch, stretches[self._upper] == stretch
            # Mirrored through its ends, which keeps a high degree from swinging there.
            points = np.pad(axis[known], _MARGIN_POINTS, "reflect", reflect_type="odd")
            values = np.pad(rows[..., known], [(0, 0), (_MARGIN_POINTS,) * 2], "reflect", reflect_type="odd")
            at = self._chosen[wanted] - shift[wanted]
            if at.min() < points[0] or at.max() > points[-1]:
                raise InputError(f"the shift is past {_MARGIN_POINTS} points; correct the wavenumbers first")
            spline = make_interp_spline(points, values, _SPLINE_DEGREE, axis=-1)
            picked[..., wanted], slope[wanted] = spline(at), -spline(at, 1)[0]
        return picked, slope

    def correlation(self) -> tuple[Array, Array] | None:
        """The root of one view's noise correlation, and its inverse. None if the signals are independent."""
        covariance_of = getattr(self.instrument, "noise_covariance", None)
        if covariance_of is None:
            return None
        if self._probe.sizes["channel"] > _MOST_CORRELATED:
            sample = covariance_of(self._probe.isel(channel=slice(2)))
            if abs(sample[0, 1]) > 0.01 * sample[0, 0]:
                problem = (
                    f"the noise of over {_MOST_CORRELATED:,} channels is taken as independent, though neighbours are "
                    "correlated, so errors are understated"
                )
                report([Caveat(problem, "choose narrower windows, or set correlated_noise = false")])
            return None
        probe, ratio = self._probe, self._lower >= 0
        if ratio.any():  # only then does the correlation depend on the signals
            probe = self._prepared.sample(self._prepared.evaluate(self._scenes).values["signal"][0].astype(float))
        raw, signal = covariance_of(probe), probe["signal"].values
        if np.count_nonzero(raw) <= signal.size and self.wavenumber is not None:
            return None
        mixing = np.eye(signal.size)[self._upper]
        mixing[ratio, self._lower[ratio]] -= signal[self._upper[ratio]] / signal[self._lower[ratio]]
        covariance = mixing @ raw @ mixing.T
        sigma = np.sqrt(np.diag(covariance))
        if not sigma.all():
            return None
        correlation = covariance / sigma / sigma[:, None]
        if np.abs(correlation - np.eye(sigma.size)).max() < 1e-6:
            return None
        values, vectors = np.linalg.eigh(correlation)
        kept = values > _LEAST_VARIANCE
        return vectors * np.sqrt(values.clip(0)), (vectors[:, kept] / np.sqrt(values[kept])).T

    def gain_errors(self, shared: bool) -> Array:
        """(measurement, gain): d ln(measurement) / d ln(gain). Signals such as 5A and 5D share a detector."""
        if self.wavenumber is not None:
            return (self.window[:, None] == np.unique(self.window)).astype(float)
        labels = [str(label) for label in self._probe["channel"].values]
        if shared:
            one_spectrum = hasattr(origin(self.instrument), "interferometer")
            labels = ["all" if one_spectrum else re.sub(r"(?<=\d)\D+$", "", label) for label in labels]
        owners = np.array([*labels, ""])
        member = (owners[:, None] == np.unique(owners[:-1])).astype(float)
        return np.tile(member[self._upper] - member[self._lower], (self._views, 1))

    def centres(self) -> Array:
        if self._centre is None:
            raise InputError(
                "this instrument does not give its channels' wavenumbers; use calibration, not calibration_k"
            )
        return np.tile(self._centre, self._views)


def _stretches(wavenumber: Array) -> list[slice]:
    """What to ask an instrument for, with room for a shift."""
    step = np.median(np.diff(np.sort(wavenumber))) if wavenumber.size > 1 else 1e-3
    ordered, margin = np.sort(wavenumber), _MARGIN_POINTS * step
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 100 * margin) + 1)
    return [slice(float(run[0] - margin), float(run[-1] + margin)) for run in runs]


def _stretch_numbers(probe: xr.Dataset) -> Array:
    """Counts the evenly spaced runs of channels."""
    steps = np.diff(probe["wavenumber"].values)
    windows = probe["window"].values if "window" in probe.coords else np.zeros(steps.size + 1)
    ends = (windows[1:] != windows[:-1]) | (steps > 1.5 * np.minimum(np.roll(steps, 1), np.roll(steps, -1)).clip(0))
    return np.append(0, np.cumsum(ends))


def _nearest(axis: Array | None, wanted: Array) -> Array:
    if axis is None:
        raise InputError(
            "the measurements are a spectrum, but the instrument has separate channels; use its apply first"
        )
    order = np.argsort(axis, kind="stable")
    ordered = axis[order]
    nearest = order[((ordered[1:] + ordered[:-1]) / 2).searchsorted(wanted)]
    spacing = np.median(np.diff(ordered)) if axis.size > 1 else 1e-3
    if (off := np.abs(axis[nearest] - wanted) > _SAME_POINT * spacing).any():
        raise InputError(
            f"there is a measurement at {wanted[off][0]:.6f} cm-1, but the model's nearest point is "
            f"{axis[nearest][off][0]:.6f}; give the instrument or grid the same start and spacing, or choose windows"
        )
    return nearest
