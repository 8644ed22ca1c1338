"""``lblrt compare``: soundings against aircraft or ground profiles."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    import xarray as xr

_STATISTICS = ("count", "bias_percent", "scatter_percent", "correlation", "anomaly_correlation")


def register(app: typer.Typer) -> None:
    app.command()(compare)


def compare(
    soundings: Annotated[list[Path], typer.Argument(help="Results of retrieve or batch, or MOPITT level 2 files.")],
    profiles: Annotated[list[Path], typer.Option(help="A table, ICARTT, or a station's retrievals; may repeat.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The pairs and statistics, as .nc or .csv.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="A figure to write: .png, .pdf or .svg.")] = None,
    table: Annotated[Path | None, typer.Option(help="The statistics, in CSV.")] = None,
    gas: Annotated[str, typer.Option(help="The gas to compare.")] = "CO",
    column: Annotated[str | None, typer.Option(help="Its column in the profiles, if they have several.")] = None,
    columns: Annotated[
        list[str] | None, typer.Option(help="Our name for a column of the profiles, as PRS=pressure; may repeat.")
    ] = None,
    units: Annotated[list[str] | None, typer.Option(help="A column's unit, as CO=ppbv; may repeat.")] = None,
    distance_km: Annotated[float, typer.Option(help="The furthest that a sounding may be from a profile.")] = 22.0,
    hours: Annotated[float, typer.Option(help="And the longest before or after it.")] = 1.0,
    reach_hpa: Annotated[float | None, typer.Option(help="Leave out profiles that end below this pressure.")] = None,
    below: Annotated[str, typer.Option(help="Under the lowest sample: hold or prior.")] = "hold",
    above: Annotated[str, typer.Option(help="Over the highest sample: hold or prior.")] = "prior",
    average: Annotated[bool, typer.Option(help="Average a profile's soundings, so that it counts once.")] = True,
    skip_anomalies: Annotated[
        bool, typer.Option("--skip-anomalies", help="Leave out what a level 2 file marks as anomalous.")
    ] = False,
) -> None:
    """Match soundings to measured profiles, smooth these with the averaging kernels, and give the statistics."""
    from lblrt_base.overrides import Flags
    from lblrt_base.tables import write_table
    from lblrt_cli.outputs import checked_outputs, write_outputs
    from retrieval.processing.soundings import each_file
    from retrieval.validation import Comparison
    from retrieval.validation.correlative import profiles_from

    overrides = Flags.parse(columns or (), units or ())
    limits = {"distance_km": distance_km, "hours": hours, "reach_hpa": reach_hpa}
    comparison = Comparison.model_validate({"gas": gas, "below": below, "above": above, "average": average} | limits)
    with checked_outputs(output, table, plot=plot):
        measured = []
        for path in dict.fromkeys(profiles):
            measured += profiles_from(path, gas, column, overrides)
        result = comparison.run(each_file(soundings, skip_anomalies=skip_anomalies), measured)
        statistics = _statistics(result)
        _show(result, statistics, comparison.gas)
        if table is not None:
            write_table(table, statistics)
            typer.echo(f"Wrote {table}")
        write_outputs(result, output, plot, result.lblrt.plot)


def _show(result: "xr.Dataset", columns: dict[str, list[Any]], gas: str) -> None:
    typer.echo(
        f"{result.attrs['matched']:,} of {result.attrs['profiles']:,} profiles in {result.sizes['pair']:,} pairs."
    )
    typer.echo(f"{gas:<10}{'count':>7}{'bias %':>9}{'scatter %':>11}{'r':>7}{'r of anomaly':>14}")
    for row in zip(*columns.values(), strict=True):
        line = "{:<10}{:>7}{:>+9.1f}{:>11.1f}{:>7.2f}{:>14.2f}".format(*row)
        typer.echo(line.replace("+nan", "   -").replace("nan", "  -"))


def _statistics(result: "xr.Dataset") -> dict[str, list[Any]]:
    """A row for the column, and one for each level that has any cases."""
    gas, rows = result.attrs["gas"], []
    if f"{gas}_column_count" in result:
        rows.append(["column", *(result[f"{gas}_column_{key}"].item() for key in _STATISTICS)])
    if f"{gas}_count" in result:
        for level in (result[f"{gas}_count"].values > 0).nonzero()[0]:
            pressure = float(result[f"{gas}_pressure_hpa"][:, level].max())
            rows.append([f"{pressure:.4g} hPa", *(result[f"{gas}_{key}"][level].item() for key in _STATISTICS)])
    return {name: [row[place] for row in rows] for place, name in enumerate(("level", *_STATISTICS))}
