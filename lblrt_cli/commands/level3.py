"""``lblrt level3``: soundings averaged onto a map."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lblrt_base.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(level3)


def level3(
    soundings: Annotated[list[Path], typer.Argument(help="Results of retrieve or batch, or MOPITT level 2 files.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The file to write: .nc or .csv.")] = None,
    plot: Annotated[Path | None, typer.Option(help="A map of the first variable: .png, .pdf or .svg.")] = None,
    step_deg: Annotated[float, typer.Option(help="The size of a cell.")] = 1.0,
    variable: Annotated[list[str] | None, typer.Option(help="Repeat for more [default: columns and profiles].")] = None,
    level: Annotated[int, typer.Option(min=0, help="The level of a profile to draw, from 0 at the bottom.")] = 0,
    weights: Annotated[str, typer.Option(help="error (1/error²), relative or equal.")] = "error",
    period: Annotated[str, typer.Option(help="all, day or night.")] = "all",
    skip_anomalies: Annotated[
        bool, typer.Option("--skip-anomalies", help="Leave out what a level 2 file marks as anomalous.")
    ] = False,
) -> None:
    """Average good soundings into cells of latitude and longitude, weighted by their errors."""
    from lblrt_cli.outputs import checked_outputs, write_outputs
    from retrieval.processing import gridding
    from retrieval.processing.soundings import each_file

    if output is None and plot is None:
        raise InputError("say where the result goes: -o map.nc, --plot map.png, or both")
    with checked_outputs(output, plot=plot):
        choices: dict[str, Any] = {"variables": variable, "weights": weights, "period": period}
        maps = gridding.level3(each_file(soundings, skip_anomalies=skip_anomalies), step_deg, **choices)
        name = str(next(iter(maps.data_vars)))
        by_cell_and_level = maps[f"{name}_count"].values.reshape(*maps[name].shape[:2], -1)
        count = by_cell_and_level.max(axis=2)
        typer.echo(f"{name}: {count.sum():,} soundings in {(count > 0).sum():,} cells.")
        write_outputs(maps, output, plot, lambda: maps.lblrt.plot(variable=name, level=level))
