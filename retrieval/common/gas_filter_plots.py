"""Panels that the MAPS and MicroMAPS figures share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lblrt_base.model import Array

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_FEW_POINTS, _MANY_POINTS = 20, 300
_TOP_KM = 22


def along_track(result: "xr.Dataset") -> tuple[Array, str]:
    """Seconds from the first record, or the records' numbers if they are few or lack times; and the axis's label."""
    time = result["time"].values if "time" in result.coords else np.empty(0)
    if time.size > _FEW_POINTS and time.dtype.kind == "M" and not np.isnat(time).any():
        start = np.datetime_as_string(time.min(), "s").replace("T", " ")
        return (time - time.min()) / np.timedelta64(1, "s"), f"Seconds from {start} UTC"
    return np.arange(1.0, result.sizes["record"] + 1), "Record"


def draw_series(axes: "Axes", result: "xr.Dataset", values: Array, errors: Array, label: str, colour: str) -> None:
    """Values with their noise; flagged ones as crosses."""
    place, flagged = along_track(result)[0], result["flag"].values != 0
    many = place.size > _MANY_POINTS
    for records, marker, size, legend in ((~flagged, "o", 4, label), (flagged, "x", 6, f"{label}, flagged")):
        chosen = records & np.isfinite(values)
        if not chosen.any():
            continue
        style: dict[str, Any] = {"fmt": marker, "color": colour, "lw": 0.8}
        if many:
            axes.errorbar(place[chosen], values[chosen], ms=1.5, label=legend, **style)
        else:
            legend = f"{legend} (± noise alone)"
            axes.errorbar(place[chosen], values[chosen], errors[chosen], ms=size, label=legend, **style)


def finish_series(axes: "Axes", label: str) -> None:
    axes.set(ylabel=label)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")
    else:
        axes.text(0.5, 0.5, "no record has a value", transform=axes.transAxes, ha="center")


def draw_kernel(axes: "Axes", kernel: "xr.DataArray", label: str) -> None:
    bottom, top = kernel["bottom_km"].values, kernel["top_km"].values
    axes.plot(kernel.values / (top - bottom), (bottom + top) / 2, label=label)
    axes.set(xlabel="Share of the retrieved CO per km", ylabel="Altitude (km)", ylim=(0, _TOP_KM))
    axes.set_title("Averaging kernel")
    axes.legend(fontsize="small")


def title_of(result: "xr.Dataset", instrument: str) -> str:
    counts = f"{int((result['flag'] == 0).sum()):,} good of {result.sizes['record']:,} record(s)"
    return f"{result.attrs.get('title') or instrument}: {counts}"
