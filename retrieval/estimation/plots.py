"""An optimal estimation's figure, for its first good record: the fit, profiles, kernels and the error budget."""

import textwrap
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lblrt_base.figures import COLOURS, dress, new_figure, plain, with_notes
from lblrt_base.model import Array

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RETRIEVED, _TRUE, _PRIOR = COLOURS[0], COLOURS[1], "#777777"
_FRACTIONS = (("ppmv", 1e-6), ("ppbv", 1e-9), ("pptv", 1e-12))
_MOST_WINDOWS, _MOST_PARTS = 6, 3
_MOST_REASONS = 5
_LEAST_RESPONSE = 0.2  # of the largest sum of a kernel's row; heights above the last with so much are cut off
_HEADINGS = {"mopitt": "MOPITT", "ftir": "Solar FTIR"}


def draw(result: "xr.Dataset") -> "Figure":
    method = result.attrs.get("method", "")
    heading = result.attrs.get("title") or _HEADINGS.get(method, "Optimal estimation")
    by_pressure = method == "mopitt"  # as its products are
    flags = np.atleast_1d(result["flag"].values)
    if "state" not in result and flags.all():
        figure, panel = new_figure(title=f"{heading}: no record could be retrieved")
        reasons = list(dict.fromkeys(np.atleast_1d(result["reason"].values)))[:_MOST_REASONS]
        panel.text(0, 1, "\n".join(textwrap.fill(plain(reason), 110) for reason in reasons), va="top")
        panel.set_axis_off()
        return with_notes(figure, result.attrs)
    chosen = _best_record(flags, np.atleast_1d(result["dofs"].values))
    record = result.isel(record=chosen) if "record" in result.dims else result
    rows = _rows(record, by_pressure)[:_MOST_PARTS]
    figure, _ = new_figure(size=(11, 4 + 3.6 * len(rows)), title=f"{heading}: {_verdict(record, chosen, flags.size)}")
    figure.axes[0].remove()
    places = figure.add_gridspec(1 + len(rows), 1)
    _draw_fit(figure, places[0], record)
    for index, row in enumerate(rows, 1):
        cells = places[index].subgridspec(1, len(row))
        for place, paint in enumerate(row):
            panel = figure.add_subplot(cells[place])
            dress(panel)
            paint(panel)
    return with_notes(figure, result.attrs)


def _best_record(flags: Array, dofs: Array) -> int:
    """The first that is good; or else the first that has a solution at all."""
    solved = np.isfinite(dofs)
    good = solved & (flags == 0)
    return int(np.argmax(good if good.any() else solved))


def _verdict(record: "xr.Dataset", index: int, count: int) -> str:
    facts = [f"record {index + 1} of {count:,}"] if count > 1 else []
    facts += [f"χ² {record['chi_square'].item():.2f}", f"{record['dofs'].item():.1f} degrees of freedom in all"]
    facts += [f"flagged: {textwrap.shorten(record['reason'].item(), 70)}"] if record["flag"].item() else []
    return ", ".join(facts)


def _rows(record: "xr.Dataset", by_pressure: bool) -> list[list[Callable[["Axes"], None]]]:
    """One for each profile and scaled column; but in a spectrum, columns beside a profile merely interfere."""
    if "element" not in record.coords:  # from `optimal_estimation`, which knows nothing of what its state means
        return [[partial(_draw_state, record=record), partial(_draw_kernel_matrix, record=record)]]
    names = [str(name).removesuffix("_kernel") for name in record if str(name).endswith("_kernel")]
    profiles = [name for name in names if f"{name}_level" in record.dims]
    columns = [name.removesuffix("_column") for name in names if name.endswith("_column")]
    if record.sizes.get("level") == 1 and (profiles or columns):  # a cell, which has no heights to show
        shown = list(dict.fromkeys(profiles + columns))[:_MOST_PARTS]
        return [[partial(_draw_value, record=record, name=name) for name in shown]]
    if not (profiles or columns):  # only single numbers, such as a user's own unknown
        numbers = [name for name in map(str, record) if f"{name}_error_budget" in record and not record[name].ndim]
        return [[partial(_draw_value, record=record, name=name) for name in numbers[:_MOST_PARTS]]] if numbers else []
    if profiles and "wavenumber" in record.coords:
        columns = []
    rows: list[list[Callable[[Axes], None]]] = []
    for name in dict.fromkeys(profiles + columns):
        painters = (_draw_profile, _draw_kernels) if name in profiles else (_draw_scaled, _draw_column_kernel)
        axis = _Heights(record, name, by_pressure)
        row = [partial(paint, record=record, name=name, axis=axis) for paint in painters]
        rows.append([*row, partial(_draw_budget, record=record, name=name)])
    return rows


