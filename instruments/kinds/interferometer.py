"""Fourier transform spectrometers."""

import functools
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat, model_validator

from instruments.kinds import fourier
from instruments.kinds.apodising import apodised_spectra
from instruments.kinds.base import one_view
from instruments.kinds.spectrometer import Comb, Spectrometer
from instruments.parts.apodisation import Apodisation, apodise
from instruments.parts.band import Band, Sampling, covering_grid
from lblrt.results import labelled
from lblrt_base.arguments import converts_units
from lblrt_base.errors import InputError
from lblrt_base.limits import Limit
from lblrt_base.model import Array

CORRELATED = Limit(15_000, "channels in one covariance", "choose fewer channels")
NODES = Limit(20_000_000, "nodes under the line shapes", "narrow the windows, or lower the reach")
KERNEL_NODES = Limit(1_000_000, "nodes under one line shape", "lower the reach or the shift, or raise the spacing")
_USUAL_REACH = 50  # over the path difference: 100 lobes of the sinc on each side
_NOISE_STEPS = 256  # of the path difference
_Phase = Annotated[float, Field(ge=-1, le=1)]
_Efficiency = Annotated[float, Field(ge=0, le=2)]


class FourierSpectrometer(Spectrometer):
    """The fields that `Interferometer` shares with its presets."""

    path_difference_cm: PositiveFloat
    """The largest optical path difference."""
    apodisation: Apodisation = "boxcar"
    """The weighting of the interferogram."""
    gaussian_fwhm: PositiveFloat | None = None
    """For "gaussian": its width before the interferogram is cut, in cm⁻¹. Left out: 1 / path difference."""
    field_of_view_mrad: float = Field(0.0, ge=0, le=500)
    """The full angle of a round field on the axis, inside the interferometer. It widens lines by ν(1 − cos ½angle)."""
    field_of_view_shift: bool = False
    """Keep the shift to lower wavenumbers by half that width, which calibration usually removes."""
    reach: PositiveFloat | None = None
    """The line shape fades to zero between half of this and this, in cm⁻¹. Left out: 50 / path difference."""

    phase_error_rad: _Phase | Annotated[tuple[_Phase, ...], Field(min_length=2)] = 0.0
    """It makes lines lopsided. One number; or its values at even steps from no path difference to the largest."""
    modulation_efficiency: _Efficiency | Annotated[tuple[_Efficiency, ...], Field(min_length=2)] = 1.0
    """At the largest path difference, to which it runs straight from 1; or its values at such steps."""
    noise_is_unapodised: bool = False
    """The noise that is given is that before apodisation, which lowers it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, window in self.windows.items():
            if window.points is not None:
                raise InputError(
                    f"window {name}: an interferometer's channels are even in wavenumber; give its spacing"
                )
            own, smear = self._in_window(name), self._smear() * window.stop
            if own._reach() < 4 * max(1 / own.path_difference_cm, own._gaussian_fwhm() / 2, smear):
                raise InputError(f"a reach of {own._reach():g} cm-1 cuts into the line shape's peak; raise reach")
        if isinstance(self.modulation_efficiency, tuple) and not self.modulation_efficiency[0]:
            raise InputError("modulation_efficiency must be above zero at no path difference; list it from there")
        return self

    def _in_window(self, name: str) -> Self:
        limit = self.windows[name].path_difference_cm
        return self.model_copy(update={"path_difference_cm": limit}) if limit else self

    def _changed_by(self, shift: float = 0.0, phase_error: float = 0.0, modulation: float = 0.0) -> dict[str, Any]:
        """The fields of a line shape that is moved by so much along each of its Jacobians."""
        phase, efficiency = np.add(self.phase_error_rad, phase_error), np.asarray(self.modulation_efficiency)
        efficiency = efficiency + modulation * (np.linspace(0, 1, efficiency.size) if efficiency.ndim else 1)
        return {
            "shift": self.shift + shift,
            "phase_error_rad": phase.tolist(),
            "modulation_efficiency": efficiency.tolist(),
        }

    def apodise(self, measured: xr.Dataset) -> xr.Dataset:
        """Give unapodised spectra this instrument's apodisation, so that they match its signals.

        Channels without enough neighbours are dropped. `noise_covariance` of the result is that of the new noise.

        Args:
            measured: "signal", and perhaps "noise", along the coordinate "wavenumber" (cm⁻¹) of some of its channels.
        """
        return apodised_spectra(self, measured)

    @converts_units
    def line_shape(self, wavenumber: float | None = None) -> xr.DataArray:
        """The spectrum of a line of area 1, in cm, along the "offset" from it in cm⁻¹.

        Args:
            wavenumber: Of the line, in cm⁻¹. Left out: that of the first channel.
        """
        wavenumber = wavenumber or self.combs()[0].start
        nearest = min(self.combs(), key=lambda comb: abs(comb.wavenumber(np.array(comb.numbers)) - wavenumber).min())
        return self._in_window(nearest.name)._line_shape(wavenumber)

    def _line_shape(self, wavenumber: float) -> xr.DataArray:
        spacing, limit, smear = self._sampling_interval() / 64, self.path_difference_cm, self._smear() * wavenumber
        shift = self.shift - smear / 2 if self.field_of_view_shift else self.shift
        count = math.ceil((self._reach() + abs(shift)) / spacing)
        KERNEL_NODES.check(count)
        values = fourier.tapered_kernel(
            lambda path: self._modulated(path) * np.sinc(smear * path), limit, spacing, count, self._reach(), shift
        )
        offset = labelled("offset", np.arange(-count, count + 1) * spacing, "cm-1", "offset from the line")
        return xr.DataArray(values, {"offset": offset}, ["offset"], "line_shape", {"units": "cm"})

    def noise_of(self, signal: Array, channels: Array) -> Array:
        deviation = super().noise_of(signal, channels)
        for comb in self.combs() if self.noise_is_unapodised else ():
            deviation[..., comb.holds(channels)] *= self._in_window(comb.name)._noise_gain()
        return deviation

    def _noise_gain(self) -> float:
        """The factor by which apodisation lowers white noise."""
        middles = (np.arange(_NOISE_STEPS) + 0.5) / _NOISE_STEPS
        return float(np.sqrt(np.mean(self._apodised(middles * self.path_difference_cm) ** 2)))

    def noise_covariance(self, result: xr.Dataset) -> Array:
        """The (channel, channel) covariance of the noise, in the square of the signals' unit.

        White noise in the interferogram is correlated by apodisation, and singular if channels are oversampled.

        Args:
            result: One view of a result of `observe` or `apply`.
        """
        deviation, numbers = one_view(result), result["channel"].values
        CORRELATED.check(numbers.size)
        covariance = np.zeros((numbers.size, numbers.size))
        for comb in self.combs():
            if (held := np.flatnonzero(comb.holds(numbers))).size:
                correlation = self._in_window(comb.name).noise_correlation(comb.spacing, int(np.ptp(numbers[held])))
                covariance[np.ix_(held, held)] = correlation[abs(numbers[held, None] - numbers[held])]
        return covariance * deviation * deviation[:, None]

    def noise_correlation(self, spacing: float, farthest: int) -> Array:
        """The correlation of the noise between channels that are 0, 1, 2 … apart.

        Args:
            spacing: Of the channels, in cm⁻¹.
            farthest: The largest distance, in channels.
        """
        ratio = self._nodes_per_channel(spacing)
        count = ratio * farthest
        lags = fourier.transform(
            lambda path: self._apodised(path) ** 2, self.path_difference_cm, spacing / ratio, count
        )
        return lags[count::ratio] / lags[count]

    def _sampling_interval(self) -> float:
        return 0.5 / self.path_difference_cm

    def _reach(self) -> float:
        return self.reach or _USUAL_REACH / self.path_difference_cm

    def _gaussian_fwhm(self) -> float:
        if self.apodisation != "gaussian":
            return 0.0
        return self.gaussian_fwhm or 1 / self.path_difference_cm

    def _smear(self) -> float:
        """The share of its wavenumber over which the field spreads a line: 1 − cos ½angle, or 2 sin² ¼angle."""
        return 2 * math.sin(self.field_of_view_mrad / 4000) ** 2

    def _nodes_per_channel(self, spacing: float) -> int:
        return math.ceil(fourier.NODES_PER_CYCLE * self.path_difference_cm * spacing)

    def _apodised(self, path: Array) -> Array:
        limit = self.path_difference_cm
        return apodise(self.apodisation, path / limit, limit * self._gaussian_fwhm())

    def _modulated(self, path: Array) -> Array:
        """The apodisation, with the instrument's own faults. The sign of the phase is SFIT4's."""
        share, efficiency = path / self.path_difference_cm, self.modulation_efficiency
        efficiencies = efficiency if isinstance(efficiency, tuple | list) else (1.0, efficiency)
        phases = np.resize(self.phase_error_rad, max(2, np.size(self.phase_error_rad)))
        size, phase = (np.interp(share, np.linspace(0, 1, len(values)), values) for values in (efficiencies, phases))
        return self._apodised(path) * size * np.exp(1j * phase)

    def _band(self, comb: Comb, numbers: Array, step: float, room: float = 0.0) -> Band:
        """Its grid has ``room`` for a shift of that much, or for its own."""
        ratio, reach, smear = self._nodes_per_channel(comb.spacing), self._reach(), self._smear()
        spacing = comb.spacing / ratio
        # The margin for a shift grows in large steps, so that fitting one keeps the same grid and weights.
        half = math.ceil(reach * (1.05 + math.floor(20 * max(abs(comb.shift), room) / reach) / 20) / spacing)
        count = int(numbers[-1] - numbers[0]) * ratio + 2 * half + 1
        KERNEL_NODES.check(half)
        NODES.check(count)
        first = float(comb.wavenumber(numbers[0])) - half * spacing
        nodes = first + np.arange(count) * spacing
        if self.field_of_view_shift:
            nodes *= 1 + smear / 2
        edge = (fourier.SPLINE_ORDER * spacing + smear * nodes[-1]) / 2
        grid = covering_grid(nodes[0] - edge, nodes[-1] + edge, step)
        sampling = self._parts.get(
            (step, nodes[0], count, spacing, smear, self.field_of_view_shift),
            lambda: Sampling(grid, lambda: fourier.spline_weights(grid, nodes, spacing, smear)),
        )

        @functools.cache
        def kernel(shift: float = 0.0, **changes: float) -> Array:
            changed = self.model_copy(update=self._changed_by(**changes)) if changes else self

            def unsplined(path: Array) -> Array:
                return changed._modulated(path) / np.sinc(path * spacing) ** fourier.SPLINE_ORDER

            return fourier.tapered_kernel(unsplined, self.path_difference_cm, spacing, half, reach, comb.shift + shift)

        def derivative(name: str, nudge: float) -> fourier.Convolution:
            return fourier.Convolution(lambda: (kernel(**{name: nudge}) - kernel()) / nudge, count, picked)

        def reshaped(changes: Mapping[str, float], most_shift: float) -> Band:
            moved = comb._replace(shift=comb.shift + changes.get("shift", 0.0))
            changed = self.model_copy(update=self._changed_by(**changes))
            return changed._band(moved, numbers, step, abs(comb.shift) + most_shift)

        picked = half + (numbers - numbers[0]) * ratio
        nudges = {"shift": 1e-7 * self._sampling_interval(), "phase_error": 1e-7, "modulation": 1e-7}
        derivatives = {name: derivative(name, nudge) for name, nudge in nudges.items()}
        ends = comb.wavenumber(numbers[[0, -1]]) - comb.shift
        span = float(ends[0] - reach), float(ends[1] + reach)
        stage = fourier.Convolution(kernel, count, picked)
        return Band(numbers, sampling, span, self._sampling_interval() / 4, stage, derivatives, reshaped=reshaped)


class Interferometer(FourierSpectrometer):
    """Your own Fourier transform spectrometer. It also has the Jacobians "shift", "phase_error" and "modulation".

    Example:
        >>> fts = instruments.Interferometer(windows=[2100, 2200], path_difference_cm=2, apodisation="hamming")
    """

    kind: Literal["interferometer"] = "interferometer"
