"""What is done with one chunk of items, wherever it runs."""

import warnings
from collections.abc import Callable, Collection, Hashable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pydantic import ValidationError

from lblrt.batch.chunks import Column, Layout, Part, as_part, joined
from lblrt_base.caveats import Caveat, collected
from lblrt_base.errors import InputError, LblrtError
from lblrt_base.inputs import inputs_recorded
from lblrt_base.model import explain
from lblrt_base.registry import Additions, additions, receive
from spectroscopy.user_data import user_data_hash

FAILED = 1
_LONGEST_REASON = 500
_MOST_WARNINGS = 20


class WorkerDiedError(Exception):
    """The process that had a chunk ended without an answer."""


class Answer(NamedTuple):
    part: Part
    warnings: tuple[tuple[str, type[Warning]], ...] = ()
    """Those of another process, for the caller to give."""
    caveats: tuple[Caveat, ...] = ()
    user_data: str | None = None
    """The hash of the user's data folder where the chunk was computed, once it was."""
    inputs: tuple[Path, ...] = ()
    """The files that the task read."""


@dataclass(frozen=True)
class Job:
    task: Callable[[Any], Any]
    dimension: str
    stacked: bool

    def answer(self, chunk: Any, *, catch_warnings: bool = False) -> Answer:
        catching: Any = warnings.catch_warnings(record=True) if catch_warnings else nullcontext([])
        with collected() as found, inputs_recorded() as inputs, catching as caught:
            part = self._run(chunk)
        distinct = dict.fromkeys((str(warning.message), warning.category) for warning in caught)
        return Answer(part, tuple(distinct)[:_MOST_WARNINGS], tuple(found.caveats), user_data_hash(), tuple(inputs))

    def failure(self, chunk: Any, reason: str) -> Part:
        """The part of a chunk that has no results."""
        return self._labelled(self._flagged(Part(self._count(chunk), {}, {}), FAILED, reason), chunk)

    def _count(self, chunk: Any) -> int:
        return chunk.sizes[self.dimension] if isinstance(chunk, xr.Dataset) else len(chunk)

    def _run(self, chunk: Any) -> Part:
        count = self._count(chunk)
        if self.stacked:
            return self._labelled(self._flagged(self._stack(self.task(chunk), count)), chunk)
        items = (chunk.isel({self.dimension: row}) for row in range(count)) if isinstance(chunk, xr.Dataset) else chunk
        labels = self._labels(chunk)
        parts = [self._run_item(item, labels) for item in items]
        return self._labelled(joined(Layout(parts, self.dimension), parts), chunk)

    def _stack(self, result: Any, count: int) -> Part:
        dataset = _as_dataset(result, (self.dimension,))
        if (size := dataset.sizes.get(self.dimension, 0)) != count:
            raise InputError(f"the task gave {size} results along {self.dimension!r} for {count} items; give one each")
        return as_part(dataset, self.dimension, count)

    def _run_item(self, item: Any, labels: Collection[Hashable]) -> Part:
        try:
            result = self.task(item)
        except MemoryError:
            raise
        except Exception as error:
            return self._flagged(Part(1, {}, {}), FAILED, _reason(error))
        dataset = _as_dataset(result, ())
        dataset = dataset.drop_vars([name for name in labels if name in dataset.coords])  # the chunk's replace them
        if self.dimension in dataset.dims:
            return self._flagged(self._stack(dataset, 1))
        part = as_part(dataset, self.dimension, 1)
        for name, column in list(part.columns.items()):
            if not column.is_coordinate or not column.dims:
                part.columns[name] = column._replace(dims=(self.dimension, *column.dims), values=column.values[None])
        return self._flagged(part)

    def _flagged(self, part: Part, flag: int = 0, reason: str = "") -> Part:
        """With a flag and a reason, unless the task gave its own."""
        along = (self.dimension,)
        part.columns.setdefault("flag", Column(along, np.full(part.count, flag, np.int32), {}))
        part.columns.setdefault("reason", Column(along, np.full(part.count, reason), {}))
        return part

    def _labels(self, chunk: Any) -> dict[Hashable, xr.Variable]:
        """The items' own coordinates, such as their time and place."""
        coordinates = chunk.coords if isinstance(chunk, xr.Dataset) else {}
        return {name: label.variable for name, label in coordinates.items() if label.dims == (self.dimension,)}

    def _labelled(self, part: Part, chunk: Any) -> Part:
        for name, column in as_part(xr.Dataset(coords=self._labels(chunk)), self.dimension, part.count).columns.items():
            if name not in part.columns or part.columns[name].is_coordinate:
                part.columns[name] = column
        return part


@dataclass(frozen=True)
class Parcel:
    """A job on its way to workers. It is unpickled as the job, and makes known there what the user registered here."""

    job: Job

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (additions(), self.job)


def _unpacked(registered: Additions, job: Job) -> Job:
    receive(registered)
    return job


def _as_dataset(result: Any, along: tuple[str, ...]) -> xr.Dataset:
    if isinstance(result, xr.Dataset):
        return result
    if isinstance(result, xr.DataArray):
        return result.to_dataset(name=result.name or "result")
    if result is None:
        raise InputError("the task returned nothing; return a number, an array, a dict of them, or xarray data")
    named = result if isinstance(result, Mapping) else {"result": result}
    variables = {}
    for name, values in named.items():
        axes = [f"{name}_axis_{axis}" for axis in range(np.ndim(values) - len(along))]
        is_labelled = isinstance(values, xr.DataArray | xr.Variable) or not np.ndim(values)
        variables[name] = values if is_labelled else ((*along, *axes), np.asarray(values))
    return xr.Dataset(variables)


def _reason(error: Exception) -> str:
    if isinstance(error, ValidationError):
        text = explain(error)
    else:
        text = str(error) if isinstance(error, LblrtError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())[:_LONGEST_REASON]
