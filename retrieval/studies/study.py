"""A study: the nominal inputs, what to change, and how to combine the changes."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, Unpack

import numpy as np
import xarray as xr
from pydantic import AfterValidator, Field, NonNegativeInt, model_validator

from instruments.fast import FastModel
from lblrt import BatchOptions, Grid, Physics, Scene, run_batch
from lblrt_base.caveats import Caveat, by_topic, caveat_attrs, caveats_in, one_warning, warn
from lblrt_base.densities import with_known_densities
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike, check_writable, is_csv
from lblrt_base.inputs import inputs_protected
from lblrt_base.limits import Limit
from lblrt_base.model import Model
from lblrt_base.netcdf import write_netcdf
from lblrt_base.provenance import stamp
from lblrt_base.tables import write_table
from retrieval.common.instrument_fields import Observer
from retrieval.estimation.search import Search
from retrieval.registry import RetrieverLike
from retrieval.studies import results, table
from retrieval.studies.case_setup import MEASUREMENTS, Inputs, check_cases
from retrieval.studies.design import NOISE, Case, Design, Plan
from retrieval.studies.evaluation import Evaluation, keeps_absorption
from retrieval.studies.vary import CASES, Names, Vary, with_files_located

if TYPE_CHECKING:
    import pandas as pd

VALUES = Limit(200_000_000, "values in one study", "use fewer cases, a narrower grid or an instrument")
_MOST_PARAMETERS, _MOST_AXES = 1000, 16
_TOLERANCE = 1e-6  # the usual search takes no step that is small beside its error, so a small cause would read as zero


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """Every case would repeat it: Python forgets what it has shown whenever a library touches the filters."""
    shown: set[str] = set()
    with warnings.catch_warnings():
        original = warnings.showwarning

        def show(message: Warning | str, *place: Any, **more: Any) -> None:
            if str(message) not in shown:
                shown.add(str(message))
                original(message, *place, **more)

        warnings.showwarning = show  # type: ignore[assignment]
        yield


class Study(Model):
    """How much a spectrum, an instrument's signals or a retrieval changes with its inputs.

    Give one of ``grid``, ``instrument`` and ``retriever``. Every case is checked when the study is made.

    Example:
        >>> study = retrieval.Study(
        ...     scene=lblrt.standard_atmosphere().only("H2O", "CO"),
        ...     grid=lblrt.Grid(2157, 2159),
        ...     vary=[retrieval.Vary("scene.atmosphere.gases.CO", multiply=[0.9, 1.1])],
        ... )
        >>> change = study.run()["radiance_percent"]
    """

    title: str = ""
    """For the result and its plot."""
    scene: Scene
    """The nominal scene; with a retriever, the truth."""
    grid: Grid | None = None
    """Study the monochromatic spectrum."""
    instrument: Observer = None
    """Study its signals."""
    retriever: RetrieverLike | None = None
    """Study what it retrieves from simulated measurements."""
    physics: Physics = Physics()
    """What absorbs, and how closely it is computed."""
    vary: tuple[Annotated[Vary, AfterValidator(with_files_located)], ...] = Field((), max_length=_MOST_PARAMETERS)
    """The parameters."""
    design: Design = "one_at_a_time"
    """Each parameter alone, which gives a budget; every combination; or random draws of all at once."""
    noise: bool = False
    """With a retriever: one more parameter, "noise", which is ``samples`` draws of the instrument's noise."""
    samples: int = Field(100, ge=2, le=CASES.most)
    """Of Monte Carlo, and of the noise."""
    seed: NonNegativeInt = 0
    """Of all random draws."""
    outputs: Names = ()
    """Variables of the result, such as "jacobian_CO" or "dofs". Left out: the radiance, signal or retrieved values."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.grid, self.instrument, self.retriever].count(None) != 2:
            raise InputError("give one of grid, instrument and retriever; a retriever brings its own instrument")
        if not (self.vary or self.noise):
            raise InputError("there is nothing to vary; give vary, with a field and its values")
        if self.design == "grid" and len(self.vary) > _MOST_AXES:
            raise InputError(f"a grid takes up to {_MOST_AXES} parameters; use monte_carlo")
        self._check_roots()
        self._check_labels()
        check_cases(self._inputs(), self._plan())
        return self

    def _check_roots(self) -> None:
        if self.noise and self.retriever is None:
            raise InputError('noise is for a retriever; for an instrument\'s, give outputs = ["signal", "noise"]')
        for vary in self.vary:
            for root, _, rest in (field.strip().partition(".") for field in vary.field):
                if root == NOISE:
                    raise InputError("for draws of the noise give noise = true; its size is a field of the instrument")
                if root == "instrument" and rest and isinstance(self._inputs().instrument, FastModel):
                    raise InputError(f"{vary.label}: a fast model is trained for one instrument; give model.instrument")
                if root == MEASUREMENTS and not rest:
                    raise InputError("name one of the measurements, as in measurements.signal")
                if self.retriever is None and (vary.known or root in ("retriever", MEASUREMENTS)):
                    raise InputError(f"{vary.label}: {'known' if vary.known else root} needs a study with a retriever")

    def _check_labels(self) -> None:
        labels = [vary.label for vary in self.vary]
        if self.noise:
            labels.append(NOISE)
        for label in labels:
            if labels.count(label) > 1:
                raise InputError(f"two parameters are called {label!r}; give each a name of its own")
            is_coordinate = self.design != "one_at_a_time"
            if is_coordinate and (label in table.COLUMNS or "/" in label or not label.isprintable()):
                raise InputError(f"{label!r} cannot name a coordinate or a column; give another name, without /")

    def _inputs(self) -> Inputs:
        retriever, search = self.retriever, getattr(self.retriever, "search", None)
        if retriever and isinstance(search, Search) and search.tolerance > _TOLERANCE:
            retriever = retriever.replace(search=search.replace(tolerance=_TOLERANCE))
        instrument = getattr(retriever, "instrument", self.instrument)
        return Inputs(scene=self.scene, physics=self.physics, instrument=instrument, retriever=retriever)

    def _plan(self) -> Plan:
        return Plan(self.vary, self.design, self.samples, self.seed, self.noise)

    def run(
        self, output: PathLike | None = None, *, attrs: Mapping[str, str] | None = None, **options: Unpack[BatchOptions]
    ) -> xr.Dataset:
        """Compute all cases.

        Args:
            output: A netCDF file to write, or a .csv file for the `table`. With it, the same call resumes an
                interrupted run.
            attrs: Attributes to add to the result.
            **options: workers, client, chunk_size, progress and restart: see `lblrt.BatchOptions`.

        Returns:
            For each output X: X, X_nominal, X_change and X_percent, with a ``flag`` and ``reason`` for each case. One
            at a time adds X_budget and X_total, and Monte Carlo X_mean and X_std.
        """
        check_writable(output)
        plan = self._plan()
        evaluate = Evaluation(self._inputs(), plan, self.grid, list(dict.fromkeys(self.outputs)), self.seed)
        with inputs_protected(output), _each_warning_once(), one_warning():
            nominal = evaluate.nominal()
            _check_nominal(nominal, plan)
            results.check_output_names(plan, nominal)
            cases = _run_cases(evaluate, plan, output, options)
        result = with_known_densities(results.assembled(plan, nominal, cases))
        caveats = _recorded_caveats(nominal, cases)
        for caveat in results.flag_caveats(plan, nominal, result):
            caveats.append(caveat)
            warn(caveat, caveat.category)
        result.attrs.pop("summary", None)
        result.attrs |= stamp(
            result_kind="study",
            title=self.title,
            design=self.design,
            parameters=[vary.label for vary in plan.vary],
            outputs=results.outputs_of(nominal),
            study=self,
            **caveat_attrs(caveats),
            **attrs or {},
        )
        if output is not None and is_csv(output):
            write_table(output, {name: column.to_numpy() for name, column in self.table(result).items()})
        elif output is not None:
            # netCDF lists coordinates with spaces between them, so such a name is stored as a plain variable.
            spaced = [name for name in map(str, result.coords) if " " in name and name not in result.dims]
            write_netcdf(result.reset_coords(spaced), output)
        return result

    @staticmethod
    def table(result: xr.Dataset) -> "pd.DataFrame":
        """A row for each case and each value of an output. The rows of a budget follow those of its cases.

        Args:
            result: As `run` gives it.
        """
        return table.as_table(result)


def _recorded_caveats(nominal: xr.Dataset, cases: xr.Dataset) -> list[Caveat]:
    """The largest caveat of each topic, over the nominal case and all others."""
    caveats = [*caveats_in(nominal.attrs), *caveats_in(cases.attrs)]
    for texts in dict.fromkeys(np.ravel(cases.get("caveats", ""))):  # older chunks hold a list for each case
        caveats += caveats_in({"caveats": texts})
    return list(by_topic(caveats).values())


def _check_nominal(nominal: xr.Dataset, plan: Plan) -> None:
    outputs = results.outputs_of(nominal)
    if all(nominal[name].isnull().all() for name in outputs):
        raise InputError(f"the nominal case has no result ({nominal['reason'].item()}); mend it before varying it")
    VALUES.check(plan.count * sum(nominal[name].size for name in outputs))
    results.check_labels(plan, nominal)


def _run_cases(evaluate: Evaluation, plan: Plan, output: PathLike | None, options: Any) -> xr.Dataset:
    def absorption(case: Case) -> list[tuple[int, Any]]:
        """The settings of this case that change the absorption."""
        settings = []
        for place, step in case:
            edits = plan.edits(((place, step),))
            if not all(map(keeps_absorption, edits)):
                settings.append((place, plan.vary[place].describe(plan.values[place][step])))
        return settings

    # Cases that share their absorption run one after another.
    cases = plan.cases()
    order = sorted(range(len(cases)), key=lambda place: absorption(cases[place]))
    scratch = None if output is None else Path(output).with_name(f".{Path(output).name}.cases.nc")
    with run_batch(evaluate, [cases[place] for place in order], scratch, dimension=results.CASE, **options) as done:
        result = done.compute().isel({results.CASE: np.argsort(order)})
    if scratch:
        scratch.unlink()
    return result
