"""The run file of ``lblrt simulate``."""

from typing import Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

import lblrt
from instruments.registry import InstrumentLike
from lblrt_base.caveats import one_warning
from lblrt_base.errors import InputError
from lblrt_base.model import Model
from lblrt_base.progress import Progress
from lblrt_cli import observation


class Simulation(Model):
    """One forward calculation. The tables and keys are the arguments of ``lblrt.simulate``."""

    title: str = ""
    """For the result and its plot."""
    compute: Literal["radiance", "optical_depth"] = "radiance"
    """A radiance spectrum, or the vertical optical depth of each layer with the transmittance of all."""
    jacobians: tuple[str, ...] = ()
    """Gases, "temperature", "surface_temperature" and "emissivity"."""
    weighting_functions: bool = False
    """Add each layer's weighting function and contribution."""
    fluxes: bool = False
    """Add fluxes and cooling rates, summed over the grid."""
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
            if self.fluxes or self.compute != "radiance":
                raise InputError("an instrument gives signals, not fluxes or optical depths; use a [grid] for those")
        return self

    @model_validator(mode="after")
    def _nothing_is_ignored(self) -> Self:
        if self.compute == "optical_depth":
            bare = lblrt.Scene(atmosphere=self.scene.atmosphere)
            idle = [key for key in ("jacobians", "weighting_functions", "fluxes") if getattr(self, key)]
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
        if self.grid is None:
            result = observation.observe(self.instrument, self.scene, self.jacobians, self.weighting_functions, options)
        elif self.compute == "optical_depth":
            result = self._optical_depth(self.grid, options)
        else:
            result = self._radiance(self.grid, options)
        return result.assign_attrs(title=self.title) if self.title else result

    def _radiance(self, grid: lblrt.Grid, options: lblrt.Options) -> xr.Dataset:
        return lblrt.simulate(
            self.scene,
            grid,
            jacobians=self.jacobians,
            weighting_functions=self.weighting_functions,
            fluxes=self.fluxes,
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