class _Heights:
    """The vertical axis of one part's panels."""

    def __init__(self, record: "xr.Dataset", name: str, by_pressure: bool) -> None:
        self._record, self._by_pressure = record, by_pressure
        self._key = "pressure_hpa" if by_pressure else "altitude_km"
        self.levels = self.of(f"{name}_" if f"{name}_{self._key}" in record else "")
        """Of layers, their bases."""
        top = f"{name}_top_{'hpa' if by_pressure else 'km'}"
        self.tops = record[top].values if top in record else None
        self.middles = self.levels if self.tops is None else (self.levels + self.tops) / 2
        self._span = self._heights_to_show(name)

    def _heights_to_show(self, name: str) -> Array:
        if f"{name}_kernel" not in self._record:  # a scaled column: 99% of the air
            pressure = self._record["pressure_hpa"].values
            return self.levels[pressure >= 0.01 * pressure[0]]
        if self.tops is not None:
            return np.append(self.levels, self.tops)
        if self._by_pressure:
            return self.levels
        response = np.nan_to_num(np.nansum(np.abs(self._record[f"{name}_kernel"].values), axis=1))
        last_sensed = np.flatnonzero(response >= _LEAST_RESPONSE * response.max())[-1]
        return self.levels[: last_sensed + 2]

    def of(self, prefix: str) -> Array:
        return self._record[prefix + self._key].values

    def shown(self, heights: Array) -> Array:
        return (heights >= np.nanmin(self._span)) & (heights <= np.nanmax(self._span))

    def label(self, panel: "Axes") -> None:
        low, high = np.nanmin(self._span), np.nanmax(self._span)
        panel.set_ylabel("Pressure (hPa)" if self._by_pressure else "Height (km)")
        if low < high:
            panel.set_ylim((high, low) if self._by_pressure else (low, high))


def _draw_fit(figure: "Figure", place: Any, record: "xr.Dataset") -> None:
    spectral = "wavenumber" in record.coords
    window = record["window"].values if spectral else np.zeros(record.sizes["measurement"], int)
    view = record["view_number"].values if "view_number" in record.coords else 0 * window
    groups = [window == number for number in np.unique(window)] if window.max() < _MOST_WINDOWS else [window >= 0]
    widths = [np.sqrt(group.sum()) for group in groups]
    cells = place.subgridspec(2, len(groups), height_ratios=(2, 1), width_ratios=widths)
    axis, axis_label = _measurement_axis(record)
    measured, fitted = record["measured"].values, record["fitted"].values
    scaled_residual = (record["residual"] / record["noise"]).values
    dots: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 1.5 if spectral else 6}
    fitted_style: dict[str, Any] = {"linewidth": 0.9} if spectral else dots | {"marker": "x", "markersize": 9}
    residual_style: dict[str, Any] = {"linewidth": 0.6} if spectral else dots
    for column, group in enumerate(groups):
        upper = figure.add_subplot(cells[0, column])
        lower = figure.add_subplot(cells[1, column], sharex=upper)
        dress(upper)
        dress(lower)
        for number in np.unique(view):
            points = group & (view == number)
            upper.plot(axis[points], measured[points], color="#222222", label="measured", **dots)
            upper.plot(axis[points], fitted[points], color=_TRUE, label="fitted", **fitted_style)
            lower.plot(axis[points], scaled_residual[points], color=_RETRIEVED, **residual_style)
        lower.axhspan(-1, 1, color=_PRIOR, alpha=0.15, linewidth=0)
        lower.set_xlabel(axis_label)
        upper.tick_params(labelbottom=False)
        if spectral:
            lower.ticklabel_format(axis="x", useOffset=False)
            lower.locator_params(axis="x", nbins=8 if len(groups) == 1 else 3)
        else:
            lower.set_xlim(-0.5, np.unique(axis).size - 0.5)
            upper.set_yscale("log" if 0 < 30 * measured.min() < measured.max() else "linear")
            upper.margins(y=0.15)
            lower.margins(y=0.15)
        if not column:
            units = record["measured"].attrs.get("units", "1")
            upper.set_ylabel("Signal" if units == "1" else f"Signal\n({plain(units)})")
            lower.set_ylabel("Residual\n/ noise")
            upper.legend(upper.lines[:2], ["measured", "fitted"], fontsize="small")


