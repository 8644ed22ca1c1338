"""Digital gas correlation (Wang et al., "MOPITT Data Validation Plan", section 4.3)."""

from typing import Literal, Self, Unpack

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from instruments.img import Img
from instruments.kinds.base import SpectralInstrument, applied_result, one_view
from instruments.kinds.correlation import CorrelationRadiometer
from instruments.kinds.interferometer import FourierSpectrometer, Interferometer
from instruments.kinds.spectrometer import Comb, Window
from instruments.mopitt import Mopitt
from instruments.parts.band import Band, Sampling
from instruments.parts.response import Channels, Response, resolved
from instruments.parts.spectra import Quantity, SpectrumLike, as_spectrum, named, stretch_of
from instruments.registry import InstrumentLike
from lblrt import Options, Scene
from lblrt.results import Variables, labelled
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from lblrt_base.provenance import stamp

_MARGIN = 20  # over the path difference: how far past a filter its ringing is followed, in cm⁻¹


class DigitalCorrelation(SpectralInstrument):
    """A radiometer's signals, formed from an interferometer's spectrum: by default MOPITT's thermal eight from IMG.

    All come from one spectrum, so their noise is correlated: results hold "noise_covariance".
    """

    kind: Literal["dgc"] = "dgc"
    name: str = "Digital gas correlation"
    interferometer: InstrumentLike = Field(default_factory=Img)
    """It gives the line shape and the noise."""
    radiometer: InstrumentLike = Field(default_factory=Mopitt)
    """It gives the filters and cells. Channels outside the interferometer's windows are left out."""
    independent_share: float = Field(1e-3, ge=0, le=1)
    """Of each signal's noise, added as if it were its own. Without it the covariance is singular wherever signals
    share a state, as MOPITT's channels 3 and 7 share 50 hPa."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not isinstance(self.interferometer, FourierSpectrometer):
            raise InputError('interferometer must be one, such as "img" or "iasi"')
        if any(window.path_difference_cm for window in self.interferometer.windows.values()):
            raise InputError("the interferometer must have one path difference; give it only the window that is needed")
        if not isinstance(self.radiometer, CorrelationRadiometer):
            raise InputError('radiometer must be one, such as "mopitt" or "maps"')
        if not self._reachable():
            raise InputError("no window of the interferometer covers a filter of the radiometer; widen one")
        return self

    def correlate(self, spectrum: SpectrumLike, *, channels: Channels = None, **options: Unpack[Options]) -> xr.Dataset:
        """The signals for spectra that the interferometer measured, in any of the forms that `apply` takes.

        Args:
            spectrum: The radiances on the interferometer's channels, in W m⁻² sr⁻¹ (cm⁻¹)⁻¹ unless they name a unit.
            channels: Compute only these: labels, or for a spectrometer numbers, names of windows or slices in cm⁻¹.
                Left out: the instrument's.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        radiance, options = as_spectrum(spectrum), resolved(options)
        response = self._response(self._choice(channels), None, options)
        signals = []
        for optics in self._optics(self._choice(channels), options).bands:
            wavenumber, values = stretch_of(radiance, *self._needed(optics.span), 1e-6, named(optics.channels))
            spacing = self._comb(optics.span).spacing
            even = np.linspace(wavenumber[0], wavenumber[-1], wavenumber.size)
            if abs((even[1] - even[0]) / spacing - 1) > 0.01 or abs(wavenumber - even).max() > 0.2 * spacing:
                raise InputError(
                    f"{radiance.attrs['source']}: is not spaced evenly by the interferometer's {spacing:g} cm-1 from "
                    f"{even[0]:g} to {even[-1]:g}; set its spacing, or use apply for a monochromatic spectrum"
                )
            signals.append(values @ self._mixture(optics, even).T)
        return applied_result(self.legend(), response, radiance, signals, [stamp(spectrum=radiance.attrs["source"])])

    def apply(
        self,
        spectrum: SpectrumLike,
        *,
        channels: Channels = None,
        quantity: Quantity | None = None,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """As for any instrument; but a spectrum with the interferometer's own spacing goes to `correlate`.

        Args:
            spectrum: Monochromatic or measured, in any form that `SpectralInstrument.apply` takes.
            channels: Compute only these: labels, or for a spectrometer numbers, names of windows or slices in cm⁻¹.
                Left out: the instrument's.
            quantity: "radiance", "transmittance", "absorbance" (base 10) or "optical_depth". Left out: what the values
                are named, or else radiance.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        radiance = as_spectrum(spectrum, quantity)
        span = self.radiometer.layout()[self._reachable()[0]].filter.span
        inside = radiance["wavenumber"].sel(wavenumber=slice(*span)).values
        if inside.size > 1 and abs(np.median(np.diff(inside)) / self._comb(span).spacing - 1) < 0.01:
            return self.correlate(radiance, channels=channels, **options)
        return super().apply(radiance, channels=channels, **options)

    def noise_of(self, signal: Array, channels: Array, **options: Unpack[Options]) -> Array:
        """The standard deviations of the signals, in W m⁻² sr⁻¹.

        Args:
            signal: In W m⁻² sr⁻¹, with channels on the last axis.
            channels: Their labels.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        return np.sqrt(np.diag(_covariance(self.response(channels, **options)))) * np.ones(signal.shape)

    def noise_covariance(self, result: xr.Dataset) -> Array:
        one_view(result)
        return result["noise_covariance"].sel(other_channel=result["channel"].values).values

    def _noise(self, response: Response, signal: xr.Variable) -> Variables:
        covariance = _covariance(response)
        return {
            "noise": self._deviations(signal.dims, np.sqrt(np.diag(covariance)) * np.ones(signal.shape)),
            "noise_covariance": labelled(("channel", "other_channel"), covariance, "W2 m-4 sr-2", "noise covariance"),
        }

    def _coordinates(self, channels: Array) -> Variables:
        return self.radiometer._coordinates(channels) | {"other_channel": ("other_channel", channels)}

    def _difference_channels(self) -> list[str]:
        return self.radiometer._difference_channels()

    def _spans(self) -> list[tuple[float, float]]:
        layout, reach = self.radiometer._layout(), _MARGIN / self.interferometer.path_difference_cm
        needed = [self._needed(layout[label].filter.span) for label in self._reachable()]
        return [(low - reach, high + reach) for low, high in needed]

    def _needed(self, span: tuple[float, float]) -> tuple[float, float]:
        margin = _MARGIN / self.interferometer.path_difference_cm
        return span[0] - margin, span[1] + margin

    def _covering(self, span: tuple[float, float]) -> list[Comb]:
        low, high = self._needed(span)
        windows = self.interferometer.windows
        return [comb for comb in self.interferometer.combs() if comb.start <= low and windows[comb.name].stop >= high]

    def _comb(self, span: tuple[float, float]) -> Comb:
        if not (combs := self._covering(span)):
            low, high = self._needed(span)
            raise InputError(f"no window of the interferometer covers {low:g} to {high:g} cm-1; choose other channels")
        if combs[0].noise.relative or combs[0].noise.snr:
            raise InputError("digital gas correlation needs the interferometer's noise as a floor alone")
        return combs[0]

    def _reachable(self) -> list[str]:
        """The radiometer's channels whose filters lie within a window."""
        layout = self.radiometer._layout()
        spans = {channel.filter.span for channel in layout.values()}
        covered = {span for span in spans if self._covering(span)}
        return [label for label, channel in layout.items() if channel.filter.span in covered]

    def _optics(self, channels: Channels, options: Options) -> Response:
        chosen = self.radiometer._choice(channels)
        return self.radiometer._response(self._reachable() if chosen is None else chosen, None, options)

    def _response(self, channels: Channels, scene: Scene | None, options: Options) -> Response:
        optics = self._optics(channels, options)
        key = self.interferometer.model_dump_json(), self.step, self.independent_share, *optics.bands
        return optics._replace(bands=self._responses.get(key, lambda: [self._band(band) for band in optics.bands]))

    def _mixture(self, optics: Band, wavenumber: Array) -> Array:
        """(signal, channel): the radiometer's responses without the detail that the interferometer cannot hold.

        Merely sampling them would alias the lines of the cells.
        """
        limit, spacing = self.interferometer.path_difference_cm, np.ptp(wavenumber) / (wavenumber.size - 1)
        low_pass = Interferometer(
            windows={"all": Window(start=wavenumber[0], stop=wavenumber[-1], spacing=spacing)},
            path_difference_cm=min(limit, 0.5 / spacing),
            reach=_MARGIN / limit,
            step=optics.grid.step,
        )

        def compute() -> Array:
            (band,) = low_pass.response().bands
            grid = optics.grid
            nodes = grid.start + np.arange(-1, grid.size + 1) * grid.spacing
            responses = [np.interp(band.grid.wavenumber, nodes, np.pad(row, 1)) for row in optics.weights()]
            return band.apply(np.array(responses)) * spacing / grid.spacing

        return self._parts.get((optics, low_pass.model_dump_json()), compute)

    def _band(self, optics: Band) -> Band:
        from scipy.linalg import matmul_toeplitz

        comb = self._comb(optics.span)
        low, high = self._needed(optics.span)
        numbers = np.array(comb.numbers)
        numbers = numbers[abs(comb.wavenumber(numbers) - (low + high) / 2) <= (high - low) / 2 + comb.spacing]
        mixture = self._mixture(optics, comb.wavenumber(numbers))
        step = self.step or self.interferometer.step or optics.grid.step
        (spectrum,) = self.interferometer.replace(step=step).response(numbers).bands
        weights = spectrum.weights(mixture)
        scaled = mixture * self.interferometer.noise_of(np.zeros(numbers.size), numbers)
        correlation = self.interferometer.noise_correlation(comb.spacing, numbers.size - 1)
        covariance = scaled @ matmul_toeplitz(correlation, scaled.T)
        return Band(
            optics.channels,
            Sampling(spectrum.grid, lambda: weights),
            spectrum.span,
            spectrum.coarsest,
            sources=optics.sources,
            caveats=optics.caveats,
            covariance=(covariance + covariance.T) / 2 + np.diag(np.diag(covariance)) * self.independent_share**2,
        )


def _covariance(response: Response) -> Array:
    from scipy.linalg import block_diag

    blocks = block_diag(*(band.covariance for band in response.bands))
    order = response.join([np.arange(len(blocks))])
    return blocks[np.ix_(order, order)]
