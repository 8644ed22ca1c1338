"""What the retrievals of one uniform mixing ratio from a broadband and a difference signal share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

import lblrt
from instruments import SpectralInstrument
from instruments.parts.arguments import generator
from lblrt import Atmosphere, Layers, Scene
from lblrt.results import labelled
from lblrt_base.model import Array

PPBV = 1e-9
CO_NAME = "mole_fraction_of_carbon_monoxide_in_air"


def noisy(seen: xr.Dataset, seed: int | None) -> Array:
    """(view, channel): the signals of an observation, with its noise if there is a seed."""
    signals, noise = np.atleast_2d(seen["signal"].values, seen["noise"].values)
    return signals if seed is None else signals + noise * generator(seed).standard_normal(signals.shape)


def uniform_co(atmosphere: Atmosphere | Layers, co_ppbv: float) -> Layers:
    """The atmosphere's layers, with the same mixing ratio of CO in each."""
    layers = lblrt.to_layers(atmosphere)
    return layers.replace(columns=layers.columns | {"CO": co_ppbv * PPBV * layers.air_column})


def averaging_kernel(
    instrument: SpectralInstrument, scene: Scene, channels: Sequence[str], **options: Any
) -> tuple[xr.DataArray, dict[Any, Any]]:
    """(layer, channel): the retrieved mixing ratio's derivative by each layer's, for a scene of `uniform_co`.

    The first of ``channels`` is the broadband one, which the surface temperature is adjusted to match. The
    calculation's provenance is returned too.
    """
    seen = instrument.observe(scene, ["CO", "surface_temperature"], channels=channels, **options)
    per_co, per_kelvin = seen["jacobian_CO"].values, seen["jacobian_surface_temperature"].values
    response = per_co[:, 1:] - np.outer(per_co[:, 0], per_kelvin[1:] / per_kelvin[0])
    dimensions, values, attrs = labelled(
        ("layer", "channel"), response / response.sum(axis=0), "1", "retrieved CO per unit of the layer's mixing ratio"
    )
    layers = {name: seen[name].variable for name in ("bottom_km", "top_km", "layer_pressure_hpa")}
    return xr.DataArray(values, layers | {"channel": list(channels[1:])}, dimensions, attrs=attrs), seen.attrs
