"""One line's strength and widths in a group of 16 layers, one layer to a lane.

Lengths are in grid steps, and optical depths in units of the error that one line may cause in the group.
"""

from typing import NamedTuple

from lblrt.kernels.lines.multigrid import Mesh
from lblrt.kernels.vectors.jit import inline
from lblrt.kernels.vectors.lanes import Lanes, exp, expm1, load, plain, single, store
from lblrt_base.model import Array

# Columns of Lines.screen and Lines.table.
LOG_STRENGTH, LOWER_ENERGY, LOG_DENSITY, SPECIES = range(4)
GAMMA_AIR, GAMMA_EXCESS, N_AIR, DELTA_AIR, CROWDING, LIKE_DENSITY, CORRECTED = range(7)
# Rows of Group.wide and Group.narrow; the last of each is the first of one row for each species.
BOLTZMANN, LOG_AMOUNT = range(2)
LOG_COOLING, PRESSURE, EMISSION, RINGING, FRACTION = range(5)
# Columns of Group.bounds.
LOG_TOTAL, LOG_SHARPNESS, LEAST_DOPPLER, MOST_DOPPLER = range(4)
# Columns of Shapes.scalars.
POSITION, SPREAD, PEAK = range(3)


class Lines(NamedTuple):
    wavenumber: Array  # (line,), cm⁻¹, ascending
    screen: Array  # (line, 4), float32: enough to tell if a line matters; the density is of lines in a cm⁻¹ nearby
    # (line, 7), float32. LIKE_DENSITY counts the lines of like strength in a cm⁻¹ nearby, and CORRECTED is 0 for a
    # line whose strength does not depend on temperature
    table: Array


class Group(NamedTuple):
    wide: Array  # vectors, float64: c₂(1/296 − 1/T); then by species, ln(amount × Q(296)/Q(T))
    # Vectors, float32: ln(296/T); atm × steps in 1 cm⁻¹; −c₂/T; 1 / the highest wing at the cut-off that charges may
    # carry; then by species, the mole fraction; and sigma/ν
    narrow: Array
    bounds: Array  # (species, 4): over the lanes, ln of summed amount and of 1/width in cm⁻¹; least and most sigma/ν
    most_boltzmann: float
    middle_pressure: float  # as in `narrow`
    pressure_spread: float  # from the middle to either extreme
    layer_strictness: float  # error allowed in the group / that allowed in one of its layers


class Shape(NamedTuple):
    area: Lanes
    gamma: Lanes
    sigma: Lanes
    shift: Lanes  # of each lane's centre from `position`
    position: float  # of the centre at the group's middle pressure
    spread: float  # the largest |shift|


@inline
def shape_of(lines: Lines, line: int, group: Group, mesh: Mesh) -> Shape:
    """The conventions of HITRAN: Rothman et al., "The HITRAN molecular spectroscopic database and HAWKS", appendix."""
    screen, row, wavenumber = lines.screen[line], lines.table[line], lines.wavenumber[line]
    species, narrow = int(screen[SPECIES]), group.narrow
    log_area = load(group.wide, LOG_AMOUNT + species) + screen[LOG_STRENGTH]
    area = exp(single(log_area + screen[LOWER_ENERGY] * load(group.wide, BOLTZMANN)))
    if row[CORRECTED]:
        area *= -expm1(wavenumber * load(narrow, EMISSION))
    pressure = plain(load(narrow, PRESSURE))
    broadening = row[GAMMA_AIR] + row[GAMMA_EXCESS] * load(narrow, FRACTION + species)
    gamma = exp(row[N_AIR] * load(narrow, LOG_COOLING)) * pressure * broadening
    # The floor keeps a Lorentz line's squared width in single precision.
    sigma = wavenumber * load(narrow, FRACTION + len(group.bounds) + species) + 1e-9
    shift = row[DELTA_AIR] * (pressure - group.middle_pressure)
    position = (wavenumber - mesh.start) * mesh.per_wavenumber + row[DELTA_AIR] * group.middle_pressure
    spread = abs(row[DELTA_AIR]) * group.pressure_spread
    return Shape(area, gamma, sigma, shift, position, spread)


class Shapes(NamedTuple):
    """A batch of shapes. Computing them ahead, with no branch between, hides the latency of their exponentials."""

    lines: Array  # (slot,), int64
    vectors: Array  # four for each slot
    scalars: Array  # (slot, 3); PEAK is the caller's to fill


@inline
def put_shape(shapes: Shapes, slot: int, shape: Shape) -> None:
    store(shapes.vectors, 4 * slot, shape.area)
    store(shapes.vectors, 4 * slot + 1, shape.gamma)
    store(shapes.vectors, 4 * slot + 2, shape.sigma)
    store(shapes.vectors, 4 * slot + 3, shape.shift)
    shapes.scalars[slot, POSITION], shapes.scalars[slot, SPREAD] = shape.position, shape.spread


@inline
def get_shape(shapes: Shapes, slot: int) -> Shape:
    vectors, row = shapes.vectors, 4 * slot
    area, gamma, sigma = load(vectors, row), load(vectors, row + 1), load(vectors, row + 2)
    shift = plain(load(vectors, row + 3))
    return Shape(area, gamma, sigma, shift, shapes.scalars[slot, POSITION], shapes.scalars[slot, SPREAD])
