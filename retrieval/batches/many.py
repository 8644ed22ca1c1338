"""Many scenes through a forward model, and many soundings through a retriever."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import instruments
from instruments.fast import FastModel
from instruments.observing import Monochromatic
from instruments.parts.response import Channels, resolved
from lblrt import Grid, Nadir, Scene
from lblrt.batch import BatchOptions, run_batch
from lblrt.batch.chunks import as_dataset
from lblrt.batch.items import open_netcdf
from lblrt.batch.job import Job
from lblrt.scene import SceneLike, as_scene
from lblrt_base.densities import with_known_densities
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.files import PathLike
from lblrt_base.inputs import inputs_protected
from lblrt_base.netcdf import is_netcdf
from lblrt_base.overrides import ColumnNames, Overrides, Units
from retrieval.batches.scene_records import can_stack, cloudy_scene_of, observe_stack, read_scenes, scene_records
from retrieval.common.retriever import Retriever
from retrieval.fast import with_range_flag
from retrieval.registry import load

_FAST_CHUNK = 1000  # records, which a fast model takes in one call
_REHEARSALS = 20  # scenes tried, at most, before a batch starts


def observe_many(
    instrument: Any,
    scenes: Sequence[SceneLike] | xr.Dataset | PathLike,
    output: PathLike | None = None,
    *,
    scene: SceneLike | None = None,
    jacobians: Iterable[str] = (),
    channels: Channels = None,
    weighting_functions: bool = False,
    keep: Iterable[str] | None = None,
    attrs: Mapping[str, Any] | None = None,
    columns: ColumnNames | None = None,
    units: Units | None = None,
    **options: Any,
) -> xr.Dataset:
    """An instrument's `observe` for many scenes, along "record", with a ``flag`` (0 is good) and a ``reason``.

    Args:
        instrument: An instrument, what `instruments.load` takes, a fast model, or a Grid for monochromatic spectra.
        scenes: A list; or records (a Dataset, netCDF file or table) whose variables replace parts of ``scene``. A
            model's file or a table of many profiles gives a record for each.
        output: A netCDF or .csv file to write. With it, the same call resumes an interrupted run. With netCDF, memory
            does not grow with the records, and the result is that file, opened lazily.
        scene: What the records build on. Left out: the US standard atmosphere.
        jacobians: The derivatives wanted: gases (per ln amount), "temperature" and "surface_temperature" (per K), and
            "emissivity".
        channels: Compute only these: labels, or for a spectrometer numbers, names of windows or slices in cm⁻¹. Left
            out: the instrument's.
        weighting_functions: Add each layer's weighting function (per km) and its contribution to the radiance.
        keep: The only variables to store.
        attrs: Attributes to add to the result.
        columns: For a file: our names for its columns or variables, or a list with a name for each column.
        units: For a file: units that it does not name. With either option, the file is read whole.
        **options: The fields of `lblrt.Physics` and of `lblrt.BatchOptions`.

    Example:
        >>> airs = [lblrt.standard_atmosphere(name).only("H2O", "CO") for name in ("tropical", "us_standard")]
        >>> retrieval.batches.observe_many("mopitt", airs, channels=["5A"])["signal"].shape
        (2, 1)
    """
    with inputs_protected(output):
        batch, physics = _split(options)
        instrument = _observer(instrument)
        if weighting_functions:
            physics["weighting_functions"] = True
        base = Scene(atmosphere="us_standard") if scene is None else as_scene(scene)
        task = _Observe(instrument, base, _names(jacobians), channels, _names(keep), physics)
        with _opened(scenes, read_scenes, Overrides(columns, units)) as items:
            if isinstance(items, xr.Dataset):
                items = scene_records(items)
            elif scene is not None:
                raise InputError("scene is for records to build on; a list of scenes needs none")
            task.rehearse(items)
            if isinstance(instrument, FastModel) and isinstance(items, xr.Dataset) and can_stack(task.scene, items):
                batch["chunk_size"] = batch.get("chunk_size") or _FAST_CHUNK
                return with_known_densities(run_batch(task.stacked, items, output, stacked=True, attrs=attrs, **batch))
            return with_known_densities(run_batch(task, items, output, attrs=attrs, **batch))


def retrieve_many(
    retriever: Retriever | Mapping[str, Any] | PathLike,
    measurements: xr.Dataset | PathLike,
    output: PathLike | None = None,
    *,
    keep: Iterable[str] | None = None,
    attrs: Mapping[str, Any] | None = None,
    columns: ColumnNames | None = None,
    units: Units | None = None,
    **options: Any,
) -> xr.Dataset:
    """A retriever's `retrieve` for many records, a chunk at a time, on all cores or on a cluster.

    Args:
        retriever: A retriever, or what `retrieval.load` takes.
        measurements: A Dataset or a file. A netCDF file with the dimension "record" stays on disk; any other is read
            whole.
        output: A netCDF or .csv file to write. With it, the same call resumes an interrupted run. With netCDF, memory
            does not grow with the records, and the result is that file, opened lazily.
        keep: The only variables to store.
        attrs: Attributes to add to the result.
        columns: For a file: our names for its columns or variables, or a list with a name for each column.
        units: For a file: units that it does not name. With either option, the file is read whole.
        **options: The fields of `lblrt.Physics` and of `lblrt.BatchOptions`.
    """
    with inputs_protected(output):
        retriever = retriever if isinstance(retriever, Retriever) else load(retriever)
        _check_divisible(retriever)
        batch, physics = _split(options)
        if isinstance(getattr(retriever, "instrument", None), FastModel):
            batch["chunk_size"] = batch.get("chunk_size") or _FAST_CHUNK
        task = _Retrieve(retriever, _names(keep), physics)
        with _opened(measurements, retriever.read, Overrides(columns, units)) as records:
            return with_known_densities(run_batch(task, records, output, stacked=True, attrs=attrs, **batch))


def _check_divisible(retriever: Retriever) -> None:
    calibration = getattr(retriever, "calibration", None)
    if getattr(retriever, "map_step_deg", None) or not getattr(calibration, "overpasses", True):
        raise InputError(
            "a map, or a calibration on the measurements themselves, needs all records at once; use retrieve, or "
            "give the calibration its overpasses and make the map afterwards"
        )


def _observer(instrument: Any) -> Any:
    if isinstance(instrument, Grid):
        return Monochromatic(instrument)
    if not hasattr(instrument, "observe"):
        instrument = instruments.load(instrument)
    if not hasattr(instrument, "observe"):
        raise InputError("this instrument has no spectral forward model; use its own methods with lblrt.run_batch")
    return instrument


def _split(options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The batch's options, and the engine's with line files read, once."""
    batch = {name: value for name, value in options.items() if name in BatchOptions.__annotations__}
    physics: Any = {name: value for name, value in options.items() if name not in batch}
    physics = resolved(physics)
    del physics["progress"]
    return batch, physics


