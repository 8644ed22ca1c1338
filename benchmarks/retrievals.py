"""How well the optimal-estimation retrievers do, at full resolution. See docs/retrievals.md.

python benchmarks/retrievals.py thermal | img | unseen | solar LINES | scatter | sfit4 CASE LINES
"""

import argparse
import gzip
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import lblrt
import retrieval
import spectroscopy
from lblrt.atmosphere.standard import STANDARD_NAMES

# Factor on CO, and the size of a plume at 6 km; one pair for each atmosphere.
CHANGES = ((0.6, 0.0), (1.6, 0.0), (1.0, 0.8), (0.7, 0.5), (2.0, 0.0), (1.3, -0.4))


def scenes(**fields: Any) -> list[lblrt.Scene]:
    """Six climates, with CO, CH4, surface and angle unlike the prior's."""
    made = []
    for number, (name, (factor, plume)) in enumerate(zip(STANDARD_NAMES, CHANGES, strict=True)):
        air = lblrt.standard_atmosphere(name)
        air = air.scaled("CO", factor + plume * np.exp(-(((air.altitude_km - 6) / 3) ** 2))).scaled(
            "CH4", 0.9 + 0.05 * number
        )
        surface = lblrt.Surface(temperature_k=air.temperature_k[0] + 4, emissivity=0.96)
        made.append(
            lblrt.Scene(atmosphere=air, view=lblrt.Nadir(zenith_deg=6 * number), **{"surface": surface} | fields)
        )
    return made


def random_scenes(count: int = 24, seed: int = 20261220) -> list[lblrt.Scene]:
    """Held out: change no default by what these give. Each climate in turn, with pollution near the ground or aloft."""
    rng, made = np.random.default_rng(seed), []
    for number in range(count):
        air = lblrt.standard_atmosphere(STANDARD_NAMES[number % len(STANDARD_NAMES)])
        height_km, width_km, plume = rng.uniform([0, 1.5, -0.3], [10, 4, 1])
        shape = 1 + plume * np.exp(-(((air.altitude_km - height_km) / width_km) ** 2))
        air = air.scaled("CO", 2 ** rng.uniform(-1, 1) * shape).scaled("H2O", rng.uniform(0.6, 1.2))
        surface = lblrt.Surface(
            temperature_k=air.temperature_k[0] + rng.uniform(-2, 10), emissivity=rng.uniform(0.92, 0.99)
        )
        made.append(lblrt.Scene(atmosphere=air, surface=surface, view=lblrt.Nadir(zenith_deg=rng.uniform(0, 30))))
    return made


def report(label: str, method: retrieval.Retriever, truths: list[lblrt.Scene], **options: Any) -> None:
    """Without noise."""
    result = method.retrieve(xr.concat([method.simulate(scene, **options) for scene in truths], "record"), **options)
    for gas in (gas for gas in ("CO", "CH4") if f"{gas}_column" in result):
        off = 100 * (result[f"{gas}_column"] / result[f"true_{gas}_column"] - 1).values
        noise = 100 * (result[f"{gas}_column_error_budget"].sel(source="noise") / result[f"{gas}_column"]).values
        stated = 100 * (result[f"{gas}_column_error"] / result[f"true_{gas}_column"]).values
        print(f"{label}, {gas} column: {off.round(2)}%, rms {np.sqrt(np.mean(off**2)):.2f}%; noise {noise.round(2)}%")
        print(f"  largest {abs(off).max():.1f}%, {sum(abs(off) > 10)} past 10%; median stated {np.median(stated):.1f}%")
    print(f"  flags {result['flag'].values}, iterations {result['iterations'].values}")


def thermal() -> None:
    for vertical in ("ten_levels", "five_layers"):
        report(vertical, retrieval.load("mopitt", vertical=vertical), scenes())
    report("5A, 5D, 7D", retrieval.load("mopitt", signals="operational"), scenes())
    method = retrieval.load("mopitt", signals="operational", column_sigma=0)
    report("5A, 5D, 7D with the operational prior", method, scenes())
    air = lblrt.standard_atmosphere("tropical")
    air = air.scaled("CO", 1.49e18 / lblrt.column_weights(air, "CO").sum())  # the real instrument's median
    ocean = lblrt.Scene(atmosphere=air, surface=lblrt.Surface(temperature_k=300.4, emissivity=0.98))
    print(f"Tropical night ocean: {method.retrieve(method.simulate(ocean))['CO_dofs'].item():.2f} degrees of freedom")


