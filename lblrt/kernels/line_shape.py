"""One line's strength and widths in a group of 16 layers, one layer to a lane.

Lengths are in grid steps, and optical depths in units of the error that one line may cause in the group.
"""

from typing import NamedTuple

from lblrt.kernels.jit import inline
from lblrt.kernels.lanes import Lanes, exp, expm1, load, plain, single
from lblrt.kernels.multigrid import Mesh
from lblrt_base.model import Array

# Columns of Lines.table.
LOG_STRENGTH, LOWER_ENERGY, GAMMA_AIR, GAMMA_EXCESS, N_AIR, DELTA_AIR, CROWDING, SPECIES = range(8)
# Rows of Group.wide and Group.narrow; the last of each is the first of one row for each species.
BOLTZMANN, LOG_AMOUNT = range(2)
LOG_COOLING, PRESSURE, EMISSION, FRACTION = range(4)
# Columns of Group.bounds.
LOG_TOTAL, LEAST_DOPPLER, MOST_DOPPLER = range(3)


class Lines(NamedTuple):
    wavenumber: Array  # (line,), cm⁻¹, ascending
    table: Array  # (line, 8), float32; a negative lower energy means no temperature correction
    density: Array  # (line,), float32: lines in each cm⁻¹ nearby


class Group(NamedTuple):
    wide: Array  # vectors, float64: c₂(1/296 − 1/T); ln(amount × Q(296)/Q(T)) of each species
    narrow: Array  # vectors, float32: ln(296/T); atm × steps in 1 cm⁻¹; −c₂/T; fractions; sigma/ν of each species
    bounds: Array  # (species, 3): over the lanes, ln of the summed amount, and the least and most sigma/ν
    most_boltzmann: float
    middle_pressure: float  # as in `narrow`
    pressure_spread: float  # from the middle to either extreme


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
    row, wavenumber = lines.table[line], lines.wavenumber[line]
    species, narrow = int(row[SPECIES]), group.narrow
    log_area = load(group.wide, LOG_AMOUNT + species) + row[LOG_STRENGTH]
    area = exp(single(log_area + max(row[LOWER_ENERGY], 0.0) * load(group.wide, BOLTZMANN)))
    if row[LOWER_ENERGY] >= 0:
        area *= -expm1(wavenumber * load(narrow, EMISSION))
    pressure = plain(load(narrow, PRESSURE))
    broadening = row[GAMMA_AIR] + row[GAMMA_EXCESS] * load(narrow, FRACTION + species)
    return Shape(
        area,
        exp(row[N_AIR] * load(narrow, LOG_COOLING)) * pressure * broadening,
        # The floor keeps a Lorentz line's squared width in single precision.
        wavenumber * load(narrow, FRACTION + len(group.bounds) + species) + 1e-9,
        row[DELTA_AIR] * (pressure - group.middle_pressure),
        (wavenumber - mesh.start) * mesh.per_wavenumber + row[DELTA_AIR] * group.middle_pressure,
        abs(row[DELTA_AIR]) * group.pressure_spread,
    )
