"""MAPS, the gas filter radiometer that measured CO from the Space Shuttle, and its tapes."""

from instruments.maps.calibration import Calibration
from instruments.maps.radiometer import Maps
from instruments.maps.tape import read_tape, write_tape

__all__ = ["Calibration", "Maps", "read_tape", "write_tape"]
