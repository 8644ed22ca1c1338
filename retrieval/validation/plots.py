"""The figure of a comparison with measured profiles."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lblrt_base.figures import COLOURS, new_figure, plain, with_notes
from retrieval.processing.plots import shown_in
from retrieval.validation.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(result: xr.Dataset) -> "Figure":
    """Columns against each other; mean profiles; and the bias and scatter at each level."""
    comparison = Comparison.model_validate_json(result.attrs["comparison"])
    gas = comparison.gas
    painters = []
    if f"{gas}_column_smoothed" in result:
        painters += [_columns]
    if f"{gas}_smoothed" in result:
        painters += [_profiles, _bias]
    title = result.attrs.get("title") or (
        f"{gas}: {result.attrs['matched']:,} profiles, {result.sizes['pair']:,} pairs within "
        f"{comparison.distance_km:g} km and {comparison.hours:g} h"
    )
    figure, panels = new_figure(1, len(painters), size=(2 + 3.6 * len(painters), 4.8), title=title, squeeze=False)
    for paint, panel in zip(painters, panels[0], strict=True):
        paint(panel, result, comparison)
    return with_notes(figure, result.attrs)


def _columns(panel: "Axes", result: xr.Dataset, comparison: Comparison) -> None:
    name, (factor, units) = f"{comparison.gas}_column", shown_in("cm-2")
    keys = f"{name}_smoothed", name
    if comparison.average:
        panel.plot(*(factor * result[key].values for key in keys), ".", color="#bbbbbb", label="soundings")
    label = "mean for each profile" if comparison.average else "soundings"
    panel.plot(*(factor * comparison.cases(result, key) for key in keys), "o", color=COLOURS[0], label=label)
    ends = [min(*panel.get_xlim(), *panel.get_ylim()), max(*panel.get_xlim(), *panel.get_ylim())]
    panel.plot(ends, ends, color=COLOURS[-1], linewidth=0.8, zorder=1)
    texts = {"bias_percent": "bias {:+.1f}%", "scatter_percent": "scatter {:.1f}%", "correlation": "r = {:.2f}"}
    values = {key: result[f"{name}_{key}"].item() for key in texts}
    known = [texts[key].format(value) for key, value in values.items() if np.isfinite(value)]
    panel.set(xlim=ends, ylim=ends, title=", ".join(known))
    panel.set(xlabel=f"smoothed column ({units})", ylabel=f"retrieved column ({units})")
    panel.legend(frameon=False)


def _pressures(panel: "Axes", result: xr.Dataset, gas: str) -> np.ndarray:
    """Label the panel's vertical axis, and give each level's greatest pressure among the pairs."""
    panel.set(ylabel="pressure (hPa)")
    panel.yaxis.set_inverted(True)
    return np.fmax.reduce(result[f"{gas}_pressure_hpa"].values)


def _profiles(panel: "Axes", result: xr.Dataset, comparison: Comparison) -> None:
    gas, (factor, units) = comparison.gas, shown_in("mol mol-1")
    pressure = _pressures(panel, result, gas)
    lines = {
        "": ("retrieved", "o-"),
        "_smoothed": ("smoothed", "s-"),
        "_measured": ("measured, extended", "--"),
        "_prior": ("prior", ":"),
    }
    for ending, (label, form) in lines.items():
        mean = np.ma.masked_invalid(comparison.cases(result, gas + ending)).mean(axis=0)
        panel.plot(factor * mean, pressure, form, label=label, markersize=4)
    panel.set(xlabel=f"{plain(gas)} ({units})", title="mean profiles")
    panel.legend(frameon=False)


def _bias(panel: "Axes", result: xr.Dataset, comparison: Comparison) -> None:
    bias, scatter = (result[f"{comparison.gas}_{key}_percent"].values for key in ("bias", "scatter"))
    panel.axvline(0, color=COLOURS[-1], linewidth=0.8)
    panel.errorbar(bias, _pressures(panel, result, comparison.gas), xerr=np.nan_to_num(scatter), fmt="o-", capsize=3)
    panel.set(xlabel="retrieved less smoothed (%)", title="bias and scatter")
