"""A user's arrays, as scenes."""

from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from lblrt import Scene, Spectrum, Surface, standard_atmosphere
from lblrt.atmosphere.given_gases import as_mole_fractions
from lblrt.atmosphere.interpolation import Between
from lblrt.stack.air import StackedAir
from lblrt.stack.scenes import Scenes
from lblrt_base.arguments import in_our_units
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.limits import LAYERS
from lblrt_base.model import Array
from spectroscopy import canonical_gas

_RENAMED = {"zenith_deg": "view_zenith_deg", "emissivity": "surface_emissivity"}


class Conditions(TypedDict, total=False):
    """Each is one number for all records, or one for each. Left out, they are as in a `Scene`."""

    surface_temperature_k: ArrayLike | None
    surface_pressure_hpa: ArrayLike | None
    """Of high ground: the levels below it are not used."""
    emissivity: ArrayLike | Spectrum
    zenith_deg: ArrayLike
    observer_km: ArrayLike | None
    solar_zenith_deg: ArrayLike | None
    sun_distance_au: ArrayLike
    cloud_top_km: ArrayLike | None
    """NaN where there is none."""
    cloud_fraction: ArrayLike
    cloud_emissivity: ArrayLike


def scenes_of(
    profiles: Mapping[str, ArrayLike], gases: Mapping[str, ArrayLike], conditions: Mapping[str, Any]
) -> Scenes:
    """Faults of shape are errors. Those of values are left to be flagged, record by record."""
    if unknown := conditions.keys() - Conditions.__annotations__.keys():
        raise InputError(unknown_name("argument", min(unknown), Conditions.__annotations__))
    given = {name: value for name, value in conditions.items() if value is not None}
    surface = (
        Surface(emissivity=given.pop("emissivity")) if isinstance(given.get("emissivity"), Spectrum) else Surface()
    )
    air = {name: _numbers(name, values, (1, 2)) for name, values in profiles.items()}
    gases = as_mole_fractions(gases)
    fractions = {canonical_gas(gas): _numbers(gas, values, (0, 1, 2)) for gas, values in gases.items()}
    if len(fractions) < len(gases):
        raise InputError("a gas is given twice; keep one")
    numbers = {name: _numbers(name, values, (0, 1)) for name, values in given.items()}
    levels = _common("levels", {name: values.shape[-1] for name, values in (air | fractions).items() if values.ndim})
    counts = {name: len(values) for name, values in (air | fractions).items() if values.ndim == 2}
    count = _common("records", counts | {name: values.size for name, values in numbers.items() if values.ndim})
    LAYERS.check(levels)
    if levels < 2 or not count:
        raise InputError("give at least one record, and at least two levels on the last axis of each profile")
    if "cloud_top_km" in numbers:
        numbers["cloud_fraction"] = np.where(np.isnan(numbers["cloud_top_km"]), 0, numbers.get("cloud_fraction", 1))
    numbers = {_RENAMED.get(name, name): np.broadcast_to(values, count) for name, values in numbers.items()}
    ground_km = None
    if (surface_hpa := numbers.pop("surface_pressure_hpa", None)) is not None:
        ground_km = _height_at(surface_hpa, air["pressure_hpa"], air["altitude_km"])
    stacked = StackedAir(**air, gases=fractions).map(lambda values: np.broadcast_to(values, (count, levels)))  # type: ignore[arg-type]
    # The shared scene's air only says that these are levels.
    return Scenes(
        Scene(atmosphere=standard_atmosphere().only(), surface=surface), stacked, numbers, ground_km=ground_km
    )


def _numbers(name: str, values: ArrayLike, dimensions: tuple[int, ...]) -> Array:
    values = in_our_units(values, name)
    try:
        array: Array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers") from None
    if array.ndim not in dimensions:
        shapes = "(level,) or (record, level)" if 2 in dimensions else "one number, or (record,)"
        raise InputError(f"{name} has shape {array.shape}; give {shapes}")
    return array


def _common(what: str, sizes: Mapping[str, int]) -> int:
    if len(set(sizes.values())) > 1:
        raise InputError(
            f"the numbers of {what} differ: {', '.join(f'{name} has {size}' for name, size in sizes.items())}"
        )
    return next(iter(sizes.values()), 1)


def _height_at(surface_hpa: Array, pressure_hpa: Array, altitude_km: Array) -> Array:
    """NaN under the lowest level."""
    shape = surface_hpa.size, altitude_km.shape[-1]
    with np.errstate(all="ignore"):
        known = np.broadcast_to(-np.log(pressure_hpa), shape)
        height = Between(-np.log(surface_hpa)[:, None], known).linear(np.broadcast_to(altitude_km, shape))[:, 0]
    return np.where(surface_hpa <= pressure_hpa[..., 0] * (1 + 1e-6), height, np.nan)
