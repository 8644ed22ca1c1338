"""The integrals of measured curves."""

import numpy as np

from lblrt_base.model import Array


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
