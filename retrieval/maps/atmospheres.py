"""The nine model atmospheres of the MAPS data reduction (the paper's figure 13)."""

import functools
from typing import Any

import numpy as np

from instruments.maps.radiometer import NOMINAL_CO
from lblrt import Atmosphere, Layers, standard_atmosphere, to_layers
from lblrt.atmosphere.levels import log_linear
from lblrt_base.model import Array

# Surface temperature (K), and the tropopause's temperature (K) and height (km).
MODELS = {
    "A": (280.0, 215.0, 10.2),
    "B": (282.5, 215.0, 10.3),
    "C": (285.0, 215.0, 10.4),
    "D": (290.0, 213.0, 13.8),
    "E": (295.0, 210.0, 13.8),
    "F": (299.0, 204.0, 16.5),
    "G": (302.5, 200.0, 16.8),
    "H": (306.0, 200.0, 17.1),
    "I": (310.0, 190.0, 17.5),
}
_LAPSE_K_PER_KM = 6.5
_STANDARD_FROM_KM, _TOP_KM = 25.0, 70.0
_HYDROSTATIC_K_PER_KM = 34.163  # g M / R
_STRATOSPHERIC_WATER = 4e-6


@functools.cache
def model_atmospheres() -> tuple[Atmosphere, ...]:
    """Coldest first. The paper prints neither its water nor its ozone: docs/instruments/maps.md gives ours."""
    return tuple(_model(name, *values) for name, values in MODELS.items())


def _model(name: str, surface_k: float, tropopause_k: float, tropopause_km: float) -> Atmosphere:
    standard = standard_atmosphere("us_standard")
    height = np.union1d(standard.altitude_km[standard.altitude_km <= _TOP_KM], [tropopause_km])
    standard = standard.at(height)
    # In some models the lapse rate reaches the tropopause's temperature below its height; the air is then isothermal.
    temperature = np.maximum(surface_k - _LAPSE_K_PER_KM * height, tropopause_k)
    upper = height >= _STANDARD_FROM_KM
    joined = np.interp(height, [tropopause_km, *height[upper]], [tropopause_k, *standard.temperature_k[upper]])
    temperature = np.where(height < tropopause_km, temperature, joined)
    thickness = _HYDROSTATIC_K_PER_KM * np.diff(height) / ((temperature[1:] + temperature[:-1]) / 2)
    pressure = standard.pressure_hpa[0] * np.exp(-np.append(0, np.cumsum(thickness)))
    return Atmosphere(
        altitude_km=height,
        pressure_hpa=pressure,
        temperature_k=temperature,
        gases=_gases(pressure, temperature),
        source=f"MAPS model {name}",
    )


def with_model_gases(atmosphere: Atmosphere | Layers) -> Layers:
    """This pressure and temperature, with gases by the rules of the model atmospheres."""
    layers = to_layers(atmosphere)
    fractions = _gases(layers.pressure_hpa, layers.temperature_k)
    return layers.replace(columns={gas: fraction * layers.air_column for gas, fraction in fractions.items()})


def _gases(pressure_hpa: Array, temperature_k: Array) -> dict[str, Any]:
    standard = standard_atmosphere("us_standard")
    height, standard_height = -np.log(pressure_hpa), -np.log(standard.pressure_hpa)
    ozone, nitrous_oxide = (log_linear(height, standard_height, standard.gases[gas]) for gas in ("O3", "N2O"))
    # Manabe and Wetherald (1967): relative humidity is 77% at the ground and falls in step with pressure.
    humidity = 0.77 * (pressure_hpa / standard.pressure_hpa[0] - 0.02) / 0.98
    return {
        "H2O": np.maximum(humidity * _saturation_hpa(temperature_k) / pressure_hpa, _STRATOSPHERIC_WATER),
        "CO2": 330e-6,
        "O3": ozone,
        "N2O": nitrous_oxide * 280e-9 / standard.gases["N2O"][0],
        "CO": NOMINAL_CO,
    }


def _saturation_hpa(temperature_k: Array) -> Array:
    """Over water: the Magnus formula."""
    celsius = temperature_k - 273.15
    return 6.112 * np.exp(17.62 * celsius / (243.12 + celsius))
