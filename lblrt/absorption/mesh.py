"""The levels of the multigrid sum, and the taps among which they share the wing of a line. See docs/kernels.md."""

import functools
import math

import numpy as np

from lblrt.kernels.lines.deposit import SOFTENED, TAPER
from lblrt.kernels.lines.multigrid import CENTRE, CURVED, KINDS, LOWER_CUTOFF, ODD, UPPER_CUTOFF, Mesh
from lblrt_base.model import Array

_FINEST_CHARGE, _SPLIT = 2, 5  # levels
_WIDEST_SPLIT_NODE = 0.065  # cm⁻¹; folding weak lines onto wider nodes would flatten a Q branch


def build_mesh(start: float, step: float, cutoff: float, pedestal: bool, accuracy: float) -> Mesh:
    """``accuracy`` is the relative error allowed; errors fall about as the fifth or sixth power of each length."""
    strictness = 1e-3 / accuracy
    radius, steps = float(round(10 * strictness**0.2)), cutoff / step
    # The softened centre and the tapered cut-off must not meet.
    top = max(-1, math.floor(math.log2(steps / (2 * radius))))
    split = max(0, min(_SPLIT, top, math.floor(math.log2(_WIDEST_SPLIT_NODE / step))))
    runs, taps = _split_wing(steps, pedestal, radius, split, top)
    return Mesh(
        start=float(start),
        per_wavenumber=1 / step,
        cutoff=steps,
        pedestal=float(pedestal),
        radius=radius,
        nodes_per_width=5 * strictness ** (1 / 6),
        relative_error=0.2 * accuracy,
        finest=min(_FINEST_CHARGE, split),
        split=split,
        top=top,
        runs=runs,
        taps=taps,
    )


@functools.lru_cache(maxsize=16)
def _split_wing(cutoff: float, pedestal: bool, radius: float, split: int, top: int) -> tuple[Array, Array]:
    def smooth_wing(x: Array, level: int) -> Array:
        """(kind, x): 1/x², made smooth enough for this level's nodes. Levels below the split share its taper."""
        soft, taper, distance = radius * 2**level, radius * 2 ** max(level, split), np.abs(x)
        inside = SOFTENED(np.minimum(distance / soft, 1)) / soft**2
        wing = np.where(distance < soft, inside, 1 / np.maximum(distance, soft) ** 2)
        kind = np.arange(KINDS)[:, None]
        floor = pedestal / cutoff**2 * np.where(kind & CURVED, 2 - (x / cutoff) ** 2, 1)
        return (wing - floor) * TAPER(np.clip((cutoff - distance) / taper, -1, 1)) * np.where(kind & ODD, x, 1)

    runs = np.zeros((max(top, 0) + 1, 3, 2), np.int64)
    taps = np.zeros((KINDS, len(runs), 3, int(10 * radius) + 2), np.float32)
    for level in range(top + 1):
        edge = cutoff / 2**level
        reach = math.floor(edge + radius) if level == top else int(2 * radius) - 1
        outer = np.arange(math.floor(edge - 2 * radius) + 1, math.ceil(edge + 2 * radius))
        offsets = {CENTRE: np.arange(-reach, reach + 1)}
        if split <= level < top:
            offsets |= {LOWER_CUTOFF: -outer[::-1], UPPER_CUTOFF: outer}
        for run, offset in offsets.items():
            x = -offset * 2.0**level  # an offset leads from the field to the charge
            runs[level, run] = offset[0], offset.size
            left_to_coarser = smooth_wing(x, level + 1) if level < top else 0
            taps[:, level, run, : offset.size] = smooth_wing(x, level) - left_to_coarser
    return runs, taps
