"""A stack of solved soundings in physical terms: profiles, columns, kernels and the error budget."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from lblrt.results import Variables, labelled
from lblrt_base.model import Array
from retrieval.estimation.budget import EQUATIONS, SOURCES
from retrieval.estimation.result import MIXED, diagonal
from retrieval.estimation.solver import Solution
from retrieval.estimation.state.unknowns import Block

LEVEL_ATTRS = {"long_name": "number of the level, from the bottom"}
_BUDGET = "standard deviation by source of error"
_TOTAL = SOURCES.index("total")


class Column(NamedTuple):
    """A retrieved gas in one sounding, on the knots of its atmosphere."""

    amount: float
    prior_amount: float
    slope: Array
    """d column / d element"""
    weights: Array
    """d column / d ln(fraction)"""
    jacobian: Array
    """(measurement, knot), by ln(fraction)"""
    fraction: Array
    prior_fraction: Array


def padded(rows: Sequence[Array]) -> Array:
    """Stacked, with NaN after the shorter ones."""
    whole = np.full((len(rows), max(row.size for row in rows)), np.nan)
    for target, row in zip(whole, rows, strict=True):
        target[: row.size] = row
    return whole


def part_variables(blocks: Sequence[Block], part: slice, solution: Solution, budget: Array, units: str) -> Variables:
    """One part of the state. ``blocks`` has its block in each sounding; ``units`` are the measurements'."""
    like, name = blocks[0], blocks[0].name
    places = [block.placement for block in blocks if block.placement]
    mask = np.where([place.present for place in places], 1.0, np.nan) if places else np.ones((1, like.prior.size))
    value, prior = solution.state[:, part], np.array([block.prior for block in blocks])
    value, prior = (mask * (np.exp(values) if like.log else values) for values in (value, prior))
    scale = value if like.log else mask
    prior_error = (prior if like.log else mask) * np.array([np.linalg.norm(block.root, axis=1) for block in blocks])
    terms = scale[:, None] * np.sqrt(diagonal(budget)[..., part])
    kernel = solution.averaging_kernel[:, part, part]
    own = (f"{name}_level",) if places else (f"{name}_term",) if like.basis.shape[1] > 1 else ()
    units, words, chosen = like.units or units, name.replace("_", " "), slice(None) if own else 0
    standard = {"temperature": "air_temperature", "surface_temperature": "surface_temperature"}.get(name, "")
    along = ("record", *own)
    variables = {
        name: labelled(along, value[:, chosen], units, f"retrieved {words}", standard),
        f"{name}_error": labelled(along, terms[:, _TOTAL, chosen], units, f"total error of {words}"),
        f"{name}_error_budget": labelled(("record", "source", *own), terms[..., chosen], units, f"{words}: {_BUDGET}"),
        f"{name}_prior": labelled(along, prior[:, chosen], units, f"prior {words}"),
        f"{name}_prior_error": labelled(
            along, prior_error[:, chosen], units, f"standard deviation of the prior {words}"
        ),
        f"{name}_dofs": labelled("record", diagonal(kernel).sum(axis=1), "1", f"degrees of freedom for {words}"),
    }
    if not places:
        return variables
    of = f"ln {words}" if like.log else words
    kernel = mask[..., None] * kernel * mask[:, None]
    variables[f"{name}_kernel"] = labelled((*along, f"{name}_true_level"), kernel, "1", f"averaging kernel of {of}")
    where = "each level" if places[0].top_km is None else "each layer's base"
    for key, text in {
        "altitude_km": f"height of {where}",
        "pressure_hpa": f"pressure at {where}",
        "top_km": "height of each layer's top",
        "top_hpa": "pressure at each layer's top",
    }.items():
        if getattr(places[0], key) is not None:
            values = mask * [getattr(place, key) for place in places]
            variables[f"{name}_{key}"] = labelled(along, values, "km" if key.endswith("km") else "hPa", text)
    return variables


def column_variables(gas: str, columns: Sequence[Column], solution: Solution, variance: Array) -> Variables:
    """``variance`` is (sounding, source)."""
    slope = np.array([column.slope for column in columns])[:, None]
    error = np.sqrt(variance[:, _TOTAL])
    response = padded([row @ one.jacobian for row, one in zip((slope @ solution.gain)[:, 0], columns, strict=True)])
    weights = padded([column.weights for column in columns])
    kernel = np.divide(response, weights, out=np.full_like(weights, np.nan), where=weights > 0)
    name, words, knots = f"{gas}_column", f"vertical column of {gas}", ("record", "level")
    return {
        name: labelled("record", np.array([one.amount for one in columns]), "cm-2", f"retrieved {words}"),
        f"{name}_error": labelled("record", error, "cm-2", f"total error of the {words}"),
        f"{name}_error_budget": labelled(("record", "source"), np.sqrt(variance), "cm-2", f"{words}: {_BUDGET}"),
        f"{name}_prior": labelled("record", np.array([one.prior_amount for one in columns]), "cm-2", f"prior {words}"),
        f"{name}_kernel": labelled(knots, kernel, "1", "molecules retrieved for each one added at this level"),
        f"{name}_weights": labelled(knots, weights, "cm-2", "molecules that each level stands for"),
        f"{gas}_profile": labelled(knots, padded([one.fraction for one in columns]), "mol mol-1", f"retrieved {gas}"),
        f"{gas}_profile_prior": labelled(
            knots, padded([one.prior_fraction for one in columns]), "mol mol-1", f"prior {gas}"
        ),
    }


def level_variables(altitude_km: Array, pressure_hpa: Array) -> Variables:
    return {
        "altitude_km": labelled(("record", "level"), altitude_km, "km", "height", "altitude"),
        "pressure_hpa": labelled(("record", "level"), pressure_hpa, "hPa", "pressure", "air_pressure"),
    }


def budget_variables(covariance: Array) -> Variables:
    dimensions = ("record", "source", "element", "other_element")
    return {"error_covariance": labelled(dimensions, covariance, MIXED, "covariance of the state by source of error")}


def state_coordinates(blocks: Sequence[Block]) -> Variables:
    labels = [
        f"{'ln ' * block.log}{block.name}{f' {index}' * (block.prior.size > 1)}"
        for block in blocks
        for index in range(block.prior.size)
    ]
    return {
        "element": ("element", labels, {"long_name": "element of the state"}),
        "other_element": ("other_element", labels, {"long_name": "element of the state"}),
        "source": ("source", list(SOURCES), {"long_name": "source of error"}),
        "equation": ("source", list(EQUATIONS), {"long_name": "equation of the MOPITT data validation plan"}),
    }


def summary(result: xr.Dataset) -> str:
    """The columns in a line each: medians over the good records."""
    good, lines = result["flag"].values == 0, []
    for name in [str(name) for name in result if str(name).endswith("_column") and f"{name}_error" in result] * int(
        good.any()
    ):
        amount, error = (np.median(result[key].values[good]) for key in (name, f"{name}_error"))
        truth = (
            f"; the truth is {np.median(result[f'true_{name}'].values[good]):.4g}" if f"true_{name}" in result else ""
        )
        lines.append(
            f"{'Median ' * int(good.sum() > 1)}{name.replace('_', ' ')}: {amount:.4g} ± {error:.2g} cm-2{truth}"
        )
    return "\n".join(lines)
