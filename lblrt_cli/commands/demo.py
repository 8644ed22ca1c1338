"""``lblrt demo``: a first spectrum, from bundled data alone."""

from pathlib import Path
from typing import Annotated

import typer

from lblrt_cli import console

_TITLE = "The 4.7 µm band of carbon monoxide, seen from orbit"
_GASES = ("H2O", "CO2", "N2O", "CO")


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for demo.nc and demo.png.")] = Path("demo"),
) -> None:
    """Compute and plot a nadir spectrum of the 4.7 µm CO band. It needs no file or network."""
    from lblrt_base.files import check_writable

    data, picture = output / "demo.nc", output / "demo.png"
    check_writable(data, picture)

    import lblrt
    from lblrt.plots import draw_demo
    from lblrt_base.figures import save
    from lblrt_base.netcdf import write_netcdf

    air = lblrt.standard_atmosphere("us_standard").only(*_GASES)
    scene, grid = lblrt.Scene(atmosphere=air), lblrt.Grid(2080, 2240, 0.001)
    with console.progress("Simulating") as report:
        result = lblrt.simulate(scene, grid, progress=report).assign_attrs(title=_TITLE)
    without_co = lblrt.simulate(scene.replace(atmosphere=air.scaled("CO", 0)), grid)
    write_netcdf(result, data)
    save(draw_demo(result, without_co, surface_k=air.temperature_k[0]), picture)
    typer.echo(f"Wrote {data} and {picture}")
