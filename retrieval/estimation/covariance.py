"""Covariances as square roots, which make the algebra free of units. Arrays may have a leading axis of soundings."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from instruments.parts.arguments import floats
from lblrt_base.errors import InputError
from lblrt_base.model import Array

_ASYMMETRY = 1e-6  # of a correlation: single precision, or a matrix that was printed
_JITTER = 1e-11  # of a variance, so that elements which coincide leave a covariance definite
_LEAST_PIVOT = 1e-7  # the square root of rounding error


def dense(value: Any, name: str) -> Array:
    """Floats, also from a sparse matrix; masked ones are NaN."""
    value = value.toarray() if hasattr(value, "toarray") else value
    try:
        if not np.iscomplexobj(value):
            return np.array(floats(value), ndmin=1)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers")


def numbers(value: ArrayLike, name: str) -> Array:
    """Finite floats, or an error that says which is not."""
    array = dense(value, name)
    if not np.isfinite(array).all():
        raise InputError(f"{name}{np.argwhere(~np.isfinite(array))[0].tolist()} is not a finite number")
    return array


def checked_root(covariance: ArrayLike, size: int, name: str) -> Array:
    """Standard deviations if the covariance is diagonal (one variance, a vector or a matrix), else L with LLᵀ = it."""
    matrix = numbers(covariance, name)
    if matrix.shape not in ((1,), (size,), (size, size)):
        raise InputError(f"{name} has shape {matrix.shape}; give a ({size}, {size}) matrix, or {size} variances")
    variance = np.diag(matrix) if matrix.ndim == 2 else np.broadcast_to(matrix, size)
    if variance.min() <= 0:
        raise InputError(
            f"{name} is not positive definite: the variance of element {variance.argmin()} is {variance.min():g}"
        )
    sigma = np.sqrt(variance)
    if matrix.ndim == 1 or np.count_nonzero(matrix) == size:
        return sigma
    correlation = matrix / sigma / sigma[:, None]
    asymmetry = np.abs(correlation - correlation.T)
    if asymmetry.max() > _ASYMMETRY:
        row, column = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise InputError(f"{name} is not symmetric: [{row}, {column}] differs from [{column}, {row}]")
    try:
        root = np.linalg.cholesky((correlation + correlation.T) / 2)
    except np.linalg.LinAlgError:
        root = np.zeros((1, 1))
    if np.diag(root).min() < _LEAST_PIVOT:
        raise InputError(
            f"{name} is singular or not positive definite; drop elements that repeat others, or add a little to its "
            "diagonal"
        )
    return sigma[:, None] * root


def correlation_root(correlation: Array) -> Array:
    """A root of a correlation that may be singular, as a Gaussian one on close levels is to rounding."""
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(correlation + _JITTER * np.eye(correlation.shape[-1]))
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(values.clip(0))[..., None, :]


def exponential_root(places: Array, sigma: Array) -> Array:
    """For a correlation exp(−distance) among ascending places: a Markov chain's, whose Cholesky factor is known."""
    size, gaps = places.shape[1], np.diff(places, prepend=-np.inf)
    kept, fresh = np.exp(-gaps), np.sqrt(-np.expm1(-2 * gaps))
    root = np.zeros((len(places), size, size))
    for row in range(size):  # each element is what it keeps of the one below, plus something fresh
        np.multiply(root[:, row - 1, :row], kept[:, row, None], out=root[:, row, :row])
        root[:, row, row] = fresh[:, row]
    root *= sigma[:, None]
    return root


def root_with_common_part(root: Array, sigma: float) -> Array:
    """A root of LLᵀ + σ², for one more error that all elements share."""
    covariance = root @ root.mT + sigma**2
    return np.linalg.cholesky(covariance * (1 + _JITTER * np.eye(covariance.shape[-1])))


def rows_of(values: Array, rows: Array) -> Array:
    """For ascending rows; without a copy if they are all of them."""
    return values if rows.size == len(values) else values[rows]


def times(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


@dataclass(frozen=True)
class Noise:
    """Turns measurements into independent ones of unit variance."""

    sigma: Array
    """(sounding, measurement)"""
    decorrelator: Array | None = None
    """The inverse root of the correlation within a view, less any rows without noise. All soundings share it."""
    directions: Array | None = None
    """(sounding, independent measurement, direction): orthonormal, in which other errors add to the noise."""
    shrinkage: Array | None = None
    """(sounding, direction): 1 − noise / all errors, along each."""

    @classmethod
    def of_root(cls, root: Array) -> Self:
        """For one sounding, from `checked_root`."""
        if root.ndim == 1:
            return cls(root[None])
        sigma = np.linalg.norm(root, axis=1)
        return cls(sigma[None], np.linalg.inv(root / sigma[:, None]))

    @property
    def size(self) -> int:
        """The number of independent measurements."""
        kept, run = (1, 1) if self.decorrelator is None else self.decorrelator.shape
        return self.sigma.shape[1] // run * kept

    def widened(self, causes: Array) -> Self:
        """With more errors: ``causes`` is (sounding, measurement, cause), the effect of each at 1σ."""
        directions, sizes, _ = np.linalg.svd(self.whiten(causes, np.arange(len(causes))), full_matrices=False)
        return replace(self, directions=directions, shrinkage=1 - 1 / np.sqrt(1 + sizes**2))

    def shrink(self, columns: Array, soundings: Array) -> Array:
        """From units of the noise to units of all errors. The matrix that does it is symmetric."""
        if self.directions is None or self.shrinkage is None:
            return columns
        directions = self.directions[soundings]
        return columns - directions @ (self.shrinkage[soundings, :, None] * (directions.mT @ columns))

    def whiten(self, columns: Array, soundings: Array) -> Array:
        """``columns`` is (sounding, measurement, any)."""
        scaled = columns / self.sigma[soundings, :, None]
        independent = scaled if self.decorrelator is None else _by_runs(self.decorrelator, scaled)
        return self.shrink(independent, soundings)

    def whitening_first(self, rows: Array, soundings: Array) -> Array:
        """The matrix that whitens and then applies ``rows``, which is (sounding, any, independent measurement)."""
        rows = self.shrink(rows.mT, soundings).mT
        mixed = rows if self.decorrelator is None else _by_runs(self.decorrelator.T, rows.mT).mT
        return mixed / self.sigma[soundings, None]


def _by_runs(matrix: Array, columns: Array) -> Array:
    count, length, width = columns.shape
    runs = length // matrix.shape[1]
    return (matrix @ columns.reshape(count, runs, matrix.shape[1], width)).reshape(count, runs * len(matrix), width)
