import numpy as np
import pytest
from scipy.integrate import quad

import lblrt
from instruments.micromaps import MicroMaps

COLD = MicroMaps(temperature_k=266)


def through(grid, **cell):
    return np.exp(-lblrt.optical_depth(lblrt.gas_cell(**cell), grid, continuum=False).values[0])


def test_equations_1_4_and_5_with_a_sealed_cell():
    start, stop = 1 / (np.array([1 / 2080, 1 / 2280]) * (1 - 2e-4 * (266 - 296)))
    clear = COLD.laboratory(300, external_cell=False)["signal"].sel(channel="L")
    assert clear == pytest.approx(quad(lblrt.planck, start, stop, args=(300,))[0], rel=1e-6)
    grid = lblrt.Grid(start, stop, 0.002)
    outer = through(grid, length_cm=3.1, pressure_hpa=333.31, temperature_k=298, gases={"CO": 0.1246})
    inner = through(grid, length_cm=1, pressure_hpa=354.64 * 266 / 296, temperature_k=266, gases={"CO": 1})
    expected = np.trapezoid(lblrt.planck(grid.wavenumber, 300) * outer * (1 - inner), grid.wavenumber)
    assert COLD.laboratory(300)["signal"].sel(channel="D266") == pytest.approx(expected, rel=1e-3)


def test_with_emission_an_isothermal_laboratory_shows_no_cell():
    instrument = MicroMaps(temperature_k=298)
    signals = instrument.laboratory(298, emission=True)
    wheel = instrument.wheel(signals, emission=True)
    assert wheel.sel(position="cold") == 0
    np.testing.assert_allclose(wheel.drop_sel(position="cold"), wheel.sel(position="blackbody"), rtol=1e-9)
    clear, thin, thick = instrument.wheel(signals).sel(position=["clear", "CO76", "CO266"]).values
    assert clear > thin > thick


def test_a_sweep_equals_the_instrument_at_each_temperature():
    temperatures, channels = np.array([251.0, 266.0, 298.0]), ["L", "D266", "DN2O"]
    grid = COLD.grid_for(temperatures)
    spectra = COLD.laboratory_spectra(grid, [300], True, False, {})
    signals = COLD.laboratory(300)
    clear, *cells = COLD.wheel(signals, emission=True).sel(position=["clear", "CO266", "N2O"]).values
    for emission, expected in ((False, signals["signal"].sel(channel=channels)), (True, [clear, *(clear - cells)])):
        swept = COLD.sweep(grid, spectra, temperatures, channels, emission, {})
        np.testing.assert_allclose(swept[1, 0], expected, rtol=2e-4)


def test_the_aircraft_sees_no_co_above_it():
    air = lblrt.standard_atmosphere("us_standard").only("CO")
    seen = COLD.observe(lblrt.Scene(atmosphere=air, view=COLD.aircraft_view()), ["CO"], continuum=False)
    jacobian = seen["jacobian_CO"].sel(channel="D266").values
    assert np.abs(jacobian[air.altitude_km > 15]).max() < 1e-6 * -jacobian[14]


def test_pitfall_celsius_is_refused():
    with pytest.raises(ValueError, match="temperature_k"):
        MicroMaps(temperature_k=20)
    with pytest.raises(lblrt.InputError, match="give kelvin"):
        COLD.laboratory(25)
