"""A stack of solved soundings in physical terms: profiles, columns, kernels and the error budget."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from lblrt.results import Variables, labelled
from lblrt.stack.air import StackedAir
from lblrt_base.model import Array
from retrieval.estimation.budget import EQUATIONS, SOURCES
from retrieval.estimation.covariance import times
from retrieval.estimation.result import MIXED, diagonal
from retrieval.estimation.solver import Solution
from retrieval.estimation.soundings import Linearisation, Soundings
from retrieval.estimation.state.parts import Block

_BUDGET = "standard deviation by source of error"
_TOTAL = SOURCES.index("total")


def part_variables(block: Block, elements: slice, solution: Solution, budget: Array, units: str) -> Variables:
    """One part of the state. ``budget`` has the covariances by source; ``units`` are the measurements'."""
    name, place = block.name, block.placement
    mask = np.where(place.present, 1.0, np.nan) if place else np.ones(block.prior.shape)
    value, prior = mask * solution.state[:, elements], mask * block.prior
    terms = mask[:, None] * np.sqrt(diagonal(budget)[..., elements])
    prior_error = mask * np.linalg.norm(block.root, axis=2)
    if block.log:
        value, prior = np.exp(value), np.exp(prior)
        terms, prior_error = value[:, None] * terms, prior * prior_error
    kernel = solution.averaging_kernel[:, elements, elements]
    own = _own_dimensions(block)
    chosen = slice(None) if own else 0
    units, words = block.units or units, name.replace("_", " ")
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
    if not place:
        return variables
    of = f"ln {words}" if block.log else words
    kernel = mask[..., None] * kernel * mask[:, None]
    variables[f"{name}_kernel"] = labelled((*along, f"{name}_true_level"), kernel, "1", f"averaging kernel of {of}")
    where = "each level" if place.top_km is None else "each layer's base"
    for key, text in {
        "altitude_km": f"height of {where}",
        "pressure_hpa": f"pressure at {where}",
        "top_km": "height of each layer's top",
        "top_hpa": "pressure at each layer's top",
    }.items():
        if (values := getattr(place, key)) is not None:
            variables[f"{name}_{key}"] = labelled(along, mask * values, "km" if key.endswith("km") else "hPa", text)
    return variables


def _own_dimensions(block: Block) -> tuple[str, ...]:
    if block.placement:
        return (f"{block.name}_level",)
    return (f"{block.name}_term",) if block.size > 1 else ()


def column_variables(
    gas: str,
    prior: StackedAir,
    prior_weights: Array,
    final: Linearisation,
    weights: Array,
    per_measurement: Array,
    variance: Array,
) -> Variables:
    """``weights`` are the column's at each knot, ``per_measurement`` is its gain, and ``variance`` is by source."""
    with_excess = 1 + final.log_slope[gas] * final.excess.get(gas, 0)
    amount, prior_amount = (weights * with_excess).sum(axis=1), prior_weights.sum(axis=1)
    fraction = final.scenes.air.gases[gas] * with_excess
    error = np.sqrt(variance)
    response = times(final.per_ln_fraction(gas).mT, per_measurement)
    weights, fraction, prior_fraction = _on_own_knots(prior, weights, fraction, prior.gases[gas])
    kernel = np.divide(response, weights, out=np.full_like(weights, np.nan), where=weights > 0)
    name, words, knots = f"{gas}_column", f"vertical column of {gas}", ("record", "level")
    return {
        name: labelled("record", amount, "cm-2", f"retrieved {words}"),
        f"{name}_error": labelled("record", error[:, _TOTAL].copy(), "cm-2", f"total error of the {words}"),
        f"{name}_error_budget": labelled(("record", "source"), error, "cm-2", f"{words}: {_BUDGET}"),
        f"{name}_prior": labelled("record", prior_amount, "cm-2", f"prior {words}"),
        f"{name}_kernel": labelled(knots, kernel, "1", "molecules retrieved for each one added at this level"),
        f"{name}_weights": labelled(knots, weights, "cm-2", "molecules that each level stands for"),
        f"{gas}_profile": labelled(knots, fraction, "mol mol-1", f"retrieved {gas}"),
        f"{gas}_profile_prior": labelled(knots, prior_fraction, "mol mol-1", f"prior {gas}"),
    }


def level_variables(air: StackedAir) -> Variables:
    altitude_km, pressure_hpa = _on_own_knots(air, air.altitude_km, air.pressure_hpa)
    return {
        "altitude_km": labelled(("record", "level"), altitude_km, "km", "height", "altitude"),
        "pressure_hpa": labelled(("record", "level"), pressure_hpa, "hPa", "pressure", "air_pressure"),
    }


def _on_own_knots(air: StackedAir, *profiles: Array) -> list[Array]:
    """With NaN above each record's top."""
    repeats = air.repeats
    return [np.where(repeats, np.nan, profile) for profile in profiles]


def budget_variables(covariance: Array) -> Variables:
    dimensions = ("record", "source", "element", "other_element")
    return {"error_covariance": labelled(dimensions, covariance, MIXED, "covariance of the state by source of error")}


def element_labels(blocks: Sequence[Block]) -> list[str]:
    labels = []
    for block in blocks:
        name = f"ln {block.name}" if block.log else block.name
        labels += [name] if block.size == 1 else [f"{name} {index}" for index in range(block.size)]
    return labels


def coordinates(soundings: Soundings) -> Variables:
    labels = element_labels(soundings.blocks)
    levels = np.arange(soundings.scenes.air.altitude_km.shape[1])
    return {
        "element": ("element", labels, {"long_name": "element of the state"}),
        "other_element": ("other_element", labels, {"long_name": "element of the state"}),
        "source": ("source", list(SOURCES), {"long_name": "source of error"}),
        "equation": ("source", list(EQUATIONS), {"long_name": "equation of the MOPITT data validation plan"}),
        "level": ("level", levels, {"long_name": "number of the level, from the bottom"}),
    }


def summary(result: xr.Dataset) -> str:
    """The columns in a line each: medians over the good records."""
    good = result["flag"].values == 0
    if not good.any():
        return ""
    lines = []
    for name in map(str, result):
        if name.endswith("_column") and f"{name}_error" in result:
            amount, error = (np.median(result[key].values[good]) for key in (name, f"{name}_error"))
            line = f"{name.replace('_', ' ')}: {amount:.4g} ± {error:.2g} cm-2"
            if f"true_{name}" in result:
                line += f"; the truth is {np.median(result[f'true_{name}'].values[good]):.4g}"
            lines.append(f"Median {line}" if good.sum() > 1 else line)
    return "\n".join(lines)
