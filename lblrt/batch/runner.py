"""The batch itself: which items are still to do, who does them, and what becomes of the answers."""

import itertools
import logging
import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from pathlib import Path
from typing import Any, Protocol, TypedDict, Unpack

import numpy as np
import xarray as xr

from lblrt.batch.checkpoint import Checkpoint, checkpoint
from lblrt.batch.chunks import Layout, Part, as_dataset, joined, plain_attrs
from lblrt.batch.identity import digest
from lblrt.batch.items import Items, open_netcdf, opened
from lblrt.batch.job import Answer, Job, Parcel, WorkerDiedError
from lblrt.batch.output import write_parts
from lblrt.export import write_csv
from lblrt.threads import default_threads
from lblrt_base.caveats import one_warning
from lblrt_base.errors import InputError, LblrtError, LblrtWarning, MissingDataError, unknown_name
from lblrt_base.files import PathLike, check_writable, is_csv, refuse_table_name, replace_file
from lblrt_base.inputs import inputs_protected, note_input
from lblrt_base.limits import Limit
from lblrt_base.netcdf import described
from lblrt_base.progress import Progress
from lblrt_base.provenance import lblrt_version, stamp
from spectroscopy.user_data import user_data_hash

WORKERS = Limit(1024, "worker processes", "use a Dask cluster")
_USUAL_CHUNKS, _LARGEST_USUAL_CHUNK = 100, 500
_WORTH_WORKERS_S = 5.0  # a worker takes a second or two to start
_MOST_DEATHS_IN_A_ROW, _MOST_WARNINGS = 16, 100
_FLAG_ATTRS = {
    "flag": {"units": "1", "long_name": "0 is good; 1 means that the item failed and has no values"},
    "reason": {"long_name": "the flag in words"},
}


class BatchOptions(TypedDict, total=False):
    """The keywords that say how a batch is run. What it computes is the task's alone.

    Args:
        workers: Processes on this machine; 1 is the calling one. Left out: one a core, unless it takes only seconds.
        client: A ``dask.distributed.Client``, instead.
        chunk_size: The number of items that are computed, held in memory and saved together.
        progress: Called with (items done, items in all).
        restart: Discard the chunks that an interrupted run left.
    """

    workers: int | None
    client: Any
    chunk_size: int | None
    progress: Progress | None
    restart: bool


class Pool(Protocol):
    def slots(self) -> int: ...
    def submit(self, chunk: Any, *, is_suspect: bool = False) -> "Future[Answer]":
        """Start on a chunk. A suspect one has items that were in a worker when it died."""

    def close(self) -> None: ...


def run_batch(
    task: Callable[[Any], Any],
    items: Any,
    output: PathLike | None = None,
    *,
    stacked: bool = False,
    dimension: str = "record",
    attrs: Mapping[str, Any] | None = None,
    **options: Unpack[BatchOptions],
) -> xr.Dataset:
    """Call a function for every item, on all cores or on a cluster, and join the results in the items' order.

    The result has a ``flag`` (0 is good) and a ``reason`` for each item. Where the task raises, the item is flagged.

    Args:
        task: A function of one item. It returns a number, an array, a dict of them, or xarray data.
        items: A count, a list, or a Dataset or netCDF file along ``dimension``.
        output: A netCDF or .csv file to write. With it, the same call resumes an interrupted run. With netCDF, memory
            does not grow with the records, and the result is that file, opened lazily.
        stacked: The task takes a whole chunk and flags items itself. Its errors then stop the batch.
        dimension: The name of the dimension along which the items lie.
        attrs: Attributes to add to the result.
        **options: workers, client, chunk_size, progress and restart: see `lblrt.BatchOptions`.

    Example:
        >>> result = lblrt.run_batch(lambda kelvin: {"radiance": lblrt.planck(1000, kelvin)}, [250, 300])
    """
    _check(task, options)
    job = Job(task, dimension, stacked)
    with inputs_protected(output), opened(items, dimension) as source:
        if output is None:
            kept: dict[int, Part] = {}
            _Run(job, source, [], lambda span, part: kept.update({span.start: part}), options).finish()
            parts = [kept[start] for start in sorted(kept)]
            result = as_dataset(joined(_layout(parts, dimension, attrs or {}), parts))
        else:
            result = _into_file(job, source, Path(output), attrs or {}, options)
    if (result["flag"].values != 0).all():
        reason = result["reason"][0].values
        warnings.warn(f"every item of the batch is flagged; the first: {reason}", LblrtWarning, stacklevel=2)
    return result


