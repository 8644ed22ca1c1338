"""The figure of a result that has none of its own: a panel for each variable."""

import math
import textwrap
from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lblrt.plots import envelope
from lblrt_base.errors import InputError
from lblrt_base.figures import COLOURS, new_figure, plain, with_notes

_MOST_PANELS, _MOST_NUMBERS, _MOST_TICKS, _MOST_MARKERS = 9, 14, 12, 60
_MANY_POINTS, _MOST_STACKED = 2000, 4
_SPECTRAL = ("wavelength", "wavenumber")
_LETTERS_IN_A_LABEL = 40
_IMAGES = (("latitude", "longitude"), ("y", "x"))
_HEIGHTS = ("altitude_km", "tangent_km", "bottom_km", "boundary_km", "pressure_hpa")
"""The endings of coordinates that run up the page, the best first."""


def draw(result: xr.Dataset) -> Figure:
    """Up to nine panels, of which one lists the single numbers. To choose others, give ``result[["name", ...]]``."""
    numeric = [variable.squeeze() for variable in result.values() if variable.dtype.kind in "fiub" and variable.size]
    if not numeric:
        raise InputError("this result holds no numbers to draw; check the selection")
    numbers = [variable for variable in numeric if not variable.ndim]
    arrays = [variable for variable in numeric if variable.ndim]
    panels_of_numbers = 1 if numbers else 0
    shown = arrays[: _MOST_PANELS - panels_of_numbers]
    title = str(result.attrs.get("title", ""))
    if len(shown) < len(arrays):
        title = f"{title} (the first {len(shown)} of {len(arrays)} arrays)".strip()

    count = len(shown) + panels_of_numbers
    are_spectra = count <= _MOST_STACKED and all(set(_SPECTRAL) & set(variable.coords) for variable in shown)
    columns = 1 if are_spectra else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    width = 10 if are_spectra else 4 + 3.2 * columns
    figure, axes = new_figure(rows, columns, size=(width, 1 + 3 * rows), title=title, squeeze=False)
    for panel, variable in zip(axes.flat, shown, strict=False):
        _draw_array(panel, variable)
    if numbers:
        _list_numbers(axes.flat[len(shown)], numbers)
    for spare in axes.flat[count:]:
        spare.remove()
    # A retrieval records the engine's settings too, but its data may be real.
    from_the_engine = "settings" in result.attrs and "method" not in result.attrs
    return with_notes(figure, result.attrs, simulated=from_the_engine or "study" in result.attrs)


def _draw_array(panel: Axes, variable: xr.DataArray) -> None:
    """Two of its dimensions, at the first place along any others."""
    image = next((pair for pair in _IMAGES if set(pair) <= set(variable.dims)), None)
    kept = image or sorted(variable.dims, key=lambda dimension: _rank(variable, dimension))[:2]
    others = [dimension for dimension in variable.dims if dimension not in kept]
    places = [_place(variable, dimension, 0) for dimension in others]
    panel.set_title(_wrapped(", ".join([str(variable.name), *places])), fontsize="medium")
    variable = variable.isel(dict.fromkeys(others, 0)).transpose(*kept)
    if image:
        _draw_image(panel, variable)
    else:
        _draw_curves(panel, variable)


def _rank(variable: xr.DataArray, dimension: Hashable) -> tuple[int, int]:
    """Curves run along the lowest: wavenumbers, then heights, then whatever is not labelled by text; the longest."""
    axis, length = _axis(variable, dimension), variable.sizes[dimension]
    if axis.name in _SPECTRAL:
        return 0, -length
    if _is_height(axis):
        return 1, -length
    return 3 if _is_text(axis) else 2, -length


def _axis(variable: xr.DataArray, dimension: Hashable) -> xr.DataArray:
    """The coordinate that best describes a dimension; without any, the places along it."""
    names = [str(name) for name, coordinate in variable.coords.items() if coordinate.dims == (dimension,)]
    if dimension != "record":  # records are in no order of height, whatever their coordinates
        for ending in (*_SPECTRAL, *_HEIGHTS, "air_mass", "zenith_deg", "off_nadir_deg"):
            for name in names:
                if name.endswith(ending):
                    return variable[name]
    return variable[dimension]


