"""``lblrt soi-table``: solve for the Spin-Scan Ozone Imager's albedo table."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command("soi-table")(soi_table)


def soi_table(
    output: Annotated[Path, typer.Argument(help="The netCDF file to write.", show_default=False)],
    instrument: Annotated[Path | None, typer.Option(help="An SOI instrument file, for its filters.")] = None,
    atmosphere: Annotated[
        str, typer.Option(help="A standard name or a file: the air, the ground's height and the ozone profile's shape.")
    ] = "us_standard",
) -> None:
    """Build the ozone imager's table of I0, T and Sb with SASKTRAN2 (the extra "uv")."""
    from instruments import load
    from instruments.soi import Soi
    from lblrt_base.errors import InputError
    from lblrt_base.files import refuse_table_name
    from lblrt_base.netcdf import write_netcdf
    from lblrt_cli.console import progress, say
    from lblrt_cli.outputs import checked_outputs

    refuse_table_name(output, "netCDF", ".nc")
    with checked_outputs(output):
        imager = load(instrument or "soi")
        if not isinstance(imager, Soi):
            raise InputError(f'{instrument}: is another instrument; give a file with kind = "soi"')
        with progress("Solving") as report:
            table = imager.build_table(atmosphere, report)
        write_netcdf(table, output)
    say(f"Wrote {output}")
