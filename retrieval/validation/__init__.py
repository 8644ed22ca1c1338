"""Soundings against aircraft and ground profiles."""

from retrieval.processing.soundings import read_level2
from retrieval.validation.comparison import Comparison
from retrieval.validation.correlative import MeasuredProfile, read_profiles
from retrieval.validation.smoothing import smooth

__all__ = ["Comparison", "MeasuredProfile", "read_level2", "read_profiles", "smooth"]
