"""The retriever for solar absorption spectra."""

import os
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field, PositiveFloat, StrictBool, ValidationInfo, model_validator

from instruments.ftir import SolarFtir
from instruments.kinds.spectrometer import Spectrometer, Window
from instruments.parts.response import resolved
from lblrt import Atmosphere, Layers, Scene, Sun, Upward, to_layers
from lblrt.readers.choice import AtmosphereLike
from lblrt.results import labelled
from lblrt.stack.air import gases_of
from lblrt_base.caveats import Caveat, caveat_attrs, caveats_in, one_warning, report
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import Array, InputPath, locate
from lblrt_base.netcdf import is_netcdf
from lblrt_base.overrides import ColumnNames, Overrides, Units
from lblrt_base.progress import Progress
from lblrt_base.provenance import stamp
from retrieval.common.instrument_fields import Observer, instrument_field, origin
from retrieval.common.retriever import Retriever
from retrieval.estimation.budget import Errors
from retrieval.estimation.records.measurements import as_records
from retrieval.estimation.records.reading import read_measurements
from retrieval.estimation.records.selection import Span, Spans, within
from retrieval.estimation.retriever import OptimalEstimationRetriever
from retrieval.estimation.search import Search
from retrieval.estimation.state.unknowns import (
    Baseline,
    GasName,
    GasProfile,
    GasScaling,
    Part,
    Parts,
    Shift,
    SunVelocity,
)
from retrieval.ftir import sfit4
from retrieval.ftir.interference import interfering_gases
from retrieval.ftir.sunlight import DIAMETER_MRAD, Transmitted, orbital_velocity_km_s
from spectroscopy.molecules import is_counted_in_its_gas

_WITH_CO = ("H2O", "CO2", "O3", "N2O", "OCS")
_SPECTROMETER = instrument_field("ftir", Spectrometer, schema=dict)
_WIDEST_MICROWINDOW = 10.0  # cm⁻¹
_GAP_STEPS = 10  # a wider gap between two points parts two windows
_NO_SOLAR_LINES = Caveat(
    "the Sun's own lines are neither modelled nor masked, and its CO lines lie on the air's",
    "give solar_lines (SFIT4's solar.dat, which lblrt lines fetch gets) or masks",
)


def _or_sfit4(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str | os.PathLike):
        path = locate(os.fspath(value), info)
        if os.path.isfile(path):  # noqa: PTH113
            if sfit4.is_profile_table(path):
                return sfit4.read_profile_table(path)
            if sfit4.is_reference(path):
                return sfit4.read_reference(path)
    return value


def _mean(values: Array) -> Array:
    """Of each record's points that have a value."""
    return np.ma.masked_invalid(values).mean(axis=1).filled(np.nan)


def _rms_over_mean(result: xr.Dataset) -> Array:
    window, scaled = result["window"].values, result["residual"].values.copy()
    for number in np.unique(window):
        scaled[:, window == number] /= _mean(result["measured"].values[:, window == number])[:, None]
    return np.sqrt(_mean(scaled**2))


