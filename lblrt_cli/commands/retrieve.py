"""``lblrt retrieve``: a run file to retrieved values in netCDF, and a plot."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lblrt_base.errors import InputError
from lblrt_cli import console


def register(app: typer.Typer) -> None:
    app.command()(retrieve)


def run_file_schema() -> dict[str, Any]:
    from lblrt_cli.retrieval_run import RetrievalRun

    return RetrievalRun.model_json_schema()


def retrieve(
    run_file: Annotated[Path, typer.Argument(help="A TOML run file; `lblrt examples FOLDER` gives some.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The file to write: .nc or .csv.")] = None,
    plot: Annotated[Path | None, typer.Option(help="A figure to write: .png, .pdf or .svg.")] = None,
    measurements: Annotated[
        Path | None, typer.Option(help="Measurements in place of the run file's own, or of its simulated ones.")
    ] = None,
) -> None:
    """Retrieve gases, temperature or the surface from measurements."""
    from lblrt_base.text import read_text
    from lblrt_base.toml import load_model
    from lblrt_cli.outputs import checked_outputs, report_flags, write_outputs
    from lblrt_cli.retrieval_run import RetrievalRun

    if output is None and plot is None:
        raise InputError("say where the result goes: -o out.nc, --plot out.png, or both")
    with checked_outputs(output, plot=plot):
        run = load_model(RetrievalRun, run_file)
        if measurements is not None:
            run = run.replace(measurements=measurements, truth=None, seed=None)
        recorded = read_text(run_file)
        with console.progress("Retrieving") as report:
            result = run.run(report).assign_attrs(run_file=recorded)
        report_flags(result)
        if result.attrs.get("summary"):
            typer.echo(result.attrs["summary"])
        write_outputs(result, output, plot, result.lblrt.plot)
