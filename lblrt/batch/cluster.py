"""Chunks on the workers of a dask.distributed client. This module is imported only when there is one.

Dask runs a task again whose worker has died, and a cluster gives up on a worker that is away too often. So such a
rerun only reports the death, and the batch's own further tries run in a child process, which the worker outlives.
"""

import logging
import os
import pickle
import socket
import threading
import time
import uuid
from concurrent.futures import Future
from contextlib import closing, suppress
from typing import Any

import cloudpickle
import dask.config
import dask.utils
import distributed

from lblrt.batch.job import Answer, Job, WorkerDiedError
from lblrt.batch.local import LocalPool
from lblrt_base.errors import InputError, LblrtError, MissingDataError


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


class _Delivery(distributed.WorkerPlugin):
    """The job with its tables. The scheduler hands it once to every worker, even one that joins or restarts later."""

    def __init__(self, job: bytes) -> None:
        self._pickled_job = job
        self._job: Job | None = None
        self._caller = _process()

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        is_apart = _process() != self._caller
        # Python's warning filters belong to the process, so only its sole thread may catch them.
        self._catches = is_apart and worker.state.nthreads == 1
        if is_apart:  # Dask gives each task one core, and sets OMP_NUM_THREADS likewise
            os.environ.setdefault("LBLRT_THREADS", "1")

    def answer(self, chunk: bytes) -> Answer:
        with self._lock:
            job = self._job = self._job or pickle.loads(self._pickled_job)
        return job.answer(pickle.loads(chunk), catch_warnings=self._catches)

    def answer_in_child(self, chunk: bytes) -> Answer:
        with closing(LocalPool(self._pickled_job, 1)) as pool:
            return pool.submit(pickle.loads(chunk)).result()


def _answer(plugin: str, event: str, chunk: bytes, is_suspect: bool) -> Answer | WorkerDiedError:
    """A death is returned, since Dask would log it as a failure if it were raised."""
    delivery: Any = distributed.get_worker().plugins[plugin]
    begun = distributed.Event(event)  # it lives on the scheduler
    try:
        if begun.is_set():
            return WorkerDiedError("Dask lost the worker")
        begun.set()
        return delivery.answer_in_child(chunk) if is_suspect else delivery.answer(chunk)
    except WorkerDiedError as death:
        return death
    finally:
        begun.clear()


class ClusterPool:
    def __init__(self, job: bytes, client: Any) -> None:
        if not isinstance(client, distributed.Client) or client.asynchronous:
            raise InputError(f"client must be a blocking dask.distributed.Client, not {client!r}; use Client(cluster)")
        if client.status != "running":
            raise InputError("the Dask client is closed; open a new one")
        if not hasattr(client, "register_plugin"):
            raise MissingDataError('a client needs Dask 2023.9.2 or later: pip install -U "dask[distributed]"')
        self._client, self._name = client, f"lblrt-{uuid.uuid4().hex}"
        self._running: set[Any] = set()
        self._workers_seen_at: float | None = None
        # Dask itself waits this long for a worker to restart; a busy machine may need more.
        self._patience_s = 2 * dask.utils.parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        if not self._threads():
            logging.getLogger("lblrt").info("Waiting for the Dask cluster's first worker.")
        client.register_plugin(_Delivery(job), name=self._name)

    def slots(self) -> int:
        """It is asked again and again, since a queueing system starts workers one by one."""
        threads = self._threads()
        if self._workers_seen_at is not None and time.monotonic() - self._workers_seen_at > self._patience_s:
            raise LblrtError(
                f"the Dask cluster has no workers left, and none came back in {self._patience_s:g} s; start new ones. "
                "With an output file, the same call resumes"
            )
        return max(1, threads)

    def _threads(self) -> int:
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError) as error:
            raise _lost(error) from None
        if threads:
            self._workers_seen_at = time.monotonic()
        return threads

    def submit(self, chunk: Any, *, is_suspect: bool = False) -> "Future[Answer]":
        key = f"lblrt-{uuid.uuid4().hex}"
        # The event's name must differ from the key, or Dask would take it for the task's own result.
        remote = self._client.submit(_answer, self._name, f"{key}-begun", cloudpickle.dumps(chunk), is_suspect, key=key)
        self._running.add(remote)
        local: Future[Answer] = Future()

        def fetch(done: Any) -> None:
            try:
                answer = done.result()
                if isinstance(answer, WorkerDiedError):
                    local.set_exception(answer)
                else:
                    local.set_result(answer)
            except distributed.KilledWorker:
                local.set_exception(WorkerDiedError("Dask gave up on it"))
            except BaseException as error:
                local.set_exception(error if done.status == "error" else _lost(error))
            self._running.discard(done)
            done.release()

        remote.add_done_callback(fetch)
        return local

    def close(self) -> None:
        with suppress(OSError, RuntimeError, AttributeError, ValueError):  # the cluster may be gone
            self._client.cancel(list(self._running.copy()))
            self._client.unregister_worker_plugin(self._name)


def _lost(error: BaseException) -> LblrtError:
    return LblrtError(f"the Dask cluster was lost ({error!r}); with an output file, the same call resumes")
