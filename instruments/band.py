"""A linear response on one stretch of the spectrum."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from lblrt import Grid, Weights
from lblrt_base.model import Array

_DOPPLER_SHARE = 7e-7  # of its wavenumber: the Doppler half-width of an ozone line at 200 K


def resolving_step(wavenumber: float, longest: float = math.inf) -> float:
    """A round step that resolves the lines of any terrestrial path from this wavenumber up, whatever the scene."""
    step = min(_DOPPLER_SHARE * wavenumber, longest)
    decade = 10 ** math.floor(math.log10(step) + 1e-9)
    return float(f"{max(digit for digit in (1, 2, 2.5, 4, 5) if digit * decade <= step * (1 + 1e-8)) * decade:.2g}")


def covering_grid(start: float, stop: float, step: float) -> Grid:
    """On whole multiples of the step, so that overlapping grids share their points."""
    return Grid(math.floor(start / step + 1e-6) * step, math.ceil(stop / step - 1e-6) * step, step)


class Sampling:
    """Weights on a grid: a (row, point) matrix in cm⁻¹, dense or sparse. Each form is made when first used."""

    def __init__(self, grid: Grid, make: Callable[[], Any]) -> None:
        self.grid, self._make = grid, make

    @functools.cached_property
    def matrix(self) -> Any:
        return self._make()

    @functools.cached_property
    def packed(self) -> Weights:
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
    """In place of ``stage``, each gives the signals' derivative by a wavenumber field of the instrument."""
    sources: tuple[str, ...] = ()
    """Of the line data in its gas cells."""

    @property
    def grid(self) -> Grid:
        return self.sampling.grid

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
