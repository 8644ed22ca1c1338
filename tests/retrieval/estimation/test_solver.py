import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import least_squares

from lblrt import InputError
from lblrt_base.netcdf import read_netcdf, write_netcdf
from retrieval import Flag, optimal_estimation
from retrieval.estimation.covariance import Noise
from retrieval.estimation.solver import Evaluation, solve


def linear(matrix):
    return lambda state: (matrix @ state, matrix)


def positive_definite(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


@given(st.integers(1, 8), st.integers(1, 8), st.integers(0, 1000))
def test_a_linear_problem_equals_equation_4_6_in_any_units(signals, elements, seed):
    rng = np.random.default_rng(seed)
    matrix, noise, spread = (
        rng.normal(size=(signals, elements)),
        positive_definite(rng, signals),
        positive_definite(rng, elements),
    )
    measured, prior = rng.normal(size=signals), rng.normal(size=elements)
    gain = spread @ matrix.T @ np.linalg.inv(matrix @ spread @ matrix.T + noise)
    x, y = 10.0 ** rng.integers(-12, 18, elements), 10.0 ** rng.integers(-12, 12, signals)
    fit = optimal_estimation(
        linear(y[:, None] * matrix / x), y * measured, np.outer(y, y) * noise, x * prior, np.outer(x, x) * spread
    )
    innovation = measured - matrix @ prior
    assert fit["converged"]
    assert fit["state"].values / x == pytest.approx(prior + gain @ innovation, abs=1e-8)
    assert fit["gain"].values * y / x[:, None] == pytest.approx(gain, abs=1e-8)
    assert fit["covariance"].values / np.outer(x, x) == pytest.approx(spread - gain @ matrix @ spread, abs=1e-8)
    assert fit["dofs"] == pytest.approx(np.trace(gain @ matrix))
    assert fit["chi_square"] * signals == pytest.approx(
        innovation @ np.linalg.solve(matrix @ spread @ matrix.T + noise, innovation)
    )


def valley(x):
    return np.array([10 * (x[1] - x[0] ** 2), x[0]]), np.array([[-20 * x[0], 10], [1, 0]])


def arctangent(x):
    return np.arctan(x), np.diag(1 / (1 + x**2))


def logarithm(x):
    return np.log(x), np.diag(1 / x)


@pytest.mark.parametrize(
    ("forward", "measured", "prior", "guess"),
    [
        (valley, [0, 1], [-1.2, 1], [1, 1]),
        (arctangent, [0.1, -0.2], [5, -9], [0, 0]),
        (logarithm, [-4, -6], [1, 1], [0.02, 0.002]),
    ],
)
def test_damping_finds_the_minimum_that_scipy_does(forward, measured, prior, guess):
    fit = optimal_estimation(forward, measured, 1e-4, prior, [100, 100])
    best = least_squares(lambda x: np.append((forward(x)[0] - measured) / 0.01, (x - prior) / 10), guess, xtol=1e-14)
    assert fit["converged"]
    assert fit["state"].values == pytest.approx(best.x, rel=1e-5)


def test_each_sounding_of_a_stack_is_solved_as_if_alone():
    measured, prior = (
        np.array([[0.1, 0.2], [1.2, -1.0], [0.3, 0.3], [0, 0]]),
        np.array([[5.0, -9], [1, -1], [7, 7], [0, 0]]),
    )

    def forward(states, rows):
        signal = np.where(rows[:, None] == 2, np.nan, np.arctan(states))
        return Evaluation(signal, np.eye(2) / (1 + states**2)[:, None])

    stack = solve(
        forward, measured, Noise(np.full((4, 2), 0.01)), prior, 10 * np.eye(2), max_iterations=100, tolerance=1e-10
    )
    assert stack.flag.tolist() == [0, 0, Flag.FORWARD_MODEL_FAILED, 0]
    assert np.isnan(stack.state[2]).all()
    for row in (0, 1, 3):
        alone = optimal_estimation(arctangent, measured[row], 1e-4, prior[row], 100)
        assert stack.iterations[row] == alone["iterations"]
        assert stack.state[row] == pytest.approx(alone["state"].values)


def test_thousands_of_measurements_need_no_square_matrix():
    matrix = np.random.default_rng(0).normal(size=(100_000, 3))
    fit = optimal_estimation(linear(matrix), matrix @ [1, 2, 3], np.full(100_000, 1e-4), np.zeros(3), np.ones(3))
    assert fit["state"].values == pytest.approx([1, 2, 3])


def test_pitfall_covariances():
    problem = linear(np.eye(2)), [1e-9, 5], np.diag([1e-18, 1e2]), [0, 0]
    with pytest.raises(InputError, match="prior_covariance is singular"):
        optimal_estimation(*problem, [[1, 1], [1, 1]])
    assert optimal_estimation(*problem, np.diag([1e-18, 1e2]))["state"].values == pytest.approx(
        [5e-10, 2.5], rel=1e-9, abs=0
    )
    assert optimal_estimation(*problem, [[1, 0.5], [0.5 + 1e-16, 1]])["converged"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prior_covariance": [[1, 0.5], [0.2, 1]]}, "not symmetric"),
        ({"noise_covariance": [1, -1]}, "noise_covariance is not positive definite"),
        ({"noise_covariance": np.eye(3)}, r"shape \(3, 3\)"),
        ({"measurement": [1, np.nan]}, r"measurement\[1\] is not a finite"),
        ({"forward": lambda x: (x, np.eye(3))}, "returned shapes"),
        ({"forward": lambda x: x}, "two things"),
        ({"first_guess": [1]}, "must match"),
    ],
)
def test_bad_arguments_are_named(change, message):
    good = {
        "forward": linear(np.eye(2)),
        "measurement": [1, 2],
        "noise_covariance": 1,
        "prior": [0, 0],
        "prior_covariance": 1,
    }
    with pytest.raises(InputError, match=message):
        optimal_estimation(**good | change)


