"""What a command checks of its outputs before it starts, and how it writes and reports them."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from lblrt_base import figures
from lblrt_base.errors import InputError
from lblrt_base.files import check_writable, is_csv, refuse_table_name
from lblrt_base.inputs import inputs_protected
from lblrt_cli import console

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_NOT_NETCDF = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_REASONS_SHOWN, _REASONS_COUNTED, _BLOCK = 5, 1000, 10_000


@contextmanager
def checked_outputs(output: Path | None, table: Path | None = None, *, plot: Path | None = None) -> Iterator[None]:
    """Refuse outputs that cannot be written, and any that the block reads. A command does all its work inside."""
    figures.check_format(plot)
    if output is not None and output.suffix.casefold() in _NOT_NETCDF:
        raise InputError(f"{output}: -o writes netCDF or CSV, so name it .nc or .csv; a figure comes from --plot")
    if output is not None and not is_csv(output):
        refuse_table_name(output, "netCDF", ".nc or .csv")
    check_writable(output, table, plot)
    with inputs_protected(output, table, plot):
        yield


def write_result(result: "xr.Dataset", output: Path) -> None:
    from lblrt.export import write_csv
    from lblrt_base.netcdf import write_netcdf

    if is_csv(output):
        write_csv(result, output)
    else:
        write_netcdf(result, output)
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
