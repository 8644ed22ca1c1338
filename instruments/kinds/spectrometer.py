"""What interferometers and slit spectrometers share: windows of channels."""

import abc
import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from instruments.kinds.base import SpectralInstrument
from instruments.parts.band import Band, resolving_step
from instruments.parts.means import Means
from instruments.parts.noise import Noise, NoiseLike
from instruments.parts.response import Channels, Range, Response, listed
from lblrt import Options, Scene
from lblrt.results import RADIANCE_UNITS, Variables, labelled
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.limits import Limit
from lblrt_base.model import Array, Model, Vector, frozen_vector
from lblrt_base.spectral_units import NM_CM, Wavenumber, Width, ends_of, nanometres_in, with_ends

CHANNELS = Limit(5_000_000, "channels", "narrow the windows, or use a larger spacing")
_MOST_WINDOWS = 1000


class Window(Model):
    """A band or microwindow of a spectrometer's channels.

    Example:
        >>> window = instruments.Window(start=2140, stop=2190, spacing=0.25)
        >>> pixels = instruments.Window(start="2305 nm", stop="2385 nm", spacing="0.1 nm")
    """

    alternatives: ClassVar = (("start", "stop", "spacing"), ("points",))

    start: Wavenumber = None  # type: ignore[assignment]
    """The first channel, in cm⁻¹; or text with a unit, such as "2305 nm". It is needed unless there are ``points``."""
    stop: Wavenumber = None  # type: ignore[assignment]
    """No channel lies past it. In cm⁻¹, or text with a unit."""
    spacing: Width | None = None
    """In cm⁻¹. Text such as "0.1 nm" spaces a slit spectrometer evenly in wavelength. Left out: the instrument's."""
    points: Vector | None = None
    """For a slit spectrometer, instead: the wavenumber of each channel in cm⁻¹, ascending."""
    shift: float = 0.0
    """In cm⁻¹, added to the instrument's."""
    noise: NoiseLike | None = None
    """Left out: the instrument's."""
    path_difference_cm: PositiveFloat | None = None
    """For an interferometer whose bands differ in resolution. Left out: the instrument's."""

    @model_validator(mode="before")
    @classmethod
    def _in_wavenumbers(cls, fields: Any) -> Any:
        fields = with_ends(fields)
        if not isinstance(fields, dict):
            return fields
        start, stop = fields.get("start"), fields.get("stop")
        spacing_nm = nanometres_in(fields.get("spacing"))
        if spacing_nm and isinstance(start, Real) and isinstance(stop, Real) and 0 < float(start) <= float(stop):
            fields |= {"spacing": None, "points": _even_in_wavelength(float(start), float(stop), spacing_nm)}
            del fields["start"], fields["stop"]
        if fields.get("points") is not None and (points := frozen_vector(fields["points"])).size:
            return {"start": float(points[0]), "stop": float(points[-1])} | fields
        return fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start is None or self.stop is None:
            raise InputError("give a window its start and stop")
        if self.points is not None:
            if not self.points.size or (np.diff(self.points) <= 0).any():
                raise InputError("the points must be wavenumbers in cm-1 that ascend; sort them")
            if self.spacing or (self.start, self.stop) != (self.points[0], self.points[-1]):
                raise InputError("give a window either its points, or its start, stop and spacing")
        if self.start > self.stop:
            raise InputError(f"start ({self.start:g} cm-1) must not be above stop ({self.stop:g} cm-1); swap them")
        return self


def _even_in_wavelength(start: float, stop: float, spacing_nm: float) -> Array:
    intervals = (NM_CM / start - NM_CM / stop) / spacing_nm
    CHANNELS.check(intervals)
    return NM_CM / (NM_CM / stop + spacing_nm * np.arange(math.floor(intervals + 1e-3), -1, -1))


def _by_name(windows: Any) -> Any:
    if isinstance(windows, list | tuple):
        is_one_pair = len(windows) == 2 and isinstance(windows[0], Real | str)
        windows = [windows] if is_one_pair else windows
        windows = {str(number): window for number, window in enumerate(windows, 1)}
    if not isinstance(windows, Mapping):
        return windows
    return {name: _from_pair(window) for name, window in windows.items()}


