"""``lblrt retrieve``: a run file to retrieved values in netCDF, and a plot."""

import importlib
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lblrt_base.errors import InputError
from lblrt_cli import console

if TYPE_CHECKING:
    import xarray as xr

_REASONS_SHOWN = 5


def register(app: typer.Typer) -> None:
    app.command()(retrieve)


def run_file_schema() -> dict[str, Any]:
    from lblrt_cli.retrieval_run import RetrievalRun

    return RetrievalRun.model_json_schema()


def retrieve(
    run_file: Annotated[Path, typer.Argument(help="A TOML run file; `lblrt examples FOLDER` gives some.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The netCDF file to write.")] = None,
    plot: Annotated[Path | None, typer.Option(help="A figure to write: .png, .pdf or .svg.")] = None,
    measurements: Annotated[
        Path | None, typer.Option(help="Measurements in place of the run file's own, or of its simulated ones.")
    ] = None,
) -> None:
    """Retrieve gases, temperature or the surface from measurements."""
    from lblrt_base.files import check_writable
    from lblrt_base.netcdf import write_netcdf
    from lblrt_base.text import read_text
    from lblrt_base.toml import load_model
    from lblrt_cli.plots import style
    from lblrt_cli.retrieval_run import RetrievalRun

    if output is None and plot is None:
        raise InputError("say where the result goes: -o out.nc, --plot out.png, or both")
    style.check_format(plot)
    run = load_model(RetrievalRun, run_file)
    inputs = [path.resolve() for path in (run_file, run.measurements, measurements) if path is not None]
    if output is not None and output.resolve() in inputs:
        raise InputError(f"{output}: is an input of this run; give the result another name")
    if measurements is not None:
        run = run.replace(measurements=measurements, truth=None, seed=None)
    recorded = read_text(run_file)
    check_writable(output, plot)
    with console.progress("Retrieving") as report:
        result = run.run(report).assign_attrs(run_file=recorded)
    _summarise(result)
    if output is not None:
        write_netcdf(result, output)
        typer.echo(f"Wrote {output}")
    if plot is not None:
        style.save(importlib.import_module(f"lblrt_cli.plots.{run.retriever.method}").draw(result), plot)
        typer.echo(f"Wrote {plot}")


def _summarise(result: "xr.Dataset") -> None:
    flagged = result["flag"].values != 0
    typer.echo(f"{(~flagged).sum():,} of {flagged.size:,} records are good.")
    if result.attrs.get("summary"):
        typer.echo(result.attrs["summary"])
    for reason, count in Counter(result["reason"].values[flagged]).most_common(_REASONS_SHOWN):
        console.say(f"{count:,} flagged: {reason}")
