"""The run file of ``lblrt retrieve``."""

from typing import Self

import xarray as xr
from pydantic import NonNegativeInt, model_validator

import lblrt
from instruments.fast import Training
from lblrt_base.caveats import one_warning
from lblrt_base.errors import InputError
from lblrt_base.model import InputPath, Model
from lblrt_base.overrides import Overrides
from lblrt_base.progress import Progress
from retrieval.common.retriever import Retriever
from retrieval.fast import with_fast_model
from retrieval.registry import RetrieverLike

_ONE_SOURCE = 'give either measurements = "FILE" (above the first table) or a [truth] scene'


class RetrievalRun(Model):
    """A retriever, and the measurements that it works on: from a file, or simulated."""

    title: str = ""
    """For the result and its plot."""
    retriever: RetrieverLike
    """Its method and settings."""
    measurements: InputPath | None = None
    """What the retriever reads, unless the command line names it."""
    columns: dict[str, str] | list[str] | None = None
    """Our names for that file's columns or variables, or a list with a name for each column."""
    units: dict[str, str] | None = None
    """Units that the file does not name, by column."""
    truth: lblrt.Scene | None = None
    """Instead: the scene whose measurements are simulated."""
    seed: NonNegativeInt | None = None
    """Of the noise on simulated measurements. Left out: no noise."""
    physics: lblrt.Physics = lblrt.Physics()
    """What absorbs, and how closely it is computed."""
    fast: bool | Training = False
    """Retrieve through the instrument's fast model: true, or a table of its options. [truth] stays line by line."""

    @model_validator(mode="before")
    @classmethod
    def _take_seed_from_truth(cls, data: object) -> object:
        if isinstance(data, dict) and isinstance(data.get("truth"), dict) and "seed" in data["truth"]:
            if "seed" in data:
                raise InputError("seed is given twice; keep one")
            truth = dict(data["truth"])
            return data | {"seed": truth.pop("seed"), "truth": truth}
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.measurements is not None and self.truth is not None:
            raise InputError(f"{_ONE_SOURCE}, not both")
        if self.truth is not None and (self.columns or self.units):
            raise InputError("columns and units are for a file of measurements; leave them out")
        if self.truth is None and self.seed is not None:
            raise InputError("seed is for the noise of a simulated [truth]; leave it out")
        return self

    def solver(self, progress: Progress | None = None) -> Retriever:
        """The retriever, with the fast model if that is asked for. The first run trains it."""
        if self.fast is False:
            return self.retriever
        training = {} if self.fast is True else dict(self.fast)
        return with_fast_model(self.retriever, progress=progress, **training, **self.physics.options())

    @one_warning()
    def run(self, progress: Progress | None = None) -> xr.Dataset:
        options = self.physics.options()
        if self.truth is not None:
            measurements = self.retriever.simulate(self.truth, seed=self.seed, **options)
        elif self.measurements is not None:
            measurements = self.retriever.read(self.measurements, **Overrides(self.columns, self.units).keywords())
        else:
            raise InputError(f"{_ONE_SOURCE} in the run file, or --measurements FILE")
        options["progress"] = progress
        result = self.solver(progress).retrieve(measurements, **options)
        return result.assign_attrs(title=self.title) if self.title else result
