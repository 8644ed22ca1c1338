"""Which retrievals can be stacked, and their stacks on all cores."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from instruments.fast import FastModel
from lblrt import Scene
from lblrt.threads import Workers, default_threads
from lblrt_base.progress import Progress
from retrieval.common.records import RECORD_ERRORS
from retrieval.estimation.fitting import Fitter
from retrieval.estimation.records.arrays import suits
from retrieval.estimation.soundings import Sounding
from retrieval.estimation.state.unknowns import Unknown
from retrieval.stack.blocks import KINDS
from retrieval.stack.fitting import StackFitter

_LARGEST_STACK, _SMALLEST_STACK = 500, 100
_MATRIX_VALUES = 10_000_000  # in a stack of levels by levels


def solve_stacks(
    model: Any,
    fitter: Fitter,
    scene: Scene,
    parts: tuple[Sequence[Unknown], Sequence[Unknown]],
    records: xr.Dataset,
    noise: float | None,
    threads: int | None,
    progress: Progress | None,
) -> list[xr.Dataset]:
    """Results with their places as the coordinate "record". The records that are in none are left to `Fitter`.

    ``parts`` are the state's and the uncertain parameters.
    """
    sensor, count = fitter.sensor, records.sizes["record"]
    if not (
        isinstance(model, FastModel)
        and suits(scene, records)
        and sensor.wavenumber is None
        and not fitter.variants
        and all(isinstance(part, KINDS) for part in itertools.chain(*parts))
    ):
        return []
    try:
        like = Sounding(scene, sensor, np.ones(sensor.window.size), *parts)
    except RECORD_ERRORS:  # only the records' own air will do
        return []
    stacks = StackFitter(model, fitter, scene, *parts, like, noise)
    size = int(np.clip(math.ceil(count / (threads or default_threads())), _SMALLEST_STACK, _LARGEST_STACK))
    levels = records.sizes.get("level", 0) + len(like.scene.atmosphere.temperature_k)
    size, records, sizes = max(1, min(size, _MATRIX_VALUES // levels**2)), records.compute(), []

    def solved(first: int, _: object) -> xr.Dataset | None:
        piece = stacks.fit(records.isel(record=slice(first, first + size)))
        if piece is None:
            return None
        sizes.append(piece.sizes["record"])
        return piece.assign_coords(record=piece["record"].values + first)

    pieces = Workers(threads).map(solved, range(0, count, size), progress and (lambda: progress(sum(sizes), count)))
    return [piece for piece in pieces if piece is not None]