def _check(task: Any, options: BatchOptions) -> None:
    if not callable(task):
        raise InputError(f"the task must be a function of one item, not {type(task).__name__}; the items come second")
    if unknown := options.keys() - BatchOptions.__annotations__.keys():
        raise InputError(unknown_name("option", min(unknown), BatchOptions.__annotations__))
    for name in ("workers", "chunk_size"):
        value = options.get(name)
        if value is not None and not (isinstance(value, int | np.integer) and value >= 1):
            raise InputError(f"{name} is {value!r}; give a whole number from 1")
    WORKERS.check(options.get("workers") or 0)
    if options.get("client") is not None and options.get("workers") is not None:
        raise InputError("give either workers on this machine or a Dask client")


def _layout(parts: Iterable[Part], dimension: str, attrs: Mapping[str, Any]) -> Layout:
    layout = Layout(parts, dimension)
    agreed = {key: value for key, value in layout.attrs.items() if value is not None}
    # A batch of results of one kind is of that kind, so that each of its records can be drawn as one.
    layout.attrs = stamp(result_kind="batch") | agreed | stamp() | plain_attrs(attrs)
    for name, slot in layout.slots.items():
        given = slot.first.attrs or _FLAG_ATTRS.get(name, {})
        slot.first = slot.first._replace(attrs=described(name, given))
    return layout


def _into_file(job: Job, source: Items, output: Path, attrs: Mapping[str, Any], options: BatchOptions) -> xr.Dataset:
    if source.source:
        note_input(source.source)
    if not is_csv(output):
        refuse_table_name(output, "netCDF", ".nc or .csv")
    check_writable(output)
    # The engine takes lines and a continuum from the user's folder unless it is told otherwise.
    identity = digest(itertools.chain([lblrt_version(), user_data_hash(), job], source.blocks()))
    with checkpoint(output, identity, options.get("restart", False)) as saved:
        if done := sum(map(len, saved.spans)):
            logging.getLogger("lblrt").info(f"Resuming {output}: {done:,} of {source.count:,} were done.")
        _Run(job, source, saved.spans, saved.add, options).finish()
        layout = _layout(saved, job.dimension, attrs)
        if is_csv(output):
            return _as_table(layout, saved, output)
        try:
            write_parts(layout, saved, saved.folder / "whole.nc")
            replace_file(saved.folder / "whole.nc", output)
        except OSError as error:
            raise InputError(
                f"{output}: cannot be written ({error.strerror or error}); make room, and the same call resumes"
            ) from None
    return open_netcdf(output)


def _as_table(layout: Layout, saved: Checkpoint, output: Path) -> xr.Dataset:
    """Write the finished chunks as CSV, and return them as one Dataset in memory."""
    try:
        result = as_dataset(joined(layout, saved))
        write_csv(result, output, layout.dimension)
    except InputError as error:
        raise type(error)(
            f"{error}. The results are kept in {saved.folder.parent}: rename that folder to NAME.nc.parts, and a "
            "run with the output NAME.nc takes them up"
        ) from None
    return result


