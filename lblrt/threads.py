"""A few threads for kernels that release the GIL. They last for one call, so a later fork is safe."""

import os
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from lblrt_base.errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")


def default_threads() -> int:
    if text := os.environ.get("LBLRT_THREADS"):
        if not text.isdecimal() or not int(text):
            raise InputError(f"LBLRT_THREADS is {text!r}; set it to a whole number from 1, or unset it")
        return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """The calling thread works too, so it hears an interrupt after one job at most."""

    def __init__(self, count: int | None) -> None:
        self._memories: list[dict[str, Any]] = [{} for _ in range(count or default_threads())]

    def map(
        self,
        task: Callable[[Job, dict[str, Any]], Result],
        jobs: Sequence[Job],
        on_finish: Callable[[], None] | None = None,
        cost: Callable[[Job], float] | None = None,
    ) -> list[Result]:
        """Run ``task(job, the thread's own memory)`` for each job; ``on_finish`` runs on this thread for each.

        Jobs of high ``cost`` go first, so that no thread waits long for the last one.
        """
        # Taken from the end.
        waiting = sorted(range(len(jobs)), key=lambda index: (cost(jobs[index]) if cost else 0, -index))
        results: dict[int, Result] = {}
        failures: list[Exception] = []
        reported = 0

        def report() -> None:
            nonlocal reported
            while on_finish and reported < len(results):
                reported += 1
                on_finish()

        def work(memory: dict[str, Any], after_each: Callable[[], None]) -> None:
            try:
                while True:
                    try:
                        index = waiting.pop()
                    except IndexError:
                        return
                    results[index] = task(jobs[index], memory)
                    after_each()
            except Exception as error:
                failures.append(error)
            finally:
                waiting.clear()

        # Daemons, because an interrupt must not wait for one that is many seconds into compiling a kernel.
        helpers = [
            threading.Thread(target=work, args=(memory, lambda: None), daemon=True)
            for memory in self._memories[1 : len(jobs)]
        ]
        for helper in helpers:
            helper.start()
        work(self._memories[0], report)
        for helper in helpers:
            helper.join()
        if failures:
            raise failures[0]
        report()
        return [results[index] for index in range(len(jobs))]
