"""A day of MOPITT soundings, from netCDF to netCDF: python -m benchmarks.day [--records 10000 100000]

Each sounding has its own temperature and water profiles, CO, surface, ground pressure, angle and Sun, and noise. It is
retrieved from 5A, 5D and 7D on ten levels, with kernels and an error budget. Each size runs in a new process; its time
includes starting that and writing the result, and its memory is the sum over all its processes. It needs psutil.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import instruments
import lblrt
import retrieval
from instruments.fast import FastModel
from lblrt.atmosphere.standard import STANDARD_NAMES
from lblrt.threads import default_threads
from retrieval.batches import observe_many, retrieve_many

DAY = 240_000
GASES, LEVELS = ("H2O", "CO2", "N2O", "CO"), 31  # to 37.5 km
LEVEL_2 = [f"CO{ending}" for ending in ("", "_error", "_prior", "_kernel", "_pressure_hpa", "_top_hpa", "_dofs")]
LEVEL_2 += ["CO_column", "CO_column_error", "CO_column_error_budget", "CO_column_prior", "surface_temperature"]


def prior_scene() -> lblrt.Scene:
    air = lblrt.standard_atmosphere("us_standard").only(*GASES)
    return lblrt.Scene(atmosphere=air, surface=lblrt.Surface(emissivity=0.97))


def measured(model: FastModel, rows: range) -> xr.Dataset:
    count, random = len(rows), np.random.default_rng(rows.start)
    airs = [lblrt.standard_atmosphere(name) for name in STANDARD_NAMES]
    climate, along = random.integers(len(airs), size=count), ("record", "level")

    def profiles(name: str) -> np.ndarray:
        return np.array([(air.gases[name] if name in GASES else getattr(air, name))[:LEVELS] for air in airs])[climate]

    def waves(size: float) -> np.ndarray:
        return size * random.normal(size=(count, 3)) @ np.cos(np.outer([0, 0.2, 0.5], np.arange(LEVELS))) / 2**0.5

    temperature, pressure, fraction = (
        profiles("temperature_k") + waves(3),
        profiles("pressure_hpa"),
        {"units": "mol/mol"},
    )
    ground = np.where(random.random(count) < 0.2, random.uniform(700, 1000, count), pressure[:, 0])
    skin = temperature[np.arange(count), np.abs(pressure - ground[:, None]).argmin(axis=1)] + random.normal(2, 3, count)
    known = xr.Dataset(
        {
            "altitude_km": (along, profiles("altitude_km")),
            "pressure_hpa": (along, pressure),
            "temperature_k": (along, temperature),
            "H2O": (along, profiles("H2O") * np.exp(waves(0.2)), fraction),
            "surface_pressure_hpa": ("record", ground),
            "surface_temperature_k": ("record", skin),
            "view_zenith_deg": ("record", random.uniform(0, 27, count)),
            "solar_zenith_deg": ("record", random.uniform(20, 160, count)),
        }
    )
    truth = known.assign(
        CO=(along, profiles("CO") * np.exp(waves(0.25)), fraction),
        surface_temperature_k=("record", skin + random.normal(0, 2, count)),
        surface_emissivity=("record", random.uniform(0.94, 0.99, count)),
    )
    seen = observe_many(model, truth, scene=prior_scene(), chunk_size=count, workers=1).reset_coords(drop=True)
    signal = seen["signal"] + seen["noise"] * random.standard_normal(seen["signal"].shape)
    return known.assign(signal=signal.assign_attrs(seen["signal"].attrs), noise=seen["noise"])


def prepare(folder: Path, sizes: list[int]) -> None:
    if not (folder / "model.h5").exists():
        instruments.load("mopitt").fast_model(channels=["5A", "5D", "7D"]).save(folder / "model.h5")
    model = FastModel.load(folder / "model.h5")
    for size in sizes:
        if not (path := folder / f"measured_{size}.nc").exists():
            lblrt.run_batch(lambda rows: measured(model, rows), size, path, stacked=True, chunk_size=2000).close()


def retrieve(folder: Path, size: int) -> None:
    model = FastModel.load(folder / "model.h5")
    retriever = retrieval.load("mopitt", instrument=model, signals="operational", scene=prior_scene())
    files = folder / f"measured_{size}.nc", folder / f"level2_{size}.nc"
    with retrieve_many(retriever, *files, keep=LEVEL_2, workers=default_threads(), restart=True) as result:
        print((result["flag"] == 0).mean().item())


def watch(folder: Path, size: int) -> tuple[float, float, float]:
    """Seconds, the peak of resident bytes, and the share of good soundings."""
    command = [sys.executable, "-m", "benchmarks.day", "--folder", str(folder), "--child", "--records", str(size)]
    started, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        while child.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(one.memory_info().rss for one in [child, *child.children()]))
            time.sleep(0.1)
        if child.returncode:
            sys.exit(f"the retrieval of {size:,} soundings failed")
        return time.perf_counter() - started, peak, float(child.stdout.read())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, nargs="+", default=[10_000, 100_000, DAY])
    parser.add_argument("--folder", type=Path, help="keeps the model and the inputs for the next run")
    parser.add_argument("--prepare", action="store_true", help="only make those")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lblrt.MissingPhysicsWarning)  # truth and retrieval lack the same lines
    if arguments.child:
        retrieve(arguments.folder, *arguments.records)
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        prepare(folder, arguments.records)
        if arguments.prepare:
            return
        print(f"{default_threads()} cores\n| Soundings | Time | A second | Peak memory | Good |\n|---|---|---|---|---|")
        watch(folder, min(arguments.records))  # so that no timed run compiles kernels
        for size in sorted(arguments.records):
            seconds, peak, good = watch(folder, size)
            print(
                f"| {size:,} | {seconds:.1f} s | {size / seconds:,.0f} | {peak / 1e6:,.0f} MB | {good:.1%} |",
                flush=True,
            )
    if 50_000 <= size != DAY:  # a smaller run is mostly start-up
        print(f"At that rate a day of {DAY:,} takes {DAY * seconds / size:,.0f} s.")


if __name__ == "__main__":
    main()
