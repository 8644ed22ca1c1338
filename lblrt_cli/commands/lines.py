"""``lblrt lines``: fill and inspect the line catalogue."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lblrt_cli import console

if TYPE_CHECKING:
    from spectroscopy.catalogue import Holding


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
    gases: Annotated[list[str], typer.Argument(help="Gases by formula, such as O3 CH4.")],
    start: Annotated[float, typer.Option(help="First wavenumber in cm-1. Allow 25 cm-1 for line wings.")],
    stop: Annotated[float, typer.Option(help="Last wavenumber in cm-1.")],
    timeout: Annotated[float, typer.Option(help="Seconds of silence after which to give up.")] = 60.0,
    host: Annotated[str | None, typer.Option(help="The address of a mirror of HITRANonline.")] = None,
) -> None:
    """Download lines of all isotopologues from HITRANonline into the catalogue."""
    from spectroscopy import fetch_lines

    with console.progress("Fetching lines") as progress:
        added = fetch_lines(gases, start, stop, timeout_s=timeout, host=host, progress=progress)
    _report(added)


def list_lines() -> None:
    """Show the catalogue, and the bundled lines that are used where it has none."""
    from spectroscopy.catalogue import catalogue_path, list_catalogue
    from spectroscopy.defaults import list_bundled

    held = list_catalogue()
    typer.echo(f"Catalogue: {catalogue_path()}")
    typer.echo(_table(held) if held else "It is empty. Fill it with `lblrt lines import` or `lblrt lines fetch`.")
    typer.echo(f"\nUsed where the catalogue has no lines of the gas:\n{_table(list_bundled())}")


def _report(added: Sequence["Holding"]) -> None:
    from spectroscopy.catalogue import catalogue_path

    typer.echo(f"Added {sum(holding.lines for holding in added):,} lines to {catalogue_path()}\n{_table(added)}")


def _table(holdings: Sequence["Holding"]) -> str:
    rows = [f"{'gas':<8}{'from cm-1':>11}{'to cm-1':>11}{'lines':>12}  source"]
    for gas, start, stop, lines, source in holdings:
        printable = "".join(letter if letter.isprintable() else " " for letter in source)
        rows.append(f"{gas:<8}{start:>11.2f}{stop:>11.2f}{lines:>12,}  {printable}")
    return "\n".join(rows)
