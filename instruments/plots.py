"""Figures of an instrument: its cells or line shape, its signals, and the heights that they come from."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from instruments.kinds.correlation import CorrelationRadiometer, optics_of
from instruments.kinds.interferometer import FourierSpectrometer
from instruments.kinds.slit_spectrometer import SlitSpectrometer
from instruments.registry import instrument_from
from lblrt import Physics
from lblrt.plots import draw_by_height, draw_line, draw_lines, explain_views, label_of
from lblrt_base.caveats import collected
from lblrt_base.errors import LblrtError
from lblrt_base.figures import COLOURS, dress, new_figure, plain, with_notes
from lblrt_base.model import Array

_WAVENUMBER = "Wavenumber (cm⁻¹)"
_MOST_BANDS, _MOST_ROWS, _MOST_CURVES = 4, 6, 16
_CLOSE_UP = 0.5  # cm⁻¹ on each side of a line
_FAINTEST = 0.03  # of a profile's peak; heights with less than this are cut off
_WIDEST_LINEAR = 100
_DASHES = ("-", "--", ":")


def draw_observation(result: xr.Dataset, instrument: Any = None, physics: Physics | None = None) -> Figure:
    """A result of ``observe`` or ``apply``. Gas cells are computed anew, by default with your catalogue's lines.

    The instrument, unless it is given, is rebuilt from the result's settings. If that fails, or its cells' lines are
    missing, the figure shows the result alone.
    """
    title, is_spectrum = result.attrs.get("title", ""), "window" in result.coords
    cells, remark = [], ""
    try:
        with collected():  # the result has its caveats already
            instrument = instrument_from(instrument or json.loads(result.attrs["instrument_settings"]))
            if (optics := optics_of(instrument)) is not None:
                physics = physics or Physics.model_validate_json(result.attrs.get("settings", "{}"))
                cells = _cells_by_filter(result, optics, physics)
    except LblrtError as error:
        remark = f"The instrument itself is not drawn: {error}."
    if is_spectrum:
        figure = _draw_spectrometer(result, instrument, title)
    else:
        figure = _draw_radiometer(result, optics_of(instrument), cells, title)
    applied = "spectrum" in result.attrs  # to a spectrum that may be measured
    return with_notes(figure, result.attrs, simulated=not applied, remark=remark)


def _cells_by_filter(result: xr.Dataset, optics: CorrelationRadiometer, physics: Physics) -> list[list[xr.Dataset]]:
    """The transmittances of the channels behind each filter."""
    layout, options = optics.layout(), physics.options()
    by_filter: dict[tuple[float, float], list[str]] = {}
    for label in result["channel"].values[:_MOST_CURVES].tolist():
        by_filter.setdefault(layout[label].filter.span, []).append(label)
    groups = list(by_filter.values())[:_MOST_BANDS]
    return [[optics.transmittances(label, **options) for label in labels] for labels in groups]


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


def _draw_radiometer(
    result: xr.Dataset, optics: CorrelationRadiometer | None, cells: list[list[xr.Dataset]], title: str
) -> Figure:
    """A row for each filter; then the signals, beside whichever of their profiles the result has."""
    first_view = result.isel(view=0) if "view" in result.dims else result
    note = ", first view" if "view" in result.dims else ""
    order = result["channel"].values.tolist()
    profiles = {}
    if "signal_function" in result:
        functions = first_view["signal_function"]
        labels = functions["difference_channel"].values
        profiles[f"Signal functions{note}"] = {label: functions.sel(difference_channel=label) for label in labels}
    elif optics is not None:
        curves = _cell_jacobians(first_view, optics)
        if curves or "weighting_function" in result:
            profiles[f"Signal functions{note}\n∂signal/∂ln(gas of the cell), per km"] = curves
    if "weighting_function" in result:
        curves = {label: first_view["weighting_function"].sel(channel=label) for label in order}
        profiles[f"Weighting functions{note}\ntransmittance lost per km"] = curves

    figure, rows = _rows(title, [2.4] * len(cells) + [4.2 if profiles else 2.8])
    for row, channels in zip(rows, cells, strict=False):
        _draw_cells(figure, row, channels)
    signals, *panels = (_panel(figure, cell) for cell in rows[-1].subgridspec(1, 1 + len(profiles)))
    _draw_signals(signals, result)
    for panel, (heading, curves) in zip(panels, profiles.items(), strict=True):
        _draw_profiles(panel, curves, order)
        panel.set_title(heading)
    return figure


def _cell_jacobians(result: xr.Dataset, optics: CorrelationRadiometer) -> dict[str, xr.DataArray]:
    """For each channel with gas cells, the Jacobian of their first gas per km, if the result has it on heights."""
    layout, curves = optics.layout(), {}
    for label in result["channel"].values:
        gases = layout[label].gases
        jacobian = result.get(f"jacobian_{gases[0]}") if gases else None
        if jacobian is not None and ("altitude_km" in jacobian.coords or "layer" in jacobian.dims):
            curves[label] = _per_km(jacobian.sel(channel=label))
    return curves


def _draw_cells(figure: Figure, row: Any, channels: list[xr.Dataset]) -> None:
    """The whole filter, and the cells' strongest line."""
    whole, close = (_panel(figure, cell) for cell in row.subgridspec(1, 2, width_ratios=[2, 1]))
    beams: dict[str, xr.DataArray] = {}
    for channel in channels:
        beams |= {str(beam["beam"].item()): beam for beam in channel["cells"] if beam.min() < 1}
    darkest_first = sorted(beams.items(), key=lambda item: float(item[1].mean()))
    wavenumber, passband = channels[0]["wavenumber"].values, channels[0]["filter"].values
    every = 1 + wavenumber.size // 2000
    whole.fill_between(wavenumber[::every], passband[::every], facecolor="#0000000f", edgecolor="black", zorder=3)
    whole.set(xlabel=_WAVENUMBER, ylabel="Transmittance of\nfilter (shaded) and cells", ylim=(0, 1.04))
    if not darkest_first:
        close.remove()
        return
    _, clearest = darkest_first[-1]
    centre = float(clearest.idxmin())
    for place, (name, beam) in enumerate(darkest_first):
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
    )
    drawn = np.append(signal, noise)
    if drawn.any() and drawn.max() > _WIDEST_LINEAR * drawn[drawn > 0].min():
        panel.set_xscale("log")
        panel.tick_params(axis="x", which="minor", labelbottom=False)
    else:  # a log axis of under two decades crowds its labels
        panel.set_xlim(0, 1.1 * drawn.max() or None)
        panel.locator_params(axis="x", nbins=4)
    panel.invert_yaxis()


