"""One look for every figure, without pyplot or any change to matplotlib's settings."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lblrt_base.errors import InputError
from lblrt_base.files import PathLike, atomic_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#444444")
_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, title: str = "", **subplots: Any
) -> tuple["Figure", Any]:
    """A figure and its axes, as ``plt.subplots`` gives them. ``size`` is in inches; ``title`` is plain text."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size or (10, 1 + 2.6 * rows), dpi=130, layout="constrained")
    axes = figure.subplots(rows, columns, **subplots)
    for panel in figure.axes:
        dress(panel)
    if title:
        figure.suptitle(plain(title), fontweight="bold")
    return figure, axes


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


def check_format(path: PathLike | None) -> None:
    if path is not None and Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(_FORMATS)}")


def save(figure: "Figure", path: PathLike) -> None:
    """Write the figure atomically, in the format of the name's ending."""
    check_format(path)
    with atomic_path(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # drawn as a box, which says enough
        figure.savefig(scratch)
