"""``lblrt simulate`` with an instrument."""

import json
from collections.abc import Sequence

import xarray as xr

import lblrt
from instruments import SpectralInstrument
from instruments.kinds.correlation import optics_of
from instruments.maps import Maps
from lblrt_base.errors import InputError
from lblrt_cli.console import printable

_MOST_PRINTED = 40


def check_instrument(instrument: object) -> None:
    if not isinstance(instrument, SpectralInstrument):
        raise InputError("this instrument does not observe line-by-line scenes; simulate it with `lblrt retrieve`")


def observe(
    instrument: SpectralInstrument,
    scene: lblrt.Scene,
    jacobians: Sequence[str],
    weighting_functions: bool,
    options: lblrt.Options,
) -> xr.Dataset:
    """A radiometer's few channels always get weighting functions, and Jacobians for the gases in their cells."""
    optics = optics_of(instrument)
    if optics is None:
        return instrument.observe(scene, jacobians, weighting_functions=weighting_functions, **options)
    air, layout = scene.atmosphere, optics.layout()
    present = air.columns if isinstance(air, lblrt.Layers) else air.gases
    labels = instrument.response(scene=scene, **options).channels
    in_cells = set[str]().union(*(layout[label].gases for label in labels))
    gases = sorted(in_cells & present.keys())
    result = instrument.observe(scene, [*jacobians, *gases], weighting_functions=True, **options)
    if isinstance(instrument, Maps) and "CO" in gases and isinstance(scene.view, lblrt.Nadir) and not scene.cloud:
        functions = instrument.signal_functions(scene, **(options | lblrt.Options(progress=None)))
        for name, variable in functions.rename(channel="difference_channel").reset_coords(drop=True).items():
            result[name] = variable
    return result


def summary(result: xr.Dataset) -> list[str]:
    """A few signals as lines of text, and the channels that were left out."""
    signal, lines = result["signal"], []
    if signal.ndim == 1 and signal.size <= _MOST_PRINTED:
        rows = zip(result["channel"].values.astype(str), signal.values, result["noise"].values, strict=True)
        lines = [f"{label:>8}  {value:12.6g} ± {noise:.2g} {signal.attrs['units']}" for label, value, noise in rows]
    left_out = json.loads(result.attrs["left_out"])
    for reason in dict.fromkeys(left_out.values()):
        lines.append(f"Left out {', '.join(label for label in left_out if left_out[label] == reason)}: {reason}")
    return [printable(line) for line in lines]