def _from_pair(window: Any) -> Any:
    if isinstance(window, list | tuple) and len(window) == 2:
        return {"start": window[0], "stop": window[1]}
    return window


_WindowLike = Window | list[float | str]
Windows = Annotated[
    dict[str, Window],
    Field(min_length=1, max_length=_MOST_WINDOWS),
    BeforeValidator(_by_name, json_schema_input_type=dict[str, _WindowLike] | list[_WindowLike | float | str]),
]


class Comb(NamedTuple):
    """A window, with what it leaves to the instrument filled in."""

    name: str
    start: float
    spacing: float
    shift: float
    noise: Noise
    numbers: range
    """Of its channels."""
    points: Array | None = None
    """Their wavenumbers, if these are not even."""

    def wavenumber(self, numbers: Array) -> Array:
        if self.points is not None:
            return self.points[numbers - self.numbers.start]
        return self.start + (numbers - self.numbers.start) * self.spacing

    def holds(self, numbers: Array) -> Array:
        return (numbers >= self.numbers.start) & (numbers < self.numbers.stop)


class Spectrometer(SpectralInstrument):
    """Its channels are numbered from 1, through all windows, and its signals are spectral radiances."""

    signal_units: ClassVar[str] = RADIANCE_UNITS

    windows: Windows
    """Each `Window` by its name; or one or more [start, stop], in cm⁻¹ or as text with a unit, named "1", "2" …"""
    spacing: Width | None = None
    """Of the channels, in cm⁻¹; a `Window` can have one in nm.
    Left out: 1 / (2 × path difference), or half the width of a slit."""
    shift: float = 0.0
    """Moves the spectrum's features to higher wavenumbers, in cm⁻¹."""
    noise: NoiseLike = Noise()
    """Of one channel, in W m⁻² sr⁻¹ (cm⁻¹)⁻¹."""

    @model_validator(mode="after")
    def _check_windows(self) -> Self:
        for comb in self.combs():
            if comb.start - abs(comb.shift) - 2 * self._in_window(comb.name)._reach_at(comb.start) < 1:
                raise InputError(f"window {comb.name}: its line shape reaches below 1 cm-1; give all numbers in cm-1")
        return self

    @abc.abstractmethod
    def _sampling_interval(self) -> float:
        """The natural spacing of channels, in cm⁻¹."""

    @abc.abstractmethod
    def _reach(self) -> float:
        """How far from a channel its line shape ends, in cm⁻¹."""

    def _reach_at(self, wavenumber: float) -> float:
        return self._reach()

    @abc.abstractmethod
    def _band(self, comb: Comb, numbers: Array, step: float) -> Band:
        """For ascending channels of one window."""

    def _in_window(self, name: str) -> Self:
        """The instrument with that window's own line shape."""
        if self.windows[name].path_difference_cm:
            raise InputError(f"window {name}: only an interferometer has a path_difference_cm; leave it out")
        return self

    def combs(self) -> list[Comb]:
        """Each window with its channels' numbers, and with what it leaves to the instrument filled in."""
        combs, first = [], 1
        for name, window in self.windows.items():
            spacing = window.spacing or self.spacing or self._in_window(name)._sampling_interval()
            intervals = (window.stop - window.start) / spacing if window.points is None else window.points.size - 1
            CHANNELS.check(first + intervals)
            count = math.floor(intervals + 1e-3) + 1  # a stop that was rounded down keeps its channel
            numbers = range(first, first + count)
            noise = window.noise or self.noise
            combs.append(Comb(name, window.start, spacing, self.shift + window.shift, noise, numbers, window.points))
            first += count
        return combs

    def noise_of(self, signal: Array, channels: Array) -> Array:
        deviation = np.empty(signal.shape)
        for comb in self.combs():
            if (held := comb.holds(channels)).any():
                try:
                    deviation[..., held] = comb.noise.deviation(signal[..., held], comb.wavenumber(channels[held]))
                except InputError as error:
                    raise InputError(f"noise of window {comb.name}: {error}") from None
        return deviation

    def _coordinates(self, channels: Array) -> Variables:
        combs = self.combs()
        window = np.searchsorted([comb.numbers.start for comb in combs], channels, side="right") - 1
        wavenumber = np.empty(channels.size)
        for number in np.unique(window):
            wavenumber[window == number] = combs[number].wavenumber(channels[window == number])
        return {
            "wavenumber": labelled("channel", wavenumber, "cm-1", "nominal wavenumber"),
            "window": ("channel", np.array([comb.name for comb in combs])[window], {"long_name": "window"}),
        }

    def _means(self, response: Response) -> Means:
        return Means.of_points(self._coordinates(response.channels)["wavenumber"][1])

    def _response(self, channels: Channels, scene: Scene | None, options: Options) -> Response:
        combs = self.combs()
        numbers = _chosen(channels, combs)

        def build() -> Response:
            bands: list[Band] = []
            for comb in combs:
                bands += self._in_window(comb.name)._bands(comb, np.sort(numbers[comb.holds(numbers)]))
            return Response(bands, numbers)

        return self._responses.get((self.model_dump_json(), numbers.tobytes()), build)

    def _steps(self, wavenumber: Array, reach: float) -> Array:
        """Of the monochromatic grid under each channel."""
        return resolving_step(np.maximum(wavenumber - reach, wavenumber / 2), self._sampling_interval() / 4)

    def _bands(self, comb: Comb, numbers: Array) -> list[Band]:
        """Parted where line shapes do not overlap, and where the lines allow a longer step."""
        if not numbers.size:
            return []
        wavenumber, reach = comb.wavenumber(numbers), self._reach()
        steps = self._steps(wavenumber, reach)
        steps = np.full(numbers.size, self.step) if self.step else steps
        far_apart = np.diff(wavenumber) > 4 * max(reach, comb.spacing)
        breaks = np.flatnonzero(far_apart | (np.diff(steps) != 0)) + 1
        runs, run_steps = np.split(numbers, breaks), steps[[0, *breaks]].tolist()
        return [self._band(comb, run, step) for run, step in zip(runs, run_steps, strict=True)]


