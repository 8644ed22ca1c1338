"""Between an image's profiles and the engine. An image's tangent heights are straight; the engine's are refracted."""

from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from instruments import SpectralInstrument, load
from instruments.parts.response import resolved
from lblrt import Limb, Options, Scene
from lblrt.paths.column import build_column
from lblrt.paths.rays import Shells
from lblrt.results import labelled
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from retrieval.limb_image.strips import require
from spectroscopy.smooth.rayleigh import refractivity_of_air

_TABLE_HEIGHTS = 4001


def nominal_profile(
    instrument: Any, scene: Scene, tangent_km: ArrayLike, *, channel: str | None = None, **options: Unpack[Options]
) -> xr.DataArray:
    """A radiometer channel's signal at tangent heights without refraction, as an image's registration gives them.

    Args:
        instrument: The radiometer that stands for the camera.
        scene: The air.
        tangent_km: The heights, in km.
        channel: The radiometer's channel, if it has several.
        **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
    """
    instrument, options = load(instrument), resolved(options)
    label, wavenumber = _one_channel(instrument, channel, options)
    heights = np.array(tangent_km, dtype=float, ndmin=1)
    view = scene.view if isinstance(scene.view, Limb) else Limb(tangent_km=0)
    scene = scene.replace(view=view.replace(tangent_km=_refracted(scene, heights, wavenumber)))
    seen = instrument.observe(scene, channels=label, **options)
    coordinate = labelled("tangent_km", heights, "km", "tangent height without refraction")
    attrs = seen.attrs | {"units": seen["signal"].attrs["units"], "long_name": "nominal radiance"}
    attrs |= {"result_kind": "limb_radiance"}
    return xr.DataArray(seen["signal"].values[:, 0], {"tangent_km": coordinate}, ["tangent_km"], "radiance", attrs)


def limb_scan(
    binned: xr.Dataset,
    instrument: Any,
    scene: Scene,
    *,
    channel: str | None = None,
    relative_error: float = 0.002,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Measurements for a retriever: a record for each image and strip, and a view for each bin that all of them fill.

    Args:
        binned: As `bin_profiles` gives them. Choose the heights first, as in ``binned.sel(bin=slice(12, 45))``.
        instrument: The radiometer that stands for the camera.
        scene: Rays are refracted in its atmosphere.
        channel: The radiometer's channel, if it has several.
        relative_error: A share of the signal, added to the noise in quadrature. It allows for each bin being one ray at
            its pixels' mean height. The default suits bins of 1 km.
        **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
    """
    require(binned, "bin", "bin_profiles")
    if not 0 <= relative_error < 1:
        raise InputError(f"relative_error is {relative_error:g}; give a fraction from 0 to 1")
    label, wavenumber = _one_channel(load(instrument), channel, resolved(options))
    others = [name for name in binned["radiance"].dims if name != "bin"]
    records = binned.stack(record=others).reset_index("record") if others else binned.expand_dims("record")
    records = records[["radiance", "noise", "tangent_km"]].dropna("bin").transpose("record", "bin")
    if not records.sizes["bin"]:
        raise InputError("no bin has a value in every profile; choose images that overlap, or a larger step")
    signal, units = records["radiance"].values[..., None], binned["radiance"].attrs.get("units", "")
    noise = np.hypot(records["noise"].values[..., None], relative_error * signal)
    heights, along = _refracted(scene, records["tangent_km"].values, wavenumber), ("record", "view", "channel")
    variables = {
        "signal": labelled(along, signal, units, "binned radiance"),
        "noise": labelled(along, noise, units, "standard deviation of the signal's noise"),
        "tangent_km": labelled(along[:2], heights, "km", "lowest height of the refracted ray"),
    }
    names = {name: values.variable for name, values in records.coords.items() if values.dims == ("record",)}
    return xr.Dataset(variables, names | {"channel": [label]}, binned.attrs).assign_attrs(result_kind="measurements")


def _one_channel(instrument: Any, channel: str | None, options: Options) -> tuple[Any, float]:
    """Its label, and the middle of its band."""
    if not isinstance(instrument, SpectralInstrument):
        raise InputError("this instrument has no spectral response; describe the imager's filter as a radiometer")
    response = instrument.response(channel, **options)
    if response.channels.size != 1:
        raise InputError(f"the instrument has {response.channels.size} channels; name the image's with channel=")
    grid = response.bands[0].grid
    return response.channels.item(), (grid.start + grid.stop) / 2


def _refracted(scene: Scene, straight_km: Array, wavenumber: float) -> Array:
    """By Bouguer's rule, n r at a ray's lowest point is the radius of its straight tangent point."""
    column = build_column(scene.atmosphere, scene.layering, scene.top_km)
    shells = Shells(column, scene.earth_radius_km, float(refractivity_of_air(wavenumber)) * scene.refraction)
    lowest = np.linspace(column.edges_km[0], column.edges_km[-1], _TABLE_HEIGHTS)
    straight = shells.horizon(lowest) - scene.earth_radius_km
    ducts = np.flatnonzero(np.diff(straight) <= 0)
    if ducts.size:  # the table is single-valued only above the highest duct
        lowest, straight = lowest[ducts[-1] + 1 :], straight[ducts[-1] + 1 :]
    if not (straight_km >= straight[0]).all():
        raise InputError(
            f"a ray aimed at {np.min(straight_km):g} km bends into the ground; keep above {straight[0]:.2f} km"
        )
    return straight_km - np.interp(straight_km, straight, straight - lowest, right=0)
