"""Figures of an instrument: its cells or line shape, its signals, and the heights that they come from."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lblrt
from instruments import SlitSpectrometer, SpectralInstrument
from instruments.kinds.correlation import CorrelationRadiometer, optics_of
from instruments.kinds.interferometer import FourierSpectrometer
from lblrt.plots import draw_by_height, draw_line, draw_lines, explain_views, label_of
from lblrt_base.figures import COLOURS, dress, new_figure, plain, with_notes
from lblrt_base.model import Array

_WAVENUMBER = "Wavenumber (cm⁻¹)"
_MOST_BANDS, _MOST_ROWS, _MOST_CURVES = 4, 6, 16
_CLOSE_UP = 0.5  # cm⁻¹ on each side of a line
_DASHES = ("-", "--", ":")


def draw_observation(result: xr.Dataset, instrument: SpectralInstrument, options: lblrt.Options, title: str) -> Figure:
    if (optics := optics_of(instrument)) is not None:
        return _draw_radiometer(result, optics, options, title)
    if "window" in result.coords:
        return _draw_spectrometer(result, instrument, title)
    figure, panel = new_figure(title=title)
    _draw_signals(panel, result)
    return with_notes(figure, result.attrs, simulated=True)


def _panel(figure: Figure, cell: Any, **keywords: Any) -> Axes:
    panel = figure.add_subplot(cell, **keywords)
    dress(panel)
    return panel


def _rows(title: str, heights: list[float]) -> tuple[Figure, list[Any]]:
    """A figure, and rows that can each be parted in their own way."""
    figure, axes = new_figure(
        len(heights), size=(11, 0.8 + sum(heights)), title=title, squeeze=False, height_ratios=heights
    )
    cells = [panel.get_subplotspec() for panel in axes[:, 0]]
    for panel in axes[:, 0]:
        panel.remove()
    return figure, cells


def _draw_radiometer(result: xr.Dataset, optics: CorrelationRadiometer, options: lblrt.Options, title: str) -> Figure:
    layout = optics.layout()
    by_filter: dict[tuple[float, float], list[str]] = {}
    for label in result["channel"].values[:_MOST_CURVES].tolist():
        by_filter.setdefault(layout[label].filter.span, []).append(label)
    groups = list(by_filter.values())[:_MOST_BANDS]
    figure, rows = _rows(title, [2.4] * len(groups) + [4.2])
    for row, labels in zip(rows, groups, strict=False):
        _draw_cells(figure, row, [optics.transmittances(label, **options) for label in labels])
    signals, functions, weighting = (_panel(figure, cell) for cell in rows[-1].subgridspec(1, 3))
    _draw_signals(signals, result)
    first = result.isel(view=0) if "view" in result.dims else result
    note = ", first view" if "view" in result.dims else ""
    if "signal_function" in first:
        curves = {
            label: first["signal_function"].sel(difference_channel=label)
            for label in first["difference_channel"].values
        }
        functions.set_title(f"Signal functions{note}")
    else:
        names = {label: [f"jacobian_{gas}" for gas in layout[label].gases] for label in first["channel"].values}
        curves = {
            label: _per_km(first[own[0]].sel(channel=label)) for label, own in names.items() if own and own[0] in first
        }
        functions.set_title(f"Signal functions{note}\n∂signal/∂ln(gas of the cell), per km")
    order = first["channel"].values.tolist()
    _draw_profiles(functions, curves, order)
    _draw_profiles(weighting, {label: first["weighting_function"].sel(channel=label) for label in order}, order)
    weighting.set_title(f"Weighting functions{note}\ntransmittance lost per km")
    return with_notes(figure, result.attrs, simulated=True)


def _draw_cells(figure: Figure, row: Any, channels: list[xr.Dataset]) -> None:
    """The whole filter, and the cells' strongest line."""
    whole, close = (_panel(figure, cell) for cell in row.subgridspec(1, 2, width_ratios=[2, 1]))
    beams = {str(beam["beam"].item()): beam for one in channels for beam in one["cells"] if beam.min() < 1}
    ordered = sorted(beams.items(), key=lambda item: float(item[1].mean()))
    wavenumber, passband = channels[0]["wavenumber"].values, channels[0]["filter"].values
    every = 1 + wavenumber.size // 2000
    whole.fill_between(wavenumber[::every], passband[::every], facecolor="#0000000f", edgecolor="black", zorder=3)
    whole.set(xlabel=_WAVENUMBER, ylabel="Transmittance of\nfilter (shaded) and cells", ylim=(0, 1.04))
    if not ordered:
        close.remove()
        return
    centre = float(ordered[-1][1].idxmin())
    for place, (name, beam) in enumerate(ordered):
        draw_line(whole, beam, **_style(place))
        near = beam.sel(wavenumber=slice(centre - _CLOSE_UP, centre + _CLOSE_UP))
        draw_line(close, near, 1.2, label=plain(name), **_style(place))
    low, high = whole.get_xlim()
    whole.set_xlim(low - 0.02 * (high - low), high + 0.02 * (high - low))
    close.set(xlabel=_WAVENUMBER, ylim=(0, 1.04))
    close.locator_params(axis="x", nbins=4)
    close.legend(title="Cells", loc="upper left", bbox_to_anchor=(1, 1.05), frameon=False, fontsize="small")


