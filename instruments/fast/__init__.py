"""Fast models: an instrument's signals from a few weighted wavenumbers, trained against the line-by-line engine."""

from instruments.fast.building import fast_model
from instruments.fast.model import FastModel
from instruments.fast.training import Training

__all__ = ["FastModel", "Training", "fast_model"]
