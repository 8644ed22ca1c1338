"""Arguments with units of their own or a mask, and fields that follow from others."""

import numpy as np
import pytest
import xarray as xr

import lblrt
import retrieval

AIR = lblrt.standard_atmosphere().only("H2O", "CO")
CELL = {"length_cm": 10, "pressure_hpa": 1013.25, "temperature_k": 296, "gases": {"CO": 0.01}}
LINE = lblrt.Grid(2143, 2143.2, 0.01)


def stored(values, units):
    """As a file gives it."""
    array = xr.DataArray(values, attrs={"units": units})
    array.encoding["dtype"] = array.dtype
    return array


def test_a_gas_by_mass_becomes_a_mole_fraction():
    ozone = AIR.with_gas("O3", stored(np.full(50, 1e-6), "kg kg-1")).gases["O3"]
    assert ozone[20:] == pytest.approx(6.035e-7, rel=2e-4)
    assert ozone[0] == pytest.approx(1e-6 * (28.964 - 0.00775 * 10.949) / 47.997, rel=1e-4)
    assert AIR.with_gas("H2O", stored(10.0, "g/kg")).gases["H2O"] == pytest.approx(0.01598, rel=1e-3)
    assert AIR.with_gas("CO", stored(100, "ppbv")).gases["CO"] == pytest.approx(1e-7)


def test_fields_and_arguments_are_converted_to_the_units_that_their_names_give():
    air = lblrt.Atmosphere(
        altitude_km=stored(1000 * AIR.altitude_km, "m"),
        pressure_hpa=stored(100 * AIR.pressure_hpa, "Pa"),
        temperature_k=stored(AIR.temperature_k - 273.15, "degC"),
    )
    for name in ("altitude_km", "pressure_hpa", "temperature_k"):
        np.testing.assert_allclose(getattr(air, name), getattr(AIR, name))
    assert AIR.altitude_at(stored(5e4, "Pa")) == pytest.approx(AIR.altitude_at(500))
    assert lblrt.Nadir(zenith_deg=stored([0, np.pi / 6], "rad")).zenith_deg == pytest.approx((0, 30))
    assert lblrt.Surface(emissivity=stored(98, "%")).emissivity == pytest.approx(0.98)
    scene = lblrt.Scene(atmosphere=AIR, cloud={"top_hpa": stored(7e4, "Pa")})
    assert scene.cloud.top_hpa == pytest.approx(700)
    assert lblrt.gas_cell(**CELL | {"gases": {"CO": stored(1, "%")}}) == lblrt.gas_cell(**CELL)


def test_plancks_law_converts_and_labels():
    radiance = stored(1000 * lblrt.planck(1000, 280), "mW/(m2 sr cm-1)")
    kelvin = lblrt.brightness_temperature(stored(10, "um"), radiance)
    assert kelvin.item() == pytest.approx(280) and kelvin.attrs == {"units": "K"}
    assert lblrt.planck(1000, kelvin).item() == pytest.approx(radiance.item() / 1000)


def test_units_that_may_be_stale_are_converted_with_a_warning():
    with pytest.warns(lblrt.LblrtWarning, match="top_km is converted from m.*give its .values"):
        assert lblrt.Cloud(top_km=xr.DataArray(5000, attrs={"units": "m"})).top_km == pytest.approx(5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lblrt.Cloud(top_km=stored(700, "hPa")), "cannot be converted to 'km'"),
        (lambda: AIR.with_gas("O3", stored(1e12, "cm-3")), "O3 is in 'cm-3'"),
        (lambda: lblrt.Grid(stored(4.5, "um"), stored(4.8, "um")), "start is in 'um'"),
        (lambda: lblrt.brightness_temperature(1000, stored(8, "W/m2/sr/um")), "radiance is in"),
        (lambda: lblrt.Weights(np.ma.masked_equal([[1.0, 2.0]], 2)), "not finite"),
        (lambda: lblrt.planck(1000, -20), "is it in °C"),
        (lambda: lblrt.brightness_temperature([-5, 5], 0.1), "wavenumber is -5"),
        (lambda: AIR.replace(temperature_k=np.ma.masked_greater(AIR.temperature_k, 288)), "value 1 .* masked"),
        (lambda: AIR.with_gas("CO", np.ma.masked_greater(AIR.gases["CO"], 1e-6)), r"gases.CO\s.*value \d+ .* masked"),
        (lambda: AIR.scaled("CO", np.ma.masked_equal(np.arange(50), 3)), "value 4 .* masked"),
    ],
)
def test_what_cannot_be_used_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("changes", "made"),
    [({"temperature_k": 300},) * 2, ({"pressure_hpa": 500},) * 2, ({"top_km": 2e-4}, {"length_cm": 20})],
)
def test_a_changed_cell_is_the_cell_made_in_that_state(changes, made):
    changed, expected = lblrt.gas_cell(**CELL).replace(**changes), lblrt.gas_cell(**CELL | made)
    assert changed.source == expected.source
    np.testing.assert_allclose(*(lblrt.simulate(cell, LINE)["radiance"] for cell in (changed, expected)), rtol=1e-9)


def test_a_study_changes_a_cell_in_the_same_way():
    vary = [retrieval.Vary("scene.atmosphere.temperature_k", add=[4])]
    found = retrieval.Study(scene=lblrt.gas_cell(**CELL), grid=LINE, vary=vary).run(workers=1)["radiance"][0]
    expected = lblrt.simulate(lblrt.gas_cell(**CELL | {"temperature_k": 300}), LINE)["radiance"]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_the_layers_of_an_atmosphere_warm_with_their_edges_and_keep_their_air():
    layers = lblrt.to_layers(AIR, 10)
    warmer = layers.replace(temperature_k=layers.temperature_k + 5)
    np.testing.assert_allclose(warmer.top_temperature_k, layers.top_temperature_k + 5)
    np.testing.assert_array_equal(warmer.columns["CO"], layers.columns["CO"])
    np.testing.assert_allclose(layers.replace(air_column=2 * layers.air_column).columns["CO"], 2 * layers.columns["CO"])
