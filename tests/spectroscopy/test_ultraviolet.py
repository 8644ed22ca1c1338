import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lblrt_base.errors import InputError
from spectroscopy import solar_spectrum
from spectroscopy.ultraviolet import ozone_cross_section, solar_irradiance


def test_cross_sections_are_the_measured_ones_and_linear_between():
    assert ozone_cross_section(300, [295, 243, 228, 218]) * 1e19 == pytest.approx([3.9284, 3.6265, 3.5567, 3.5268])
    assert ozone_cross_section(300, [269, 190, 320]) * 1e19 == pytest.approx([3.77745, 3.5268, 3.9284])


@given(st.floats(345.01, 380), st.floats(180, 320))
def test_above_345_nm_the_warm_measurement_serves(wavelength, temperature):
    assert ozone_cross_section(wavelength, temperature) / ozone_cross_section(wavelength, 295) == pytest.approx(1)


def test_sunlight_agrees_with_the_independent_e490_spectrum():
    wavelength = np.linspace(300, 380, 8001)
    e490 = solar_spectrum().irradiance(1e7 / wavelength) * 1e7 / wavelength**2
    assert solar_irradiance(wavelength).mean() == pytest.approx(e490.mean(), rel=0.05)


@pytest.mark.parametrize("wavelength", [0.3175, 381, np.nan])
def test_other_wavelengths_are_refused(wavelength):
    with pytest.raises(InputError, match="300 to 380 nm"):
        solar_irradiance(wavelength)


def test_pitfall_celsius_is_refused():
    with pytest.raises(InputError, match="give kelvin"):
        ozone_cross_section(317.5, -50)
