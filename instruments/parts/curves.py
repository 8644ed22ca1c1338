"""Measured curves as fields, and their integrals."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BeforeValidator, ValidationInfo

from lblrt import Spectrum
from lblrt_base.model import Array, locate


def from_file(*columns: str, schema: Any = str | Spectrum) -> BeforeValidator:
    """Let a Spectrum field take a table file. It is read at once, so the model holds the numbers."""

    def read(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str | os.PathLike):
            return Spectrum.read(locate(Path(value), info), *columns)
        return Spectrum.model_validate(value) if isinstance(value, Mapping) else value

    return BeforeValidator(read, json_schema_input_type=schema)


def area_below(nodes: Array, values: Array, limit: Array) -> Array:
    """The exact integral up to each limit of a curve that is linear between its nodes and zero outside them."""
    areas = np.concatenate([[0.0], np.cumsum(np.diff(nodes) * (values[1:] + values[:-1]) / 2)])
    inside = np.clip(limit, nodes[0], nodes[-1])
    left = np.minimum(nodes.searchsorted(inside, side="right") - 1, nodes.size - 2)
    return areas[left] + (inside - nodes[left]) * (values[left] + np.interp(inside, nodes, values)) / 2


def trimmed(nodes: Array, values: Array) -> tuple[Array, Array]:
    """Without the zeros at both ends, which would only widen a calculation."""
    filled = np.flatnonzero(values)
    kept = slice(max(filled[0] - 1, 0), filled[-1] + 2)
    return nodes[kept], values[kept]
