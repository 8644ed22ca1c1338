"""How long work tells its caller where it stands."""

from collections.abc import Callable

Progress = Callable[[int, int], None]
"""Called on the caller's thread with (steps done, steps in all)."""
