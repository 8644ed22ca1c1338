"""The SOI retriever's figure: maps or a transect, and the calibration against Dobson stations."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from instruments.soi import Conversion
from lblrt_base.figures import COLOURS, new_figure, with_dimension, with_notes
from lblrt_base.model import Array
from retrieval.soi.mapping import unbroken

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {"ozone_du": "Total ozone (DU)", "reflectivity": "Reflectivity"}
_MAPS = {"ozone_du": ("ozone_map_du", "viridis"), "reflectivity": ("reflectivity_map", "cividis")}
_SKY_MARKERS = {"clear": "o", "medium cloud": "s", "heavy cloud": "^", "unknown": "D"}
_MANY_POINTS = 2000


def draw(result: "xr.Dataset") -> "Figure":
    result = with_dimension(result, "record", ("flag", "longitude_deg", *_LABELS))
    along = draw_map if "pixels_map" in result else draw_records
    names = [name for name in _LABELS if name in result or _MAPS[name][0] in result]
    panels: list[Callable[..., None]] = [partial(along, name=name) for name in names]
    if "k_slope" in result:
        panels += [draw_conversion, draw_comparison]
    rows, columns = (len(panels) + 1) // 2, min(len(panels), 2)
    title = result.attrs.get("title", "Spin-Scan Ozone Imager")
    if "flag" in result:  # a map from grid_pixels has no records
        title += f": {int((result['flag'] == 0).sum()):,} good records of {result.sizes['record']:,}"
    figure, axes = new_figure(rows, columns, size=(4 + 4 * columns, 0.5 + 4.2 * rows), title=title, squeeze=False)
    for panel, subplot in zip(panels, axes.flat, strict=False):
        panel(subplot, result)
    for spare in axes.flat[len(panels) :]:
        spare.remove()
    return with_notes(figure, result.attrs)


def draw_map(axes: "Axes", result: "xr.Dataset", name: str) -> None:
    variable, colours = _MAPS[name]
    east, north = _edges(result["longitude"]), _edges(result["latitude"])
    mesh = axes.pcolormesh(east, north, result[variable], cmap=colours, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=_LABELS[name])
    axes.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")


def _edges(centres: "xr.DataArray") -> Array:
    step = centres.attrs["step"]
    return np.append(centres, centres[-1] + step) - step / 2


def draw_records(axes: "Axes", result: "xr.Dataset", name: str) -> None:
    """Against longitude where the records have one, as in the paper's figure 19."""
    place, label = np.arange(1.0, result.sizes["record"] + 1), "Record"
    if "longitude_deg" in result and np.isfinite(result["longitude_deg"]).all():
        place, label = unbroken(result["longitude_deg"].values), "Longitude (°E)"
    good, many = result["flag"].values == 0, place.size > _MANY_POINTS
    for chosen, marker, legend in ((good, "o", "retrieved"), (~good, "x", "flagged")):
        if chosen.any():
            values = result[name].values[chosen]
            axes.plot(place[chosen], values, marker, markersize=1 if many else 4, label=legend, rasterized=many)
    axes.set(xlabel=label, ylabel=_LABELS[name])
    axes.legend(loc="upper left" if many else "best")


def draw_conversion(axes: "Axes", result: "xr.Dataset") -> None:
    """The paper's figure 22."""
    lines = result["pair_scan_line"].values
    ends = np.array([lines.min() - 5, lines.max() + 5])
    fitted = Conversion(intercept=result["k_intercept"].item(), slope=result["k_slope"].item())
    axes.plot(lines, 1e3 * result["pair_k"], "o", markersize=4, label="overpasses")
    equation = f"fit: {1e3 * fitted.intercept:.4f} {1e3 * fitted.slope:+.5f} N"
    axes.plot(ends, 1e3 * fitted.albedo_per_count(ends), label=equation)
    axes.plot(ends, 1e3 * Conversion().albedo_per_count(ends), "--", color=COLOURS[-1], label="the paper's equation 15")
    axes.set(xlabel="Scan line N", ylabel="K (10⁻³ per count)", title="Conversion factor at 317.5 nm")
    axes.legend()


def draw_comparison(axes: "Axes", result: "xr.Dataset") -> None:
    """The paper's figure 23. Filled marks are each station's closest pair of the day."""
    dobson, ozone, closest = (result[name].values for name in ("pair_dobson_du", "pair_ozone_du", "pair_closest"))
    for (sky, marker), colour in zip(_SKY_MARKERS.items(), COLOURS, strict=False):
        if (chosen := result["pair_sky"].values == sky).any():
            faces = np.where(closest[chosen], colour, "white")
            order = np.argsort(~closest[chosen].astype(bool))  # the legend shows the first mark
            x, y = dobson[chosen][order], ozone[chosen][order]
            axes.scatter(x, y, s=28, marker=marker, facecolors=faces[order], edgecolors=colour, label=sky)
    ends = [np.nanmin([dobson, ozone]) - 10, np.nanmax([dobson, ozone]) + 10]
    axes.plot(ends, ends, color=COLOURS[-1], linewidth=0.8)
    rms, left_out = (result[name].sel(subset="all") for name in ("rms_percent", "leave_one_out_rms_percent"))
    title = f"{rms:.1f}% rms ({left_out:.1f}% leave-one-out), {dobson.size} pairs"
    axes.set(xlim=ends, ylim=ends, xlabel="Dobson ozone (DU)", ylabel="SOI ozone (DU)", title=title)
    axes.legend(title="filled: closest of the day", loc="lower right")