def _names(names: Iterable[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())


@contextmanager
def _opened(source: Any, read: Any, overrides: Overrides) -> Iterator[Any]:
    if not isinstance(source, str | os.PathLike):
        if overrides.keywords():
            raise InputError("columns and units are for a file; leave them out")
        yield source
        return
    if is_netcdf(source) and not overrides.keywords():
        with open_netcdf(source) as dataset:
            if "record" in dataset.dims:
                yield dataset
                return
    dataset = read(source, **overrides.keywords())
    dataset.encoding["source"] = str(source)
    yield dataset


def _kept(result: xr.Dataset, keep: Sequence[str], *, has_values: bool = True) -> xr.Dataset:
    if not keep:
        return result
    if has_values and (wrong := [name for name in keep if name not in result.variables]):
        raise InputError(f"keep: {unknown_name('variable', wrong[0], map(str, result.data_vars))}")
    return result[[name for name in dict.fromkeys((*keep, "flag", "reason")) if name in result.variables]]


@dataclass(frozen=True)
class _Observe:
    instrument: Any
    scene: Scene
    jacobians: tuple[str, ...]
    channels: Channels
    keep: tuple[str, ...]
    physics: dict[str, Any]
    """And any other keywords of ``observe``."""

    def __call__(self, item: SceneLike | xr.Dataset) -> xr.Dataset:
        scene = cloudy_scene_of(self.scene, item) if isinstance(item, xr.Dataset) else as_scene(item)
        result = self.instrument.observe(scene, jacobians=self.jacobians, channels=self.channels, **self.physics)
        if isinstance(item, xr.Dataset) and isinstance(scene.view, Nadir) and "view" not in result.dims:
            result = result.drop_vars("zenith_deg", errors="ignore")  # a record's own is view_zenith_deg
        if isinstance(self.instrument, Monochromatic):
            result = result.drop_vars("noise").rename_vars(signal="radiance").swap_dims(channel="wavenumber")
        return _kept(with_range_flag(result), self.keep)

    def stacked(self, records: xr.Dataset) -> xr.Dataset:
        """A fast model takes a chunk in one call."""
        options = {name: value for name, value in self.physics.items() if name != "weighting_functions"}
        result = observe_stack(self.instrument, self.scene, records, self.jacobians, self.channels, options)
        if result is None:
            result = as_dataset(Job(self, "record", stacked=False).answer(records).part)
            of_the_path = ("path_", "transmittance", "mean_transmittance")
            result = result.drop_vars([name for name in result if str(name).startswith(of_the_path)])
            result = result.drop_dims(["gas", "layer"], errors="ignore")
        return _kept(result, self.keep, has_values="signal" in result)

    def rehearse(self, items: Any) -> None:
        """A fault of the settings is raised at once, and not laid to every record."""
        is_records = isinstance(items, xr.Dataset)
        if not is_records and not (
            isinstance(items, Sequence) and all(isinstance(one, SceneLike) for one in items[:1])
        ):
            raise InputError("the scenes must be a list of Scene, a Dataset of records, or a file of them")
        count = items.sizes["record"] if is_records else len(items)
        errors = []
        for row in np.unique(np.linspace(0, count - 1, min(count, _REHEARSALS)).astype(int)):
            try:
                self(items.isel(record=row).compute() if is_records else items[row])
                return
            except ValueError as error:
                errors.append(error)
        if errors and is_records:
            try:
                self(self.scene)
                return
            except ValueError:
                pass
        if errors and len(set(map(str, errors))) == 1:
            raise errors[0]


@dataclass(frozen=True)
class _Retrieve:
    retriever: Retriever
    keep: tuple[str, ...]
    physics: dict[str, Any]

    def __call__(self, records: xr.Dataset) -> xr.Dataset:
        result = self.retriever.retrieve(records, **self.physics)
        result.attrs.pop("summary", None)  # of this chunk alone
        if "rejection" in records.variables:  # from the cloud filter: why the signals are missing
            why = records["rejection"].values
            result["reason"] = result["reason"].copy(data=np.where(why != "", why, result["reason"].values))
        return _kept(result, self.keep, has_values=bool((result["flag"] == 0).any()))
