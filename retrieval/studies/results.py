"""A study's cases as one labelled dataset, with the changes, the budget or the statistics."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from lblrt_base.errors import InputError
from lblrt_base.model import Array
from retrieval.studies.design import Plan
from retrieval.studies.vary import Vary, is_number

CASE, CAUSE = "case", "cause"
_SUFFIXES = ("", "_nominal", "_change", "_percent", "_mean", "_std")
_FLAG_ATTRS = {"units": "1", "long_name": "0 is good; otherwise the retriever's flag, or 1 if the case failed"}


def outputs_of(nominal: xr.Dataset) -> list[str]:
    return [str(name) for name in nominal if name not in ("flag", "reason")]


def check_labels(plan: Plan, nominal: xr.Dataset) -> None:
    """On a grid and in Monte Carlo, each parameter's name becomes that of a coordinate."""
    if plan.design == "one_at_a_time":
        return
    taken = {CASE, *nominal.variables, *nominal.dims}
    for name in outputs_of(nominal):
        taken.update(name + end for end in _SUFFIXES)
    for vary in plan.vary:
        if vary.label in taken:
            raise InputError(f"the parameter {vary.label!r} has the name of a result; give it another name")


def assembled(plan: Plan, nominal: xr.Dataset, cases: xr.Dataset) -> xr.Dataset:
    """``cases`` is the batch's result, in the order of the plan."""
    along = tuple(vary.label for vary in plan.vary) if plan.design == "grid" else (CASE,)
    shape = plan.shape if plan.design == "grid" else (plan.count,)
    variables: dict[str, Any] = {}
    for name in outputs_of(nominal):
        base = nominal[name].variable.astype(float)
        values = cases[name].values if name in cases else np.full((plan.count, *base.shape), np.nan)
        change = values - base.values
        percent = np.divide(100 * change, abs(base.values), out=np.full_like(change, np.nan), where=base.values != 0)
        units = base.attrs.get("units", "mixed" if "element" in base.dims else "1")
        words = base.attrs.get("long_name", name)
        described = {
            "": (along, values.reshape(shape + base.shape), words),
            "_nominal": ((), base.values, f"nominal {words}"),
            "_change": (along, change.reshape(shape + base.shape), f"change of {words}"),
            "_percent": (along, percent.reshape(shape + base.shape), f"relative change of {words}"),
        } | _summaries(plan, values, change, words)
        for end, (leading, array, text) in described.items():
            attrs = {"units": "%" if end == "_percent" else units, "long_name": text}
            variables[name + end] = ((*leading, *base.dims), array, attrs if end else base.attrs | attrs)
    variables["flag"] = (along, cases["flag"].values.astype(np.int32).reshape(shape), _FLAG_ATTRS)
    reasons = cases["reason"].values.astype(object).reshape(shape)
    variables["reason"] = (along, reasons, {"long_name": "the flag in words"})
    result = xr.Dataset(variables, dict(nominal.coords.variables) | _coordinates(plan), nominal.attrs)
    return result.set_xindex("parameter") if plan.design == "one_at_a_time" else result


def _summaries(plan: Plan, values: Array, change: Array, words: str) -> dict[str, tuple[Any, Array, str]]:
    if plan.design == "one_at_a_time":
        # A cause with a failed case has no number, and then neither has the total.
        parts = np.split(change, np.cumsum(plan.shape)[:-1])
        variances = np.array([np.mean(part**2, axis=0) for part in parts])
        return {
            "_budget": ((CAUSE,), np.sqrt(variances), f"root-mean-square change of {words}"),
            "_total": ((), np.sqrt(variances.sum(axis=0)), f"all causes in quadrature: {words}"),
        }
    if plan.design == "grid":
        return {}
    known = np.ma.masked_invalid(values)
    return {
        "_mean": ((), np.ma.filled(known.mean(axis=0), np.nan), f"mean {words}"),
        "_std": ((), np.ma.filled(known.std(axis=0, ddof=1), np.nan), f"standard deviation of {words}"),
    }


def _coordinates(plan: Plan) -> dict[str, Any]:
    pairs = list(zip(plan.vary, plan.values, strict=True))
    if plan.design != "one_at_a_time":
        return {
            vary.label: (
                vary.label if plan.design == "grid" else CASE,
                np.array(values) if all(map(is_number, values)) else _texts(vary, values),
                {"long_name": f"{vary.operation}: {', '.join(vary.field)}", "operation": vary.operation},
            )
            for vary, values in pairs
        }
    labels = np.array([vary.label for vary in plan.vary], object)
    numbers = [value if is_number(value) else np.nan for values in plan.values for value in values]
    return {
        "parameter": (CASE, labels.repeat(plan.shape), {"long_name": "what is changed"}),
        "setting": (CASE, np.concatenate([_texts(*pair) for pair in pairs]), {"long_name": "the change in words"}),
        "value": (CASE, np.array(numbers, float), {"long_name": "the number that is set, added or multiplied by"}),
        CAUSE: (CAUSE, labels, {"long_name": "what is changed"}),
        "operation": (CAUSE, np.array([vary.operation for vary in plan.vary], object)),
    }


def _texts(vary: Vary, values: Sequence[Any]) -> Array:
    """Different values never share a label."""
    seen: dict[str, dict[Any, int]] = {}  # for each text, the number of each distinct value that has it
    numbered = []
    for value in values:
        text = vary.describe(value)
        key = repr(value) if is_number(value) or isinstance(value, str) else id(value)
        numbers = seen.setdefault(text, {})
        numbered.append((text, numbers.setdefault(key, len(numbers) + 1)))
    return np.array([f"{text} ({number})" if len(seen[text]) > 1 else text for text, number in numbered], object)


def flag_caveat(result: xr.Dataset) -> str:
    """Empty if every case is good."""
    flagged = result["flag"].values != 0
    if not flagged.any():
        return ""
    reason, count = Counter(result["reason"].values[flagged]).most_common(1)[0]
    return (
        f"{flagged.sum():,} of {flagged.size:,} cases are flagged (those with values still count in budgets and "
        f"statistics); {count:,} of them: {reason}"
    )
