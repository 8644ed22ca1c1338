"""``lblrt batch``: many scenes or soundings, from a file to netCDF or CSV."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lblrt_base.errors import InputError
from lblrt_cli import console
from lblrt_cli.scheduler import dask_client


def register(app: typer.Typer) -> None:
    app.command()(batch)


def run_file_schema() -> dict[str, Any]:
    from lblrt_cli.batch_run import BatchRun

    return BatchRun.model_json_schema()


def batch(
    run_file: Annotated[Path, typer.Argument(help="A TOML run file; `lblrt examples FOLDER` gives some.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write: .nc or .csv.")],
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
    from lblrt_cli.outputs import checked_outputs, report_flags

    with checked_outputs(output):
        run = load_model(BatchRun, run_file)
        if (source := source or run.input) is None:
            raise InputError(f'{run_file}: give input = "FILE" above the first table, or use --input')
        attrs, options = {"run_file": read_text(run_file)}, {"workers": workers, "chunk_size": chunk_size}
        with dask_client(scheduler) as client, console.progress("Working") as report:
            result = run.run(source, output, attrs, **options, client=client, restart=restart, progress=report)
    with result:
        report_flags(result)
    typer.echo(f"Wrote {output}")
