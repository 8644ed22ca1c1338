"""``lblrt study``: a run file to sensitivities or an error budget, as netCDF, a table and a plot."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lblrt_base.errors import InputError
from lblrt_cli import console
from lblrt_cli.scheduler import dask_client

if TYPE_CHECKING:
    import xarray as xr

_MOST_ELEMENTS, _MOST_ROWS, _WIDTH = 16, 30, 110


def register(app: typer.Typer) -> None:
    app.command()(study)


def run_file_schema() -> dict[str, Any]:
    from retrieval import Study

    return Study.model_json_schema()


def study(
    run_file: Annotated[Path, typer.Argument(help="A TOML run file; `lblrt examples FOLDER` gives some.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file to write: .nc, or .csv as --table.")
    ] = None,
    table: Annotated[Path | None, typer.Option(help="A CSV table to write.")] = None,
    plot: Annotated[Path | None, typer.Option(help="A figure to write: .png, .pdf or .svg.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes on this machine; left out, one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Run on Dask, as for `lblrt batch`.")] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Discard what an interrupted run has done.")] = False,
) -> None:
    """Find how much a spectrum, a signal or a retrieval changes with its inputs. With -o, a killed run resumes."""
    from lblrt_base.files import is_csv
    from lblrt_base.tables import write_table
    from lblrt_base.text import read_text
    from lblrt_base.toml import load_model
    from lblrt_cli.outputs import checked_outputs, write_outputs
    from retrieval import Study

    if is_csv(output) and table is not None:
        raise InputError("-o with .csv writes the same as --table; give one of them")
    with checked_outputs(output, table, plot=plot):
        run = load_model(Study, run_file)
        attrs = {"run_file": read_text(run_file)}
        with dask_client(scheduler) as client, console.progress("Studying") as report:
            result = run.run(output, attrs=attrs, workers=workers, client=client, restart=restart, progress=report)
        for line in summary(result).splitlines():
            typer.echo(console.printable(line))
        if output is not None:
            typer.echo(f"Wrote {output}")
        write_outputs(result, None, plot, result.lblrt.plot)
        if table is not None:
            write_table(table, {name: column.to_numpy() for name, column in run.table(result).items()})
            typer.echo(f"Wrote {table}")


def summary(result: "xr.Dataset") -> str:
    """For each output: the budget, the statistics or the range of the changes."""
    import numpy as np
    import pandas as pd

    from retrieval.studies.table import element_labels, listed, shown_as

    good, blocks = result["flag"].values == 0, []
    for name in listed(result, "outputs"):
        nominal = result[f"{name}_nominal"]
        factor, units = shown_as(nominal)
        if "cause" in result.dims:
            rows = dict(zip(result["cause"].values, result[f"{name}_budget"].values, strict=True))
            what, rows = "rms change", rows | {"in quadrature": result[f"{name}_total"].values}
        elif "case" in result.dims:
            bias = result[f"{name}_mean"].values - nominal.values
            what, rows = "change", {"mean": bias, "standard deviation": result[f"{name}_std"].values}
        else:
            change = result[f"{name}_change"].values.reshape(-1, *nominal.shape)
            what, rows = "change", {"least": np.fmin.reduce(change), "most": np.fmax.reduce(change)}
        values = np.array([np.ravel(row * factor) for row in rows.values()])
        if nominal.size > _MOST_ELEMENTS:
            extreme = values[np.arange(len(rows)), np.nan_to_num(abs(values)).argmax(axis=1)]
            frame = pd.DataFrame({f"extreme of {nominal.size:,}": extreme}, list(rows))
        else:
            frame = pd.DataFrame([np.ravel(nominal), *values], ["(nominal)", *rows], element_labels(nominal))
        text = frame.to_string(float_format="{:.4g}".format, max_rows=_MOST_ROWS, line_width=_WIDTH)
        blocks.append(f"{name} ({nominal.attrs['units']}): {what} in {units}\n{text}\n")
    return "\n".join([*blocks, f"{good.sum():,} of {good.size:,} cases are good."])
