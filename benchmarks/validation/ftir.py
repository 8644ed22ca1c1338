"""Real solar spectra, fitted with SFIT4's windows, priors and noise."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import lblrt
import retrieval
from benchmarks.validation import data
from benchmarks.validation.data import Finding

_STRONG_ABSORBERS = ("CO", "CO2", "CH4", "N2O", "O3")
_LOOSE = 10.0  # a relative sigma that holds nothing back


def sfit4(folder: Path) -> Iterator[Finding]:
    """SFIT4's columns from real solar spectra"""
    for path in data.SFIT4_CASES.files(folder):
        case = json.loads(path.read_text(encoding="utf-8"))
        method = retriever_for(path.parent, case, data.SOLAR_LINES.file(folder))
        spectrum = method.read(path.with_name("spectrum"))
        fit = method.retrieve(spectrum, lines=path.with_name("lines.par.gz"), continuum=False).isel(record=0)
        gas, theirs = case["state"][0]["gas"], case["sfit4"]
        _, their_column = next(iter(theirs["columns"].values()))
        column, error = fit[f"{gas}_column"].item(), fit[f"{gas}_column_error"].item()
        remark = (
            f"stated error {100 * error / column:.1f}%; residual {100 * fit['residual_rms_of_mean'].item():.3f}% "
            f"(SFIT4 {theirs['rms_percent']:.3f}%); {fit['iterations'].item()} steps; {fit['reason'].item() or 'good'}"
        )
        percent = 100 * (column / their_column - 1) if fit["converged"] else np.nan
        yield Finding(path.parent.name, percent, 1.0 if gas in _STRONG_ABSORBERS else 3.0, "%", remark)


def retriever_for(folder: Path, case: dict[str, Any], solar_lines: Path) -> retrieval.Retriever:
    layers, state = lblrt.read_layers(folder / "layers.csv"), []
    for entry in case["state"]:
        if "isotopologue_of" in entry:  # SFIT4's own prior for it is not among the layers
            state.append({"kind": "scaling", "gas": entry["gas"]})
        elif entry["gas"] in layers.columns:
            layers = layers.scaled(entry["gas"], entry["first_guess"])
            state.append(_unknown(entry))
    return retrieval.load(
        "ftir",
        atmosphere=layers,
        instrument={key: case[key] for key in ("path_difference_cm", "field_of_view_mrad")},
        windows=case["windows"],
        masks=case["masks"],
        solar_lines=solar_lines if case["solar_lines"] else False,
        target=state[0],
        interfering=state[1:],
        nuisances=_nuisances(case, _controls(folder / "sfit4.ctl")),
    )


def _unknown(entry: dict[str, Any]) -> dict[str, Any]:
    """SFIT4's sigma is of a factor whose prior is the first guess; ours is relative."""
    sigma = np.divide(entry["sigma"], entry["first_guess"])
    if entry["kind"] == "column":
        return {"kind": "scaling", "gas": entry["gas"], "sigma": sigma}
    profile = {"gas": entry["gas"], "log": False}
    if entry.get("correlation") == "tikhonov":
        return profile | {"tikhonov": entry["lambda"], "sigma": _LOOSE}
    correlation = {key: entry[key] for key in ("correlation", "correlation_km") if key in entry}
    return profile | {"sigma": sigma, "correlation_km": 0} | correlation


def _controls(path: Path) -> dict[str, str]:
    return dict(re.findall(r"^\s*(rt\.[\w.]+)\s*=\s*([^\s#]+)", path.read_text(encoding="latin-1"), re.MULTILINE))


def _nuisances(case: dict[str, Any], controls: dict[str, str]) -> list[dict[str, Any]]:
    def sigma(name: str) -> float:
        return float(controls[f"rt.{name}.sigma"])

    # SFIT4's slope and curvature are per cm-1, and ours per half of a window.
    half_width = np.ptp(case["windows"], axis=1).mean() / 2
    terms = ("slope", "curvature")[: case["baseline_order"]]
    sigmas = [1.0, *(sigma(name) * half_width**power for power, name in enumerate(terms, 1))]
    parts: list[dict[str, Any]] = [{"kind": "baseline", "order": len(terms), "sigma": sigmas}]
    for name, kind, key in (
        ("wshift", "shift", "sigma_per_cm"),
        ("phase", "phase_error", "sigma_rad"),
        ("solstrnth", "solar_strength", "sigma"),
    ):
        if controls.get(f"rt.{name}") == "T":
            parts.append({"kind": kind, key: sigma(name)})
    return parts + [{"kind": "offset", "sigma": 0.2}] * case["zero_offset"]
