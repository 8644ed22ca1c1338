"""Instruments: from a spectrum, or a scene, to signals with their noise."""

from instruments.base import SpectralInstrument
from instruments.parts.cells import Cell, Modulator
from instruments.parts.filters import Filter
from instruments.parts.noise import Noise
from instruments.radiometer import Radiometer, Signal
from instruments.registry import available, load

__all__ = [
    "Cell",
    "Filter",
    "Modulator",
    "Noise",
    "Radiometer",
    "Signal",
    "SpectralInstrument",
    "available",
    "load",
]
