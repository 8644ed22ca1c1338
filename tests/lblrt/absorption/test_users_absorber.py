"""A user's own absorber needs to give only its optical depth."""

import numpy as np
import pytest
from engine_cases import NO_LINES, Grey, simulate

import lblrt
from spectroscopy import Absorption

AIR = lblrt.standard_atmosphere().only("H2O", "CO")
GRID = lblrt.Grid(900, 901, 0.5)


class Dimer(Grey):
    """Its optical depth goes as the square of the water, and as the fourth power of temperature."""

    gases = ("H2O",)

    def absorb(self, air, wavenumber, *, temperature=False, gases=()):
        grey = super().absorb(air, wavenumber).optical_depth
        return Absorption(grey * (air.fractions["H2O"] ** 2 * (air.temperature_k / 250) ** 4)[:, None])


class DimerWithDerivatives(Dimer):
    def absorb(self, air, wavenumber, *, temperature=False, gases=()):
        depth = super().absorb(air, wavenumber).optical_depth
        return Absorption(depth, 4 * depth / air.temperature_k[:, None], {"H2O": 2 * depth})


@pytest.mark.parametrize("option", ["continuum", "cross_sections"])
def test_derivatives_that_are_left_out_are_found_by_differences(option):
    found, expected = (
        simulate(AIR, GRID, NO_LINES, jacobians=["temperature", "H2O"], **{option: [kind(3e-21)]})
        for kind in (Dimer, DimerWithDerivatives)
    )
    for name in ("jacobian_temperature", "jacobian_H2O"):
        assert expected[name].any()
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-4, atol=1e-12)


def test_a_depth_that_is_not_finite_is_refused():
    with pytest.raises(lblrt.InputError, match="'grey' gave a value that is not finite"):
        simulate(AIR, GRID, NO_LINES, continuum=[Grey(np.nan)])
