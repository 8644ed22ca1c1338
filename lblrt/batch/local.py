"""Worker processes on this machine.

They are fresh interpreters that never import the caller's script, so that needs no ``__main__`` guard, and nothing is
forked. They end when their pipe closes, so none outlives a caller that was killed.

A library's pool does not serve. The standard library's forks or imports the script. loky's leaves its workers running
when the caller is killed, cannot start in a daemonic process, and takes an exception that it cannot rebuild for a
worker's death.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any

import cloudpickle

from lblrt.batch.job import Answer, WorkerDiedError
from lblrt.threads import default_threads
from lblrt_base.errors import LblrtError

_THREAD_SETTINGS = ("LBLRT_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# glibc would give each chunk's arrays back to the system, and fetch them again page by page.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(256 << 20)}
# Answers take over standard output before anything can print to it.
_START = "import os; out = os.dup(1); os.dup2(2, 1); from lblrt.batch.local import serve; serve(out)"


class LocalPool:
    def __init__(self, job: bytes, count: int) -> None:
        self._job, self._count = job, count
        share = dict.fromkeys(_THREAD_SETTINGS, str(max(1, default_threads() // count)))
        paths = {"PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)}
        self._environment = _KEEP_MEMORY | dict(os.environ) | share | paths
        self._threads = ThreadPoolExecutor(count, thread_name_prefix="lblrt-batch")
        self._per_thread, self._lock = threading.local(), threading.Lock()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._closed = False

    def slots(self) -> int:
        return self._count

    def submit(self, chunk: Any, *, is_suspect: bool = False) -> "Future[Answer]":
        return self._threads.submit(self._ask, cloudpickle.dumps(chunk))

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for process in self._processes:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            _reap(process)

    def _ask(self, chunk: bytes) -> Answer:
        """Each thread talks to a process of its own."""
        process: Any = getattr(self._per_thread, "process", None)
        messages = [chunk]
        if process is None or process.returncode is not None:
            process = self._per_thread.process = self._start()
            messages.insert(0, self._job)
        try:
            for message in messages:
                _send(process.stdin, message)
            answer = pickle.loads(pickle.load(process.stdout))
        except (OSError, EOFError, pickle.UnpicklingError):
            raise WorkerDiedError(f"exit status {_reap(process)}") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _start(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise WorkerDiedError
            # In a session of its own it does not hear Ctrl-C, which is the caller's to handle.
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=self._environment,
                start_new_session=True,
            )
            self._processes.append(process)
            return process


def _reap(process: Any) -> int:
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            pipe.close()
    return process.wait()


def _send(pipe: IO[bytes], message: bytes) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve(answers_descriptor: int) -> None:
    """A worker's life: the job, and then one chunk after another."""
    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                messages.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    job = None
    with suppress(BrokenPipeError), os.fdopen(answers_descriptor, "wb") as answers:
        while True:
            try:
                job = job or pickle.loads(messages.get())
                answer = cloudpickle.dumps(job.answer(pickle.loads(messages.get()), catch_warnings=True))
            except Exception as error:
                answer = _pickled(error)
            sys.stdout.flush()
            _send(answers, answer)
    os._exit(0)


def _pickled(error: Exception) -> bytes:
    error.add_note(f"In a worker process:\n{''.join(traceback.format_tb(error.__traceback__))}")
    try:
        pickle.loads(pickled := cloudpickle.dumps(error))
    except Exception:  # not every exception can be rebuilt
        return pickle.dumps(LblrtError(f"{type(error).__name__}: {error}"))
    return pickled
