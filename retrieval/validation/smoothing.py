"""What a sounder would have retrieved from a measured profile: x_a + A·(x − x_a).

This is equation 6.12 of MOPITT's data validation plan with the term x_a − A·x_a, which it drops but is not zero.
"""

from typing import Literal

import numpy as np
import xarray as xr

from lblrt.results import Variables, labelled
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.model import Array
from retrieval.validation.correlative import MeasuredProfile

Extension = Literal["hold", "prior"]
_EXTENSIONS = ("hold", "prior")
_QUADRATURE_POINTS = 2000


def smooth(
    soundings: xr.Dataset,
    profile: MeasuredProfile,
    gas: str = "CO",
    *,
    below: Extension = "hold",
    above: Extension = "prior",
) -> xr.Dataset:
    """What each sounding would have retrieved from a measured profile, by its averaging kernel.

    Layers take the profile's mean over their air. A kernel of ln(gas) acts on logarithms.

    Args:
        soundings: A retrieval's result, or that of `read_level2`.
        profile: The measured one.
        gas: Its name.
        below: Under the lowest sample, "hold" its value or take the record's "prior".
        above: The same over the highest sample.

    Returns:
        The profile on each record's levels (such as "CO_measured"), "CO_smoothed" and "CO_column_smoothed".
    """
    for choice in (below, above):
        if choice not in _EXTENSIONS:
            raise InputError(unknown_name("extension", str(choice), _EXTENSIONS))
    extended, variables = _Extended(profile, below, above), Variables()
    elements = [str(label) for label in soundings["element"].values] if "element" in soundings.coords else []
    is_log = any(label.split()[:2] == ["ln", gas] for label in elements)
    if f"{gas}_kernel" in soundings:
        is_log = is_log or f"of ln {gas}" in soundings[f"{gas}_kernel"].attrs.get("long_name", "")
        variables |= _profile(soundings, gas, extended, is_log)
    if f"{gas}_column_response" in soundings:  # MOPITT's own formula for its level 2 files
        start, prior, response = _get(soundings, f"{gas}_column_prior", f"{gas}_prior", f"{gas}_column_response")
        column = start + np.nansum(response * np.log(variables[f"{gas}_measured"][1] / prior), axis=1)
    elif f"{gas}_column_kernel" in soundings:
        column = _column(soundings, gas, extended, is_log)
    elif variables:
        return xr.Dataset(variables)
    else:
        raise InputError(f"the soundings have no {gas}_kernel or {gas}_column_kernel; keep these when retrieving")
    variables[f"{gas}_column_smoothed"] = labelled("record", column, "cm-2", f"column of {gas} that would be retrieved")
    return xr.Dataset(variables)


def _get(soundings: xr.Dataset, *names: str) -> list[Array]:
    if lacking := [name for name in names if name not in soundings.variables]:
        raise InputError(f"the soundings have no {' or '.join(lacking)}; keep these when retrieving")
    if any(soundings[name].dims[:1] != ("record",) for name in names):
        raise InputError('the soundings need the dimension "record"; choose one with isel(record=[index])')
    return [soundings[name].values.astype(float) for name in names]


def _profile(soundings: xr.Dataset, gas: str, extended: "_Extended", is_log: bool) -> Variables:
    kernel, prior, pressure = _get(soundings, f"{gas}_kernel", f"{gas}_prior", f"{gas}_pressure_hpa")
    if "layer" in soundings[f"{gas}_pressure_hpa"].attrs.get("long_name", "") or f"{gas}_top_hpa" in soundings:
        measured = extended.means(pressure, _get(soundings, f"{gas}_top_hpa")[0], prior)
    else:
        measured = extended.at(pressure, prior)
    departure = np.log(measured / prior) if is_log else measured - prior
    change = np.nansum(kernel * departure[:, None], axis=2)
    smoothed = prior * np.exp(change) if is_log else prior + change
    along = ("record", f"{gas}_level")
    return {
        f"{gas}_measured": labelled(along, measured, "mol mol-1", f"measured {gas}, extended"),
        f"{gas}_smoothed": labelled(along, smoothed, "mol mol-1", f"measured {gas} through the averaging kernel"),
    }


def _column(soundings: xr.Dataset, gas: str, extended: "_Extended", is_log: bool) -> Array:
    """Linear about the retrieved profile, where the kernel was made. About the prior, 50% more gas would err by 7%."""
    names = (f"{gas}_{name}" for name in ("column", "column_kernel", "column_weights", "profile", "profile_prior"))
    column, kernel, weights, retrieved, prior, pressure = _get(soundings, *names, "pressure_hpa")

    def departure(fraction: Array) -> Array:
        return np.log(fraction / prior) if is_log else (fraction - prior) / retrieved

    with np.errstate(divide="ignore", invalid="ignore"):  # a level without any of the gas has no weight
        true, found = departure(extended.at(pressure, prior)), departure(retrieved)
        return column + np.nansum(weights * (kernel * true - found), axis=1)


class _Extended:
    """A profile at all pressures. Between samples its logarithm is linear in that of pressure."""

    def __init__(self, profile: MeasuredProfile, below: Extension, above: Extension) -> None:
        self._pressure, sample = np.unique(profile.pressure_hpa, return_inverse=True)
        self._fraction = np.bincount(sample, profile.fraction) / np.bincount(sample)
        # Outside these the prior takes over.
        self._top = self._pressure[0] if above == "prior" else 0.0
        self._bottom = self._pressure[-1] if below == "prior" else np.inf

    def _held(self, pressure: Array) -> Array:
        return np.exp(np.interp(np.log(np.maximum(pressure, 1e-300)), np.log(self._pressure), np.log(self._fraction)))

    def at(self, pressure: Array, prior: Array) -> Array:
        within = (pressure >= self._top * (1 - 1e-9)) & (pressure <= self._bottom * (1 + 1e-9))
        return np.where(within, self._held(pressure), prior)

    def means(self, base: Array, top: Array, prior: Array) -> Array:
        from scipy.integrate import cumulative_trapezoid

        points = np.union1d(self._pressure, np.linspace(0, np.nanmax(base, initial=1), _QUADRATURE_POINTS))
        running = cumulative_trapezoid(self._held(points), points, initial=0)
        lower, upper = (edge.clip(self._top, self._bottom) for edge in (base, top))
        known = np.interp(lower, points, running) - np.interp(upper, points, running)
        return prior + (known - prior * (lower - upper)) / (base - top)
