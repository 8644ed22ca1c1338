"""``lblrt simulate``: a run file to a netCDF result and a plot."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lblrt_base.errors import InputError
from lblrt_cli import console


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def run_file_schema() -> dict[str, Any]:
    from lblrt_cli.simulation import Simulation

    return Simulation.model_json_schema()


def simulate(
    run_file: Annotated[Path, typer.Argument(help="A TOML run file; `lblrt examples FOLDER` gives some.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The file to write: .nc or .csv.")] = None,
    plot: Annotated[Path | None, typer.Option(help="A figure to write: .png, .pdf or .svg.")] = None,
) -> None:
    """Compute the spectrum, or the instrument's signals, that a run file describes."""
    from lblrt_cli.outputs import checked_outputs, write_outputs

    if output is None and plot is None:
        raise InputError("say where the result goes: -o out.nc, --plot out.png, or both")

    from lblrt_base.text import read_text
    from lblrt_base.toml import load_model
    from lblrt_cli.simulation import Simulation
    from lblrt_cli.summaries import summary

    with checked_outputs(output, plot=plot):
        simulation = load_model(Simulation, run_file)
        recorded = read_text(run_file)
        with console.progress("Simulating") as report:
            result = simulation.run(report).assign_attrs(run_file=recorded)
        choices = {}
        if "signal" in result:
            choices = {"instrument": simulation.instrument, "physics": simulation.physics}
        for line in summary(result):
            typer.echo(line)
        unit = simulation.wavelength_unit
        written = result.lblrt.on_wavelength(unit, densities=True) if unit else result
        title = simulation.title or run_file.stem
        write_outputs(written, output, plot, lambda: result.lblrt.plot(title=title, **choices))
