"""The Spin-Scan Ozone Imager of Dynamics Explorer 1 (Bressette, Keating and Young, NASA TP-2723)."""

from instruments.soi.filters import UvFilter
from instruments.soi.imager import Soi
from instruments.soi.photometer import Conversion, Photometer

__all__ = ["Conversion", "Photometer", "Soi", "UvFilter"]
