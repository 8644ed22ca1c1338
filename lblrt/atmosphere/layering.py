"""Where the boundaries between layers lie."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema

from lblrt_base.errors import InputError
from lblrt_base.limits import LAYERS
from lblrt_base.model import Array

DEFAULT_LAYERS, DEFAULT_TOP_KM = 100, 100.0
SAME_KM = 1e-9
# Of the default layers, 40 lie below 20 km, 40 more below 60 km, and those above are 2 km thick.
_COUNTS, _HEIGHTS_KM = (-200, 0, 40, 80, 1080), (-100, 0, 20, 60, 2060)
_NEAR_KM = 1.5 ** np.arange(-14, 1)  # from 3 m to 1 km


def _check_layering(value: Any) -> Any:
    if isinstance(value, str) and value == "levels":
        return value
    if isinstance(value, int | np.integer) and not isinstance(value, bool) and value > 0:
        LAYERS.check(int(value))
        return int(value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        heights = np.array(list(value), dtype=float)
        LAYERS.check(heights.size)
        if heights.ndim == 1 and heights.size >= 2 and np.isfinite(heights).all() and (np.diff(heights) > 0).all():
            return tuple(heights.tolist())
    raise InputError('give a number of layers, "levels", or two or more ascending boundaries in km')


Layering = Annotated[
    int | Literal["levels"] | tuple[float, ...],
    BeforeValidator(_check_layering),
    WithJsonSchema(
        {"anyOf": [{"type": "integer"}, {"const": "levels"}, {"type": "array", "items": {"type": "number"}}]}
    ),
]


def regular_heights(bottom: float, top: float, count: int = DEFAULT_LAYERS) -> Array:
    """Boundaries from bottom to top, spaced so that ``count`` layers would fill 0 to 100 km."""
    scale = count / DEFAULT_LAYERS
    first, last = np.interp([bottom, top], _HEIGHTS_KM, _COUNTS) * scale
    # No slivers at the ends.
    counts = np.arange(np.ceil(first + 0.01), np.floor(last - 0.01) + 1)
    inner = np.interp(counts / scale, _COUNTS, _HEIGHTS_KM)
    return np.concatenate([[bottom], inner, [top]])


def boundaries(levels_km: Array, layering: Layering, top_km: float) -> Array:
    layering, bottom, top = _check_layering(layering), levels_km[0], levels_km[-1]
    if layering == "levels":
        return levels_km
    if isinstance(layering, int):
        if top_km <= bottom:
            raise InputError(f"top_km ({top_km:g}) is not above the lowest level ({bottom:g} km); raise it")
        return regular_heights(bottom, min(top, top_km), layering)
    if abs(layering[0] - bottom) > 1e-6 or layering[-1] > top + 1e-6:
        raise InputError(
            f"the layering runs from {layering[0]:g} to {layering[-1]:g} km; start it at the lowest level "
            f"({bottom:g} km) and end it at or below the highest ({top:g} km)"
        )
    return np.clip(layering, bottom, top)


def levels_near(levels_km: Array, observer_km: float, upward: bool) -> Array:
    """Those of the levels in the first kilometre of a view that resolve it: more sparsely with distance."""
    direction = 1 if upward else -1
    distances = np.sort((levels_km - observer_km) * direction)
    distances = distances[(distances > 0) & (distances < _NEAR_KM[-1])]
    _, firsts = np.unique(_NEAR_KM.searchsorted(distances), return_index=True)
    return observer_km + distances[firsts] * direction


def with_cuts(heights: Array, cuts: Iterable[float]) -> Array:
    """These boundaries, and those of the cuts that lie strictly between them."""
    cuts = np.unique(np.round(np.fromiter(cuts, float), 8))
    cuts = cuts[(cuts > heights[0]) & (cuts < heights[-1])]
    if not cuts.size:
        return heights
    above = heights.searchsorted(cuts)
    apart = np.minimum(heights[above] - cuts, cuts - heights[above - 1]) > 10 * SAME_KM
    return np.union1d(heights, cuts[apart])
