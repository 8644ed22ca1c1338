"""Any instrument, or the monochromatic spectrum, as one flat vector of measurements with its derivatives."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import lblrt
from instruments.fast.validity import Verdict
from instruments.kinds.interferometer import FourierSpectrometer
from lblrt import Grid, Scene
from lblrt.fast_model.scenes import Scenes
from lblrt.results import Variables, labelled
from lblrt.scene import Backlit
from lblrt_base.caveats import report
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from retrieval.common.instrument_fields import origin

_SAME_POINT = 0.05  # of the spacing
_SPLINE_DEGREE, _MARGIN_POINTS = 7, 12  # near enough to sinc interpolation for a spectrum sampled past Nyquist's rate
_MOST_CORRELATED = 3000
# Of a combination of signals. Those with less, as in an oversampled spectrum, hold only rounding and model error.
_LEAST_VARIANCE = 1e-4

Changes = Mapping[str, Array]


@dataclass(frozen=True)
class Monochromatic:
    """The spectrum itself, with an instrument's ``observe``."""

    grid: Grid

    def observe(self, scene: Scene, jacobians: Iterable[str] = (), channels: Any = None, **options: Any) -> xr.Dataset:
        spectrum = lblrt.simulate(scene, self.grid, jacobians=jacobians, **options)
        spectrum = spectrum.rename_vars(radiance="signal").swap_dims(wavenumber="channel")
        return spectrum.assign(noise=xr.zeros_like(spectrum["signal"]))


class Reading(NamedTuple):
    signal: Array
    noise: Array
    """For a ratio, still to be divided by the measured denominator."""
    derivatives: dict[str, Array]
    """By field: (measurement, knot); for a change to the line shape, (measurement)."""
    attrs: dict[Any, Any]


def signals_in(labels: Iterable[str]) -> list[str]:
    """The signals that these channels need. A label such as "2D/2A" is the ratio of two."""
    return list(dict.fromkeys(signal for label in labels for signal in label.split("/")))


def has_own_shift(instrument: Any) -> bool:
    """Whether it has the field and the Jacobian "shift"."""
    return isinstance(instrument, FourierSpectrometer) or getattr(instrument, "has_own_shift", False)


def interferometer_in(instrument: Any) -> FourierSpectrometer | None:
    """The one whose line shape a retrieval can change: the instrument itself, or one that it only rescales."""
    own = origin(instrument) if has_own_shift(instrument) else None
    return own if isinstance(own, FourierSpectrometer) else None


def _reshaped(instrument: Any, changes: dict[str, float]) -> Any:
    if interferometer := interferometer_in(instrument):
        return instrument.replace(**interferometer._changed_by(**changes))
    return instrument.replace(shift=instrument.shift + changes["shift"])


