"""What a command checks of its outputs before it starts, and how it writes and reports them."""

from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from lblrt_base import figures
from lblrt_base.errors import InputError
from lblrt_base.files import check_writable
from lblrt_cli import console

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_NOT_NETCDF = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_NAMES_SHOWN = 6
_REASONS_SHOWN, _REASONS_COUNTED, _BLOCK = 5, 1000, 10_000


def check_outputs(
    inputs: Iterable[Path], output: Path | None, table: Path | None = None, *, plot: Path | None = None
) -> None:
    figures.check_format(plot)
    taken = {path.resolve() for path in inputs}
    for path in (output, table, plot):
        if path is not None and path.resolve() in taken:
            raise InputError(f"{path}: is an input of this run; give the result another name")
    if output is not None and output.suffix.casefold() in _NOT_NETCDF:
        raise InputError(f"{output}: -o writes netCDF or CSV, so name it .nc or .csv; a figure comes from --plot")
    check_writable(output, table, plot)


def is_csv(output: Path | None) -> bool:
    return output is not None and output.suffix.casefold() == ".csv"


def write_result(result: "xr.Dataset", output: Path) -> None:
    from lblrt_base.netcdf import write_netcdf

    if not is_csv(output):
        write_netcdf(result, output)
    elif left_out := result.lblrt.to_csv(output):
        more = f" and {len(left_out) - _NAMES_SHOWN} more" if len(left_out) > _NAMES_SHOWN else ""
        console.say(f"The table has no place for {', '.join(left_out[:_NAMES_SHOWN])}{more}; netCDF keeps all.")
    typer.echo(f"Wrote {output}")


def write_outputs(result: "xr.Dataset", output: Path | None, plot: Path | None, draw: Callable[[], "Figure"]) -> None:
    if output is not None:
        write_result(result, output)
    if plot is not None:
        figures.save(draw(), plot)
        typer.echo(f"Wrote {plot}")


def report_flags(result: "xr.Dataset") -> None:
    """The commonest reasons. They are counted a block at a time, since a batch's result stays on disk."""
    flagged, reasons = result["flag"].values != 0, Counter[str]()
    if flagged.all():
        typer.echo(f"All {flagged.size:,} records are flagged; a record's flag and reason say why.")
    else:
        typer.echo(f"{(~flagged).sum():,} of {flagged.size:,} records are good.")
    for start in range(0, flagged.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        reasons.update(result["reason"][block].values[flagged[block]])
        reasons = Counter(dict(reasons.most_common(_REASONS_COUNTED)))
    for reason, count in reasons.most_common(_REASONS_SHOWN):
        console.say(f"{count:,} flagged: {reason}")
