"""Chunks on the workers of a dask.distributed client. This module is imported only when there is one."""

import os
import pickle
import socket
import threading
import uuid
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import cloudpickle
import distributed

from lblrt.batch.job import Answer, Job, WorkerDiedError
from lblrt_base.errors import InputError, LblrtError


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


class _Delivery(distributed.WorkerPlugin):
    """The job with its tables. The scheduler hands it once to every worker, even one that joins or restarts later."""

    def __init__(self, job: bytes) -> None:
        self._job: Job | bytes = job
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
            job = self._job = pickle.loads(self._job) if isinstance(self._job, bytes) else self._job
        return job.answer(pickle.loads(chunk), catch_warnings=self._catches)


def _answer(name: str, chunk: bytes) -> Answer:
    return distributed.get_worker().plugins[name].answer(chunk)


class ClusterPool:
    def __init__(self, job: bytes, client: Any) -> None:
        if not isinstance(client, distributed.Client) or client.asynchronous:
            raise InputError(f"client must be a blocking dask.distributed.Client, not {client!r}; use Client(cluster)")
        if client.status != "running":
            raise InputError("the Dask client is closed; open a new one")
        self._client, self._name = client, f"lblrt-{uuid.uuid4().hex}"
        self._running: set[Any] = set()
        client.register_plugin(_Delivery(job), name=self._name)

    def slots(self) -> int:
        """It is asked again and again, since a queueing system starts workers one by one."""
        try:
            return max(1, sum(self._client.nthreads().values()))
        except (OSError, RuntimeError, AttributeError) as error:
            raise _lost(error) from None

    def submit(self, chunk: Any) -> "Future[Answer]":
        remote = self._client.submit(_answer, self._name, cloudpickle.dumps(chunk), key=f"lblrt-{uuid.uuid4().hex}")
        self._running.add(remote)
        local: Future[Answer] = Future()

        def fetch(done: Any) -> None:
            try:
                local.set_result(done.result())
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
