"""What every spectral instrument does, given its response as a list of bands."""

import abc
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, Unpack

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, PositiveFloat, PrivateAttr

from instruments.parts.legend import Legend
from instruments.parts.means import Means
from instruments.parts.memo import Memo
from instruments.parts.prepared import PreparedBands
from instruments.parts.response import Channels, Range, Response, listed, resolved
from instruments.parts.spectra import RADIANCE, Quantity, SpectrumLike, as_spectrum, on_grid
from lblrt import Options, Scene
from lblrt.results import BAND_UNITS, Variables, labelled
from lblrt.scene import SceneLike, as_scene
from lblrt_base.caveats import caveat_attrs, one_warning
from lblrt_base.errors import InputError
from lblrt_base.model import Array, Model
from lblrt_base.provenance import stamp

if TYPE_CHECKING:
    from instruments.fast import FastModel


def _as_list(channels: Channels) -> list[Any] | None:
    if channels is None:
        return None
    items = [channels] if isinstance(channels, Mapping | Range) else listed(channels)
    return [Range(start=item.start, stop=item.stop) if isinstance(item, slice) else item for item in items]


class SpectralInstrument(Model):
    """An instrument whose signals are linear in the radiance. A subclass gives `_response` and `noise_of`."""

    signal_units: ClassVar[str] = BAND_UNITS

    name: str = ""
    """For results and plots."""
    step: PositiveFloat | None = None
    """Of the monochromatic grid, in cm⁻¹. Left out: one that resolves Doppler lines, 0.001 at 4.7 µm."""
    channels: Annotated[tuple[int | str | Range, ...] | None, BeforeValidator(_as_list)] = None
    """The only ones to compute, unless a call chooses its own."""

    _responses: Memo = PrivateAttr(default_factory=lambda: Memo(4))
    _parts: Memo = PrivateAttr(default_factory=lambda: Memo(32))
    """Work that changed copies share, such as the optical depths of cells."""

    @abc.abstractmethod
    def _response(self, channels: Channels, scene: Scene | None, options: Options) -> Response:
        """``options["lines"]`` is a LineList or None. It is called at every observation: keep the work in the memos."""

    @abc.abstractmethod
    def noise_of(self, signal: Array, channels: Array) -> Array:
        """The standard deviations of these signals, in their own unit.

        Args:
            signal: As `observe` gives them, with channels on the last axis.
            channels: Their labels.
        """

    def _choice(self, channels: Channels) -> Channels:
        return self.channels if channels is None else channels

    def _spans(self) -> list[tuple[float, float]]:
        """The ranges of wavenumber that it computes. They must be known without any lines."""
        return [(band.grid.start, band.grid.stop) for band in self.response().bands]

    def _solar_channels(self) -> list[str]:
        """The labels of those that are left out at night."""
        return []

    def _difference_channels(self) -> list[str]:
        """The labels of those that subtract one beam from another."""
        return []

    def _noise(self, response: Response, signal: xr.Variable) -> Variables:
        return {"noise": self._deviations(signal.dims, self.noise_of(signal.values, response.channels))}

    def _deviations(self, dimensions: Any, values: Array) -> tuple[Any, ...]:
        return labelled(dimensions, values, self.signal_units, "standard deviation of the signal's noise")

    def _coordinates(self, channels: Array) -> Variables:
        """Those that describe channels, besides their labels."""
        return {}

    def _means(self, response: Response) -> Means | None:
        return Means.joined(response, [band.means for band in response.bands])

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed, which reuses the work that the change leaves valid.

        Args:
            **changes: The new value of each field.
        """
        changed = super().replace(**changes)
        changed._parts = self._parts
        return changed

    @one_warning()
    def response(
        self, channels: Channels = None, *, scene: Scene | None = None, **options: Unpack[Options]
    ) -> Response:
        """The weights behind the signals, band by band.

        Args:
            channels: Compute only these: labels, or for a spectrometer numbers, names of windows or slices in cm⁻¹.
                Left out: the instrument's.
            scene: If given, channels that it leaves dark are left out.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        return self._response(self._choice(channels), scene, resolved(options))

    @one_warning()
    def observe(
        self,
        scene: SceneLike,
        jacobians: Iterable[str] = (),
        *,
        channels: Channels = None,
        weighting_functions: bool = False,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """The instrument's signals for a scene, without noise.

        Args:
            scene: A Scene; or an atmosphere or gas cell alone, seen from above.
            jacobians: The derivatives wanted: gases (per ln amount), "temperature" and "surface_temperature" (per K),
                and "emissivity".
            channels: Compute only these: labels, or for a spectrometer numbers, names of windows or slices in cm⁻¹.
                Left out: the instrument's.
            weighting_functions: Add each layer's weighting function (per km) and its contribution to the radiance.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.

        Returns:
            "signal" and its standard deviation "noise" along "channel": in W m⁻² sr⁻¹ for a radiometer, and per cm⁻¹
            for a spectrometer. Beside them stand "transmittance" (summed under the response, like the signal),
            "mean_radiance", "brightness_temperature" and "mean_transmittance".

        Example:
            >>> air = lblrt.standard_atmosphere("tropical").only("H2O", "CO")
            >>> seen = instruments.load("mopitt").observe(air, ["CO"], channels=["5A", "5D"])
        """
        scene = as_scene(scene, "for a spectrum use apply")
        options = resolved(options)
        response = self._response(self._choice(channels), scene, options)
        names = [] if jacobians is None else listed(jacobians)
        return PreparedBands(self.legend(), response, scene, options, names).observe(scene, names, weighting_functions)

    @one_warning()
    def apply(
        self,
        spectrum: SpectrumLike,
        *,
        channels: Channels = None,
        quantity: Quantity | None = None,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """Pass a monochromatic spectrum that you already have through the instrument.

        Args:
            spectrum: A result of `lblrt.simulate` or `lblrt.optical_depth`, other xarray data on "wavenumber", a pair
                (wavenumber in cm⁻¹, values), or a netCDF or text file. Any grid that covers the channels will do. A
                radiance is in W m⁻² sr⁻¹ (cm⁻¹)⁻¹ unless it names its unit.
            channels: Compute only these: labels, or for a spectrometer numbers, names of windows or slices in cm⁻¹.
                Left out: the instrument's.
            quantity: "radiance", "transmittance", "absorbance" (base 10) or "optical_depth". Left out: what the values
                are named, or else radiance.
            **options: The physics of the instrument's own gas cells, such as lines: see `lblrt.Physics`.

        Returns:
            For a radiance, "signal" and "noise", as from `observe`. For any other quantity, "transmittance" and
            "mean_transmittance".

        Example:
            >>> cell = lblrt.gas_cell(length_cm=10, pressure_hpa=1013, temperature_k=296, gases={"CO": 0.02})
            >>> spectrum = lblrt.simulate(cell, lblrt.Grid(2140, 2160))
            >>> grating = instruments.SlitSpectrometer(windows=[2145, 2155], slit={"fwhm": 0.5})
            >>> blurred = grating.apply(spectrum["transmittance"])["transmittance"]
        """
        radiance = as_spectrum(spectrum, quantity)
        response = self._covered(radiance, self._choice(channels), resolved(options))
        signals, records = [], []
        for band in response.bands:
            values, caveats = on_grid(radiance, band)
            signals.append(band.apply(values))
            records.append(stamp(spectrum=radiance.attrs["source"], grid=dict(band.grid), **caveat_attrs(caveats)))
        return applied_result(self.legend(), response, radiance, signals, records)

    def _covered(self, radiance: xr.DataArray, channels: Channels, options: Options) -> Response:
        """The response for `apply`."""
        return self._response(channels, None, options)

    def noise_covariance(self, result: xr.Dataset) -> Array:
        """The covariance of the noise as a (channel, channel) matrix, in the square of the signals' unit.

        Args:
            result: One view of a result of `observe` or `apply`.
        """
        return np.diag(one_view(result) ** 2)

    def fast_model(self, **options: Any) -> "FastModel":
        """A model that is trained on this instrument, with the same `observe` but over a thousand times as fast.

        Args:
            **options: Those of `instruments.fast.fast_model`, such as channels, tolerance and lines.
        """
        from instruments.fast import fast_model  # only here, to keep `import instruments` quick

        return fast_model(self, **options)

    def legend(self) -> Legend:
        """What its channels are and how its results are labelled, for whatever computes its signals."""
        return Legend(
            name=self.name or str(getattr(self, "kind", type(self).__name__)),
            units=self.signal_units,
            settings=self.model_dump_json,
            solar_channels=self._solar_channels,
            difference_channels=self._difference_channels,
            coordinates=self._coordinates,
            noise=self._noise,
            means=self._means,
        )


def computed_ranges(instrument: SpectralInstrument) -> list[tuple[float, float]]:
    """The ranges of wavenumber that an instrument computes, in cm⁻¹. They are known without any lines."""
    return instrument._spans()


def applied_result(
    legend: Legend, response: Response, radiance: xr.DataArray, signals: Sequence[Array], records: list[dict[Any, Any]]
) -> xr.Dataset:
    """The result of passing a spectrum through an instrument, from the signals and the attributes of each band."""
    along, sums = (*radiance.dims[:-1], "channel"), response.join(signals)
    variables: Variables = {"signal": (along, sums, {})}
    if radiance.name != RADIANCE:
        variables = {"transmittance": labelled(along, sums, "cm-1", "weighted sum of the transmittance")}  # type: ignore[arg-type]
    coordinates = dict(radiance.drop_vars("wavenumber").coords.variables)
    return legend.result(response, variables, coordinates, legend.provenance(response, records))  # type: ignore[arg-type]


def one_view(result: xr.Dataset) -> Array:
    """The noise of a result, which must hold one set of signals."""
    if result["noise"].ndim != 1:
        raise InputError(f"a covariance is for one set of signals; choose it with .isel({result['noise'].dims[0]}=0)")
    return result["noise"].values
