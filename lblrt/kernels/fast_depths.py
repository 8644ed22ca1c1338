"""The fast model's optical depths, from its table. Lanes run over the nodes: the wavenumbers that it samples."""

from typing import NamedTuple

import numpy as np

from lblrt.kernels.fast_layers import AIR, MEAN_HPA, MEAN_K, ROW, Layering
from lblrt.kernels.jit import inline, routine
from lblrt.kernels.lanes import add_to, load, store
from lblrt_base.model import Array

AIR_UNIT = 1e24  # molecules/cm²: the table is per this much air, which keeps it well within single precision
PLANCK_K = (100, 400)
_NEGLIGIBLE = 2e-7  # optical depth of one term in one layer

Four = tuple[float, float, float, float]


class Table(NamedTuple):
    """Optical depth is a sum of terms, each a tabulated value times the product of two mole fractions."""

    values: Array  # (row, term, temperature, vector) flattened, 16
    peaks: Array  # (row, term): the largest magnitude
    terms: Array  # (term, 2), int64: lanes of the fractions
    pressures: Array  # (row,), hPa, descending: the ladder's rungs, and the middles between them
    ladder: Array  # (rung,): ln pressure
    first_k: float
    step_k: float
    temperatures: int
    wavenumber: Array  # (vector, 16), cm⁻¹
    irradiance: Array  # (vector, 16), W m⁻² (cm⁻¹)⁻¹ at 1 au
    planck: Array  # (vector, kelvin × 3, 16): Taylor series of Planck's function at each whole kelvin of PLANCK_K
    usual_k: Array  # (row, 2): the range of temperature that the model was trained for


@inline
def _cubic(u: float) -> tuple[Four, Four]:
    """Lagrange's weights for points at −1, 0, 1 and 2, and their derivatives."""
    a, b, c, square, sixth = u + 1, u - 1, u - 2, 3 * u * u, 1 / 6
    return (
        (-u * b * c * sixth, a * b * c / 2, -a * u * c / 2, a * u * b * sixth),
        (-(square - 6 * u + 2) * sixth, (square - 4 * u - 1) / 2, -(square - 2 * u - 2) / 2, (square - 1) * sixth),
    )


@inline
def _parabola(pressures: Array, middle: int, at: float) -> tuple[float, float, float]:
    """In pressure itself, which is exact both for wings and for Doppler cores."""
    a, b, c = pressures[middle - 1], pressures[middle], pressures[middle + 1]
    first, last = (at - b) * (at - c) / ((a - b) * (a - c)), (at - a) * (at - b) / ((c - a) * (c - b))
    return first, 1 - first - last, last


@inline
def _add(values: Array, source: int, size: int, weights: Four, scale: float, out: Array, first: int) -> None:
    w0, w1 = np.float32(weights[0] * scale), np.float32(weights[1] * scale)
    w2, w3 = np.float32(weights[2] * scale), np.float32(weights[3] * scale)
    for vector in range(size):
        at = source + vector
        low = w0 * load(values, at) + w1 * load(values, at + size)
        add_to(out, first + vector, low + w2 * load(values, at + 2 * size) + w3 * load(values, at + 3 * size))


@routine
def fill_depths(
    table: Table, work: Layering, count: int, gases: Array, warming: bool, depths: Array, slopes: Array, first: int
) -> float:
    """Write (layer, vector) optical depths; and from row ``first`` of ``slopes``, in runs of count + 1, their
    derivatives by the mole fraction of each of ``gases`` and then, if ``warming``, by temperature.

    Returns how many kelvin the air lies outside the usual range.
    """
    size, last, middle, unusual = len(table.wavenumber), len(table.pressures) - 1, 1, 0.0
    per_k = 1 / table.step_k
    for index in range(count * size):
        store(depths, index, 0.0)
    for index in range(first * size, (first + (len(gases) + warming) * (count + 1)) * size):
        store(slopes, index, 0.0)
    for layer in range(count):
        own, fractions = work.layers[layer], work.fractions[layer]
        place = min(max((own[MEAN_K] - table.first_k) * per_k, 0.0), table.temperatures - 1.0)
        column = min(max(int(place) - 1, 0), table.temperatures - 4)
        weights, rates = _cubic(place - column - 1)
        low, rows, shares = int(own[ROW]), 1, (1.0, 0.0, 0.0)
        if low < 0:
            pressure = max(own[MEAN_HPA], table.pressures[last])
            while middle < last - 1 and pressure < 0.5 * (table.pressures[middle] + table.pressures[middle + 1]):
                middle += 1
            low, rows, shares = middle - 1, 3, _parabola(table.pressures, middle, pressure)
        if own[AIR] > 1:
            usual = table.usual_k[low + rows // 2]
            unusual = max(unusual, usual[0] - own[MEAN_K], own[MEAN_K] - usual[1])
        for row in range(low, low + rows):
            air = own[AIR] * (1 / AIR_UNIT) * shares[row - low]
            for term in range(len(table.terms)):
                one, other = table.terms[term, 0], table.terms[term, 1]
                source = ((row * len(table.terms) + term) * table.temperatures + column) * size
                amount = air * fractions[one] * fractions[other]
                if abs(amount) * table.peaks[row, term] > _NEGLIGIBLE:
                    _add(table.values, source, size, weights, amount, depths, layer * size)
                    if warming:
                        target = (first + len(gases) * (count + 1) + layer) * size
                        _add(table.values, source, size, rates, amount * per_k, slopes, target)
                for run, gas in enumerate(gases):
                    if gas in (one, other):
                        partner = (gas == one) * fractions[other] + (gas == other) * fractions[one]
                        target = (first + run * (count + 1) + layer) * size
                        _add(table.values, source, size, weights, air * partner, slopes, target)
    return unusual
