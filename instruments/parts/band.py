"""A linear response on one stretch of the spectrum."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from instruments.parts.means import Means
from lblrt import Grid, Weights
from lblrt_base.limits import Limit
from lblrt_base.model import Array

WEIGHTS = Limit(100_000_000, "weights in one band", "choose fewer channels, or a larger step")
_CACHED_VALUES = 30_000  # weights to compute at a time, so that the work stays in the cache
_DOPPLER_SHARE = 7e-7  # of its wavenumber: the Doppler half-width of an ozone line at 200 K
_ROUND_STEPS = tuple(float(f"{digit}e{power}") for power in range(-8, 0) for digit in (1, 2, 2.5, 4, 5))


def resolving_step(wavenumber: Any, longest: float = math.inf) -> Any:
    """A round step that resolves the lines of any terrestrial path from this wavenumber up, whatever the scene."""
    rung = np.searchsorted(_ROUND_STEPS, np.minimum(_DOPPLER_SHARE * wavenumber, longest) * (1 + 1e-9)) - 1
    return np.take(_ROUND_STEPS, rung, mode="clip")


def covering_grid(start: float, stop: float, step: float) -> Grid:
    """On whole multiples of the step, so that overlapping grids share their points."""
    first = math.floor(start / step + 1e-6)
    last = max(math.ceil(stop / step - 1e-6), first + 1)
    return Grid(round(first * step, 10), round(last * step, 10), step)


def banded(grid: Grid, centres: Array, reach: tuple[float, float], profile: Callable[[Array, Array], Array]) -> Any:
    """Sparse rows of ``profile(wavenumber - centre, centre)``, which is zero outside the offsets in ``reach``."""
    from scipy.sparse import csr_array

    width = min(math.ceil((reach[1] - reach[0]) / grid.spacing) + 1, grid.size)
    WEIGHTS.check(centres.size * width)
    first = np.ceil((centres + reach[0] - grid.start) / grid.spacing).astype(np.int32).clip(0, grid.size - width)
    points = first[:, None] + np.arange(width, dtype=np.int32)
    values = np.empty(points.shape)
    rows = 1 + _CACHED_VALUES // width
    for start in range(0, centres.size, rows):
        part = slice(start, start + rows)
        values[part] = profile(grid.start + points[part] * grid.spacing - centres[part, None], centres[part, None])
    starts = np.arange(centres.size + 1, dtype=np.int32) * width
    return csr_array((values.ravel(), points.ravel(), starts), (centres.size, grid.size))


class Sampling:
    """Weights on a grid: a (row, point) matrix in cm⁻¹, dense or sparse. Each form is made when first used."""

    def __init__(self, grid: Grid, make: Callable[[], Any]) -> None:
        self.grid, self._make = grid, make

    @functools.cached_property
    def matrix(self) -> Any:
        return self._make()

    @functools.cached_property
    def packed(self) -> Weights:
        # The engine needs only this form, so a matrix that nobody has asked for is not kept.
        return Weights(self.matrix if "matrix" in vars(self) else self._make())


class Stage(Protocol):
    """A linear map, along the last axis, from the rows of a Sampling to channels."""

    def __call__(self, rows: Array) -> Array: ...

    def transposed(self, channels: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Band:
    """Channels as linear functions of the radiance on one grid."""

    channels: Array
    """Their labels."""
    sampling: Sampling
    """Its rows are the channels, unless there is a ``stage``."""
    span: tuple[float, float]
    """The wavenumbers that a spectrum must cover."""
    coarsest: float
    """The longest step in cm⁻¹ at which a user's spectrum still resolves the response."""
    stage: Stage | None = None
    """What follows the sampling, such as an interferometer's FFT."""
    derivatives: Mapping[str, Callable[[Array], Array]] = field(default_factory=dict)
    """In place of ``stage``, each gives the signals' derivative by a field of the instrument."""
    sources: tuple[str, ...] = ()
    """Of the line data in its gas cells."""
    caveats: tuple[str, ...] = ()
    """What those cells lack."""
    covariance: Array | None = None
    """Of its channels' noise, where that follows from the weights."""
    reshaped: Callable[[Mapping[str, float], float], "Band"] | None = None
    """Gives the band with its line shape moved along its ``derivatives``, on a grid with room for so large a shift."""

    @property
    def grid(self) -> Grid:
        return self.sampling.grid

    @functools.cached_property
    def means(self) -> Means:
        """For a few broad channels."""
        return Means.of_weights(self.grid.wavenumber, self.weights())

    def finish(self, rows: Array) -> Array:
        """From sums under the sampling's weights, on the last axis, to channels."""
        return self.stage(rows) if self.stage else rows

    def apply(self, radiance: Array) -> Array:
        """From (..., point of the grid) to (..., channel)."""
        rows = (self.sampling.matrix @ radiance.reshape(-1, radiance.shape[-1]).T).T
        return self.finish(rows.reshape(*radiance.shape[:-1], -1))

    def weights(self, mixture: Array | None = None) -> Array:
        """Dense (channel, point) weights that include the step; or those of the sums in a (sum, channel) matrix."""
        mixture = np.eye(self.channels.size) if mixture is None else mixture
        return np.asarray((self.stage.transposed(mixture) if self.stage else mixture) @ self.sampling.matrix)
