"""Which figure a result gets: that of the kind that it states, if it still holds what that figure shows."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import xarray as xr

from lblrt_base.errors import InputError
from lblrt_base.provenance import RESULT_KIND
from lblrt_base.registry import Registry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLAIN = "variables"
"""The figure with a panel for each variable, which suits any result."""

FIGURES = Registry(
    "figure",
    "lblrt.figures",
    {
        PLAIN: "lblrt.variable_plots:draw",
        "spectrum": "lblrt.plots:draw_result",
        "observation": "instruments.plots:draw_observation",
        "forcing": "lblrt.plots:draw_forcing",
        "difference": "retrieval.differences.plots:draw",
        "study": "retrieval.studies.plots:draw",
        "comparison": "retrieval.validation.plots:draw",
        "level3": "retrieval.processing.plots:draw",
        "optimal_estimation": "retrieval.estimation.plots:draw",
        "maps": "retrieval.maps.plots:draw",
        "micromaps": "retrieval.micromaps.plots:draw",
        "soi": "retrieval.soi.plots:draw",
    },
)
"""For each kind of result that has a figure of its own, the function that takes it as a Dataset."""

_OF_A_SPECTRUM = {"wavenumber", "view", "layer", "level", "boundary", "gas", "band"}
_OF_AN_OBSERVATION = ({"channel"}, {"view", "channel"})


def register_figure(kind: str, draw: Callable[..., "Figure"]) -> None:
    """Let ``result.lblrt.plot()`` and the commands draw your own kind of result.

    Args:
        kind: What such a result has as its attribute ``result_kind``.
        draw: Takes the result as a Dataset, and any further keywords of ``plot``. It returns a Matplotlib figure.
    """
    if not callable(draw):
        raise InputError(f"a figure is drawn by a function of the result, not by {draw!r}; give the kind first")
    FIGURES.add(kind, draw)


def figure_of(result: xr.Dataset) -> str:
    """The name in `FIGURES` of a result's figure."""
    kind = kind_of(result)
    return kind if kind in FIGURES and _can_be_drawn_as(kind, result) else PLAIN


def kind_of(result: xr.Dataset) -> str:
    """The kind that a result states, or else a guess."""
    return str(result.attrs.get(RESULT_KIND) or _guessed_kind(result)).casefold()


def _can_be_drawn_as(kind: str, result: xr.Dataset) -> bool:
    """Whether a result has the shape that its kind's figure needs. Selections and batches keep only the kind."""
    match kind:
        case "spectrum":
            return result.sizes.get("wavenumber", 0) > 1 and _OF_A_SPECTRUM.issuperset(result.dims)
        case "observation":
            shown = "signal" if "signal" in result or "window" not in result.coords else "transmittance"
            return shown in result and set(result[shown].dims) in _OF_AN_OBSERVATION
        case "forcing":
            return "forcing" in result and "spectral_forcing" in result
        case "difference":
            return "band" in result.dims
        case "level3":
            return {"latitude", "longitude"} <= set(result.dims)
    return True


def _guessed_kind(result: xr.Dataset) -> str:
    """The kind of a file from before results stated theirs, or of a selection that has lost its attributes.

    A product kept the attributes of what it was made from, so products come first.
    """
    attrs = result.attrs
    for kind in ("study", "comparison", "difference"):
        if kind in attrs:
            return kind
    if "forcing" in result and "spectral_forcing" in result:
        return "forcing"
    if "step_deg" in attrs and "period" in attrs:
        return "level3"
    if (method := str(attrs.get("method"))) in FIGURES.built_in:
        return method
    if "fitted" in result and "state" in result:
        return "optimal_estimation"
    if "method" in attrs and set(result.data_vars) == {"flag", "reason"}:  # no record could be retrieved
        return "optimal_estimation"
    if "instrument_settings" in attrs:
        return "observation"
    return "spectrum" if "settings" in attrs else PLAIN