class FtirRetriever(Retriever):
    """A profile and column from microwindows of a solar spectrum, which may be in any units."""

    method: Literal["ftir"] = "ftir"
    atmosphere: Annotated[AtmosphereLike, BeforeValidator(_or_sfit4)] = Field(
        default="us_standard", validate_default=True
    )  # type: ignore[assignment]
    """The prior: as in a scene, or SFIT4's reference.prf or aprfs.table."""
    station_layers: InputPath | None = None
    """SFIT4's station.layers. The prior's levels are then made into those layers."""
    isotopologues: tuple[GasName, ...] = ()
    """To give profiles of their own, at their natural shares. Those that the state names get one anyway."""
    observer_km: float | None = None
    """The station's height. Left out: that of the lowest level."""
    instrument: Annotated[Observer, _SPECTROMETER] = Field(default="ftir", validate_default=True)
    """It gives the line shape; the wavenumbers are the spectrum's own."""
    target: Part = GasProfile(gas="CO")
    """What is wanted, written as in a state."""
    interfering: Parts | None = None
    """Left out: a scaling for each gas that shows in the windows; beside CO, always H2O, CO2, O3, N2O and OCS."""
    nuisances: Parts = (Baseline(order=1, sigma=1), Shift())
    """Of each window. The spectrum's scale is free only through a baseline."""
    solar_lines: StrictBool | InputPath | None = None
    """As ``lines`` of a Sun. Left out: those that ``lblrt lines fetch`` got. Their Doppler shift is retrieved too."""
    windows: Spans = ()
    """Left out: the spectrum's own pieces if they are microwindows, or else the instrument's (by default CO's)."""
    masks: Spans = ()
    """The [start, stop] of parts to leave out, such as solar lines."""
    snr: PositiveFloat | None = None
    """Each window's largest signal over its noise. Left out: the spectrum's own noise, or else the instrument's."""
    errors: Errors = Errors()
    """What the error budget counts."""
    search: Search = Search(max_iterations=50)
    """The limits of the iteration, and of a good result."""

    @model_validator(mode="after")
    def _check_prior(self) -> Self:
        self._prior()
        return self

    def _prior(self) -> Atmosphere | Layers:
        air = self.atmosphere
        if self.station_layers:
            if isinstance(air, Layers):
                raise InputError("station_layers needs an atmosphere on levels, such as reference.prf; leave it out")
            heights = sfit4.read_station_layers(self.station_layers)
            heights = np.unique(np.minimum(heights, air.altitude_km[-1]))  # they may run past the profile's top
            try:
                air = to_layers(air.above(altitude_km=heights[0]), tuple(heights))
            except InputError as error:
                raise InputError(f"{self.station_layers}: {error}") from None
        named = [*self.isotopologues, self.target.field, *(part.field for part in self.interfering or ())]
        for name in named:
            if name not in gases_of(air) and (name in self.isotopologues or is_counted_in_its_gas(name, gases_of(air))):
                air = air.with_isotopologue(name)
        return air

    def read(self, path: PathLike, *, columns: ColumnNames | None = None, units: Units | None = None) -> xr.Dataset:
        """SFIT4's spectrum file; or netCDF or a table with wavenumber, signal and solar_zenith_deg (astronomical).

        Args:
            path: The file.
            columns: Our names for the file's columns or variables, or a list with a name for each column.
            units: Units that the file does not name, by column.
        """
        if is_netcdf(path) or not sfit4.is_spectrum(path):
            return read_measurements(path, columns=columns, units=units)
        Overrides(columns, units).refuse(f"{path}: is in SFIT4's format")
        return sfit4.read_spectrum(path)

    def simulate(self, scene: Scene, *, seed: int | None = None, **options: Any) -> xr.Dataset:
        """One spectrum in units of the Sun's continuum. A scene without a Sun gets the retriever's.

        Args:
            scene: The truth.
            seed: Of the noise. Left out: no noise.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        if not (
            isinstance(scene, Scene)
            and isinstance(scene.view, Upward)
            and scene.view.at_sun
            and np.isscalar(scene.view.zenith_deg)
        ):
            raise InputError('the scene must look at the Sun: view = {kind = "upward", zenith_deg = 60, at_sun = true}')
        instrument = self.instrument
        if not self.windows:
            self._check_own_windows()
        if self.windows and isinstance(instrument, Spectrometer):
            instrument = instrument.replace(windows=self.windows)
        if self.snr and isinstance(instrument, Spectrometer):
            instrument = instrument.replace(noise={"snr": self.snr})
        general = self._general(instrument, self.windows, scene.view.astronomical, self._interfering(()))
        spectrum = general.simulate(scene.replace(sun=scene.sun or self._sun()), seed=seed, **options)
        angle = "solar_zenith_deg" if scene.view.astronomical else "view_zenith_deg"
        spectrum = spectrum.drop_vars("solar_zenith_deg", errors="ignore").rename(view_zenith_deg=angle)
        return spectrum.assign_attrs(solar_lines=str((scene.sun or self._sun()).line_file() or "none"))

    @one_warning()
    def retrieve(self, measurements: xr.Dataset, *, progress: Progress | None = None, **options: Any) -> xr.Dataset:
        """The general retriever's result, with each window scaled to a largest value of 1, and "residual_rms".

        Args:
            measurements: As `read` or `simulate` gives them.
            progress: Called with (done, total).
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        records = as_records(measurements)
        if "wavenumber" not in records.coords or "view" in records.dims:
            raise InputError("give one spectrum, with its wavenumbers, for each record")
        if quantity := records["signal"].attrs.get("quantity"):
            raise InputError(
                f'this method fits the sunlight itself, and not its {quantity}; name a solar spectrum "signal", or use '
                'the method "optimal_estimation"'
            )
        astronomical = "view_zenith_deg" not in records.variables
        if astronomical and "solar_zenith_deg" not in records.variables:
            raise InputError("give the spectrum its solar_zenith_deg (astronomical) or view_zenith_deg (as it appears)")
        records = records.rename(solar_zenith_deg="view_zenith_deg") if astronomical else records
        records = records.sortby("wavenumber")
        if self.solar_lines is None and records.attrs.get("solar_lines") == "none" and self._sun().lines:
            # The spectrum was simulated without them.
            return self.replace(solar_lines=False).retrieve(measurements, progress=progress, **options)
        lines = self._sun().line_file()
        if lines and "time" in records.coords and "sun_velocity_km_s" not in records.variables:
            velocity = np.nan_to_num(orbital_velocity_km_s(records["time"].values.astype("datetime64[s]")))
            records = records.assign(sun_velocity_km_s=("record", velocity))
        unmodelled = not (lines or self.masks or records.attrs.get("solar_lines") == "none")
        if unmodelled:
            report([_NO_SOLAR_LINES])
        windows = self.windows or self._found_windows(records["wavenumber"].values)
        records, numbers = within(records, windows, ())
        instrument, records = self._sampled(records["wavenumber"].values, numbers), self._normalised(records, numbers)
        options = dict(resolved(options))  # type: ignore[arg-type]
        del options["progress"]
        showing = self._showing(instrument, records, numbers, astronomical, options) if self.interfering is None else []
        general = self._general(instrument, windows, astronomical, self._interfering(showing))
        result = general.retrieve(records, progress=progress, **options)
        if "residual" in result:
            rms = np.sqrt(_mean(result["residual"].values ** 2))
            result["residual_rms"] = labelled("record", rms, "1", "rms residual over each window's largest signal")
            result["residual_rms_of_mean"] = labelled(
                "record", _rms_over_mean(result), "1", "rms residual over each window's mean signal, as in SFIT4"
            )
        result = result.rename(view_zenith_deg="solar_zenith_deg") if astronomical else result
        if unmodelled:
            result.attrs |= caveat_attrs([_NO_SOLAR_LINES, *caveats_in(result.attrs)])
        solar = str(_NO_SOLAR_LINES) if unmodelled else str(lines or "none")
        return result.assign_attrs(stamp(method=self.method, retriever=self.model_dump_json(), solar_lines=solar))

    def _sun(self) -> Sun:
        view = getattr(origin(self.instrument), "field_of_view_mrad", DIAMETER_MRAD)
        # Where there are no lines, `retrieve` has its own caveat, since masks serve as well.
        lines = Sun(lines=self.solar_lines).line_file() or False
        return Sun(lines=lines, disc_fraction=min(view / DIAMETER_MRAD, 1))

    def _showing(
        self, instrument: Any, records: xr.Dataset, window: Array, astronomical: bool, options: dict[str, Any]
    ) -> list[str]:
        """The gases that show at the lowest Sun and the least noise of any record."""
        angles = records["view_zenith_deg"].values
        lowest_sun = np.max(angles, where=(angles >= 0) & (angles < 90), initial=0)
        scene = self._scene(astronomical)
        scene = scene.replace(view=scene.view.replace(zenith_deg=float(lowest_sun)))
        noise = np.fmin.reduce(np.where(records["noise"].values > 0, records["noise"].values, np.nan))
        return interfering_gases(instrument, scene, records["wavenumber"].values, window, noise, options)

    def _interfering(self, showing: Iterable[str]) -> Parts:
        if self.interfering is not None:
            return self.interfering
        others = gases_of(self._prior()).keys() - {self.target.field, *(part.field for part in self.nuisances)}
        gases = dict.fromkeys([*(_WITH_CO if self.target.field == "CO" else ()), *showing])
        return tuple(GasScaling(gas=gas, log=True) for gas in gases if gas in others)

    def _state(self, interfering: Parts) -> Parts:
        state = (self.target, *interfering, *self.nuisances)
        if self._sun().lines and not any(isinstance(part, SunVelocity) for part in self.nuisances):
            return (*state, SunVelocity())
        return state

    def _scene(self, astronomical: bool) -> Scene:
        view = Upward(at_sun=True, astronomical=astronomical, observer_km=self.observer_km)
        return Scene(atmosphere=self._prior(), view=view, sun=self._sun())

    def _general(
        self, instrument: Any, windows: Spans, astronomical: bool, interfering: Parts
    ) -> OptimalEstimationRetriever:
        return OptimalEstimationRetriever(
            scene=self._scene(astronomical),
            state=self._state(interfering),
            targets=(self.target.field,),
            instrument=Transmitted(instrument),
            windows=windows,
            masks=self.masks,
            # A measured signal-to-noise ratio counts the model's errors too, which the line shape does not correlate.
            correlated_noise=getattr(origin(instrument), "apodisation", "boxcar") != "boxcar",
            errors=self.errors,
            search=self.search,
        )

    def _found_windows(self, wavenumber: Array) -> tuple[Span, ...]:
        steps = np.diff(wavenumber)
        runs = [wavenumber]
        if steps.size:
            runs = np.split(wavenumber, np.flatnonzero(steps > _GAP_STEPS * np.median(steps)) + 1)
        if all(np.ptp(run) <= _WIDEST_MICROWINDOW for run in runs):
            return tuple((float(run[0]) - 1e-6, float(run[-1]) + 1e-6) for run in runs)
        self._check_own_windows()
        spans = [(window.start, window.stop) for window in origin(self.instrument).windows.values()]
        measured = [(start, stop) for start, stop in spans if ((wavenumber >= start) & (wavenumber <= stop)).any()]
        return tuple(measured or spans)

    def _check_own_windows(self) -> None:
        if self.target.field != "CO" and getattr(origin(self.instrument), "windows", None) == SolarFtir().windows:
            raise InputError(
                f"give the windows of {self.target.field}, as windows = [[start, stop], ...] in cm-1; "
                "the built-in ones are those of CO"
            )

    def _sampled(self, wavenumber: Array, numbers: Array) -> Any:
        """The instrument with a channel at each of the spectrum's points."""
        if not isinstance(self.instrument, Spectrometer):
            return self.instrument
        windows = []
        for number in np.unique(numbers):
            points = wavenumber[numbers == number]
            if points.size < 3 or (steps := np.diff(points)).min() <= 0:
                raise InputError(f"the window at {points[0]:g} cm-1 needs three or more points, and none twice")
            # A straight line through all points undoes the rounding of printed wavenumbers.
            counts = np.append(0, np.cumsum(np.round(steps / np.median(steps))))
            spacing, start = np.polyfit(counts, points, 1)
            ends = start + spacing * counts[[0, -1]]
            windows.append(Window(start=ends[0], stop=ends[1], spacing=spacing))
        return self.instrument.replace(windows=windows)

    def _normalised(self, records: xr.Dataset, numbers: Array) -> xr.Dataset:
        signal = records["signal"].values.astype(float)
        peak = np.empty(signal.shape)
        for number in np.unique(numbers):
            part = signal[:, numbers == number]
            peak[:, numbers == number] = np.max(part, axis=1, where=np.isfinite(part), initial=0, keepdims=True)
        peak[peak == 0] = 1
        noise = records["noise"].values / peak if "noise" in records else np.full(peak.shape, np.nan)
        if self.snr:
            noise = np.full(peak.shape, 1 / self.snr)
        along = ("record", "channel")
        return records.assign(signal=(along, signal / peak), noise=(along, noise))