def _measurement_axis(record: "xr.Dataset") -> tuple[Array, str]:
    if "wavenumber" in record.coords:
        return record["wavenumber"].values, "Wavenumber (cm⁻¹)"
    if "channel" in record.coords:
        return np.array([plain(label) for label in record["channel"].values]), "Channel"
    return np.arange(record.sizes["measurement"]), "Measurement"


def _draw_state(panel: "Axes", record: "xr.Dataset") -> None:
    elements = np.arange(record.sizes["element"])
    panel.plot(elements, record["prior"], "_", color=_PRIOR, markersize=12, label="prior")
    panel.errorbar(elements, record["state"], record["state_error"], fmt="o", markersize=4, label="retrieved ± error")
    panel.set(xlabel="Element", ylabel="State")
    panel.locator_params(axis="x", integer=True)
    panel.legend(fontsize="small")


def _draw_kernel_matrix(panel: "Axes", record: "xr.Dataset") -> None:
    image = panel.imshow(record["averaging_kernel"].values, cmap="RdBu_r", vmin=-1, vmax=1)
    panel.figure.colorbar(image, ax=panel, label="Averaging kernel")
    panel.set(xlabel="True element", ylabel="Retrieved element")
    panel.locator_params(integer=True)
    panel.grid(False)


def _marker(points: Array) -> str:
    return "o" if points.size == 1 else "none"


def _unit(name: str, values: Array) -> tuple[str, float]:
    if name == "temperature":
        return "Temperature (K)", 1.0
    unit, size = next((pair for pair in _FRACTIONS if np.nanmedian(values) >= pair[1]), _FRACTIONS[-1])
    return f"{plain(name)} ({unit})", size


def _unit_in(record: "xr.Dataset", name: str, values: Array) -> tuple[str, float]:
    """As `_unit`, but a single number that is no mole fraction keeps its own unit."""
    if name not in record or record[name].ndim or (units := record[name].attrs["units"]) == "mol mol-1":
        return _unit(name, values)
    words = plain(name.replace("_", " "))
    return words if units == "1" else f"{words} ({plain(units)})", 1.0


def _draw_references(panel: "Axes", record: "xr.Dataset", name: str, axis: _Heights, size: float) -> None:
    if f"true_{name}" in record:
        heights = axis.of("true_")
        shown = np.convolve(axis.shown(heights), [1, 1, 1])[1:-1] > 0  # and on to the panel's edges
        panel.plot(
            record[f"true_{name}"].values[shown] / size,
            heights[shown],
            color=_TRUE,
            label="truth",
            marker=_marker(heights),
        )
    if name != "temperature" and 0 < 20 * np.nanmin(panel.lines[0].get_xdata()) < panel.get_xlim()[1]:
        panel.set_xscale("log")
        panel.tick_params(axis="x", which="minor", labelbottom=False)
        panel.autoscale(axis="x")
    if f"{name}_column" in record:
        column, error = record[f"{name}_column"].item(), record[f"{name}_column_error"].item()
        panel.set_title(f"Column {column:.3e} ± {error:.1e} cm⁻²", fontsize="medium")
    axis.label(panel)
    panel.legend(fontsize="small")


