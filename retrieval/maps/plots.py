"""The MAPS retriever's figure: CO and radiance along the track, with status words, and the averaging kernels."""

from typing import TYPE_CHECKING

import numpy as np

from instruments.maps.tape import STATUSES
from lblrt_base.figures import COLOURS, new_figure, with_dimension, with_notes
from retrieval.common.gas_filter_plots import along_track, draw_kernel, draw_series, finish_series, title_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_CELLS = {"DV": "ΔV (266 torr)", "DVP": "ΔV′ (76 torr)"}
_OF_A_CHANNEL = ("co_ppbv", "co_error_ppbv", "tape_co_ppbv", "difference", "averaging_kernel")
_OF_A_RECORD = ("co_ppbv", "co_error_ppbv", "tape_co_ppbv", "difference", "broadband", "flag")
_MARKERS = "osD^v<>PX*"


def draw(result: "xr.Dataset") -> "Figure":
    result = with_dimension(result, "record", _OF_A_RECORD)
    result = with_dimension(result, "channel", ("channel", *_OF_A_CHANNEL))
    figure, axes = new_figure(2, 2, size=(11, 6.5), title=title_of(result, "MAPS"), width_ratios=(2.4, 1))
    (amounts, kernels), (radiances, pairs) = axes
    amounts.sharex(radiances)
    place, label = along_track(result)
    for (channel, cell), colour in zip(_CELLS.items(), COLOURS, strict=False):
        if channel not in result["channel"]:
            continue
        of_cell = result.sel(channel=channel)
        draw_series(amounts, result, of_cell["co_ppbv"].values, of_cell["co_error_ppbv"].values, cell, colour)
        if np.isfinite(taped := of_cell["tape_co_ppbv"].values).any():
            amounts.plot(place, taped, "s", color=colour, mfc="none", ms=5, label=f"{cell}, on the tape")
        draw_kernel(kernels, of_cell["averaging_kernel"], cell)
        pairs.plot(result["broadband"], 1e3 * of_cell["difference"], "o", ms=3, label=cell, rasterized=True)
    finish_series(amounts, "CO (ppbv)")
    for status in np.unique(result["flag"]):
        chosen = result["flag"].values == status
        legend = f"{status}: {STATUSES[status]} ({chosen.sum():,})"
        radiances.plot(
            place[chosen], result["broadband"][chosen], _MARKERS[status], ms=4, label=legend, rasterized=True
        )
    finish_series(radiances, "L (W m⁻² sr⁻¹)")
    radiances.set(xlabel=label)
    pairs.set(xlabel="L (W m⁻² sr⁻¹)", ylabel="ΔL (mW m⁻² sr⁻¹)")
    return with_notes(figure, result.attrs)
