"""Instruments: from a spectrum, or a scene, to signals with their noise.

Part of lblrt.
"""

from instruments.base import SpectralInstrument
from instruments.digital import DigitalCorrelation
from instruments.interferometer import Interferometer
from instruments.parts.cells import Cell, Modulator
from instruments.parts.filters import Filter
from instruments.parts.noise import Noise
from instruments.parts.slits import Slit
from instruments.radiometer import Radiometer, Signal
from instruments.registry import available, load
from instruments.slit_spectrometer import SlitSpectrometer
from instruments.spectrometer import Window

__all__ = [
    "Cell",
    "DigitalCorrelation",
    "Filter",
    "Interferometer",
    "Modulator",
    "Noise",
    "Radiometer",
    "Signal",
    "Slit",
    "SlitSpectrometer",
    "SpectralInstrument",
    "Window",
    "available",
    "load",
]
