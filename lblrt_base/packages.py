"""Three of our packages have common names, which a user's own file or another distribution can take."""

import importlib.util
from pathlib import Path

COMMON_NAMES = ("spectroscopy", "instruments", "retrieval")
OWN_PACKAGES = ("lblrt", "lblrt_base", *COMMON_NAMES)
_MARK = b"Part of lblrt."  # in the docstring of each


def hidden_package(name: str) -> str:
    """What hides our package of this name, and what to do. Empty if nothing does."""
    try:
        spec = importlib.util.find_spec(name)
        path = Path(spec.origin) if spec and spec.origin else None
        if path is None or _MARK in path.read_bytes():
            return ""
    except (ValueError, OSError):  # no file to judge by, as in a frozen program
        return ""
    problem = f"{path} hides lblrt's own package {name!r}"
    if path.parent.parent.name in ("site-packages", "dist-packages") and path.stem == "__init__":
        owner = "InstrumentKit" if name == "instruments" else "another package"
        return (
            f"{problem}. It is probably that of {owner}, which cannot share an environment with lblrt: give lblrt "
            "an environment of its own, or uninstall the other and then reinstall lblrt"
        )
    return f"{problem}; rename {path.parent if path.stem == '__init__' else path.name}, or work in another folder"


def require_own(*names: str) -> None:
    for name in names:
        if problem := hidden_package(name):
            raise ImportError(problem, name=name)