def img() -> None:
    report("IMG", retrieval.load("mopitt", instrument="dgc"), scenes())


def unseen() -> None:
    truths = random_scenes()
    for settings in ({}, {"column_sigma": 0}, {"signals": "operational"}, {"instrument": "dgc"}):
        report(str(settings or "defaults"), retrieval.load("mopitt", **settings), truths)


def solar(lines: Path) -> None:
    truths = scenes(sun=lblrt.Sun(zenith_deg=45), surface=lblrt.Surface(emissivity=0.7))
    report("D/A", retrieval.load("mopitt", signals="solar"), truths, lines=spectroscopy.read_lines(lines))


def scatter(count: int = 100) -> None:
    """Whole retrievals of truths drawn from the prior, with noise."""
    air = lblrt.standard_atmosphere("tropical").only("H2O", "CO2", "N2O", "CO")
    prior = lblrt.Scene(atmosphere=air, surface=lblrt.Surface(temperature_k=300, emissivity=0.95), layering=25)
    errors = {"temperature": None, "water_vapour": None, "line_strength": 0}
    method, rng, records = (
        retrieval.load("mopitt", scene=prior, emissivity_sigma=0.015, errors=errors),
        np.random.default_rng(0),
        [],
    )
    covariance = 0.3**2 * np.exp(-(((air.pressure_hpa - air.pressure_hpa[:, None]) / 100) ** 2)) + 0.4**2
    for seed in range(count):
        factor = np.exp(rng.multivariate_normal(np.zeros(len(covariance)), covariance))
        surface = lblrt.Surface(temperature_k=rng.normal(300, 5), emissivity=min(rng.normal(0.95, 0.015), 1))
        records.append(method.simulate(prior.replace(atmosphere=air.scaled("CO", factor), surface=surface), seed=seed))
    result = method.retrieve(xr.concat(records, "record"))
    for name in ("CO_column", "surface_temperature"):
        deviation = (result[name] - result[f"true_{name}"]) / result[f"{name}_error"]
        print(
            f"{name}: error / stated error has mean {deviation.mean():.2f} and standard deviation {deviation.std():.2f}"
        )
    print(f"Mean chi-square {result['chi_square'].mean():.2f}; {int((result['flag'] > 0).sum())} of {count} flagged")


def sfit4(case: Path, lines: Path) -> None:
    """SFIT4's CO test case from Ny-Ålesund: its matrices, and its spectrum."""

    def read(name: str, header: int, *shape: int) -> np.ndarray:
        with gzip.open(case / f"{name}.out.gz", "rt") as file:
            return np.array(file.read().split("\n", header)[-1].split(), float).reshape(shape)

    matrix, noise, spread = read("k", 3, 928, 147), 1 / read("seinv", 2, 928), read("sa", 3, 147, 147)
    fit = retrieval.optimal_estimation(lambda x: (matrix @ x, matrix), np.zeros(928), noise, np.zeros(147), spread)
    for ours, theirs in (
        (fit["gain"], read("g", 3, 147, 928)),
        (fit["covariance"], read("shat", 3, 147, 147)),
        (fit["averaging_kernel"][15:58, 15:58], read("ak", 2, 43, 43)),
    ):
        print(f"{ours.name}: within {abs(ours.values - theirs).max() / abs(theirs).max():.1e} of the largest entry")
    method = retrieval.load("ftir", atmosphere=case / "aprfs.table", solar_lines=case / "solar.dat.gz")
    fit = method.retrieve(method.read(case / "spectrum"), lines=lines)
    print(
        {
            name: fit[name].item()
            for name in (
                "CO_column",
                "residual_rms",
                "residual_rms_of_mean",
                "CO_dofs",
                "chi_square",
                "iterations",
                "flag",
            )
        }
    )


if __name__ == "__main__":
    studies: dict[str, Any] = {study.__name__: study for study in (thermal, img, unseen, solar, scatter, sfit4)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("paths", nargs="*", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("once", lblrt.LblrtWarning)
    studies[arguments.study](*arguments.paths)
