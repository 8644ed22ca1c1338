"""``lblrt batch``: many scenes or soundings, from a file to netCDF."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lblrt_base.errors import InputError, MissingDataError
from lblrt_cli import console

if TYPE_CHECKING:
    import xarray as xr

_REASONS_SHOWN, _REASONS_COUNTED, _BLOCK = 5, 1000, 10_000


def register(app: typer.Typer) -> None:
    app.command()(batch)


def run_file_schema() -> dict[str, Any]:
    from lblrt_cli.batch_run import BatchRun

    return BatchRun.model_json_schema()


def batch(
    run_file: Annotated[Path, typer.Argument(help="A TOML run file; `lblrt examples FOLDER` gives some.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The netCDF file to write.")],
    source: Annotated[Path | None, typer.Option("--input", "-i", help="In place of the run file's input.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes on this machine [default: one a core].")] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on Dask: its scheduler's address, or its scheduler file (.json).")
    ] = None,
    chunk_size: Annotated[int | None, typer.Option(min=1, help="Records computed and saved together.")] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Discard what an interrupted run has done.")] = False,
) -> None:
    """Observe many scenes or retrieve many soundings. After a kill, the same command resumes."""
    from lblrt_base.text import read_text
    from lblrt_base.toml import load_model
    from lblrt_cli.batch_run import BatchRun
    from lblrt_cli.outputs import check_outputs

    run = load_model(BatchRun, run_file)
    if (source := source or run.input) is None:
        raise InputError(f'{run_file}: give input = "FILE" above the first table, or use --input')
    check_outputs([run_file, source], output)
    attrs, options = {"run_file": read_text(run_file)}, {"workers": workers, "chunk_size": chunk_size}
    with dask_client(scheduler) as client, console.progress("Working") as report:
        result = run.run(source, output, attrs, **options, client=client, restart=restart, progress=report)
    with result:
        _summarise(result)
    typer.echo(f"Wrote {output}")


@contextmanager
def dask_client(scheduler: str | None) -> Iterator[Any]:
    """A client of the scheduler at an address or in a scheduler file; None for none."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise MissingDataError('--scheduler needs Dask: pip install "lblrt[cluster]"') from None
    if scheduler.endswith(".json") and not Path(scheduler).is_file():  # Dask would wait for it for ever
        raise InputError(f"{scheduler}: no such file; start the scheduler first, with --scheduler-file")
    try:
        client = Client(scheduler_file=scheduler) if scheduler.endswith(".json") else Client(scheduler)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler} ({error}); check that it runs") from None
    with client:
        yield client


def _summarise(result: "xr.Dataset") -> None:
    flagged, reasons = result["flag"].values != 0, Counter[str]()
    typer.echo(f"{(~flagged).sum():,} of {flagged.size:,} records are good.")
    for start in range(0, flagged.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        reasons.update(result["reason"][block].values[flagged[block]])
        reasons = Counter(dict(reasons.most_common(_REASONS_COUNTED)))
    for reason, count in reasons.most_common(_REASONS_SHOWN):
        console.say(f"{count:,} flagged: {reason}")