def _draw_profile(panel: "Axes", record: "xr.Dataset", name: str, axis: _Heights) -> None:
    shown = axis.shown(axis.levels)
    label, size = _unit(name, record[name].values[shown])
    value, error, prior = (record[name + end].values[shown] / size for end in ("", "_error", "_prior"))
    heights = axis.levels[shown]
    if axis.tops is not None:
        heights = np.column_stack([heights, axis.tops[shown]]).ravel()
        value, error, prior = value.repeat(2), error.repeat(2), prior.repeat(2)
    panel.plot(prior, heights, color=_PRIOR, linestyle="--", label="prior")
    panel.plot(value, heights, color=_RETRIEVED, label="retrieved ± total error", marker=_marker(value))
    panel.fill_betweenx(heights, value - error, value + error, color=_RETRIEVED, alpha=0.2, linewidth=0)
    panel.set_xlabel(label)
    _draw_references(panel, record, name, axis, size)


def _draw_scaled(panel: "Axes", record: "xr.Dataset", name: str, axis: _Heights) -> None:
    shown = axis.shown(axis.levels)
    label, size = _unit(name, record[f"{name}_profile"].values[shown])
    prior, value = (record[f"{name}_profile{end}"].values[shown] / size for end in ("_prior", ""))
    panel.plot(prior, axis.levels[shown], color=_PRIOR, linestyle="--", label="prior", marker=_marker(prior))
    panel.plot(value, axis.levels[shown], color=_RETRIEVED, label="scaled", marker=_marker(value))
    panel.set_xlabel(label)
    _draw_references(panel, record, name, axis, size)


def _draw_kernels(panel: "Axes", record: "xr.Dataset", name: str, axis: _Heights) -> None:
    from matplotlib import colormaps

    rows = record[f"{name}_kernel"].values[axis.shown(axis.levels)]
    for row, colour in zip(rows, colormaps["viridis"](np.linspace(0, 0.9, len(rows))), strict=True):
        panel.plot(row, axis.middles, color=colour, linewidth=1)
    panel.set_title(f"{record[f'{name}_dofs'].item():.2f} degrees of freedom", fontsize="medium")
    panel.set_xlabel("Averaging kernels (lowest is dark)")
    axis.label(panel)


def _draw_column_kernel(panel: "Axes", record: "xr.Dataset", name: str, axis: _Heights) -> None:
    shown = axis.shown(axis.levels)
    panel.plot(record[f"{name}_column_kernel"].values[shown], axis.levels[shown], marker=_marker(axis.levels))
    panel.axvline(1, color=_PRIOR, linewidth=0.8)
    panel.set_xlabel("Column averaging kernel")
    axis.label(panel)


def _draw_value(panel: "Axes", record: "xr.Dataset", name: str) -> None:
    """Of a single layer or number: its error budget, under the value itself."""
    if name in record:
        value, error = record[name].item(), record[f"{name}_error"].item()
    else:
        value = record[f"{name}_profile"].item()
        error = record[f"{name}_profile_prior"].item() * record[f"{name}_scale_error"].item()
    label, size = _unit_in(record, name, np.array([value]))
    _draw_budget(panel, record, name)
    panel.set_title(f"{label}: {value / size:.5g} ± {error / size:.3g}", fontsize="medium")
    panel.set_xlabel(panel.get_xlabel().replace("rms error over heights", "error"))


def _draw_budget(panel: "Axes", record: "xr.Dataset", name: str) -> None:
    if f"{name}_column" in record:
        errors = 100 * record[f"{name}_column_error_budget"].values / abs(record[f"{name}_column"].item())
        panel.set_xlabel(f"Error of the {plain(name)} column (%)")
    else:
        by_source = record[f"{name}_error_budget"].values.reshape(record.sizes["source"], -1)
        errors = np.sqrt(np.nanmean(by_source**2, axis=1))
        label, size = _unit_in(record, name, record[name].values)
        errors = errors / size
        panel.set_xlabel(f"{label}: rms error over heights")
    labels = [plain(source.replace("_", " ")) for source in record["source"].values]
    bars = panel.barh(labels, errors, color=[_RETRIEVED] * (len(labels) - 1) + [_PRIOR])
    panel.bar_label(bars, fmt="%.2f", padding=2, fontsize="small")
    panel.margins(x=0.15)
    panel.invert_yaxis()
    panel.grid(axis="y", visible=False)
    panel.set_title("Error budget", fontsize="medium")
