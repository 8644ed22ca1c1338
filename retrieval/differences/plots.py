"""The figure of measured less calculated spectra."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lblrt.blackbody import brightness_temperature
from lblrt_base.figures import COLOURS, new_figure, with_dimension, with_notes
from lblrt_base.model import Array

_GAP_STEPS = 10  # a wider gap between two channels breaks a curve
_MOST_NAMED = 12  # bands


def draw(result: xr.Dataset) -> Figure:
    """Both spectra, their difference, and each band's bias and rms. Several records are averaged."""
    result = with_dimension(result, "record", ("measured", "measured_radiance", "difference", "bias", "rms", "noise"))
    mean = result[["measured", "calculated", "difference", "bias", "rms", "noise"]].mean("record")
    title = result.attrs.get("title") or f"{result.attrs.get('instrument', 'Spectrum')}: measured less calculated"
    figure, (spectra, difference, bands) = new_figure(3, title=title, height_ratios=[3, 2, 2])
    wavenumber = result["wavenumber"].values
    if "measured_radiance" in result:  # a mean of temperatures would be biased by the noise
        radiance = result["measured_radiance"].mean("record").values
        mean["measured"] = "channel", np.where(radiance > 0, brightness_temperature(wavenumber, radiance), np.nan)
        mean["difference"] = mean["measured"] - mean["calculated"]
    for name in ("measured", "calculated"):
        _draw_broken(spectra, wavenumber, mean[name].values, label=name)
    spectra.set_ylabel("Brightness\ntemperature (K)")
    spectra.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    _draw_broken(difference, wavenumber, mean["difference"].values, color=COLOURS[-1])
    difference.sharex(spectra)
    difference.set(xlabel="Wavenumber (cm⁻¹)", ylabel="Difference (K)")
    _draw_bands(bands, mean, result)
    count = result.sizes["record"]
    return with_notes(figure, result.attrs, remark=f"Means of {count} records." if count > 1 else "")


def _draw_broken(panel: Axes, wavenumber: Array, values: Array, **style: object) -> None:
    steps = np.diff(wavenumber)
    usual = np.median(steps) if steps.size else 0.0
    gaps = np.flatnonzero(steps > _GAP_STEPS * usual) + 1
    panel.plot(np.insert(wavenumber, gaps, np.nan), np.insert(values, gaps, np.nan), linewidth=0.6, **style)  # type: ignore[arg-type]


def _draw_bands(panel: Axes, mean: xr.Dataset, result: xr.Dataset) -> None:
    places = np.arange(result.sizes["band"])
    for offset, name, colour in ((-0.27, "bias", COLOURS[0]), (0, "rms", COLOURS[1]), (0.27, "noise", "#aaaaaa")):
        panel.bar(places + offset, mean[name].values, 0.27, label=name, color=colour)
    named = places[:: 1 + places.size // (_MOST_NAMED + 1)]
    edges = zip(result["band_start"].values[named], result["band_stop"].values[named], strict=True)
    panel.set_xticks(named, [f"{start:.5g}-{stop:.5g}" for start, stop in edges])
    panel.set(xlabel="Band (cm⁻¹)", ylabel="K")
    panel.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
