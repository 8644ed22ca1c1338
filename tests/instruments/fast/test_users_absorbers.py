"""A fast model holds a user's absorber whatever gases that names, or refuses it."""

import numpy as np
import pytest
from engine_cases import NO_LINES, Grey

import instruments
import lblrt
from spectroscopy import Absorption

pytestmark = pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")  # no gas has lines here
RADIOMETER = instruments.Radiometer(filters={"a": {"centre": 900, "width": 1}}, step=0.05)
SCENE = lblrt.Scene(atmosphere=lblrt.standard_atmosphere("tropical").only("H2O", "CO"))


class Haze(Grey):
    """Its cross section for a molecule of air is a function of the air, and it names no gas."""

    name = "haze"

    def absorb(self, air, wavenumber, **options):
        return Absorption(Grey(self.per_molecule(air)).absorb(air, wavenumber).optical_depth)


def trained(absorber):
    return RADIOMETER.fast_model(scenes=12, nodes=16, cache=False, lines=NO_LINES, continuum=[absorber])


@pytest.mark.parametrize(
    "per_molecule",
    [
        lambda air: 5e-26,
        lambda air: 1e-23 * air.fractions["H2O"],
        lambda air: 1e-26 + 4e-22 * air.fractions["H2O"] ** 2 + 1e-19 * air.fractions["CO"] * air.temperature_k / 250,
    ],
    ids=["grey", "water", "mixture"],
)
def test_an_absorber_that_names_no_gas_gives_the_engines_signals_and_jacobians(per_molecule):
    haze, names = Haze(per_molecule), ["H2O", "CO", "temperature"]
    fast = trained(haze).observe(SCENE, names)
    slow = RADIOMETER.observe(SCENE, names, lines=NO_LINES, continuum=[haze])
    for name in ("signal", "transmittance"):
        np.testing.assert_allclose(fast[name], slow[name], rtol=5e-4)
    for name in (f"jacobian_{name}" for name in names):
        np.testing.assert_allclose(fast[name], slow[name], atol=0.02 * abs(slow[name]).max().item())


@pytest.mark.parametrize(
    "per_molecule",
    [
        lambda air: 1e-24 * np.sqrt(air.fractions["H2O"]),
        lambda air: 1e-16 * air.fractions["H2O"] * air.fractions["CO"],
        lambda air: 0.01 / air.air_column,
    ],
    ids=["root", "pair", "per layer"],
)
def test_an_absorber_that_no_table_can_hold_is_refused_by_name(per_molecule):
    with pytest.raises(lblrt.InputError, match="cannot hold the absorber 'haze'"):
        trained(Haze(per_molecule))
