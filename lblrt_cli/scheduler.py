"""The Dask client behind a command's ``--scheduler``."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lblrt_base.errors import InputError, MissingDataError
from lblrt_base.inputs import note_input


@contextmanager
def dask_client(scheduler: str | None) -> Iterator[Any]:
    """A client of the scheduler at an address or in a scheduler file; None for none."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise MissingDataError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    if scheduler.endswith(".json") and not Path(scheduler).is_file():  # Dask would wait for it for ever
        raise InputError(f"{scheduler}: no such file; start the scheduler first, with --scheduler-file")
    note_input(scheduler)
    try:
        client = Client(scheduler_file=scheduler) if scheduler.endswith(".json") else Client(scheduler)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler} ({error}); check that it runs") from None
    with client:
        yield client
