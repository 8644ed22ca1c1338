"""Instruments: from a spectrum, or a scene, to signals with their noise.

Part of lblrt.
"""

from instruments import _moved  # noqa: F401
from instruments.dgc import DigitalCorrelation
from instruments.kinds.base import SpectralInstrument
from instruments.kinds.interferometer import Interferometer
from instruments.kinds.radiometer import Radiometer, Signal
from instruments.kinds.slit_spectrometer import SlitSpectrometer
from instruments.kinds.spectrometer import Window
from instruments.loading import load
from instruments.parts.cells import Cell, Modulator
from instruments.parts.filters import Filter
from instruments.parts.noise import Noise
from instruments.parts.slits import Slit
from instruments.registry import available, register_instrument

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
    "register_instrument",
]
