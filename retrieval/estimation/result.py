"""Optimal estimation with any forward model, and the labels of a solution."""

from collections.abc import Callable
from numbers import Integral

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lblrt.results import Variables, labelled
from lblrt_base.errors import InputError
from lblrt_base.limits import RESULT_VALUES, STATE_SIZE
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from retrieval.common.records import RECORD_ERRORS, Flag, flag_variables, reason_of
from retrieval.estimation.covariance import Noise, checked_root, dense, numbers
from retrieval.estimation.search import LEAST_DOFS, judge_information
from retrieval.estimation.solver import Evaluation, Solution, solve

MIXED = ""
"""The units of what spans elements or measurements of several kinds."""


def optimal_estimation(
    forward: Callable[[Array], tuple[ArrayLike, ArrayLike]],
    measurement: ArrayLike,
    noise_covariance: ArrayLike,
    prior: ArrayLike,
    prior_covariance: ArrayLike,
    *,
    first_guess: ArrayLike | None = None,
    max_iterations: int = 100,
    tolerance: float = 1e-10,
) -> xr.Dataset:
    """The most probable state for your own forward model, with its covariance, gain, averaging kernel and χ².

    Any units will do, as long as they agree. If the search fails, ``converged`` is false, and ``flag`` and ``reason``
    say why.

    Args:
        forward: A function of the state. It returns the signals and their Jacobian (measurement, element).
        measurement: The measured signals.
        noise_covariance: A matrix, or a vector of variances, in the square of the signals' unit.
        prior: The state that is expected beforehand.
        prior_covariance: A matrix, or a vector of variances, in the square of the state's unit.
        first_guess: Where the search starts. Left out: at the prior.
        max_iterations: The most steps to try.
        tolerance: The search ends when the next step, squared and in units of the error, averages less.

    Example:
        >>> fit = retrieval.optimal_estimation(lambda x: (2 * x, [[2.0]]), [4.0], [1e-6], [1.0], [100.0])
        >>> round(float(fit["state"][0]), 3)
        2.0
    """
    if not callable(forward):
        raise InputError("forward must be a function; for a matrix K, give lambda x: (K @ x, K)")
    measured, mean = _vector(measurement, "measurement"), _vector(prior, "prior")
    guess = mean if first_guess is None else _vector(first_guess, "first_guess")
    if guess.size != mean.size:
        raise InputError(f"first_guess has {guess.size} elements and prior {mean.size}; they must match")
    if not (isinstance(max_iterations, Integral) and max_iterations >= 1 and tolerance > 0):
        raise InputError("max_iterations must be a whole number from 1, and tolerance above 0")
    STATE_SIZE.check(mean.size)
    RESULT_VALUES.check(8 * mean.size * measured.size)
    noise = Noise.of_root(checked_root(noise_covariance, measured.size, "noise_covariance"))
    root = checked_root(prior_covariance, mean.size, "prior_covariance")
    solution = solve(
        _Single(forward, measured.size),
        measured[None],
        noise,
        mean[None],
        np.diag(root) if root.ndim == 1 else root,
        max_iterations=max_iterations,
        tolerance=tolerance,
        first_guess=guess[None],
    )
    judge_information(solution, {"the state": slice(None)}, LEAST_DOFS)
    attrs = stamp(
        result_kind="optimal_estimation",
        method="optimal_estimation",
        max_iterations=max_iterations,
        tolerance=tolerance,
    )
    variables = solution_variables(solution, measured[None], noise.sigma, mean[None], MIXED)
    return xr.Dataset(variables, attrs=attrs).isel(record=0)


def _flat(array: Array) -> Array:
    """A matrix of one column or one row is a vector."""
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _vector(value: ArrayLike, name: str) -> Array:
    vector = _flat(numbers(value, name))
    if vector.ndim != 1 or not vector.size:
        raise InputError(f"{name} must be a vector of one or more numbers, not of shape {vector.shape}")
    return vector


class _Single:
    """A user's forward model as a stack of one. An error at the first guess is raised; later it is a bad step."""

    def __init__(self, forward: Callable[[Array], tuple[ArrayLike, ArrayLike]], measurements: int) -> None:
        self._forward, self._measurements, self._started = forward, measurements, False

    def __call__(self, states: Array, soundings: Array) -> Evaluation:
        shape = self._measurements, states.shape[1]
        try:
            with np.errstate(all="ignore"):
                answer = self._forward(states[0])
        except RECORD_ERRORS as error:
            if not self._started:
                raise
            return Evaluation(np.full((1, shape[0]), np.nan), np.full((1, *shape), np.nan), {0: reason_of(error)})
        self._started = True
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise InputError("forward(x) must return two things: the signals and their Jacobian")
        signal = _flat(dense(answer[0], "the signals of forward(x)"))
        jacobian = dense(answer[1], "the Jacobian of forward(x)")
        if jacobian.ndim == 1 and 1 in shape and jacobian.size == max(shape):
            jacobian = jacobian.reshape(shape)
        if signal.shape != shape[:1] or jacobian.shape != shape:
            raise InputError(
                f"forward(x) returned shapes {signal.shape} and {jacobian.shape}; with {shape[0]} measurements and "
                f"{shape[1]} state elements they must be {shape[:1]} and {shape}"
            )
        return Evaluation(signal[None], jacobian[None])


def solution_variables(solution: Solution, measured: Array, sigma: Array, prior: Array, units: str) -> Variables:
    """On the dimensions record, element, other_element and measurement. ``units`` are the measurements'."""
    state, signal = ("record", "element"), ("record", "measurement")
    square = (*state, "other_element")
    unsolved = Flag.BAD_INPUT | Flag.FORWARD_MODEL_FAILED | Flag.NOT_CONVERGED
    return {
        "state": labelled(state, solution.state, MIXED, "retrieved state"),
        "state_error": labelled(state, np.sqrt(diagonal(solution.covariance)), MIXED, "error that the fit allows for"),
        "prior": labelled(state, prior, MIXED, "prior state"),
        "covariance": labelled(square, solution.covariance, MIXED, "covariance of the state"),
        "averaging_kernel": labelled(square, solution.averaging_kernel, MIXED, "d retrieved element / d true other"),
        "gain": labelled((*state, "measurement"), solution.gain, MIXED, "d retrieved element / d measurement"),
        "jacobian": labelled((*signal, "element"), solution.jacobian, MIXED, "d measurement / d element"),
        "measured": labelled(signal, measured, units, "measurement"),
        "noise": labelled(signal, sigma, units, "standard deviation of the measurement"),
        "fitted": labelled(signal, solution.fitted, units, "forward model at the retrieved state"),
        "residual": labelled(signal, measured - solution.fitted, units, "measured minus fitted"),
        "dofs": labelled(
            "record", diagonal(solution.averaging_kernel).sum(axis=1), "1", "degrees of freedom for signal"
        ),
        "chi_square": labelled("record", solution.chi_square, "1", "cost (misfit and prior) for each measurement"),
        "iterations": labelled("record", solution.iterations, "1", "steps tried"),
        "converged": labelled("record", solution.flag & unsolved == 0, "1", "whether the search found the minimum"),
    } | flag_variables(solution.flag, solution.reason)


def diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)
