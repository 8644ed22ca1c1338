"""The run file of ``lblrt simulate``."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
import xarray as xr
from pydantic import PositiveFloat, model_validator

import lblrt
from instruments.kinds.correlation import optics_of
from instruments.registry import InstrumentLike
from lblrt.readers.choice import AtmosphereLike
from lblrt_base.caveats import one_warning
from lblrt_base.errors import InputError
from lblrt_base.model import InputPath, Model
from lblrt_base.progress import Progress
from lblrt_cli import observation


class Simulation(Model):
    """One forward calculation. The tables and keys are the arguments of ``lblrt.simulate``."""

    title: str = ""
    """For the result and its plot."""
    compute: Literal["radiance", "optical_depth"] = "radiance"
    """A radiance spectrum, or the vertical optical depth of each layer with the transmittance of all."""
    wavelength_unit: Literal["nm", "um"] | None = None
    """Write the spectrum along vacuum wavelengths in this unit, with radiances and fluxes per that unit."""
    jacobians: tuple[str, ...] = ()
    """Gases, "temperature", "surface_temperature" and "emissivity"."""
    weighting_functions: bool = False
    """Add each layer's weighting function and contribution."""
    fluxes: bool = False
    """Add fluxes and cooling rates, summed over the grid."""
    flux_bands: PositiveFloat | tuple[float, ...] | None = None
    """Add them by band too: a width, or the edges, in cm⁻¹."""
    forcing_from: AtmosphereLike | None = None
    """An atmosphere. The result is then the forcing from it to the scene's own."""
    measurements: InputPath | None = None
    """A spectrometer's measured spectra. The result is then measured less calculated, in kelvin."""
    columns: dict[str, str] | list[str] | None = None
    """Our names for that file's columns or variables, or a list with a name for each column."""
    units: dict[str, str] | None = None
    """Units that the file does not name, by column."""
    bands: tuple[tuple[float, float], ...] = ()
    """For those: the [start, stop] of each band to compare, in cm⁻¹. Left out: the instrument's windows."""
    apodise: bool = False
    """For those: they are unapodised, and get the instrument's apodisation first."""
    scene: lblrt.Scene
    """The atmosphere, surface, view, Sun and cloud."""
    grid: lblrt.Grid | None = None
    """The wavenumbers. Give this or an instrument."""
    instrument: InstrumentLike = None
    """Its kind, its TOML file, or a table with ``kind`` or ``file`` and any changes. The result is its signals."""
    physics: lblrt.Physics = lblrt.Physics()
    """What absorbs, and how closely it is computed."""

    @model_validator(mode="after")
    def _has_wavenumbers(self) -> Self:
        if (self.grid is None) == (self.instrument is None):
            raise InputError("give either a [grid] with start and stop, or an instrument, which brings its own")
        if self.instrument is not None:
            observation.check_instrument(self.instrument)
            if self.fluxes or self.flux_bands or self.forcing_from or self.compute != "radiance":
                raise InputError("an instrument gives signals, not fluxes or optical depths; use a [grid] for those")
        return self

    @model_validator(mode="after")
    def _nothing_is_ignored(self) -> Self:
        if self.measurements and self.instrument is None:
            raise InputError("measurements need the instrument that made them, in place of a [grid]")
        if self.wavelength_unit and optics_of(self.instrument) is not None:
            raise InputError("wavelength_unit is for spectra, and a radiometer has channels; leave it out")
        if (self.bands or self.apodise) and not self.measurements:
            raise InputError("bands and apodise are for measurements; leave them out (fluxes have flux_bands)")
        if (self.columns or self.units) and not self.measurements:
            raise InputError("columns and units are for measurements; those of a profile go in [scene.atmosphere]")
        if (self.measurements or self.forcing_from) and (self.jacobians or self.weighting_functions):
            raise InputError("a forcing, or a comparison with measurements, has no jacobians or weighting_functions")
        if self.compute == "optical_depth":
            bare = lblrt.Scene(atmosphere=self.scene.atmosphere)
            keys = ("jacobians", "weighting_functions", "fluxes", "flux_bands", "forcing_from")
            idle = [key for key in keys if getattr(self, key)]
            idle += [f"scene.{key}" for key, value in self.scene if value != getattr(bare, key)]
            if idle:
                raise InputError(
                    f'compute = "optical_depth" does not use {", ".join(idle)}; leave out one or the other'
                )
        return self

    @one_warning()
    def run(self, progress: Progress | None = None) -> xr.Dataset:
        options = self.physics.options()
        options["progress"] = progress
        if self.measurements:
            result = self._differences(self.measurements, options)
        elif self.forcing_from:
            result = lblrt.forcing(self.forcing_from, self.scene, self.grid, flux_bands=self.flux_bands, **options)
        elif self.grid is None:
            result = observation.observe(self.instrument, self.scene, self.jacobians, self.weighting_functions, options)
        elif self.compute == "optical_depth":
            result = self._optical_depth(self.grid, options)
        else:
            result = self._radiance(self.grid, options)
        return result.assign_attrs(title=self.title) if self.title else result

    def _differences(self, measurements: Path, options: lblrt.Options) -> xr.Dataset:
        from retrieval import measured_less_calculated  # only here, to keep other runs' start quick

        return measured_less_calculated(
            measurements,
            self.instrument,
            self.scene,
            bands=self.bands,
            apodise=self.apodise,
            columns=self.columns,
            units=self.units,
            **options,
        )

    def _radiance(self, grid: lblrt.Grid, options: lblrt.Options) -> xr.Dataset:
        return lblrt.simulate(
            self.scene,
            grid,
            jacobians=self.jacobians,
            weighting_functions=self.weighting_functions,
            fluxes=self.fluxes,
            flux_bands=self.flux_bands,
            **options,
        )

    def _optical_depth(self, grid: lblrt.Grid, options: lblrt.Options) -> xr.Dataset:
        depth = lblrt.optical_depth(self.scene.atmosphere, grid, **options)
        provenance = depth.attrs
        depth.attrs = {key: provenance.pop(key) for key in ("units", "long_name")}
        transmittance = np.exp(-depth.values.sum(axis=0, dtype=float))
        labels = {"units": "1", "long_name": "vertical transmittance of all layers"}
        return xr.Dataset(
            {"optical_depth": depth, "transmittance": ("wavenumber", transmittance, labels)}, attrs=provenance
        )
