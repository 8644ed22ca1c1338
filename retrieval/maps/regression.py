"""Equation 11: CO as a polynomial of 15 terms in the radiances L and ΔL."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from lblrt_base.model import Array

# Of L and ΔL. The paper does not list its terms. These are the quartic in 1/L and ΔL/L, which fits several times better
# than that in L and ΔL, because CO depends mostly on their ratio.
POWERS = np.array([(-i - j, j) for i in range(5) for j in range(5 - i)])
RANGES_PPBV = {"coarse": (0.0, 220.0), "fine": (20.0, 137.0)}


def fit(broadband: Array, difference: Array, co_ppbv: Array) -> Array:
    """The coefficients B_ij, by least squares."""
    design = _terms(broadband, difference, POWERS)
    norms = np.linalg.norm(design, axis=0)
    return np.linalg.lstsq(design / norms, co_ppbv, rcond=None)[0] / norms


def _terms(broadband: Array, difference: Array, powers: Array) -> Array:
    return broadband[:, None] ** powers[:, 0] * difference[:, None] ** powers[:, 1]


class Inference(NamedTuple):
    """One channel's result for each record."""

    co_ppbv: Array
    error_ppbv: Array
    fine: Array
    """Whether the fine set gave it."""
    model: Array
    """The record's place among the model atmospheres, from 0; NaN outside them."""
    surface_in_range: Array
    co_in_range: Array


def infer(sets: xr.Dataset, case: Array, weighted_k: Array, signals: Array, noise: Array) -> Inference:
    """``sets`` are one channel's. ``signals`` is (L and ΔL, record), and ``noise`` their standard deviations."""
    known_k = sets["weighted_temperature_k"].values
    place = np.interp(weighted_k, known_k, np.arange(known_k.size), left=np.nan, right=np.nan)
    below = np.minimum(np.nan_to_num(place).astype(int), known_k.size - 2)

    def interpolated(name: str) -> Array:
        colder, warmer = sets[name].values[below, case], sets[name].values[below + 1, case]
        return colder + ((place - below) * (warmer - colder).T).T

    broadband, difference = signals
    coarse, fine = interpolated("coefficients").swapaxes(0, 1)

    def total(coefficients: Array, powers: Array = POWERS) -> Array:
        return np.sum(coefficients * _terms(broadband, difference, powers), axis=1)

    # The coarse value chooses: far outside its range the fine polynomial can turn back into it.
    least, most = RANGES_PPBV["fine"]
    rough = total(coarse)
    use_fine = (rough >= least) & (rough <= most)
    chosen = np.where(use_fine[:, None], fine, coarse)
    by_broadband = total(chosen * POWERS[:, 0], POWERS - [1, 0])
    by_difference = total(chosen * POWERS[:, 1], POWERS - [0, 1])
    dimmest, brightest = interpolated("broadband_range").T
    envelope = interpolated("difference_lines")
    lowest, _, highest = (envelope[..., 0] + envelope[..., 1] * broadband[:, None]).T
    return Inference(
        co_ppbv=total(chosen),
        error_ppbv=np.hypot(by_broadband * noise[0], by_difference * noise[1]),
        fine=use_fine,
        model=place,
        surface_in_range=(broadband >= dimmest) & (broadband <= brightest),
        co_in_range=(difference >= lowest) & (difference <= highest),
    )


def matching_temperature(sets: xr.Dataset, broadband: float, difference: float) -> float:
    """The weighted temperature at which one channel's models give these radiances for the nominal amount of CO."""
    from scipy.interpolate import make_interp_spline

    lines = sets["difference_lines"].values[:, 0, 1]  # (model, power): the first case, at the nominal amount
    # Warmer air absorbs less of the same surface's light. Beyond the models, the end segments are continued.
    deficit = -(lines[:, 0] + lines[:, 1] * broadband)
    order = np.argsort(deficit)
    return float(make_interp_spline(deficit[order], sets["weighted_temperature_k"].values[order], k=1)(-difference))
