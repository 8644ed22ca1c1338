"""Plain arguments of calls, which no model validates."""

from typing import Any

import numpy as np

from lblrt_base.errors import InputError
from lblrt_base.model import Array


def floats(value: Any) -> Array:
    """A masked value becomes NaN, where NumPy would give the fill value that lies under the mask."""
    return np.ma.filled(np.ma.asarray(value, dtype=float), np.nan)


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {seed!r}; give a whole number from 0, or None for no noise") from None