def _chosen(channels: Channels, combs: Sequence[Comb]) -> Array:
    last = combs[-1].numbers[-1]
    if channels is None:
        return np.arange(1, last + 1)
    items = listed(channels)
    if not items:
        raise InputError("no channel is chosen")
    if all(type(item) is int for item in items) and min(items) >= 1 and max(items) <= last:
        numbers = np.array(items)
    else:
        numbers = np.concatenate([_numbers(item, combs) for item in items])
    _, first_places = np.unique(numbers, return_index=True)
    return numbers[np.sort(first_places)]


def _numbers(item: Any, combs: Sequence[Comb]) -> Array:
    last = combs[-1].numbers[-1]
    if isinstance(item, str):
        for comb in combs:
            if comb.name == item:
                return np.array(comb.numbers)
        raise InputError(unknown_name("window", item, [comb.name for comb in combs]))
    if isinstance(item, slice | Range):
        low, high = ends_of(item.start, item.stop)
        low, high = low or 0, high or math.inf
        numbers = np.arange(1, last + 1)
        wavenumber = np.concatenate([comb.wavenumber(np.array(comb.numbers)) for comb in combs])
        inside = numbers[(wavenumber >= low - 1e-9) & (wavenumber <= high + 1e-9)]
        if not inside.size:
            raise InputError(f"no channel lies from {low:g} to {high:g} cm-1")
        return inside
    if not isinstance(item, Integral) or isinstance(item, bool) or not 1 <= int(item) <= last:
        raise InputError(
            f"there is no channel {item!r}; give numbers from 1 to {last}, windows, or slice(start, stop) in cm-1"
        )
    return np.array([int(item)])
