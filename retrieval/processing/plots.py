"""The figure of a level 3 map."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lblrt_base.errors import InputError, unknown_name
from lblrt_base.figures import new_figure, plain, with_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = {"cm-2": (1e-18, "10¹⁸ molecules cm⁻²"), "mol mol-1": (1e9, "ppbv")}


def shown_in(units: str) -> tuple[float, str]:
    """The factor and label for a plot."""
    return _SHOWN.get(units, (1.0, plain(units)))


def draw(maps: xr.Dataset, variable: str | None = None, level: int = 0) -> "Figure":
    """A variable's mean, error and count, over the part of the globe that has soundings. By default the first."""
    names = [str(name) for name in maps if f"{name}_count" in maps]
    name = variable or names[0]
    if name not in names:
        raise InputError(unknown_name("variable", name, names))
    levels = maps[name].shape[2] if maps[name].ndim == 3 else 1
    if maps[name].ndim > 3 or not 0 <= level < levels:
        raise InputError(f"{name} has no level {level} that can be drawn; choose another")
    subject = name
    if maps[name].ndim == 3:
        maps = maps.isel({maps[name].dims[2]: level})
        pressure = maps.get(f"{name}_pressure_hpa")
        subject += f", level {level}" + ("" if pressure is None else f" ({float(pressure):.0f} hPa)")
    days = dict.fromkeys(maps.attrs[key] for key in ("time_coverage_start", "time_coverage_end") if key in maps.attrs)
    subject = ", ".join(filter(None, [subject, " to ".join(days), maps.attrs["period"].replace("all", "")]))
    step = float(maps.attrs["step_deg"])
    maps = _on_the_globe(maps[[name, f"{name}_error", f"{name}_count"]], step)
    filled = maps[f"{name}_count"].values > 0
    if not filled.any():
        raise InputError(f"no sounding has {subject}; choose another level")
    rows, columns = _extent(filled)
    latitude = step * np.append(rows, rows[-1] + 1) - 90
    longitude = step * np.append(columns, columns[-1] + 1) - 180

    factor, units = shown_in(maps[name].attrs.get("units", ""))
    figure, panels = new_figure(size=(11, 8.2), title=maps.attrs.get("title") or subject.replace("_", " "))
    panels.remove()
    mosaic = figure.subplot_mosaic([["", ""], ["_error", "_count"]], height_ratios=[2, 1])
    looks = {"": ("viridis", units), "_error": ("magma_r", f"error, {units}"), "_count": ("cividis_r", "soundings")}
    for ending, (colours, label) in looks.items():
        panel, values = mosaic[ending], np.where(filled, maps[name + ending].values, np.nan)
        values = values[np.ix_(rows, columns % filled.shape[1])] * (1 if ending == "_count" else factor)
        low, high = np.nanpercentile(values, [1, 99], method="nearest") if np.isfinite(values).any() else (0, 1)
        mesh = panel.pcolormesh(longitude, latitude, values, cmap=colours, vmin=low, vmax=high, rasterized=True)
        figure.colorbar(mesh, ax=panel, label=label, shrink=0.8, extend="both")
        panel.set(xlabel="longitude (°E)", ylabel="latitude (°N)", facecolor="#f2f2f2")
        panel.set_aspect(1 / max(np.cos(np.radians(latitude.mean())), 0.3))
        panel.locator_params(nbins=4 if ending else 8)
    return with_notes(figure, maps.attrs)


def _on_the_globe(maps: xr.Dataset, step: float) -> xr.Dataset:
    """With empty cells around a region that was selected."""
    rows = round(180 / step)
    centres = step * (np.arange(2 * rows) + 0.5)
    return maps.reindex(latitude=centres[:rows] - 90, longitude=centres - 180, method="nearest", tolerance=step / 4)


def _extent(filled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns to draw. Columns run on across the date line where that keeps a region whole."""
    rows, columns = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
    around = filled.shape[1]
    west, east = columns[0], columns[-1]
    gaps = np.diff(columns, prepend=east - around)  # the first is the one across the date line
    widest = gaps.argmax()
    if widest > 0 and gaps[widest] > around / 4:
        west, east = columns[widest], columns[widest - 1] + around
    return np.arange(rows[0], rows[-1] + 1), np.arange(west, east + 1)