def _is_height(axis: xr.DataArray) -> bool:
    return str(axis.name).endswith(_HEIGHTS) or (axis.name == "bin" and axis.attrs.get("units") == "km")


def _is_text(axis: xr.DataArray) -> bool:
    return axis.dtype.kind not in "fiuM"


def _place(variable: xr.DataArray, dimension: Hashable, index: int) -> str:
    axis = _axis(variable, dimension)
    value = axis.values[index]
    return f"{axis.name} {value:.6g}" if axis.dtype.kind == "f" else f"{axis.name} {value}"


def _wrapped(text: str) -> str:
    return "\n".join(map(plain, textwrap.wrap(text, _LETTERS_IN_A_LABEL, max_lines=2)))


def _label(variable: xr.DataArray) -> str:
    units = variable.attrs.get("units", "1")
    return _wrapped(str(variable.name) if units == "1" else f"{variable.name} ({units})")


def _draw_image(panel: Axes, variable: xr.DataArray) -> None:
    up, across = (variable[dimension] for dimension in variable.dims)
    mesh = panel.pcolormesh(across.values, up.values, variable.values.astype(float), rasterized=True)
    panel.figure.colorbar(mesh, ax=panel, label=_label(variable))
    panel.set(xlabel=_label(across), ylabel=_label(up))


def _draw_curves(panel: Axes, variable: xr.DataArray) -> None:
    """Along its first dimension, for a few places that are spread over the second."""
    axis = _axis(variable, variable.dims[0])
    curves = {"": variable}
    if variable.ndim == 2:
        count = variable.shape[1]
        chosen = np.linspace(0, count - 1, min(count, len(COLOURS))).round().astype(int)
        curves = {_place(variable, variable.dims[1], index): variable[:, index] for index in chosen}
    is_series = axis.name != "record" and not _is_text(axis)
    linestyle = "-" if is_series else "none"
    marker = "none" if is_series and axis.size > _MOST_MARKERS else "o"
    many = axis.size > _MANY_POINTS
    positions = np.arange(axis.size) if _is_text(axis) else axis.values
    for label, curve in curves.items():
        values = curve.values.astype(float)
        if _is_height(axis):
            points = values, positions
        elif axis.name in _SPECTRAL:
            points = envelope(positions, values)
        else:
            points = positions, values
        panel.plot(
            *points,
            label=plain(label),
            linestyle=linestyle,
            linewidth=0.9,
            marker=marker,
            markersize=1 if many else 3,
            rasterized=many and not is_series,
        )
    _label_axes(panel, variable, axis)
    if variable.ndim == 2:
        note = f"{len(curves)} of {variable.shape[1]:,}" if len(curves) < variable.shape[1] else None
        panel.legend(title=note, fontsize=7, title_fontsize=7, loc="upper right" if many else "best")


def _label_axes(panel: Axes, variable: xr.DataArray, axis: xr.DataArray) -> None:
    if _is_height(axis):
        panel.set(xlabel=_label(variable), ylabel=_label(axis))
        panel.yaxis.set_inverted(str(axis.name).endswith("pressure_hpa"))
        return
    panel.set(xlabel=_label(axis), ylabel=_label(variable))
    if _is_text(axis):
        ticks = range(0, axis.size, math.ceil(axis.size / _MOST_TICKS))
        panel.set_xticks(ticks, [plain(axis.values[tick]) for tick in ticks], rotation=45, ha="right", fontsize=8)
    elif axis.dtype.kind != "M":
        panel.ticklabel_format(axis="x", useOffset=False)
        panel.locator_params(axis="x", nbins=5, integer=axis.dtype.kind != "f")


def _list_numbers(panel: Axes, numbers: list[xr.DataArray]) -> None:
    lines = []
    for number in numbers[:_MOST_NUMBERS]:
        units = number.attrs.get("units", "1")
        lines.append(f"{number.name} = {float(number):.6g}" + ("" if units == "1" else f" {units}"))
    if len(numbers) > len(lines):
        lines.append(f"and {len(numbers) - len(lines)} more")
    panel.text(0, 1, "\n".join(map(plain, lines)), va="top", fontsize="small", linespacing=1.4)
    panel.set_axis_off()