@pytest.mark.parametrize(
    ("forward", "flag", "reason"),
    [
        (lambda x: (x * np.nan, np.eye(2)), Flag.FORWARD_MODEL_FAILED, "NaN"),
        (lambda x: (x, np.eye(2) * np.inf), Flag.FORWARD_MODEL_FAILED, "not finite"),
        (lambda x: (np.where(x == 0, 0, np.nan), np.eye(2)), Flag.NOT_CONVERGED, "NaN"),
        (lambda x: (x, -np.eye(2)), Flag.NOT_CONVERGED, "check the Jacobian"),
    ],
)
def test_pitfall_a_failure_is_a_flagged_result(forward, flag, reason, tmp_path):
    write_netcdf(optimal_estimation(forward, [1, 2], 1e-4, [0, 0], 1), tmp_path / "fit.nc")
    fit = read_netcdf(tmp_path / "fit.nc")
    assert (fit["flag"], fit["converged"]) == (flag, False)
    assert reason in fit["reason"].item()


def test_pitfall_running_out_of_iterations_keeps_the_diagnostics():
    fit = optimal_estimation(arctangent, [0.1], 1e-4, [5], 100, max_iterations=2)
    assert "not converged after 2 iterations" in fit["reason"].item()
    assert np.isfinite(fit["chi_square"] + fit["dofs"] + fit["residual"]).all()


def test_gain_covariance_and_kernel_equal_those_of_sfit4(shared):
    def read(name, header, shape):
        with gzip.open(shared / f"data/observed/ftir_ny_alesund/{name}.out.gz", "rt") as file:
            return np.array(file.read().split("\n", header)[-1].split(), float).reshape(shape)

    matrix = read("k", 3, (928, 147))
    fit = optimal_estimation(
        linear(matrix), np.zeros(928), 1 / read("seinv", 2, 928), np.zeros(147), read("sa", 3, (147, 147))
    )
    for ours, theirs in [
        (fit["gain"], read("g", 3, (147, 928))),
        (fit["covariance"], read("shat", 3, (147, 147))),
        (fit["averaging_kernel"][15:58, 15:58], read("ak", 2, (43, 43))),
    ]:
        assert abs(ours.values - theirs).max() < 1e-6 * abs(theirs).max()


def test_columns_and_sparse_matrices_give_what_vectors_do():
    matrix, measured = np.array([[1.0, 2], [3, 1], [0, 1]]), np.array([5.0, 5, 2])
    fit = optimal_estimation(
        lambda state: ((matrix @ state)[:, None], sparse.csr_array(matrix)),
        measured[:, None],
        sparse.eye_array(3),
        np.zeros((2, 1)),
        4 * np.eye(2),
    )
    assert fit["state"].values == pytest.approx(np.linalg.solve(matrix.T @ matrix + np.eye(2) / 4, matrix.T @ measured))


def test_masked_and_complex_values_are_not_taken_for_numbers():
    masked = optimal_estimation(lambda state: (np.ma.masked_all(1), [[1]]), [1], [1], [0], [1])
    assert masked["flag"] == Flag.FORWARD_MODEL_FAILED
    with pytest.raises(InputError, match="measurement must be an array of real"):
        optimal_estimation(linear(np.eye(1)), np.array([1j]), [1], [0], [1])
    with pytest.raises(InputError, match="forward must be a function"):
        optimal_estimation(np.eye(1), [1], [1], [0], [1])
