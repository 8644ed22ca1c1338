"""What molecules absorb: line lists, partition sums, continua and cross sections; and the Sun's spectrum."""

from spectroscopy.absorber import Absorber, Absorption, Air
from spectroscopy.coverage import Gap, missing_lines
from spectroscopy.defaults import default_lines
from spectroscopy.formats.par import read_lines
from spectroscopy.isotopologues import isotopologue_mass, partition_sum
from spectroscopy.lines import LineList
from spectroscopy.molecules import canonical_gas, gas_name, molecule_id

__all__ = [
    "Absorber",
    "Absorption",
    "Air",
    "Gap",
    "LineList",
    "canonical_gas",
    "default_lines",
    "gas_name",
    "isotopologue_mass",
    "missing_lines",
    "molecule_id",
    "partition_sum",
    "read_lines",
]
