"""What may come with each record besides its signals, and what a simulated record says of its scene."""

from collections.abc import Collection
from typing import Any, Literal

import numpy as np

from lblrt import Atmosphere, Layers, Scene, column_weights
from lblrt.paths.sights import aim_of
from lblrt.results import Variables, labelled
from lblrt.stack.air import KM_PER_KELVIN, fraction, gases_of, knots
from lblrt.stack.scenes import Scenes
from lblrt_base.errors import InputError

NUMBERS = {
    "view_zenith_deg": "degree",
    "off_nadir_deg": "degree",
    "tangent_km": "km",
    "observer_km": "km",
    "solar_zenith_deg": "degree",
    "sun_distance_au": "",
    "sun_velocity_km_s": "",
    "surface_temperature_k": "K",
    "surface_pressure_hpa": "hPa",
    "surface_emissivity": "1",
}
"""The inputs that are numbers, with the units that a table's are converted to."""
AIMS = ("view_zenith_deg", "off_nadir_deg", "tangent_km")
LEVEL_UNITS = {"altitude_km": "km", "pressure_hpa": "hPa", "temperature_k": "K"}
Supplied = Literal["geometry", "meteorology", "surface"]

_HPA_PER_COLUMN = 4.717e-23  # the weight of one molecule of air on each cm²


def inputs_of(scene: Scene, supplied: Collection[Supplied], retrieved: Collection[str]) -> Variables:
    """The inputs that would come with one record of this scene. No profile that is retrieved is given away."""
    numbers: dict[str, Any] = {}
    variables: Variables = {}
    if "geometry" in supplied:
        aim, value = aim_of(scene)
        numbers["view_zenith_deg" if aim == "zenith_deg" else aim] = value
        numbers["observer_km"] = scene.view.observer_km
        if scene.sun:
            numbers |= {"solar_zenith_deg": scene.sun.zenith_deg, "sun_distance_au": scene.sun.distance_au}
    if "surface" in supplied:
        numbers["surface_temperature_k"] = scene.surface.temperature_k
        numbers["surface_emissivity"] = scene.surface.emissivity if np.isscalar(scene.surface.emissivity) else None
    if "meteorology" in supplied:
        if "temperature" in retrieved:
            raise InputError('"meteorology" would give away the temperature that is retrieved; take it out of supplied')
        air = scene.atmosphere if isinstance(scene.atmosphere, Atmosphere) else _as_levels(scene.atmosphere)
        for name, units in LEVEL_UNITS.items():
            variables[name] = labelled(("record", "level"), getattr(air, name)[None], units, name.rpartition("_")[0])
        if "H2O" in air.gases.keys() - set(retrieved):
            variables["H2O"] = labelled(("record", "level"), air.gases["H2O"][None], "mol/mol", "water vapour")
    for name, value in numbers.items():
        if value is not None:
            dimensions = ("record", "view")[: 1 + np.ndim(value)]
            variables[name] = labelled(dimensions, np.array([value]), NUMBERS[name] or "au", name.replace("_", " "))
    return variables


def _as_levels(layers: Layers) -> Atmosphere:
    """The ground, and then each layer's means, at hydrostatic heights."""
    ground_hpa = layers.pressure_hpa[0] + _HPA_PER_COLUMN * layers.air_column[0] / 2
    pressure = np.append(ground_hpa, layers.pressure_hpa)
    temperature = np.append(layers.bottom_temperature_k[0], layers.temperature_k)
    steps = KM_PER_KELVIN * (temperature[1:] + temperature[:-1]) / 2 * -np.diff(np.log(pressure))
    return Atmosphere(
        altitude_km=layers.bottom_km[0] + np.append(0, steps.cumsum()),
        pressure_hpa=pressure,
        temperature_k=temperature,
        gases={gas: np.pad(fraction(layers, gas), (1, 0), "edge") for gas in layers.columns},
    )


def truth_of(scene: Scene, retrieved: Collection[str]) -> Variables:
    """One record of what a retrieval should find, for its plot and summary."""
    air, along = scene.atmosphere, ("record", "true_level")
    altitude, pressure = knots(air)
    variables = {
        "true_altitude_km": labelled(along, altitude[None], "km", "height in the simulated scene"),
        "true_pressure_hpa": labelled(along, pressure[None], "hPa", "pressure in the simulated scene"),
    }
    for gas in sorted(gases_of(air).keys() & set(retrieved)):
        column = column_weights(air, gas, scene.layering, scene.top_km).sum(keepdims=True)
        variables[f"true_{gas}"] = labelled(along, fraction(air, gas)[None], "mol mol-1", f"true {gas}")
        variables[f"true_{gas}_column"] = labelled("record", column, "cm-2", f"true vertical column of {gas}")
    if "temperature" in retrieved:
        variables["true_temperature"] = labelled(along, air.temperature_k[None], "K", "true temperature")
    if "surface_temperature" in retrieved:
        ground = Scenes.of(scene).ground_k
        variables["true_surface_temperature"] = labelled("record", ground, "K", "true surface temperature")
    return variables
