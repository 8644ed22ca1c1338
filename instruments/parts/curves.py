"""Measured curves as fields, and their integrals."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BeforeValidator, ValidationInfo

from lblrt import Spectrum
from lblrt_base.errors import InputError
from lblrt_base.model import Array, locate
from lblrt_base.tables import read_table


def from_file(read: Callable[[Path], Spectrum], schema: Any = str | Spectrum) -> BeforeValidator:
    """Let a Spectrum field take a table file. It is read at once, so the model holds the numbers."""

    def convert(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str | os.PathLike):
            return read(locate(Path(value), info))
        return Spectrum.model_validate(value) if isinstance(value, Mapping) else value

    return BeforeValidator(convert, json_schema_input_type=schema)


def read_curve(path: Path, axis: Sequence[str], names: Sequence[str], unit: str | None) -> Spectrum:
    """Two columns of a table, the first in cm⁻¹, with rows in any order."""
    table = read_table(path)
    nodes, values = table.numbers(*axis, 0, unit="cm-1"), table.numbers(*names, "value", 1, unit=unit)
    order = np.argsort(nodes)
    if order.size < 2 or not np.diff(nodes[order]).all():
        raise InputError(f"{path}: give two or more rows, each with its own {axis[0]}")
    return Spectrum(wavenumber=nodes[order], values=values[order])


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