def _style(place: int) -> dict[str, Any]:
    return {"color": COLOURS[place % len(COLOURS)], "linestyle": _DASHES[place // len(COLOURS) % len(_DASHES)]}


def _draw_signals(panel: Axes, result: xr.Dataset) -> None:
    shown = result.isel(channel=slice(_MOST_CURVES))
    signal, noise = (abs(np.atleast_2d(shown[name].values)) for name in ("signal", "noise"))
    places = np.arange(signal.shape[1])
    for place in range(places.size):
        panel.plot(signal[:, place], np.full(len(signal), place), marker="o", **_style(place))
    if noise.any():
        panel.plot(noise[0], places, "|", color="black", markersize=9)
    panel.set_yticks(places, [plain(label) for label in shown["channel"].values])
    panel.set(
        title="Signals (●) and their noise (|)",
        xlabel="|Signal| (W m⁻² sr⁻¹)",
        xscale="log" if signal.any() else "linear",
    )
    panel.invert_yaxis()


def _heights(profile: xr.DataArray) -> Array:
    return (
        profile["altitude_km"] if "level" in profile.dims else (profile["bottom_km"] + profile["top_km"]) / 2
    ).values


def _per_km(jacobian: xr.DataArray) -> xr.DataArray:
    if "layer" in jacobian.dims:
        return jacobian / (jacobian["top_km"] - jacobian["bottom_km"]).values
    return jacobian / np.convolve(np.diff(_heights(jacobian)), [0.5, 0.5])


def _draw_profiles(panel: Axes, curves: dict[str, xr.DataArray], order: list[str]) -> None:
    """Each over its own peak, in the colour that its channel has among the signals."""
    top = -np.inf
    for label, profile in list(curves.items())[:_MOST_CURVES]:
        if peak := profile.values[abs(profile.values).argmax()]:
            shares, heights = profile.values / peak, _heights(profile)
            panel.plot(shares, heights, label=plain(label), **_style(order.index(label) if label in order else -1))
            top = max(top, heights[min(np.flatnonzero(abs(shares) > 0.03)[-1] + 1, heights.size - 1)])
    panel.set(xlabel="Share of the peak", ylabel="Height (km)")
    if panel.lines:
        bottom = min(float(np.min(line.get_ydata())) for line in panel.lines)
        panel.set_ylim(min(bottom, 0), top or None)
        panel.legend(frameon=False, fontsize="small", ncols=1 + (len(panel.lines) > 8), loc="best")
    else:
        panel.text(0.5, 0.5, "none for these channels", ha="center", transform=panel.transAxes)


def _draw_spectrometer(result: xr.Dataset, instrument: SpectralInstrument, title: str) -> Figure:
    extras = [str(name) for name in result if str(name).startswith("jacobian_") or name == "weighting_function"]
    names = ["signal", *extras][:_MOST_ROWS]
    windows = sorted((part for _, part in result.groupby("window")), key=lambda part: float(part["wavenumber"].min()))
    windows = [part.sortby("wavenumber").swap_dims(channel="wavenumber") for part in windows[:_MOST_BANDS]]
    figure, rows = _rows(title, [2.6] * (len(names) + 1))
    for row, name in zip(rows, names, strict=False):
        for cell, part in zip(row.subgridspec(1, len(windows)), windows, strict=True):
            panel = _panel(figure, cell, xlabel=_WAVENUMBER)
            if part["wavenumber"].size == 1:
                panel.text(0.5, 0.5, "one channel", ha="center", transform=panel.transAxes)
            elif {"level", "layer"} & set(part[name].dims):
                draw_by_height(panel, part[name])
            else:
                label = label_of(part[name].rename("radiance" if name == "signal" else name))
                draw_lines(panel, part[name], label if part is windows[0] else "")
            panel.ticklabel_format(axis="x", useOffset=False)
            panel.locator_params(axis="x", nbins=10 // len(windows))
            if name == "signal":
                panel.set_title(plain(f"Window {part['window'].values[0]}"))
                if "view" in part.dims and part is windows[-1]:
                    explain_views(panel, part)
    _draw_line_shape(_panel(figure, rows[-1]), instrument)
    return with_notes(figure, result.attrs, simulated=True)


def _draw_line_shape(panel: Axes, instrument: SpectralInstrument) -> None:
    if isinstance(instrument, FourierSpectrometer):
        shape = instrument.line_shape()
        panel.plot(shape["offset"], shape)
        reach = float(abs(shape["offset"][abs(shape) > 0.02 * shape.max()]).max())
        panel.set_xlim(-2 * reach, 2 * reach)
    elif isinstance(instrument, SlitSpectrometer):
        offset, response = instrument.slit.outline()
        panel.plot(np.pad(offset, 1, mode="edge"), np.pad(response, 1))
    panel.set(xlabel="Offset (cm⁻¹)", ylabel="Line shape (cm)")
