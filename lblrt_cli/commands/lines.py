"""``lblrt lines``: fill and inspect the line catalogue."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lblrt_base.errors import InputError
from lblrt_cli import console

if TYPE_CHECKING:
    from spectroscopy.catalogue import Holding

_WIDEST_BRIDGE = 150  # cm⁻¹; ranges this close make one request, since the service limits their number


def register(app: typer.Typer) -> None:
    lines = typer.Typer(help="Import, list and fetch spectral lines.", no_args_is_help=True, rich_markup_mode=None)
    lines.command("import")(import_files)
    lines.command("list")(list_lines)
    lines.command("fetch")(fetch)
    app.add_typer(lines, name="lines")


def import_files(
    paths: Annotated[list[Path], typer.Argument(help="HITRAN or HITEMP .par files, HAPI tables, or folders of them.")],
) -> None:
    """Add line files to the catalogue, in place of its lines of the same isotopologues in the same range."""
    from spectroscopy import import_lines

    with console.progress("Importing lines") as progress:
        added = import_lines(paths, progress=progress)
    _report(added)


def fetch(
    gases: Annotated[
        list[str] | None, typer.Argument(help="Gases by formula, such as O3 CH4. Left out: all that matter on Earth.")
    ] = None,
    start: Annotated[
        float | None, typer.Option(help="First wavenumber in cm-1. With gases, allow 25 cm-1 for line wings.")
    ] = None,
    stop: Annotated[float | None, typer.Option(help="Last wavenumber in cm-1.")] = None,
    instrument: Annotated[
        str | None, typer.Option(help="In place of the range: an instrument's name, such as iasi, or its TOML file.")
    ] = None,
    again: Annotated[bool, typer.Option("--again", help="Download anew what was downloaded before.")] = False,
    timeout: Annotated[float, typer.Option(help="Seconds of silence after which to give up.")] = 300.0,
    host: Annotated[str | None, typer.Option(help="The address of a mirror of HITRANonline.")] = None,
) -> None:
    """Download lines from HITRANonline into the catalogue. Without gases, the water continuum and solar lines too."""
    from spectroscopy import fetch_for_earth, fetch_lines
    from spectroscopy.catalogue import list_catalogue
    from spectroscopy.coverage import WINGS

    ranges, before = _ranges(start, stop, instrument), list_catalogue()
    held: list[Holding] = []
    for low, high in ranges:
        with console.progress(f"Fetching {low:g} to {high:g} cm-1", in_bytes=True) as progress:
            options: dict[str, Any] = {"timeout_s": timeout, "host": host, "progress": progress, "again": again}
            if not gases:
                held += fetch_for_earth(low, high, **options)
            else:
                wings = WINGS if instrument else 0
                held += fetch_lines(gases, max(low - wings, 0), high + wings, **options)
    if added := [holding for holding in dict.fromkeys(held) if again or holding not in before]:
        _report(added)
    else:
        typer.echo("The catalogue has these lines already. To download them anew, add --again.")


def _ranges(start: float | None, stop: float | None, instrument: str | None) -> list[tuple[float, float]]:
    if start is not None and stop is not None and instrument is None:
        return [(start, stop)]
    if instrument is None or start is not None or stop is not None:
        raise InputError("give either --start and --stop in cm-1, or --instrument")

    import instruments
    from instruments.kinds.base import computed_ranges
    from spectroscopy.coverage import merge

    chosen = instruments.load(instrument)
    if not isinstance(chosen, instruments.SpectralInstrument):
        raise InputError(f"{instrument} needs no lines; its data come with lblrt")
    joined = merge((low, high + _WIDEST_BRIDGE) for low, high in computed_ranges(chosen))
    return [(math.floor(low), math.ceil(high - _WIDEST_BRIDGE)) for low, high in joined]


def list_lines() -> None:
    """Show the catalogue, and the bundled lines that are used where it has none."""
    from spectroscopy.catalogue import OLD_CO2_NOTE, catalogue_path, holds_old_co2, list_catalogue
    from spectroscopy.defaults import list_bundled

    held = list_catalogue()
    typer.echo(f"Catalogue: {catalogue_path()}")
    typer.echo(_table(held) if held else "It is empty. Fill it with `lblrt lines import` or `lblrt lines fetch`.")
    if holds_old_co2():
        typer.echo(f"Note: {OLD_CO2_NOTE}. Fetch or import CO2 again.")
    typer.echo(f"\nUsed where the catalogue has no lines of the gas:\n{_table(list_bundled())}")


def _report(added: Sequence["Holding"]) -> None:
    from spectroscopy.catalogue import catalogue_path

    typer.echo(f"Added {sum(holding.lines for holding in added):,} lines to {catalogue_path()}\n{_table(added)}")


def _table(holdings: Sequence["Holding"]) -> str:
    rows = [f"{'gas':<8}{'from cm-1':>11}{'to cm-1':>11}{'lines':>12}  source"]
    for gas, start, stop, lines, source in holdings:
        rows.append(f"{gas:<8}{start:>11.2f}{stop:>11.2f}{lines:>12,}  {console.printable(source)}")
    return "\n".join(rows)
