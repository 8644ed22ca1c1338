"""Warnings that point at the user's own line."""

import sys
import warnings

_OWN_PACKAGES = ("instruments", "retrieval")


def warn(text: str, category: type[Warning]) -> None:
    """Python shows a warning that is repeated from one line only once."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_PACKAGES:
        level, frame = level + 1, frame.f_back
    warnings.warn(text, category, stacklevel=level)