def _heights(profile: xr.DataArray) -> Array:
    if "level" in profile.dims:
        return profile["altitude_km"].values
    return (profile["bottom_km"].values + profile["top_km"].values) / 2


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
            last_visible = np.flatnonzero(abs(shares) > _FAINTEST)[-1]
            top = max(top, heights[min(last_visible + 1, heights.size - 1)])
    panel.set(xlabel="Share of the peak", ylabel="Height (km)")
    if panel.lines:
        bottom = min(float(np.min(line.get_ydata())) for line in panel.lines)
        panel.set_ylim(min(bottom, 0), top or None)
        panel.legend(frameon=False, fontsize="small", ncols=2 if len(panel.lines) > 8 else 1, loc="best")
    else:
        panel.text(0.5, 0.5, "none for these channels", ha="center", transform=panel.transAxes)


def _draw_spectrometer(result: xr.Dataset, instrument: object, title: str) -> Figure:
    """A column for each window and a row for each variable, all in one grid so that they line up."""
    extras = [str(name) for name in result if str(name).startswith("jacobian_") or name == "weighting_function"]
    names = ["signal" if "signal" in result else "transmittance", *extras][:_MOST_ROWS]
    windows = [window.sortby("wavenumber").swap_dims(channel="wavenumber") for _, window in result.groupby("window")]
    windows = sorted(windows, key=lambda window: float(window["wavenumber"][0]))[:_MOST_BANDS]
    count = len(names) if instrument is None else len(names) + 1
    figure, axes = new_figure(count, len(windows), size=(11, 0.8 + 2.6 * count), title=title, squeeze=False)
    for row, name in zip(axes, names, strict=False):
        for panel, window in zip(row, windows, strict=True):
            if window["wavenumber"].size == 1:
                panel.text(0.5, 0.5, "one channel", ha="center", transform=panel.transAxes)
            elif {"level", "layer"} & set(window[name].dims):
                draw_by_height(panel, window[name])
            else:
                label = label_of(window[name].rename("radiance" if name == "signal" else name))
                draw_lines(panel, window[name], label if window is windows[0] else "")
            panel.set_xlabel(_WAVENUMBER)
            panel.ticklabel_format(axis="x", useOffset=False)
            panel.locator_params(axis="x", nbins=10 // len(windows))
    for panel, window in zip(axes[0], windows, strict=True):
        panel.set_title(plain(f"Window {window['window'].values[0]}") if len(windows) > 1 else "")
    if "view" in result.dims:
        explain_views(axes[0, -1], windows[-1])
    if instrument is not None:
        whole_row = axes[-1, 0].get_gridspec()[-1, :]
        for panel in axes[-1]:
            panel.remove()
        _draw_line_shape(_panel(figure, whole_row), instrument)
    return figure


def _draw_line_shape(panel: Axes, instrument: object) -> None:
    if isinstance(instrument, FourierSpectrometer):
        shape = instrument.line_shape()
        panel.plot(shape["offset"], shape)
        reach = float(abs(shape["offset"][abs(shape) > 0.02 * shape.max()]).max())
        panel.set_xlim(-2 * reach, 2 * reach)
    elif isinstance(instrument, SlitSpectrometer):
        offset, response = instrument.slit.outline(instrument.combs()[0].start)
        panel.plot(np.pad(offset, 1, mode="edge"), np.pad(response, 1))
    panel.set(xlabel="Offset (cm⁻¹)", ylabel="Line shape (cm)")
