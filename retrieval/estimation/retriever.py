"""The general retriever: any state, from any view, with any instrument."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

import instruments
from instruments.kinds.interferometer import FourierSpectrometer
from instruments.kinds.slit_spectrometer import SlitSpectrometer
from instruments.observing import Monochromatic
from instruments.parts.arguments import generator
from instruments.parts.response import resolved
from instruments.parts.spectra import RADIANCE, Quantity, missing_points_text
from lblrt import Grid, Layers, Limb, Scene
from lblrt.results import BAND_UNITS, RADIANCE_UNITS, labelled
from lblrt.scene import Backlit
from lblrt.stack.scenes import Scenes
from lblrt_base.caveats import Caveat, caveat_attrs, caveats_in, one_warning, report, warn
from lblrt_base.densities import with_known_densities
from lblrt_base.errors import InputError, LblrtWarning, unknown_name
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.overrides import ColumnNames, Units
from lblrt_base.progress import Progress
from lblrt_base.provenance import stamp
from retrieval.common.instrument_fields import Observer, Rescaled, origin
from retrieval.common.records import gathered, inherited_attrs, record_count
from retrieval.common.retriever import Retriever
from retrieval.estimation.budget import Errors
from retrieval.estimation.fitting import Fitter
from retrieval.estimation.records.measurements import (
    as_records,
    in_units,
    warn_of_unused,
    with_channels,
)
from retrieval.estimation.records.reading import read_measurements
from retrieval.estimation.records.scenes import Supplied, inputs_of, truth_of
from retrieval.estimation.records.selection import Labels, Spans, at_measured_points, within
from retrieval.estimation.records.transmittance import as_measured, in_transmittance
from retrieval.estimation.report import summary
from retrieval.estimation.running import Run
from retrieval.estimation.search import Search
from retrieval.estimation.sensor import Choice, Sensor, signals_in
from retrieval.estimation.state.parts import Unknown
from retrieval.estimation.state.unknowns import Parts
from retrieval.estimation.state.vertical import Profile


class OptimalEstimationRetriever(Retriever):
    """The most probable state for each record, with its errors and averaging kernels.

    Example:
        >>> retriever = retrieval.load(
        ...     "optimal_estimation",
        ...     instrument="iasi",
        ...     windows=[2143, 2181],
        ...     scene={"atmosphere": "midlatitude_summer"},
        ...     state=["CO", {"kind": "scaling", "gas": "H2O"}, "surface_temperature"],
        ... )
    """

    method: Literal["optimal_estimation"] = "optimal_estimation"
    scene: Scene
    """The prior, and all that is not retrieved. A record's own angles, surface, Sun or atmosphere replace its."""
    state: Parts = Field(min_length=1)
    """The unknowns."""
    targets: tuple[str, ...] | None = None
    """The gases or kinds that are wanted: a record that says nothing of one is flagged. Left out: the first gas or
    temperature profile of the state."""
    instrument: Observer = None
    """Or its fast model. Give this or ``grid``."""
    grid: Grid | None = None
    """Of a monochromatic spectrum."""
    quantity: Quantity | None = None
    """What was measured. An absorbance is −log₁₀ of the transmittance, and an optical depth −ln. Left out: what the
    measurements are named, or else radiance."""
    channels: Labels | None = None
    """Of a radiometer; "2D/2A" is a ratio. Left out: all that were measured."""
    windows: Spans = ()
    """The [start, stop] of each part of a spectrum to fit, in cm⁻¹ or as text with a unit. Left out: all of it."""
    masks: Spans = ()
    """Likewise: parts to leave out."""
    noise: PositiveFloat | None = None
    """One standard deviation for all measurements, in their own unit (for a transmittance, a fraction).
    Left out: their own, or else the instrument's."""
    model_error_k: NonNegativeFloat = 0.0
    """For a spectrum of radiances: the model's error at each point, as a brightness temperature. It joins the noise."""
    apodise: bool = False
    """The measured spectra are unapodised: give them the instrument's apodisation first."""
    correlated_noise: bool = True
    """Use the correlation that the instrument gives its noise, as by apodisation."""
    errors: Errors = Errors()
    """What the error budget counts."""
    search: Search = Search()
    """The limits of the iteration, and of a good result."""
    supplied: tuple[Supplied, ...] = ("geometry",)
    """What `simulate` tells the retrieval of the true scene: "geometry", "meteorology", "surface"."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.instrument is None) == (self.grid is None):
            raise InputError("give either an instrument, or a grid for the monochromatic spectrum")
        if self.grid is not None and self.grid.step is None:
            raise InputError("the grid needs a step, so that all iterations have the same points")
        if self.channels and (self.windows or self.masks or self.grid):
            raise InputError("channels are a radiometer's; windows, masks and grid are a spectrum's. Give one kind")
        if self.apodise and not isinstance(origin(self.instrument), FourierSpectrometer):
            raise InputError("apodise needs an interferometer as the instrument")
        if self.model_error_k and getattr(self.instrument, "signal_units", RADIANCE_UNITS) != RADIANCE_UNITS:
            raise InputError("model_error_k is for spectra of radiance; for other signals, raise their noise")
        for change in self.errors.instrument_changes:
            instruments.load(origin(self.instrument), **change)
        if twice := self._retrieved & {part.field for part in self.errors.parameters}:
            raise InputError(f"{twice.pop()} is in the state and in errors.parameters; keep one")
        if unknown := self._targets - self._retrieved:
            raise InputError(f"targets: {unknown_name('part of the state', unknown.pop(), sorted(self._retrieved))}")
        return self

    @property
    def _targets(self) -> set[str]:
        if self.targets is not None:
            spellings = {field.casefold(): field for field in self._retrieved}
            return {spellings.get(target.casefold(), target) for target in self.targets}
        of_the_air = [part for part in self.state if hasattr(part, "gas") or isinstance(part, Profile)]
        return {(of_the_air or self.state)[0].field}

    @property
    def _retrieved(self) -> set[str]:
        return {part.field for part in self.state}

    @property
    def _retrieved_whole(self) -> set[str]:
        """The fields with an element at each of the air's own levels, so that no finer shape is left to the prior."""
        is_one_layer = self.scene.atmosphere.pressure_hpa.size == 1
        return {part.field for part in self.state if is_one_layer or (isinstance(part, Profile) and not part._grid)}

    @property
    def _observer(self) -> Any:
        return Monochromatic(self.grid) if self.grid else self.instrument

    def read(self, path: PathLike, *, columns: ColumnNames | None = None, units: Units | None = None) -> xr.Dataset:
        """Measurements from netCDF, from a table with a column for each channel, or from a table of a spectrum.

        Args:
            path: The file. A spectrum has wavenumber or wavelength, and radiance, transmittance or absorbance.
            columns: Our names for the file's columns or variables, or a list with a name for each column.
            units: Units that the file does not name, by column.
        """
        owner = getattr(origin(self.instrument), "radiometer", origin(self.instrument))
        labels = [*getattr(owner, "layout", dict)(), *signals_in(self.channels or ()), *(self.channels or ())]
        return read_measurements(
            path, list(dict.fromkeys(labels)), quantity=self.quantity, columns=columns, units=units
        )

    @one_warning()
    def simulate(self, scene: Scene, *, seed: int | None = None, **options: Any) -> xr.Dataset:
        """One record, with the true values of what is retrieved as ``true_*``.

        Args:
            scene: The truth.
            seed: Of the noise. Left out: no noise.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        options = dict(resolved(options))  # type: ignore[arg-type]
        wanted = signals_in(self.channels) if self.channels else [slice(*span) for span in self.windows] or None
        if not isinstance(scene, Scene):
            raise InputError(f"expected a Scene(atmosphere=...), not {type(scene).__name__}")
        quantity = self.quantity or RADIANCE
        if quantity != RADIANCE and not self.noise:
            raise InputError(f"to simulate a measured {quantity}, set noise in the retriever")
        observed = scene if quantity == RADIANCE else Backlit(**dict(scene))
        seen = self._observer.observe(observed, channels=wanted, **options)
        signal = seen["signal"] if quantity == RADIANCE else as_measured(seen["signal"], quantity)
        sigma = self.noise * xr.ones_like(seen["noise"]) if self.noise else seen["noise"]
        spectral = "wavenumber" in seen.coords
        axis = seen["wavenumber" if spectral else "channel"].values
        values = signal.values.astype(float)
        if seed is not None:
            draws = generator(seed).standard_normal(values.shape)
            choice = Choice(self._observer, axis, np.zeros(axis.size, int), options, kept_bytes=0)
            correlation = Sensor(choice, Scenes.of(scene), (), ()).correlation() if self._is_correlated else None
            values = values + sigma.values * (draws if correlation is None else draws @ correlation[0].T)
        along, units = ("record", *map(str, signal.dims)), signal.attrs["units"]
        variables = {
            "signal": labelled(along, values[None], units, "simulated signal"),
            "noise": labelled(along, sigma.values[None], units, "standard deviation of the signal's noise"),
        }
        if quantity != RADIANCE:
            variables["signal"][2]["quantity"] = quantity
        variables |= inputs_of(scene, self._suppliable(scene), self._retrieved) | truth_of(scene, self._retrieved)
        coordinates = {"wavenumber": ("channel", axis, {"units": "cm-1"})} if spectral else {"channel": axis}
        attrs = seen.attrs | stamp(seed=seed, simulated=scene.atmosphere.source)
        if self.apodise:
            attrs["apodisation"] = origin(self.instrument).apodisation
        return with_known_densities(xr.Dataset(variables, coordinates, attrs))

    def _suppliable(self, truth: Scene) -> set[Supplied]:
        """A prior of layers cannot take a record's meteorology."""
        prior, air = self.scene.atmosphere, truth.atmosphere
        if "meteorology" not in self.supplied or not (isinstance(prior, Layers) and isinstance(air, Layers)):
            return set(self.supplied)
        same_water = "H2O" in self._retrieved or np.array_equal(prior.columns.get("H2O", 0), air.columns.get("H2O", 0))
        if not (same_water and np.array_equal(prior.temperature_k, air.temperature_k)):
            warn(
                "the true temperature and water are not supplied, as the prior has layers; give it levels", LblrtWarning
            )
        return set(self.supplied) - {"meteorology"}

    @one_warning()
    def retrieve(self, measurements: xr.Dataset, *, progress: Progress | None = None, **options: Any) -> xr.Dataset:
        """The state of each record, both as one vector and part by part, with columns and the error budget.

        Args:
            measurements: As `read` or `simulate` gives them.
            progress: Called with (done, total).
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        records = as_records(measurements, quantity=self.quantity)
        warn_of_unused(records)
        if "quantity" in records["signal"].attrs:
            if self.model_error_k:
                raise InputError("model_error_k is for spectra of radiance; for a transmittance, raise its noise")
            records = in_transmittance(records, self.noise)
            changes = {"scene": Backlit(**dict(self.scene)), "noise": None}
            fitting = self.model_copy(update=changes | {"correlated_noise": self.correlated_noise and not self.noise})
        else:
            usual = RADIANCE_UNITS if "wavenumber" in records.coords else BAND_UNITS
            records, fitting = in_units(records, getattr(self.instrument, "signal_units", usual)), self
        if isinstance(self.instrument, SlitSpectrometer) and "wavenumber" in records.coords:
            instrument, records = at_measured_points(self.instrument, records, self.windows, self.masks)
            fitting = fitting.model_copy(update={"instrument": instrument})
        return self._finished(*fitting._solved(records, progress, options))

    def _solved(
        self, records: xr.Dataset, progress: Progress | None, options: dict[str, Any]
    ) -> tuple[xr.Dataset, list[xr.Dataset], Array, Array]:
        """The records as they were used, the results of those that have one, and all flags and reasons."""
        if self.apodise and records.attrs.get("apodisation") != origin(self.instrument).apodisation:
            records = origin(self.instrument).apodise(records).drop_vars("channel")
        records, chosen, window = self._selected(records)
        record_count(records)
        fitter = Fitter(
            choice=Choice(self._observer, chosen, window, resolved(options)),  # type: ignore[arg-type]
            state=self._anchored(self.state),
            parameters=lambda gases: self._anchored(self.errors.unknowns(self._retrieved_whole, gases)),
            targets=self._targets,
            search=self.search,
            errors=self.errors,
            noise=self.noise,
            model_error_k=self.model_error_k,
            variants=self._variants(),
        )
        run = Run(fitter, self.scene, records, self._is_correlated)
        self._require_noise(records, run.has_noise)
        pieces = run.solve(options.get("threads"), progress)
        return records, pieces, run.flags, run.reasons

    def _require_noise(self, records: xr.Dataset, instrument_has_noise: bool) -> None:
        given = records["noise"].values if "noise" in records else np.array(np.nan)
        if self.noise or self.model_error_k or (given > 0).any():
            return
        if (given == 0).all() or (np.isnan(given).all() and not instrument_has_noise):
            raise InputError(
                "a retrieval needs the noise of its measurements, and there is none; set noise in the retriever or in "
                "its instrument, or give the measurements a noise above zero"
            )

    def _variants(self) -> list[Any]:
        """The instrument as it is, and then with each of its 1σ changes; or none."""
        changes = self.errors.instrument_changes
        variants = [instruments.load(origin(self.instrument), **change) for change in ({}, *changes) if changes]
        if isinstance(self.instrument, Rescaled):
            return [replace(self.instrument, instrument=variant) for variant in variants]  # type: ignore[type-var]
        return variants

    def _selected(self, records: xr.Dataset) -> tuple[xr.Dataset, Array, Array]:
        """The measurements that are used, their labels or wavenumbers, and their windows."""
        if "wavenumber" in records.coords and not self.channels:
            records, window = within(records, self.windows, self.masks)
            return records, records["wavenumber"].values.astype(float), window
        if self.windows or self.masks or self.grid:
            raise InputError("the measurements have no wavenumbers, which windows, masks and a grid need")
        labels = self.channels or [str(label) for label in records["channel"].values]
        return with_channels(records, labels), np.array(labels), np.zeros(len(labels), int)

    def _anchored(self, parts: Sequence[Unknown]) -> list[Unknown]:
        return [part.anchored(self.scene.atmosphere) if isinstance(part, Profile) else part for part in parts]

    @property
    def _is_correlated(self) -> bool:
        return self.correlated_noise and not self.noise

    def _finished(self, records: xr.Dataset, pieces: list[xr.Dataset], flags: Array, reasons: Array) -> xr.Dataset:
        truth = {name: values for name, values in records.variables.items() if str(name).startswith("true_")}
        taken = [*truth, "flag", "reason", *(pieces[0].variables.keys() - {"record"} if pieces else ())]
        result = gathered(records.drop_vars(taken, errors="ignore"), pieces, flags, reasons).assign(truth)
        # A limb view sees nothing of the air below its lowest ray, which is most of a column.
        if isinstance(self.scene.view, Limb):
            result = result.drop_vars([name for name in map(str, result) if "_column" in name])
        simulated = {key: value for key, value in records.attrs.items() if key == "simulated"}
        result.attrs |= inherited_attrs([simulated, *(piece.attrs for piece in pieces)])
        result.attrs |= stamp(**caveat_attrs([*caveats_in(result.attrs), *_gap_caveats(result)]))
        report(caveats_in(result.attrs))
        about = {"method": self.method, "retriever": self.model_dump_json(), "summary": summary(result)}
        return with_known_densities(result).assign_attrs(stamp(result_kind="optimal_estimation", **about))


def _gap_caveats(result: xr.Dataset) -> list[Caveat]:
    """The caveat of the points that some of the fitted spectra lack."""
    if "measured" not in result or "wavenumber" not in result.coords:
        return []
    gaps = ~np.isfinite(result["measured"].values) & np.isfinite(result["fitted"].values)
    if not gaps.any():
        return []
    text = missing_points_text(result["wavenumber"].values[gaps.any(axis=0)])
    return [Caveat(f"in {gaps.any(axis=1).sum():,} record(s), {text}", category=LblrtWarning)]
