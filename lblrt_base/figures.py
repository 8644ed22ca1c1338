"""One look for every figure, without pyplot or any change to matplotlib's settings."""

import io
import textwrap
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lblrt_base.caveat_records import WORTH_A_WARNING, by_topic, caveats_in
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike, atomic_path

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#444444")
_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_MOST_CAVEATS, _NOTE_POINTS, _LETTERS_PER_INCH = 3, 8, 16
_PAD_INCHES = 0.07  # or an axis's label touches the title below it
_LINE_SPACING, _POINTS_PER_INCH = 1.2, 72


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, title: str = "", **subplots: Any
) -> tuple["Figure", Any]:
    """A figure and its axes, as ``plt.subplots`` gives them. ``size`` is in inches; ``title`` is plain text."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size or (10, 1 + 2.6 * rows), dpi=130)
    figure.set_layout_engine("constrained", h_pad=_PAD_INCHES)
    # A notebook learns to show figures from pyplot; without that, it looks for this method.
    vars(figure)["_repr_png_"] = partial(_as_png, figure)
    axes = figure.subplots(rows, columns, **subplots)
    for panel in figure.axes:
        dress(panel)
    if title:
        figure.suptitle(plain(title), fontweight="bold")
    return figure, axes


def _as_png(figure: "Figure") -> bytes:
    picture = io.BytesIO()
    _render(figure, picture, format="png")
    return picture.getvalue()


def _render(figure: "Figure", target: Path | io.BytesIO, **options: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # drawn as a box, which says enough
        figure.savefig(target, **options)


def dress(panel: "Axes") -> None:
    """Give the common look to axes made later."""
    panel.set_prop_cycle(color=COLOURS)
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(color="#e4e4e4", linewidth=0.6)
    panel.set_axisbelow(True)


def plain(text: object) -> str:
    """A user's text as a label: never mathtext, and not hidden from a legend by a leading underscore."""
    label = "".join(letter if letter.isprintable() else " " for letter in str(text)).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def with_dimension(result: "xr.Dataset", dimension: str, names: Iterable[str]) -> "xr.Dataset":
    """If a selection such as ``isel(record=0)`` took the dimension away, these variables get it back."""
    if dimension in result.dims:
        return result
    variables = {name: result.variables[name] for name in names if name in result.variables}
    expanded = {name: variable.set_dims((dimension, *variable.dims)) for name, variable in variables.items()}
    return result.drop_vars(expanded).assign(expanded)


def with_notes(figure: "Figure", attrs: Mapping[Any, Any], *, simulated: bool = False, remark: str = "") -> "Figure":
    """Say under a figure whether its result's data are simulated, and give the largest caveats and any remark."""
    caveats = list(by_topic(caveats_in(attrs)).values())
    shown = [caveat for caveat in caveats if caveat.rank >= WORTH_A_WARNING][:_MOST_CAVEATS]
    notes = ["Simulated data."] if simulated or "simulated" in attrs else []
    notes += [f"Caveat: {caveat.statement}." for caveat in shown]
    if shown and len(caveats) > len(shown):
        notes.append(f"The result has {len(caveats) - len(shown)} more.")
    if remark:
        notes.append(remark)
    if notes:
        width, height = figure.get_size_inches()
        lines = []
        for note in notes:
            lines += textwrap.wrap(note, int(width * _LETTERS_PER_INCH), max_lines=3)
        figure.set_size_inches(width, height + _LINE_SPACING * len(lines) * _NOTE_POINTS / _POINTS_PER_INCH)
        figure.supxlabel("\n".join(map(plain, lines)), x=0.01, ha="left", fontsize=_NOTE_POINTS, color="#555555")
    return figure


def check_format(path: PathLike | None) -> None:
    if path is not None and Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(_FORMATS)}")


def save(figure: "Figure", path: PathLike) -> None:
    """Write the figure atomically, in the format of the name's ending."""
    check_format(path)
    with atomic_path(path) as scratch:
        _render(figure, scratch)
