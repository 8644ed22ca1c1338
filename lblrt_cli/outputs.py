"""What a command checks of its outputs before it starts, and how it writes them."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from lblrt_base.errors import InputError
from lblrt_base.files import check_writable
from lblrt_cli.plots import style

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def check_outputs(inputs: Iterable[Path], *outputs: Path | None, plot: Path | None = None) -> None:
    style.check_format(plot)
    taken = {path.resolve() for path in inputs}
    for path in (*outputs, plot):
        if path is not None and path.resolve() in taken:
            raise InputError(f"{path}: is an input of this run; give the result another name")
    check_writable(*outputs, plot)


def write_outputs(result: "xr.Dataset", output: Path | None, plot: Path | None, draw: Callable[[], "Figure"]) -> None:
    from lblrt_base.netcdf import write_netcdf

    if output is not None:
        write_netcdf(result, output)
        typer.echo(f"Wrote {output}")
    if plot is not None:
        style.save(draw(), plot)
        typer.echo(f"Wrote {plot}")
