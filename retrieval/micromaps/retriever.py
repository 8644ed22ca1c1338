"""The MicroMAPS retriever: counts from a flight and a calibration in, surface temperature and CO out."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat

import lblrt
from instruments.micromaps import MicroMaps
from instruments.parts.response import resolved
from lblrt import Nadir, Scene, Sun, Surface
from lblrt.readers.choice import AtmosphereLike
from lblrt.results import BAND_UNITS, labelled
from lblrt.scene import Emissivity
from lblrt_base.caveats import Caveat, caveat_attrs, caveats_in, one_warning, ranked, report
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.overrides import ColumnNames, Overrides, TableField, Units
from lblrt_base.progress import Progress
from lblrt_base.provenance import stamp
from retrieval.common.gas_filter import CO_NAME, averaging_kernel, uniform_co
from retrieval.common.instrument_fields import AS_INSTRUMENT, instrument_field, origin
from retrieval.common.records import Flag, flag_variables
from retrieval.common.retriever import Retriever
from retrieval.micromaps import counts
from retrieval.micromaps.model import CHANNELS, CO_PPBV, SURFACE_K, Gain, Optics, solve
from retrieval.micromaps.simulation import Simulation

_ALTITUDE_STEP_KM, _LEAST_HEIGHT_KM, _HIGHEST_KM = 0.5, 2.0, 45.0
_BEYOND_CALIBRATION_K = 1.0
_WORST_CALIBRATION = 0.01
_NOISE_MARGIN = 4  # standard deviations
_MAIN_GASES = ("H2O", "CO2", "N2O")
_PRINTED = "the printed difference keeps the cold reference's counts, which bias CO unless they are near zero"
_OUTPUTS = {
    "co_ppbv": ("1e-9", "uniform mixing ratio of CO", CO_NAME),
    "surface_temperature_k": ("K", "surface temperature", "surface_temperature"),
    "co_error_ppbv": ("1e-9", "scatter of CO from noise", ""),
    "surface_temperature_error_k": ("K", "scatter of the surface temperature from noise", ""),
    "broadband": (BAND_UNITS, "radiance L", ""),
    "difference": (BAND_UNITS, "radiance difference ΔL", ""),
    "n2o_misfit": ("1", "measured less modelled N2O difference, as a share of L", ""),
}

_Test = tuple[Flag, Array, str]
"""A flag, the records that get it, and its reason."""


class MicroMapsRetriever(Retriever):
    """The surface temperature and uniform mixing ratio of CO at which the predicted counts equal the measured ones."""

    method: Literal["micromaps"] = "micromaps"
    instrument: Annotated[MicroMaps, instrument_field("micromaps", MicroMaps), AS_INSTRUMENT] = Field(
        default_factory=MicroMaps
    )
    """Its altitude serves where the flight gives none."""
    calibration: TableField | None = None
    """A table of laboratory runs: chopper_k, blackbody_k, external_cell, clear, cold and co266."""
    atmosphere: AtmosphereLike = Field(default_factory=lambda: lblrt.standard_atmosphere("us_standard"))
    """Give the day's sounding: an error in it goes straight into the result. Its CO is not used."""
    emissivity: Emissivity = 0.98
    """Of the surface."""
    sun: Sun | None = None
    """Left out, as in the paper: no reflected sunlight."""
    difference: counts.Difference = "physical"
    """ΔS is the clear counts less the CO cell's; or, as the paper prints it, S less the CO cell's."""
    emission: bool = False
    """Count the emission of the gas cells, which the paper's equations leave out."""
    max_roll_deg: PositiveFloat = 5.0
    """A record that looks further from nadir is flagged."""
    n2o_tolerance: PositiveFloat = 1e-3
    """A record is flagged if its N2O signal misses the model's by this share of L, plus four times its noise."""
    simulation: Simulation = Simulation()
    """What ``simulate`` needs beyond the scene."""

    def read(self, path: PathLike, *, columns: ColumnNames | None = None, units: Units | None = None) -> xr.Dataset:
        """A table or netCDF: chopper_k, clear, cold and co266; perhaps n2o, altitude_km, roll_deg, time and place.

        Args:
            path: The file.
            columns: Our names for the file's columns or variables, or a list with a name for each column.
            units: Units that the file does not name, by column.
        """
        return counts.read_flight(path, Overrides(columns, units))

    @one_warning()
    def simulate(self, scene: Scene, *, seed: int | None = None, **options: Any) -> xr.Dataset:
        """Counts of a flight, with those of its calibration. A view without an observer is taken from the aircraft.

        Args:
            scene: The truth.
            seed: Of the noise. Left out: no noise.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        if not isinstance(scene, Scene) or not isinstance(scene.view, Nadir):
            raise InputError("MicroMAPS looks down; give a Scene with a Nadir view")
        if scene.view.observer_km is None:
            scene = scene.replace(view=scene.view.replace(observer_km=self.instrument.altitude_km))
        measurements = self.simulation.counts(self._optics(options), scene, seed)
        return measurements.assign_attrs(stamp(result_kind="measurements", simulated=scene.atmosphere.source))

    @one_warning()
    def retrieve(self, measurements: xr.Dataset, *, progress: Progress | None = None, **options: Any) -> xr.Dataset:
        """Surface temperature and CO for each record, and the averaging kernel of the flight's median state.

        Args:
            measurements: As `read` or `simulate` gives them.
            progress: Called with (done, total).
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        measurements = counts.as_flight(measurements)
        flight, optics = self._flight(measurements), self._optics(options)
        gains, caveats = self._gains(self._runs(measurements), optics)
        if absent := [gas for gas in _MAIN_GASES if gas not in lblrt.to_layers(self.atmosphere).columns]:
            problem = f"the atmosphere has no {', '.join(absent)}, which L needs"
            caveats.append(Caveat(problem, 'read it with fill = "us_standard"'))
            report(caveats[-1:])
        unusable = self._unusable(flight, gains)
        usable = ~np.any([failed for _, failed, _ in unusable], axis=0)
        values = {name: np.full(usable.size, np.nan) for name in (*_OUTPUTS, "n2o_noise")}
        if usable.any():
            chosen = {name: column[usable] for name, column in flight.items()}
            for name, found in self._solved(chosen, gains, optics, progress).items():
                values[name][usable] = found
        n2o_noise = values.pop("n2o_noise")
        flags, reasons = _flagged([*unusable, *self._doubtful(flight, usable, values, n2o_noise)])
        result = measurements.drop_dims("run", errors="ignore")
        result = result.drop_vars([name for name in result if str(name).startswith(counts.RUN_PREFIX)])
        result = result.assign({name: labelled("record", found, *_OUTPUTS[name]) for name, found in values.items()})
        result = result.assign(flag_variables(flags, reasons))
        good = flags == 0
        kernel, physics = self._kernel(flight, values, good if good.any() else usable, optics)
        caveats = ranked([*caveats_in(physics), *caveats])
        misfits = [gain.misfit for gain in gains]
        settings = stamp(
            result_kind="micromaps",
            method=self.method,
            retriever=self,
            calibration_misfit=misfits,
            **caveat_attrs(caveats),
        )
        return result.assign(averaging_kernel=kernel).assign_attrs(physics | settings, summary=_summary(result))

    def _optics(self, options: Any) -> Optics:
        return Optics(origin(self.instrument), self.emission, resolved(options) | {"progress": None})

    def _scene(self, altitude_km: float) -> Scene:
        surface, view = Surface(emissivity=self.emissivity), Nadir(observer_km=altitude_km)
        return Scene(atmosphere=self.atmosphere, surface=surface, view=view, sun=self.sun)

    def _flight(self, measurements: xr.Dataset) -> dict[str, Array]:
        size = measurements.sizes["record"]
        defaults = {"n2o": np.nan, "altitude_km": self.instrument.altitude_km, "roll_deg": 0.0}
        columns = {name: measurements.get(name, defaults.get(name)) for name in (*counts.REQUIRED, *defaults)}
        return {name: np.broadcast_to(np.asarray(column, dtype=float), size) for name, column in columns.items()}

    def _runs(self, measurements: xr.Dataset) -> Mapping[str, Array]:
        """A simulated flight brings its own. Joining such flights repeats them for each record."""
        names = {name: counts.RUN_PREFIX + name for name in counts.RUN_COLUMNS}
        if all(name in measurements for name in names.values()):
            columns = xr.broadcast(*(measurements[name] for name in names.values()))
            distinct = np.unique([np.ravel(column) for column in columns], axis=1)
            return counts.checked_runs(dict(zip(names, distinct, strict=True)))
        if self.calibration is None:
            raise InputError('counts need a calibration; give the retriever calibration = "FILE" of laboratory runs')
        return counts.read_runs(self.calibration)

    def _gains(self, runs: Mapping[str, Array], optics: Optics) -> tuple[list[Gain], list[Caveat]]:
        """That of S from the runs without the external cell, and that of ΔS from those with it."""
        if set(runs["external_cell"]) != {0, 1}:
            raise InputError("the calibration needs runs both with and without the external cell; add the others")
        chopper_k, blackbody_k = runs["chopper_k"], runs["blackbody_k"]
        radiances = optics.laboratory(chopper_k, blackbody_k, runs["external_cell"]).T
        signals = counts.signals(runs, self.difference)
        gains = []
        for external_cell, signal, radiance in zip((0, 1), signals, radiances, strict=True):
            rows = runs["external_cell"] == external_cell
            gains.append(Gain(signal[rows], radiance[rows], chopper_k[rows], blackbody_k[rows]))
        caveats = [Caveat(_PRINTED, category=LblrtWarning)] if self.difference == "printed" else []
        if (worst := max(gain.misfit for gain in gains)) > _WORST_CALIBRATION:
            problem = f"a smooth gain misses the calibration by {worst:.1%} rms"
            caveats.append(Caveat(problem, "check the runs, and try emission", category=LblrtWarning))
        report(caveats)
        return gains, caveats

    def _unusable(self, flight: Mapping[str, Array], gains: list[Gain]) -> list[_Test]:
        ranges = np.array([gain.chopper_range_k for gain in gains])
        coldest, warmest = ranges[:, 0].max() - _BEYOND_CALIBRATION_K, ranges[:, 1].min() + _BEYOND_CALIBRATION_K
        lowest = lblrt.to_layers(self.atmosphere).bottom_km[0] + _LEAST_HEIGHT_KM
        chopper_k, altitude_km = flight["chopper_k"], flight["altitude_km"]
        needed = (*counts.REQUIRED, "altitude_km", "roll_deg")
        return [
            *((Flag.BAD_INPUT, ~(np.abs(flight[name]) < 1e30), f"{name} is missing") for name in needed),
            (
                Flag.OUT_OF_RANGE,
                (chopper_k < coldest) | (chopper_k > warmest),
                f"chopper_k is outside the calibration's {coldest:g} to {warmest:g} K",
            ),
            (
                Flag.OUT_OF_RANGE,
                (altitude_km < lowest) | (altitude_km > _HIGHEST_KM),
                f"altitude_km is outside {lowest:g} to {_HIGHEST_KM:g}",
            ),
        ]

    def _doubtful(
        self, flight: Mapping[str, Array], usable: Array, values: Mapping[str, Array], n2o_noise: Array
    ) -> list[_Test]:
        ranges = f"{SURFACE_K.least:g} to {SURFACE_K.most:g} K and {CO_PPBV.least:g} to {CO_PPBV.most:g} ppbv"
        misfit = np.abs(values["n2o_misfit"]) > self.n2o_tolerance + _NOISE_MARGIN * n2o_noise
        return [
            (Flag.OUT_OF_RANGE, usable & np.isnan(values["co_ppbv"]), f"no solution within {ranges}: cloud?"),
            (Flag.OUT_OF_RANGE, np.abs(flight["roll_deg"]) > self.max_roll_deg, "the aircraft is rolling"),
            (Flag.POOR_FIT, misfit, "the N2O signal does not fit: cloud, or another atmosphere than the one given"),
        ]

    def _series(self, flight: Mapping[str, Array], optics: Optics, progress: Progress | None) -> Array:
        """Each record's model, interpolated between those of the altitudes around it."""
        altitude, step = flight["altitude_km"], _ALTITUDE_STEP_KM
        channels = 3 if np.isfinite(flight["n2o"]).any() else 2
        regular = np.union1d(np.floor(altitude / step), np.ceil(altitude / step)) * step
        nodes = min(np.unique(altitude), regular, key=len)
        series: Any = None
        for done, node in enumerate(nodes, 1):
            share = np.interp(altitude, nodes, nodes == node)
            near = share > 0
            at_node = optics.flight(self._scene(node), flight["chopper_k"][near], channels)
            if series is None:
                series = np.zeros((altitude.size, *at_node.shape[1:]))
            series[near] += share[near, None, None, None] * at_node
            if progress:
                progress(done, nodes.size)
        return series

    def _solved(
        self, flight: Mapping[str, Array], gains: list[Gain], optics: Optics, progress: Progress | None
    ) -> dict[str, Array]:
        chopper_k, signals = flight["chopper_k"], counts.signals(flight, self.difference)

        def measured(surface_k: Array) -> Array:
            pairs = zip(signals, gains, strict=True)
            return np.transpose([signal / gain(chopper_k, surface_k) for signal, gain in pairs])

        solution = solve(self._series(flight, optics, progress), measured)
        model, surface_k = solution.radiances, solution.state[:, 1]
        noise = self.instrument.noise_of(model, np.array(CHANNELS[: model.shape[1]]))
        errors = np.linalg.norm(solution.per_radiance * noise[:, None, :2], axis=-1)
        values = {}
        values["co_ppbv"], values["surface_temperature_k"] = np.where(solution.found, solution.state.T, np.nan)
        values["co_error_ppbv"], values["surface_temperature_error_k"] = np.where(solution.found, errors.T, np.nan)
        values["broadband"], values["difference"] = measured(surface_k).T
        if model.shape[1] > 2:
            n2o = (flight["clear"] - flight["n2o"]) / gains[0](chopper_k, surface_k)
            values["n2o_misfit"] = np.where(solution.found, (n2o - model[:, 2]) / model[:, 0], np.nan)
            values["n2o_noise"] = noise[:, 2] / model[:, 0]
        return values

    def _kernel(
        self, flight: Mapping[str, Array], values: Mapping[str, Array], chosen: Array, optics: Optics
    ) -> tuple[xr.DataArray, dict[str, Any]]:
        """The kernel, and the provenance of the calculation."""
        chosen = chosen & np.isfinite(values["co_ppbv"])
        columns, instrument = {**flight, **values}, self.instrument
        nominal = {"co_ppbv": 110.0, "surface_temperature_k": 290.0}
        nominal |= {"altitude_km": instrument.altitude_km, "chopper_k": instrument.temperature_k}
        state = {name: float(np.median(columns[name][chosen])) for name in nominal} if chosen.any() else nominal
        scene = self._scene(state["altitude_km"])
        scene = scene.replace(
            atmosphere=uniform_co(self.atmosphere, state["co_ppbv"]),
            surface=scene.surface.replace(temperature_k=state["surface_temperature_k"]),
        )
        instrument = instrument.replace(temperature_k=state["chopper_k"])
        kernel, physics = averaging_kernel(instrument, scene, CHANNELS[:2], **optics.options)
        return kernel.isel(channel=0, drop=True).assign_attrs(state=json.dumps(state)), physics


def _flagged(tests: list[_Test]) -> tuple[Array, list[str]]:
    """Each record's flags, and their reasons."""
    flags = np.bitwise_or.reduce([np.where(failed, flag.value, 0) for flag, failed, _ in tests])
    reasons = ["; ".join(text for _, failed, text in tests if failed[row]) for row in range(flags.size)]
    return flags, reasons


def _summary(result: xr.Dataset) -> str:
    good = result.isel(record=result["flag"].values == 0)
    if not good.sizes["record"]:
        return "no record is good"
    co_ppbv, surface_k = (np.median(good[name]) for name in ("co_ppbv", "surface_temperature_k"))
    return f"medians of the good records: {co_ppbv:.1f} ppbv of CO, surface {surface_k:.2f} K"
