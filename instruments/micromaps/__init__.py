"""MicroMAPS, the airborne gas filter radiometer with a chopper wheel of cells."""

from instruments.micromaps.radiometer import MicroMaps

__all__ = ["MicroMaps"]
