"""The fast model's optical depths, from its table. Lanes run over the nodes: the wavenumbers that it samples."""

from typing import Any, NamedTuple

import numpy as np

from lblrt.kernels.fast_model.layers import AIR, MEAN_HPA, MEAN_K
from lblrt.kernels.vectors.jit import inline, kernel, routine
from lblrt.kernels.vectors.lanes import Lanes, add_to, load, store
from lblrt_base.model import Array

AIR_UNIT = 1e24  # molecules/cm²: the table is per this much air, which keeps it well within single precision
PLANCK_K = (100, 400)
_NEGLIGIBLE = 1e-6  # optical depth of one term in one layer

Four = tuple[float, float, float, float]


class Table(NamedTuple):
    """Optical depth is a sum of terms, each a tabulated value times the product of two mole fractions."""

    values: Array  # (row, term, temperature, vector) flattened, 16
    peaks: Array  # (row, term): the largest magnitude
    terms: Array  # (term, 2), int64: lanes of the fractions; the second is the first, water's, or holds 1
    pressures: Array  # (row,), hPa, descending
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
def _single(weights: Four, scale: float) -> tuple[Any, Any, Any, Any]:
    a, b, c, d = weights
    return np.float32(a * scale), np.float32(b * scale), np.float32(c * scale), np.float32(d * scale)


@inline
def _dot(weights: Four, values: tuple[Lanes, Lanes, Lanes, Lanes]) -> Lanes:
    return weights[0] * values[0] + weights[1] * values[1] + (weights[2] * values[2] + weights[3] * values[3])


@inline
def _between_rows(values: Array, index: int, stride: int, higher: np.float32) -> Lanes:
    lower = load(values, index)
    return lower + higher * (load(values, index + stride) - lower)


@routine
def fill_depths(
    table: Table, layers: Array, all_fractions: Array, count: int, gases: Array, warming: bool, depths: Array
) -> float:
    """Write the first ``count`` layers of ``depths``. Returns how many kelvin the air lies outside the usual range.

    layers, all_fractions: as in `Layering`
    gases: int64, the lanes of those by whose ln fraction a derivative is wanted
    depths: (field, vector, layer, 16): the optical depth, then those derivatives, then if ``warming`` that by kelvin
    """
    size, last, low, unusual = len(table.wavenumber), len(table.pressures) - 1, 0, 0.0
    per_k, stride = 1 / table.step_k, len(table.terms) * table.temperatures * size
    for field in range(len(depths)):
        for vector in range(size):
            for layer in range(count):
                store(depths[field, vector], layer, 0.0)
    for layer in range(count):
        means, fractions = layers[layer], all_fractions[layer]
        place = min(max((means[MEAN_K] - table.first_k) * per_k, 0.0), table.temperatures - 1.0)
        column = min(max(int(place) - 1, 0), table.temperatures - 4)
        weights, rates = _cubic(place - column - 1)
        # Linear in pressure itself, which is exact both for wings and for Doppler cores.
        pressure = max(means[MEAN_HPA], table.pressures[last])
        low = low if pressure <= table.pressures[low] else 0  # in a train of cells the pressure may rise again
        while pressure < table.pressures[low + 1]:
            low += 1
        higher = (table.pressures[low] - pressure) / (table.pressures[low] - table.pressures[low + 1])
        if means[AIR] > 1:
            trained_k = table.usual_k[low]
            unusual = max(unusual, trained_k[0] - means[MEAN_K], means[MEAN_K] - trained_k[1])
        air, higher32 = means[AIR] * (1 / AIR_UNIT), np.float32(higher)
        by_value, by_kelvin = _single(weights, air), _single(rates, air * per_k)
        for term in range(len(table.terms)):
            lane, second_lane = table.terms[term, 0], table.terms[term, 1]
            field = 0  # of the derivative by this term's gas, if that is wanted
            for place, gas in enumerate(gases):
                if gas == lane:
                    field = 1 + place
            amount = fractions[lane] * fractions[second_lane]
            per_ln_fraction = amount * np.float32(1 + (lane == second_lane))
            matters = air * amount * table.peaks[low, term] > _NEGLIGIBLE
            if not (matters or field):
                continue
            source = ((low * len(table.terms) + term) * table.temperatures + column) * size
            for vector in range(size):
                entry = source + vector
                values = (
                    _between_rows(table.values, entry, stride, higher32),
                    _between_rows(table.values, entry + size, stride, higher32),
                    _between_rows(table.values, entry + 2 * size, stride, higher32),
                    _between_rows(table.values, entry + 3 * size, stride, higher32),
                )
                value = _dot(by_value, values)
                if field:
                    add_to(depths[field, vector], layer, value * per_ln_fraction)
                if matters:
                    add_to(depths[0, vector], layer, value * amount)
                    if warming:
                        add_to(depths[1 + len(gases), vector], layer, _dot(by_kelvin, values) * amount)
    return unusual


@kernel
def table_depths(table: Table, layers: Array, fractions: Array, gases: Array, warming: bool, depths: Array) -> float:
    """`fill_depths` for all of one scene's layers."""
    return fill_depths(table, layers, fractions, len(layers), gases, warming, depths)