class Sensor:
    """The measurements are the chosen channels of the first view, then those of the second, and so on."""

    def __init__(self, instrument: Any, scene: Scene, chosen: Array, window: Array, options: dict[str, Any]) -> None:
        """``chosen`` holds labels, or wavenumbers with the number of each one's ``window``. It observes once."""
        self.instrument, self._options = instrument, options
        spectral = chosen.dtype.kind == "f"
        self._channels = _stretches(chosen) if spectral else signals_in(chosen)
        probe = instrument.observe(scene, channels=self._channels, **options)
        self.units = "1" if isinstance(scene, Backlit) else str(probe["signal"].attrs.get("units", "1"))
        self.has_noise = bool(probe["noise"].values.any())
        self._views = probe.sizes.get("view", 1)
        self._axis = probe["wavenumber"].values if "wavenumber" in probe.coords else None
        self._stretch = _stretch_numbers(probe) if self._axis is not None else None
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
        self._probe = probe.isel(view=0) if "view" in probe.dims else probe

    def with_instrument(self, instrument: Any) -> "Sensor":
        twin = object.__new__(Sensor)
        vars(twin).update(vars(self), instrument=instrument)
        return twin

    def name_of(self, measurement: int | np.integer) -> str:
        view, place = divmod(int(measurement), self._chosen.size)
        name = self._chosen[place] if self.wavenumber is None else f"the point at {self._chosen[place]:.4f} cm-1"
        return f"{name} of view {view + 1}" if self._views > 1 else str(name)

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

    def observe(self, scene: Scene, fields: Sequence[str] = (), line_shape: Changes | None = None) -> Reading:
        """Each change to the ``line_shape`` has a value for each measurement, the same throughout a window."""
        line_shape = line_shape or {}
        if line_shape and has_own_shift(self.instrument):
            return self._observe_reshaped(scene, fields, line_shape)
        shift = line_shape.get("shift")
        seen = self.instrument.observe(scene, jacobians=fields, channels=self._channels, **self._options)
        rows, noise, ends = self._rows(seen, fields)
        picked, derivatives = None, {}
        if shift is not None:
            picked, slope = self._resampled(rows, shift[: self._chosen.size])
            derivatives["shift"] = slope.ravel()
        picked, sigma = self._measurements(rows, noise, picked)
        signal, jacobians = _split(picked, ends, fields)
        return Reading(signal, sigma.ravel(), derivatives | jacobians, seen.attrs)

    def observe_at_once(self, scenes: Scenes, fields: Sequence[str]) -> tuple[Reading, Verdict]:
        """Through a fast model, on one thread. The reading has a leading axis of records."""
        signals = self._probe["channel"].values
        values, verdict = self.instrument.compute(scenes, fields, signals, 1)
        rows, ends = _joined([values[name] for name in ("signal", *fields)], scenes.count, signals.size)
        noise = self.instrument.noise_of(values["signal"].astype(float), signals)
        picked, sigma = self._measurements(rows, noise)
        signal, *jacobians = np.split(picked.mT, ends[:-1], axis=2)
        return Reading(signal[..., 0], sigma, dict(zip(fields, jacobians, strict=True)), self._probe.attrs), verdict

    def _measurements(self, rows: Array, noise: Array, picked: Array | None = None) -> tuple[Array, Array]:
        """The chosen signals and their ratios. ``rows`` is (view or record, signal and Jacobians, channel)."""
        picked = rows[..., self._upper] if picked is None else picked
        sigma = noise[:, self._upper]
        if (ratio := self._lower >= 0).any():
            upper, lower = picked[..., ratio], rows[..., self._lower[ratio]]
            quotient = upper[:, :1] / lower[:, :1]
            sigma[:, ratio] = np.hypot(sigma[:, ratio], quotient[:, 0] * noise[:, self._lower[ratio]])
            picked[..., ratio] = np.concatenate([quotient, (upper - quotient * lower)[:, 1:] / lower[:, :1]], axis=1)
        return picked, sigma

    def _rows(self, seen: xr.Dataset, fields: Sequence[str]) -> tuple[Array, Array, Array]:
        """The signal and each Jacobian's rows as (view, row, channel); the noise; and where each field's rows end."""
        names, count = ["signal", *(f"jacobian_{field}" for field in fields)], seen.sizes["channel"]
        rows, ends = _joined([seen.variables[name].values for name in names], self._views, count)
        return rows, seen.variables["noise"].values.reshape(-1, count), ends

    def _observe_reshaped(self, scene: Scene, fields: Sequence[str], line_shape: Changes) -> Reading:
        """With a spectrometer's own line shape, whose shift is exact however its spectrum is sampled."""
        fields = [*fields, *line_shape]
        channels, window = self._probe["channel"].values[self._upper], self.window[: self._chosen.size]
        places, rows_by_window, noise_by_window = [], [], []
        for number in np.unique(window):
            inside = np.flatnonzero(window == number)
            moved = _reshaped(self.instrument, {name: float(one[inside[0]]) for name, one in line_shape.items()})
            seen = moved.observe(scene, jacobians=fields, channels=channels[inside].tolist(), **self._options)
            rows, noise, ends = self._rows(seen, fields)
            places.append(inside)
            rows_by_window.append(rows)
            noise_by_window.append(noise)
        order = np.concatenate(places).argsort()
        noise = np.concatenate(noise_by_window, axis=-1)[..., order]
        signal, jacobians = _split(np.concatenate(rows_by_window, axis=-1)[..., order], ends, fields)
        jacobians |= {name: jacobians[name][:, 0] for name in line_shape}
        return Reading(signal, noise.ravel(), jacobians, self._probe.attrs)

    def _resampled(self, rows: Array, shift: Array) -> tuple[Array, Array]:
        """The rows at the chosen wavenumbers less their shift, and the signal's derivative by that shift."""
        from scipy.interpolate import make_interp_spline

        axis, stretches = np.asarray(self._axis), np.asarray(self._stretch)
        picked, slope = np.empty((*rows.shape[:2], shift.size)), np.empty((self._views, shift.size))
        for stretch in np.unique(stretches[self._upper]):
            known, wanted = stretches == stretch, stretches[self._upper] == stretch
            # Mirrored through its ends, which keeps a high degree from swinging there.
            points = np.pad(axis[known], _MARGIN_POINTS, "reflect", reflect_type="odd")
            values = np.pad(rows[..., known], [(0, 0), (0, 0), (_MARGIN_POINTS,) * 2], "reflect", reflect_type="odd")
            at = self._chosen[wanted] - shift[wanted]
            if at.min() < points[0] or at.max() > points[-1]:
                raise InputError(f"the shift is past {_MARGIN_POINTS} points; correct the wavenumbers first")
            spline = make_interp_spline(points, values, _SPLINE_DEGREE, axis=-1)
            picked[..., wanted], slope[:, wanted] = spline(at), -spline(at, 1)[:, 0]
        return picked, slope

    def correlation(self) -> tuple[Array, Array] | None:
        """The root of one view's noise correlation, and its inverse. None if the signals are independent."""
        covariance_of = getattr(self.instrument, "noise_covariance", None)
        if covariance_of is None:
            return None
        if self._probe.sizes["channel"] > _MOST_CORRELATED:
            sample = covariance_of(self._probe.isel(channel=slice(2)))
            if abs(sample[0, 1]) > 0.01 * sample[0, 0]:
                caveat = (
                    f"the noise of over {_MOST_CORRELATED:,} channels is taken as independent, though neighbours are "
                    "correlated, so errors are understated; choose narrower windows, or set correlated_noise = false"
                )
                report([caveat])
            return None
        raw, signal = covariance_of(self._probe), self._probe["signal"].values
        if np.count_nonzero(raw) <= signal.size and self.wavenumber is not None:
            return None
        mixing = np.eye(signal.size)[self._upper]
        ratio = self._lower >= 0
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


def _joined(arrays: Sequence[Array], count: int, channels: int) -> tuple[Array, Array]:
    """The arrays as one of (view or record, row, channel), and where the rows of each end."""
    blocks = [values.reshape(count, -1, channels) for values in arrays]
    return np.concatenate(blocks, axis=1, dtype=float), np.cumsum([block.shape[1] for block in blocks])


def _split(rows: Array, ends: Array, fields: Sequence[str]) -> tuple[Array, dict[str, Array]]:
    signal, *jacobians = np.split(rows.mT.reshape(-1, ends[-1]), ends[:-1], axis=1)
    return signal[:, 0], dict(zip(fields, jacobians, strict=True))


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