class _Run:
    def __init__(
        self, job: Job, items: Items, done: list[range], keep: Callable[[range, Part], None], options: BatchOptions
    ) -> None:
        self._job, self._items, self._keep, self._options = job, items, keep, options
        usual_size = min(math.ceil(items.count / _USUAL_CHUNKS), _LARGEST_USUAL_CHUNK)
        self._waiting = deque(_missing(items.count, done, options.get("chunk_size") or usual_size))
        self._left = sum(map(len, self._waiting))
        self._warned: set[str] = set()
        self._tried_again: set[range] = set()
        self._suspects: set[range] = set()
        self._deaths, self._most_slots = 0, 1
        self._user_data = user_data_hash()

    @one_warning()
    def finish(self) -> None:
        self._report()
        client, asked = self._options.get("client"), self._options.get("workers")
        workers = asked or default_threads()
        if client is None and workers == 1:
            self._work_here(lambda _: True)
            return
        job = _pickled(self._job)  # now, before the task has filled any cache
        if client is None and asked is None:
            self._work_here(lambda seconds_left: seconds_left < _WORTH_WORKERS_S or len(self._waiting) == 1)
        if self._waiting:
            with closing(_pool(job, client, min(workers, len(self._waiting)))) as pool:
                self._hand_out(pool)

    def _work_here(self, goes_on: Callable[[float], bool]) -> None:
        seconds_left = 0.0
        while self._waiting and goes_on(seconds_left):
            span, started = self._waiting.popleft(), time.monotonic()
            self._accept(span, self._job.answer(self._items.chunk(span)))
            seconds_left = (time.monotonic() - started) * self._left / len(span)

    def _hand_out(self, pool: Pool) -> None:
        running: dict[Future[Answer], range] = {}
        while self._waiting or running:
            slots = pool.slots()
            self._most_slots = max(self._most_slots, slots)
            # Two for each worker: none waits, and memory stays bounded.
            for _ in range(min(2 * slots - len(running), len(self._waiting))):
                span = self._waiting.popleft()
                running[pool.submit(self._items.chunk(span), is_suspect=span in self._suspects)] = span
            finished = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
            # Answers before failures, so that what is finished is saved before an error ends the batch.
            for future in sorted(finished, key=lambda future: future.exception() is not None):
                span = running.pop(future)
                try:
                    answer = future.result()
                except WorkerDiedError as death:
                    self._after_death(span, str(death))
                else:
                    self._deaths = 0
                    self._accept(span, answer)

    def _after_death(self, span: range, how: str) -> None:
        """Try again; then halve the chunk until the item that kills is found."""
        self._deaths += 1
        if self._deaths > _MOST_DEATHS_IN_A_ROW + 2 * self._most_slots:
            raise LblrtError(f"the workers keep dying ({how}); if memory is short, use fewer or a smaller chunk_size")
        if span not in self._tried_again:
            self._tried_again.add(span)
            self._suspects.add(span)
            self._waiting.appendleft(span)
        elif len(span) > 1:
            halves = span[len(span) // 2 :], span[: len(span) // 2]
            self._tried_again.update(half for half in halves if len(half) > 1)
            self._suspects.update(halves)
            self._waiting.extendleft(halves)
        else:
            reason = f"its worker process died each time ({how}): a crash, or too little memory"
            self._accept(span, Answer(self._job.failure(self._items.chunk(span), reason)))

    def _accept(self, span: range, answer: Answer) -> None:
        self._check_user_data(answer)
        for path in answer.inputs:
            note_input(path)
        self._keep(span, answer.part)
        self._left -= len(span)
        for text, category in answer.warnings:
            if len(self._warned) < _MOST_WARNINGS:
                self._warn_once(text, category)
        with one_warning() as run:
            run.add(answer.caveats)
            run.warn()  # now, and not at the end of a long batch
        self._report()

    def _check_user_data(self, answer: Answer) -> None:
        if answer.user_data in (None, self._user_data):
            return
        if user_data_hash() != self._user_data:
            raise LblrtError(
                "the line catalogue, the water continuum or the Sun's lines changed while the batch ran, and old and "
                "new would be mixed; run it again"
            )
        text = (
            "a worker has another line catalogue, water continuum or solar line list than this machine, which matters "
            "unless the task names its own; share LBLRT_HOME"
        )
        self._warn_once(text, LblrtWarning)

    def _warn_once(self, text: str, category: type[Warning]) -> None:
        if text not in self._warned:
            self._warned.add(text)
            warnings.warn(text, category, stacklevel=3)

    def _report(self) -> None:
        if progress := self._options.get("progress"):
            progress(self._items.count - self._left, self._items.count)


def _missing(count: int, done: Iterable[range], size: int) -> Iterator[range]:
    """The chunks that fill the gaps before, between and after the spans that are done."""
    start = 0
    for span in [*sorted(done, key=lambda span: span.start), range(count, count)]:
        yield from (range(first, min(first + size, span.start)) for first in range(start, span.start, size))
        start = span.stop


def _pickled(job: Job) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(Parcel(job))
    except Exception as error:  # each object refuses in its own way
        raise InputError(f"the task cannot be sent to workers ({error}); leave that out, or use workers=1") from None


def _pool(job: bytes, client: Any, workers: int) -> Pool:
    if client is None:
        from lblrt.batch.local import LocalPool

        return LocalPool(job, workers)
    try:
        from lblrt.batch.cluster import ClusterPool
    except ImportError:
        raise MissingDataError('a client needs Dask: pip install "dask[distributed]"') from None
    return ClusterPool(job, client)
