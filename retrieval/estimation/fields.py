"""The names of what an unknown can change, besides a gas."""

TEMPERATURE, SURFACE_TEMPERATURE, EMISSIVITY = "temperature", "surface_temperature", "emissivity"
SUN_VELOCITY = "sun_velocity"
SHIFT, BASELINE, OFFSET = "shift", "baseline", "offset"
NUISANCES = (SHIFT, BASELINE, OFFSET)
"""These change the signals, and not the scene."""
ON_SURFACE = (SURFACE_TEMPERATURE, EMISSIVITY)


def is_gas(field: str) -> bool:
    return field not in (TEMPERATURE, *ON_SURFACE, SUN_VELOCITY, *NUISANCES)
