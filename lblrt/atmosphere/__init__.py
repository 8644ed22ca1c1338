"""The air: on levels or in layers, the standard six, and the checks that they share."""

from lblrt.atmosphere.levels import Atmosphere

__all__ = ["Atmosphere"]  # old pickles look for it here
