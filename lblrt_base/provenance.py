"""What every result says about how it was made."""

import functools
import json
from pathlib import PurePath
from typing import Any

import numpy as np
from pydantic import BaseModel

FORMAT_VERSION = 1
"""The layout of results. A reader refuses a higher one."""
RESULT_KIND = "result_kind"
"""The attribute in which a result says what it is. A product that takes over attributes must stamp its own."""


@functools.cache
def lblrt_version() -> str:
    from importlib import metadata

    try:
        return metadata.version("lblrt")
    except metadata.PackageNotFoundError:
        return "unknown"


def stamp(**settings: Any) -> dict[str, str | int]:
    """Attributes that survive netCDF: the versions, and each setting as JSON (text stays as it is)."""
    versions: dict[str, str | int] = {
        "Conventions": "CF-1.11",
        "lblrt_version": lblrt_version(),
        "format_version": FORMAT_VERSION,
    }
    return versions | {
        name: value if isinstance(value, str) else json.dumps(value, default=_plain, ensure_ascii=False)
        for name, value in settings.items()
    }


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return dict(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(value)
    if isinstance(value, PurePath):
        return str(value)
    return getattr(value, "source", None) or str(value)
