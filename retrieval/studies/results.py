"""A study's cases as one labelled dataset, with the changes, the budget or the statistics."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from lblrt_base.caveats import Caveat
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.model import Array
from retrieval.common.records import Flag
from retrieval.studies.design import Plan
from retrieval.studies.vary import Vary, is_number

CASE, CAUSE = "case", "cause"
_SUFFIXES = ("", "_nominal", "_change", "_percent", "_mean", "_std")
_MOST_NAMED = 3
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
    diverged = _diverged(cases["flag"].values)
    for name in outputs_of(nominal):
        base = nominal[name].variable.astype(float)
        values = cases[name].values if name in cases else np.full((plan.count, *base.shape), np.nan)
        counted = values.copy()
        counted[diverged] = np.nan
        change = counted - base.values
        percent = np.divide(100 * change, abs(base.values), out=np.full_like(change, np.nan), where=base.values != 0)
        units = base.attrs.get("units", "mixed" if "element" in base.dims else "1")
        words = base.attrs.get("long_name", name)
        described = {
            "": (along, values.reshape(shape + base.shape), words),
            "_nominal": ((), base.values, f"nominal {words}"),
            "_change": (along, change.reshape(shape + base.shape), f"change of {words}"),
            "_percent": (along, percent.reshape(shape + base.shape), f"relative change of {words}"),
        } | _summaries(plan, counted, change, diverged, words)
        for end, (leading, array, text) in described.items():
            attrs = {"units": "%" if end == "_percent" else units, "long_name": text}
            variables[name + end] = ((*leading, *base.dims), array, attrs if end else base.attrs | attrs)
    variables["flag"] = (along, cases["flag"].values.astype(np.int32).reshape(shape), _FLAG_ATTRS)
    reasons = cases["reason"].values.astype(object).reshape(shape)
    variables["reason"] = (along, reasons, {"long_name": "the flag in words"})
    result = xr.Dataset(variables, dict(nominal.coords.variables) | _coordinates(plan), nominal.attrs)
    return result.set_xindex("parameter") if plan.design == "one_at_a_time" else result


def _diverged(flags: Array) -> Array:
    """Which retrievals did not converge, or ended out of range without fitting. Their values mean nothing."""
    flags, astray = flags.astype(int), Flag.POOR_FIT | Flag.OUT_OF_RANGE
    return (flags & Flag.NOT_CONVERGED != 0) | (flags & astray == astray)


def _summaries(
    plan: Plan, values: Array, change: Array, diverged: Array, words: str
) -> dict[str, tuple[Any, Array, str]]:
    if plan.design == "one_at_a_time":
        # A cause with a failed case has no number, and then neither has the total.
        starts = np.cumsum(plan.shape)[:-1]
        parts = [part[~lost] for part, lost in zip(np.split(change, starts), np.split(diverged, starts), strict=True)]
        unknown = np.full(change.shape[1:], np.nan)
        variances = np.array([np.mean(part**2, axis=0) if len(part) else unknown for part in parts])
        has_cases = [len(part) > 0 for part in parts]
        total = variances[has_cases].sum(axis=0) if any(has_cases) else unknown
        return {
            "_budget": ((CAUSE,), np.sqrt(variances), f"root-mean-square change of {words}"),
            "_total": ((), np.sqrt(total), f"all causes in quadrature: {words}"),
        }
    if plan.design == "grid":
        return {}
    known = np.ma.masked_invalid(values)
    return {
        "_mean": ((), np.ma.filled(known.mean(axis=0), np.nan), f"mean {words}"),
        "_std": ((), np.ma.filled(known.std(axis=0, ddof=1), np.nan), f"standard deviation of {words}"),
    }


def check_output_names(plan: Plan, nominal: xr.Dataset) -> None:
    """Refuse an output, such as a user's own retriever may have, that is named as a coordinate of the study is."""
    if taken := [name for name in outputs_of(nominal) if name in _coordinates(plan)]:
        raise InputError(f"a study has its own {taken[0]!r}; rename that output, or list only the others in outputs")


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


def flag_caveats(plan: Plan, nominal: xr.Dataset, result: xr.Dataset) -> list[Caveat]:
    """The caveats of a flagged nominal case, of the cases that diverged, and of the other flagged ones."""
    found = [*_divergence_caveats(plan, result), *_other_flag_caveats(result)]
    if nominal["flag"]:
        found.insert(0, Caveat(f"the nominal case is flagged: {nominal['reason'].item()}", category=LblrtWarning))
    return found


def _divergence_caveats(plan: Plan, result: xr.Dataset) -> list[Caveat]:
    places = np.flatnonzero(_diverged(result["flag"].values))
    if not places.size:
        return []
    cases = plan.cases()
    named = "; ".join(plan.describe(cases[place]) for place in places[:_MOST_NAMED])
    more = f"; and {places.size - _MOST_NAMED:,} more" if places.size > _MOST_NAMED else ""
    problem = (
        f"the retrieval diverged in {places.size:,} of {plan.count:,} cases, which are left out of changes, budgets "
        f"and statistics ({named}{more})"
    )
    return [Caveat(problem, "make those changes smaller, or add their cause to the state", category=LblrtWarning)]


def _other_flag_caveats(result: xr.Dataset) -> list[Caveat]:
    flagged = (result["flag"].values != 0) & ~_diverged(result["flag"].values)
    if not flagged.any():
        return []
    reason, count = Counter(result["reason"].values[flagged]).most_common(1)[0]
    problem = (
        f"{flagged.sum():,} of {flagged.size:,} cases are flagged (those with values still count in budgets and "
        f"statistics); {count:,} of them: {reason}"
    )
    return [Caveat(problem, category=LblrtWarning)]
