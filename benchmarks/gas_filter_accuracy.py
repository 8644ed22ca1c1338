"""The accuracy of the MAPS and MicroMAPS retrievals on simulated scenes.

python benchmarks/gas_filter_accuracy.py maps|micromaps [--scenes N] [--lines FOLDER]
"""

import argparse
import warnings
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

import lblrt
from retrieval.maps import MapsRetriever
from retrieval.micromaps import MicroMapsRetriever

CLIMATES = ("tropical", "midlatitude_summer", "us_standard", "subarctic_summer")


def weather(number: int, random: np.random.Generator) -> lblrt.Atmosphere:
    """An AFGL atmosphere, 2 K warmer or colder overall and again at five heights, with other water and uniform CO."""
    air = lblrt.standard_atmosphere(CLIMATES[number % len(CLIMATES)])
    change = np.interp(air.altitude_km, [0, 3, 7, 12, 20], random.normal(0, 2, 5)) + random.normal(0, 2)
    air = air.replace(temperature_k=air.temperature_k + change).scaled("H2O", random.uniform(0.5, 1.3))
    return air.with_gas("CO", random.uniform(40e-9, 200e-9))


def scene(air: lblrt.Atmosphere, warmer_k: float, emissivity: float, **more: Any) -> lblrt.Scene:
    surface = lblrt.Surface(temperature_k=air.temperature_k[0] + warmer_k, emissivity=emissivity)
    return lblrt.Scene(atmosphere=air, surface=surface, **more)


def report(label: str, errors: Any) -> None:
    bias, rms, worst = np.nanmean(errors, 0), np.sqrt(np.nanmean(np.square(errors), 0)), np.nanmax(np.abs(errors), 0)
    print(f"{label}: bias {bias.round(3)}, rms {rms.round(3)}, worst {worst.round(3)}")


def maps(count: int, options: Any) -> None:
    random, retriever, records, truth, by_equation = np.random.default_rng(7), MapsRetriever(), [], [], []
    for number in range(count):
        air = weather(number, random)
        surface = random.uniform([-3, 0.97], [3, 0.99]) if number % 3 else random.uniform([-5, 0.85], [15, 0.92])
        sun = lblrt.Sun(zenith_deg=random.uniform(0, 150))
        records.append(retriever.simulate(scene(air, *surface, sun=sun), **options))
        by_equation.append(retriever.instrument.weighted_temperatures(air, **options))
        truth.append([air.gases["CO"][0] * 1e9])
    tape, (high, low) = xr.concat(records, "record"), np.transpose(by_equation)
    for label, own in (("matched", tape), ("equation 12", tape.assign(DNSFT=("record", high), DNPSFT=("record", low)))):
        result = retriever.retrieve(own, **options)
        report(f"{label}, CO of DV and DVP (%)", 100 * (result["co_ppbv"].values / truth - 1))
        print("  flagged:", dict(Counter(result["reason"].values[result["flag"].values != 0])))


def micromaps(count: int, options: Any) -> None:
    random, rows = np.random.default_rng(7), []
    for number in range(count):
        air = weather(number, random)
        truth = scene(air, random.uniform(-3, 3), 0.98, view=lblrt.Nadir(observer_km=random.uniform(12, 17)))
        retriever = MicroMapsRetriever(simulation={"chopper_k": [random.uniform(252, 298)]})
        counts = retriever.simulate(truth, **options)
        # A radiosonde's errors: 0.3 K and 5% of the water, the same at all heights.
        sonde = air.replace(temperature_k=air.temperature_k + random.normal(0, 0.3))
        sonde = sonde.scaled("H2O", random.normal(1, 0.05))
        for assumed in (air, sonde, "us_standard"):
            found = retriever.replace(atmosphere=assumed).retrieve(counts, **options).isel(record=0)
            kelvin = found["surface_temperature_k"].item() - truth.surface.temperature_k
            rows.append([kelvin, 100 * (found["co_ppbv"] * 1e-9 / air.gases["CO"][0] - 1), found["flag"] != 0])
    labels = ("true atmosphere", "sounding with errors", "US standard assumed")
    for label, own in zip(labels, np.reshape(np.array(rows, float), (count, 3, 3)).swapaxes(0, 1), strict=True):
        report(f"{label} ({own[:, 2].sum():.0f} flagged), surface (K) and CO (%)", own[:, :2])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instrument", choices=("maps", "micromaps"))
    parser.add_argument("--scenes", type=int, default=60)
    parser.add_argument("--lines", help="line files; left out, the catalogue and the bundled lines")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lblrt.MissingPhysicsWarning)
    run = maps if arguments.instrument == "maps" else micromaps
    run(arguments.scenes, lblrt.Physics(lines=arguments.lines).options())
