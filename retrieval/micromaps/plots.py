"""The MicroMAPS retriever's figure: CO and surface temperature along the flight, the kernel, and the N2O check."""

from typing import TYPE_CHECKING

from lblrt_base.figures import COLOURS, new_figure, with_dimension, with_notes
from retrieval.common.gas_filter_plots import along_track, draw_kernel, draw_series, finish_series, title_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def draw(result: "xr.Dataset") -> "Figure":
    result = with_dimension(result, "record", [str(name) for name in result.variables if not result[name].ndim])
    figure, axes = new_figure(2, 2, size=(11, 6.5), title=title_of(result, "MicroMAPS"), width_ratios=(2.4, 1))
    (amounts, kernel), (surfaces, misfits) = axes
    amounts.sharex(surfaces)
    for panel, name, unit, label in (
        (amounts, "co", "ppbv", "CO (ppbv)"),
        (surfaces, "surface_temperature", "k", "Surface temperature (K)"),
    ):
        values, errors = result[f"{name}_{unit}"].values, result[f"{name}_error_{unit}"].values
        draw_series(panel, result, values, errors, "retrieved", COLOURS[0])
        finish_series(panel, label)
        panel.ticklabel_format(axis="y", useOffset=False)
    surfaces.set(xlabel=along_track(result)[1])
    draw_kernel(kernel, result["averaging_kernel"], "at the median state")
    misfits.plot(result["chopper_k"], 100 * result["n2o_misfit"], "o", ms=3, rasterized=True)
    misfits.set(xlabel="Wheel temperature (K)", ylabel="Measured − modelled (% of L)", title="N₂O signal, not fitted")
    return with_notes(figure, result.attrs)
