"""A fast model against line-by-line, on scenes that it did not train on: python -m benchmarks.fast_accuracy mopitt

The six AFGL atmospheres, which seed the training, and any files that you give are seen at up to 45°, with CO from 0.3
to 4 times theirs, over three surfaces, by day and night. The exit status is 1 if a target is missed.
"""

import argparse
import itertools
import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

import instruments
import lblrt
import spectroscopy
from instruments.fast import FastModel
from instruments.mopitt import THERMAL
from lblrt.atmosphere.standard import STANDARD_NAMES

JACOBIANS = ["CO", "H2O", "temperature", "surface_temperature", "emissivity"]
JACOBIAN_TARGET = 0.02


def scenes(atmospheres: list[lblrt.Atmosphere], each: int) -> Iterator[lblrt.Scene]:
    factors, angles = itertools.cycle([0.3, 4, 1, 2]), itertools.cycle([45, 0, 20, 45, 0])
    emissivities, suns = itertools.cycle([1, 0.98, 0.9]), itertools.cycle([None] * 5 + [lblrt.Sun(zenith_deg=40)] * 2)
    for air, _ in itertools.product(atmospheres, range(each)):
        yield lblrt.Scene(
            atmosphere=air.scaled("CO", next(factors)),
            view=lblrt.Nadir(zenith_deg=next(angles)),
            surface=lblrt.Surface(emissivity=next(emissivities)),
            sun=next(suns),
        )


def errors(model: FastModel, scene: lblrt.Scene, options: lblrt.Options) -> xr.Dataset:
    """Of each channel: relative for the signal, and over its peak for a Jacobian."""
    exact = model.instrument.observe(scene, JACOBIANS, channels=model.channels.tolist(), **options)
    exact = exact[["signal", *(f"jacobian_{name}" for name in JACOBIANS)]]
    wrong = abs(model.observe(scene, JACOBIANS)[list(exact)] - exact)
    return (wrong.max("level") / abs(exact).max("level")).reset_coords(drop=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instrument", help="a name or a file; of MOPITT, the thermal channels are taken")
    parser.add_argument("atmospheres", nargs="*", help="files; what they lack comes from the US standard atmosphere")
    parser.add_argument("--lines", help="a folder of line files")
    parser.add_argument("--cached", action="store_true", help="use or keep the model on disk")
    given = parser.parse_args()
    warnings.simplefilter("ignore", lblrt.MissingPhysicsWarning)  # both sides lack the same lines
    options = lblrt.Options(lines=spectroscopy.read_lines(given.lines) if given.lines else None)
    channels = THERMAL if given.instrument == "mopitt" else None
    start = time.process_time()
    model = instruments.load(given.instrument).fast_model(channels=channels, cache=given.cached, **options)
    print(f"{model.source}, made in {time.process_time() - start:.0f} s of CPU. Errors in %. Its own check:")
    print((100 * model.errors).to_dataframe().T.round(3).to_string())
    own = [lblrt.read_atmosphere(path).filled("us_standard").extended("us_standard") for path in given.atmospheres]
    groups = {"AFGL": scenes(list(map(lblrt.standard_atmosphere, STANDARD_NAMES)), 2)}
    groups |= {"Your files": scenes(own, 4)} if own else {}
    met = True
    for name, group in groups.items():
        worst = xr.concat([errors(model, scene, options) for scene in group], "scene").max("scene", skipna=False)
        print(f"{name}, at worst:", (100 * worst).to_dataframe().T.round(3).to_string(), sep="\n", flush=True)
        met &= bool(np.all(worst["signal"] <= model.errors["tolerance"]))
        met &= bool(np.all(worst.drop_vars("signal").to_dataarray() <= JACOBIAN_TARGET))
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
