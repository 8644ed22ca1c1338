"""The run file of ``lblrt batch``."""

from typing import Any, Self

import xarray as xr
from pydantic import Field, model_validator

import lblrt
from instruments.registry import InstrumentLike
from lblrt.batch.items import open_netcdf
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import InputPath, Model
from lblrt_base.netcdf import is_netcdf
from lblrt_base.overrides import Overrides
from retrieval.batches import observe_many, retrieve_many
from retrieval.fast import with_fast_model
from retrieval.processing import CloudFilter
from retrieval.registry import RetrieverLike


class BatchRun(Model):
    """Many scenes through an instrument or onto a grid, or many soundings through a retriever."""

    title: str = ""
    """For the result."""
    input: InputPath | None = None
    """The scenes or the measurements, unless the command line names them."""
    columns: dict[str, str] | list[str] | None = None
    """Our names for that file's columns or variables, or a list with a name for each column."""
    units: dict[str, str] | None = None
    """Units that the file does not name, by column."""
    instrument: InstrumentLike | None = None
    """For scenes: what observes them."""
    grid: lblrt.Grid | None = None
    """Instead: the wavenumbers of their spectra."""
    scene: lblrt.Scene | None = None
    """For scenes: all that a record does not bring itself. Left out: US standard."""
    jacobians: tuple[str, ...] = ()
    """For scenes: gases, "temperature", "surface_temperature" and "emissivity"."""
    weighting_functions: bool = False
    """For scenes: add each layer's weighting function and contribution."""
    retriever: RetrieverLike | None = None
    """For soundings: its method and settings."""
    clouds: CloudFilter | None = None
    """For soundings: detect and clear clouds first."""
    fast: bool = False
    """Use the instrument's fast model, which is trained if it is not yet stored."""
    keep: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The only variables to store. Left out: all."""
    physics: lblrt.Physics = lblrt.Physics()
    """What absorbs, and how closely it is computed."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len([model for model in (self.instrument, self.grid, self.retriever) if model is not None]) != 1:
            raise InputError("give one of instrument and [grid] for scenes, or a [retriever] for soundings")
        if self.retriever:
            unused = ["scene", "jacobians", "weighting_functions"]
        elif self.grid:
            unused = ["clouds", "fast"]
        else:
            unused = ["clouds"]
        if given := [key for key in unused if getattr(self, key)]:
            raise InputError(f"{given[0]} does not go with {'a retriever' if self.retriever else 'these scenes'}")
        return self

    def run(self, source: PathLike, output: PathLike, attrs: dict[str, Any], **batch: Any) -> xr.Dataset:
        physics = self.physics.options()
        attrs = attrs | ({"title": self.title} if self.title else {})
        shared: dict[str, Any] = {"keep": self.keep, "attrs": attrs, **physics, **batch}
        labels = Overrides(self.columns, self.units).keywords()
        if self.retriever is None:
            model: Any = self.grid or self.instrument
            if self.fast and hasattr(model, "fast_model"):
                model = model.fast_model(**physics)
            shared |= {"jacobians": self.jacobians, "weighting_functions": self.weighting_functions}
            return observe_many(model, source, output, scene=self.scene, **labels, **shared)
        if self.clouds is None:
            retriever = with_fast_model(self.retriever, **physics) if self.fast else self.retriever
            return retrieve_many(retriever, source, output, **labels, **shared)
        stays_on_disk = is_netcdf(source) and not labels
        with open_netcdf(source) if stays_on_disk else self.retriever.read(source, **labels) as measurements:
            retriever = self.retriever
            if self.fast:
                retriever = with_fast_model(retriever, channels=self.clouds.needs(retriever, measurements), **physics)
            cleared = self.clouds.apply(retriever, measurements, **physics, **batch)
            attrs["cloud_filter"] = cleared.attrs["cloud_filter"]
            return retrieve_many(retriever, cleared, output, **shared)
