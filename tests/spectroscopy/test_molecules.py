import subprocess
import sys

import numpy as np
import pytest

from lblrt_base.errors import InputError, MissingDataError
from spectroscopy import canonical_gas, gas_name, isotopologue_mass, molecule_id, partition_sum
from spectroscopy.isotopologues import partition_sums


def test_names_numbers_and_masses_are_hapis(hapi):
    for molecule, isotopologue in hapi.ISO:
        assert molecule_id(hapi.moleculeName(molecule)) == molecule == molecule_id(gas_name(molecule))
        assert isotopologue_mass(molecule, isotopologue) == hapi.molecularMass(molecule, isotopologue)


@pytest.mark.parametrize(
    ("given", "gas"),
    [("co", "CO"), (" HCL ", "HCl"), ("F11", "CCl3F"), ("cfc-12", "CCl2F2"), ("HCHO", "H2CO"), ("C4F8", "C4F8")],
)
def test_spellings(given, gas):
    assert canonical_gas(given) == gas


@pytest.mark.parametrize(
    ("given", "gas"),
    [
        ("CCl2FCH3", "HCFC-141b"),
        ("CH3CFCl2", "HCFC-141b"),
        ("CF3CH2F", "HFC-134a"),
        ("CF2ClCFCl2", "CFC-113"),
        ("CF3Br", "Halon-1301"),
        ("C3H6: Cyclo-propane", "C3H6:cyclopropane"),
    ],
)
def test_one_compound_has_one_name_however_its_formula_is_written(given, gas):
    assert canonical_gas(given) == canonical_gas(gas)


@pytest.mark.parametrize("isomer", ["CHF2CHF2", "CCl3CF3", "CH2FCHCl2", "C3H6:cyclopropane"])
def test_an_isomer_of_a_listed_gas_keeps_its_own_name(isomer):
    assert canonical_gas(isomer) == isomer


@pytest.mark.parametrize(("slip", "gas"), [("C0", "CO"), ("H20", "H2O"), ("CH5", "CH4"), ("N20", "N2O"), ("CO3", "CO")])
def test_pitfall_misspelt_gas_names_the_nearest(slip, gas):
    with pytest.raises(InputError, match=f"did you mean.*'{gas}'"):
        canonical_gas(slip)


def test_numbers_that_hitran_lacks():
    with pytest.raises(InputError, match="cross sections"):
        molecule_id("CFC-11")
    with pytest.raises(InputError, match="molecule number 0"):
        gas_name(0)
    with pytest.raises(InputError, match="CO has no isotopologue 7"):
        isotopologue_mass(5, 7)
    with pytest.raises(MissingDataError, match="no partition sum for O"):
        partition_sum(34, 1, 296)


def test_partition_sums_are_hapis(hapi):
    temperatures = [123.4, 187.0, 296.0, 333.3, 525.0, 975.0]
    for key in set(hapi.ISO) - {(34, 1)}:
        # HAPI's own cubic in T is the coarser one for the heaviest molecules.
        tolerance = 2e-5 if key[0] <= 7 else 5e-4
        expected = hapi.partitionSum(*key, temperatures)
        np.testing.assert_allclose(partition_sum(*key, temperatures)[0], expected, rtol=tolerance, err_msg=str(key))


@pytest.mark.parametrize("key", [(1, 1), (2, 12), (5, 1), (12, 1)])
def test_partition_sum_is_smooth_and_its_derivative_is_right(key):
    temperatures = np.arange(100, 900, 2.5)  # on the table's nodes and between them
    above, below = (np.log(partition_sum(*key, temperatures + step)[0]) for step in (1e-3, -1e-3))
    np.testing.assert_allclose(partition_sum(*key, temperatures)[1], (above - below) / 2e-3, rtol=1e-6)


@pytest.mark.parametrize("kelvin", [-20.0, 0.5, 9001.0, np.nan])
def test_temperature_outside_the_table_is_an_error(kelvin):
    with pytest.raises(InputError, match="outside the 1 to 9000 K"):
        partition_sum(5, 1, [250, kelvin])


def test_many_partition_sums_at_once_equal_each_alone():
    species, kelvin = ((1, 1), (2, 3), (3, 1), (6, 2)), np.linspace(100, 1000, 181)
    together = np.swapaxes(partition_sums(species, kelvin), 0, 1)
    np.testing.assert_allclose(together, [partition_sum(*one, kelvin) for one in species], rtol=1e-12)
    with pytest.raises(InputError, match="K is outside"):
        partition_sums(species, np.array([300, 1e6]))


def test_a_run_imports_nothing_heavy_and_prints_nothing():
    script = (
        "import sys, spectroscopy as s; s.partition_sum(5, 1, 250); s.default_lines(2100, 2200, ['CO', 'N2O']);"
        "s.continua(True, 2100, 2200); sys.exit(', '.join({'hapi', 'h5py', 'scipy', 'xarray'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
