"""Layers in groups of 16, as the multigrid kernels take them."""

from typing import NamedTuple

import numpy as np

from lblrt.absorption.line_absorber import TEMPERATURE, LineAbsorber
from lblrt.absorption.line_state import SpeciesState
from lblrt.grid import Grid
from lblrt.kernels.lines.shape import FRACTION, Group
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt_base.model import Array
from spectroscopy import Air
from spectroscopy.constants import C2, HPA_PER_ATM, REFERENCE_K, TYPICAL_WIDTH
from spectroscopy.mixing.coupling import temperature_weights

_WIDTH_RATIO = 6.0
_LEAST_WIDTH = 0.01  # cm⁻¹/atm, of all but the rarest lines
_LOG_NOTHING = -1e4
_WING_MARGIN = 3.0  # the share of a line's area past x is γ/πx, but the wings from all distances add up
CORE_WIDTHS = 12
"""That the core of a line may reach, however it is deposited."""


class Budget(NamedTuple):
    units: Array
    """For each layer, the error in optical depth that one line may cause if it lies in that layer alone."""
    layer_strictness: float
    highest_wing: float
    """The optical depth at its cut-off above which a line is evaluated whole."""
    blur: float
    """cm⁻¹ outside the window within which any line counts in full."""
    widest: Array
    """For each layer, at least the largest Lorentz half-width in cm⁻¹."""


class Change(NamedTuple):
    """That by which a derivative is wanted: "temperature", or a gas for its ln fraction."""

    name: str
    owned: Array
    """For a gas: which species it sets the amount of."""
    broadened: Array
    """And which it broadens as their own gas."""
    is_linear: bool = False
    """The derivative is by the broadening gas's fraction itself."""


class LayerGroup(NamedTuple):
    arrays: Group
    layers: Array
    units: Array
    """The optical depth that 1 stands for in each lane: the error allowed to one line."""


def group_layers(air: Air, doppler_width: float) -> list[Array]:
    """Layers of like line width, since a group pays for the narrowest core and the widest reach among them."""
    descending = np.argsort(-air.pressure_hpa, kind="stable")
    widths = TYPICAL_WIDTH * air.pressure_hpa[descending] / HPA_PER_ATM + doppler_width
    groups, first = [], 0
    while first < descending.size:
        count = int(np.count_nonzero(widths[first : first + WIDTH] * _WIDTH_RATIO >= widths[first]))
        groups.append(descending[first : first + count])
        first += count
    return groups


def build_groups(
    absorber: LineAbsorber,
    members: list[Array],
    air: Air,
    species: SpeciesState,
    chosen: Array,
    budget: Budget,
    grid: Grid,
    by: Change | None,
) -> list[LayerGroup]:
    """The kernel's arrays for the ``chosen`` species, with their derivatives if ``by`` is given."""
    units, step = budget.units, grid.spacing
    # Spare lanes repeat a layer, with nothing in it.
    lanes = np.array([np.resize(layers, WIDTH) for layers in members])
    used = np.arange(WIDTH) < np.array([[layers.size] for layers in members])
    temperature, pressure = air.temperature_k[lanes], air.pressure_hpa[lanes] / HPA_PER_ATM / step
    fraction, amount, per_kelvin, doppler = (values[:, lanes] for values in species)
    amount = amount * chosen[:, None, None] * (used / (units[lanes] * step))
    doppler = doppler / step
    boltzmann = C2 * (1 / REFERENCE_K - 1 / temperature)

    # Each list holds the values, in the rows that `Group` names, and then their derivatives if any are wanted.
    wide = [np.concatenate([[boltzmann], _log(amount)])]
    common = [np.log(REFERENCE_K / temperature), pressure, -C2 / temperature, units[lanes] / budget.highest_wing]
    common.append(pressure * step)
    mixing_weights, mixing_slopes = temperature_weights(temperature)
    narrow = [np.concatenate([common, mixing_weights, fraction, doppler])]
    if by and by.name == TEMPERATURE:
        slope, zero = C2 / temperature**2, 0 * temperature
        wide.append(np.concatenate([[slope], per_kelvin]))
        common_slopes = [-1 / temperature, zero, slope, zero, zero]
        narrow.append(np.concatenate([common_slopes, mixing_slopes, 0 * fraction, doppler / (2 * temperature)]))
    elif by:
        wide.append(np.concatenate([[0 * temperature], np.multiply.outer(by.owned, np.ones(lanes.shape))]))
        rate = np.ones(lanes.shape) if by.is_linear else air.fractions[by.name][lanes]
        broadening = np.multiply.outer(by.broadened, rate)
        narrow.append(np.concatenate([np.zeros((FRACTION, *lanes.shape)), broadening, 0 * doppler]))
    packed_wide, packed_narrow = _packed(wide, np.float64), _packed(narrow, np.float32)

    low, high = pressure.min(axis=1), pressure.max(axis=1)
    least_doppler = doppler.min(axis=2)
    totals = np.maximum(amount.sum(axis=2), amount.max(axis=2) * budget.layer_strictness) * step
    sharpness = -np.log((_LEAST_WIDTH * low + grid.start * least_doppler) * step)
    bounds = np.stack([_log(totals), sharpness, least_doppler, doppler.max(axis=2)], axis=2).swapaxes(0, 1).copy()
    widest = (budget.widest[lanes].max(axis=1) + 1e-30).tolist()
    margins = [budget.blur + CORE_WIDTHS * width for width in widest]
    return [
        LayerGroup(
            Group(
                wide=packed_wide[index],
                narrow=packed_narrow[index],
                bounds=bounds[index],
                most_boltzmann=float(boltzmann[index].max()),
                middle_pressure=float(low[index] + high[index]) / 2,
                pressure_spread=float(high[index] - low[index]) / 2,
                layer_strictness=budget.layer_strictness,
                mixes=absorber.line_mixing,
                radiation_scale=grid.stop if absorber.radiation_term else 0.0,
                most_quantum=C2 / 2 / float(temperature[index].min()),
                low=grid.start - margins[index],
                high=grid.stop + margins[index],
                wing_length=_WING_MARGIN * widest[index],
            ),
            layers,
            units[layers].astype(np.float32),
        )
        for index, layers in enumerate(members)
    ]


def _log(values: Array) -> Array:
    return np.log(values, out=np.full_like(values, _LOG_NOTHING), where=values > 0)


def _packed(parts: list[Array], dtype: type) -> Array:
    """(value or derivative, row, group, lane) as (group, row) vectors."""
    rows, groups, _ = parts[0].shape
    packed = vectors(groups, rows, dtype=dtype, dual=len(parts) == 2)
    packed.reshape(groups, rows, -1, WIDTH)[:] = np.transpose(parts, (2, 1, 0, 3))
    return packed
