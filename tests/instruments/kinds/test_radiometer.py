"""Filters, cells and gas-correlation radiometers, with MOPITT."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants, integrate
from scipy.special import voigt_profile

import instruments
import lblrt
import spectroscopy
from instruments import Cell, Filter, Modulator, Radiometer
from instruments.mopitt import THERMAL
from lblrt_base.netcdf import read_netcdf, write_netcdf

pytestmark = pytest.mark.filterwarnings("ignore:.*(absorbs from|continuum is left out):lblrt.MissingPhysicsWarning")

AIR = lblrt.standard_atmosphere().only("H2O", "CO", "N2O")
SCENE = lblrt.Scene(atmosphere=AIR, surface=lblrt.Surface(temperature_k=293, emissivity=0.9), layering=30)
DAY = SCENE.replace(sun=lblrt.Sun(zenith_deg=40))
MOPITT = instruments.load("mopitt")
NARROW = instruments.load("mopitt", filters={"thermal": {"start": 2168, "stop": 2174}}, channels=THERMAL)


def line(intensity=1e-19):
    widths = {"gamma_air": 0.07, "gamma_self": 0.08, "n_air": 0.75, "delta_air": 0.0, "lower_energy": 100.0}
    return spectroscopy.LineList(molecule=5, isotopologue=1, wavenumber=2150.0, intensity=intensity, **widths)


def one_line_radiometer(**modulator):
    return Radiometer(
        filters={"f": Filter(start=2148.0004, stop=2152.0007)},
        modulators={"m": Modulator(gas="CO", **modulator)},
        signals={name[0].upper(): {"modulator": "m", "output": name} for name in ("average", "difference")},
    )


def passed(wavenumber, pressure_hpa, length_cm):
    """`line` in pure CO at 296 K, by SciPy."""
    amount = 1e-4 * pressure_hpa / (constants.k * 296) * length_cm
    sigma = 2150 / constants.c * np.sqrt(constants.k * 296 / (27.994915 * constants.atomic_mass))
    return np.exp(-1e-19 * amount * voigt_profile(wavenumber - 2150, sigma, 0.08 * pressure_hpa / 1013.25))


@given(start=st.floats(2001, 2004), width=st.floats(1e-4, 5), shift=st.floats(-0.5, 0.5))
def test_a_top_hats_edges_may_lie_between_points(start, width, shift):
    grid = lblrt.Grid(2000, 2010, 0.01)
    weights = Filter(start=start, stop=start + width, shift=shift, throughput=0.5).weights(grid)
    assert weights.sum() == pytest.approx(width / 2, rel=1e-7)
    assert weights @ grid.wavenumber / weights.sum() == pytest.approx(start + shift + width / 2, abs=0.005)


def test_a_measured_filter_gives_the_integral_of_planck_under_it(tmp_path):
    (tmp_path / "f.csv").write_text("wavelength (um);transmittance (%)\n10,5;0\n11;80\n11,5;0\n12;0\n")
    nodes, values = 1e4 / np.array([11.5, 11, 10.5]), [0, 0.8, 0]
    radiometer = Radiometer(filters={"window": {"curve": tmp_path / "f.csv"}}, step=0.05)
    empty = lblrt.Scene(atmosphere=AIR.only("CO"), surface=lblrt.Surface(temperature_k=300))
    expected = integrate.quad(lambda nu: np.interp(nu, nodes, values) * lblrt.planck(nu, 300), *nodes[[0, 2]])[0]
    assert radiometer.observe(empty, continuum=False)["signal"].sel(channel="window") == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize(
    ("modulator", "thin", "thick"),
    [
        ({"pressure_hpa": (25, 50), "length_cm": 1}, (25, 1), (50, 1)),
        ({"pressure_hpa": 800, "length_cm": (0.2, 1)}, (800, 0.2), (800, 1)),
        ({"pressure_hpa": 200, "length_cm": (0, 1)}, (200, 0), (200, 1)),
    ],
)
@pytest.mark.filterwarnings("ignore:CO has no lines from")
def test_modulated_signals_match_quadrature(modulator, thin, thick):
    def signal(state):
        return integrate.quad(
            lambda nu: lblrt.planck(nu, 290) * passed(nu, *state), 2148.0004, 2152.0007, points=[2150]
        )[0]

    wavenumber = np.linspace(2147, 2153, 6001)
    spectrum = wavenumber, lblrt.planck(wavenumber, 290)
    ours = one_line_radiometer(**modulator).apply(spectrum, lines=line(), subtract_pedestal=False)["signal"]
    np.testing.assert_allclose(ours, [(signal(thin) + signal(thick)) / 2, signal(thin) - signal(thick)], rtol=5e-4)


def test_a_sealed_cell_keeps_its_gas():
    cell = Cell(gas="co", pressure_hpa=100, length_cm=1, sealed_at_k=296)
    cold, leaky = cell.replace(temperature_k=222).layers(), cell.replace(temperature_k=222, sealed_at_k=None).layers()
    assert cold.pressure_hpa == pytest.approx(75)
    assert cold.columns["CO"] == pytest.approx(cell.layers().columns["CO"])
    assert leaky.columns["CO"] == pytest.approx(cold.columns["CO"] * 4 / 3)


def test_a_balanced_signal_is_the_same_for_both_black_bodies():
    radiometer = Radiometer(
        filters={"f": Filter(centre=2150, width=10)},
        cells={"c": Cell(gas="CO", pressure_hpa=300, length_cm=1)},
        signals={"D": {"cells": {"c": 1, "clear": -1}, "balance_k": (280, 320)}},
    )
    wavenumber = np.linspace(2145, 2155, 10001)
    cold, warm = radiometer.apply((wavenumber, lblrt.planck(wavenumber, np.array([[280], [320]]))))["signal"].values
    assert cold == pytest.approx(warm, abs=1e-9)
    assert radiometer.transmittances("D")["gain"] > 1.05


@pytest.mark.filterwarnings("ignore:(?s).*(the cut-off of 0.1|whose wings)")
def test_responses_are_kept_but_never_stale(monkeypatch):
    radiometer, lines = one_line_radiometer(pressure_hpa=(25, 50), length_cm=1), line()

    def difference(instrument=radiometer, **options):
        return instrument.response("D", **options).bands[0].weights().sum()

    first = difference(lines=lines)
    assert difference(lines=line(4e-19)) > 1.5 * first
    assert difference(lines=lines, cutoff=0.1) < 0.9 * first
    longer = {"m": radiometer.modulators["m"].replace(length_cm=4)}
    assert difference(radiometer.model_copy(update={"modulators": longer}), lines=lines) > 1.5 * first
    difference(lines=lines)
    monkeypatch.delattr(lblrt, "optical_depth")
    assert difference(lines=line()) == first
    assert difference(radiometer.replace(name="renamed"), lines=lines) == first
    assert len(pickle.dumps(radiometer)) < 5000


def test_imported_lines_take_effect_at_once(tmp_path, monkeypatch, shared):
    monkeypatch.setenv("LBLRT_HOME", str(tmp_path))
    before = NARROW.response("7D").bands[0].weights().sum()
    spectroscopy.import_lines(shared / "data/hitran/4.7um/CO.par.gz")
    assert 1e-3 < abs(NARROW.response("7D").bands[0].weights().sum() / before - 1) < 0.03


def test_signal_jacobians_match_finite_differences():
    names = ["CO", "H2O", "temperature", "surface_temperature", "emissivity"]
    result = NARROW.observe(SCENE, names)
    bump = np.exp(-(((AIR.altitude_km - 6) / 4) ** 2))

    def moved(name, size):
        if name == "temperature":
            return SCENE.replace(atmosphere=AIR.replace(temperature_k=AIR.temperature_k + 20 * size * bump))
        if name in AIR.gases:
            return SCENE.replace(atmosphere=AIR.with_gas(name, AIR.gases[name] * np.exp(size * bump)))
        change = {"temperature_k": 293 + 20 * size} if name == "surface_temperature" else {name: 0.9 + size}
        return SCENE.replace(surface=SCENE.surface.replace(**change))

    for name in names:
        up, down = (NARROW.observe(moved(name, size))["signal"].values for size in (0.03, -0.03))
        ours = result[f"jacobian_{name}"].values * (20 if "temperature" in name else 1)
        np.testing.assert_allclose(bump @ ours if ours.ndim == 2 else ours, (up - down) / 0.06, rtol=0.01, err_msg=name)


def test_jacobians_cost_no_spectrum_for_each_level():
    wide = Radiometer(filters={"f": Filter(start=2000, stop=2300)})
    scene = SCENE.replace(atmosphere=AIR.only("CO"))
    wide.observe(scene, ["CO"], continuum=False)
    tracemalloc.start()
    result = wide.observe(scene, ["CO", "temperature"], continuum=False, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * result.sizes["level"] * 300_000 * 4


def test_difference_channels_peak_higher_as_cell_pressure_falls():
    uniform = lblrt.to_layers(AIR.with_gas("CO", 1e-7))
    result = MOPITT.observe(lblrt.Scene(atmosphere=uniform), "CO", channels=["5D", "1D", "3D", "7D"])
    per_km = abs(result["jacobian_CO"]) / (result["top_km"] - result["bottom_km"])
    assert (np.diff(result["bottom_km"].values[per_km.argmax("layer").values]) > 0).all()


def test_5a_over_7a_is_that_of_the_real_instrument():
    ocean = lblrt.Scene(atmosphere="tropical", surface=lblrt.Surface(temperature_k=300.4, emissivity=0.98))
    five, seven = MOPITT.observe(ocean, channels=["5A", "7A"])["signal"].values
    assert five / seven == pytest.approx(0.1017 / 0.1218, rel=0.02)


def test_thermal_signals_match_the_reference(shared):
    data = shared / "data"
    layers = lblrt.read_layers(data / "reference/layers_us_standard.csv")
    scene = lblrt.Scene(atmosphere=layers, surface=lblrt.Surface(temperature_k=288.2))
    signal = MOPITT.observe(scene, lines=data / "hitran/4.7um", continuum=False)["signal"]
    rows = np.genfromtxt(data / "reference/signals_us_standard.csv", delimiter=",", names=True, dtype=None)
    rows = rows[rows["instrument"] == "mopitt"]
    np.testing.assert_allclose(signal.sel(channel=rows["channel"]), rows["signal"], rtol=3e-4)


@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_solar_channels_see_reflected_sunlight():
    """Equations 4.3 and 4.4, summed here from optical depths."""
    layers = lblrt.to_layers(AIR.only("CO"))
    scene = DAY.replace(atmosphere=layers, surface=lblrt.Surface(temperature_k=150, emissivity=0.7))
    scene = scene.replace(earth_radius_km=1e9, refraction=False)
    grid, cosine = lblrt.Grid(4265, 4305, 0.002), np.cos(np.radians(40))
    depth = lblrt.optical_depth(layers, grid, continuum=False).values.sum(axis=0)
    light = 0.3 / np.pi * cosine * scene.sun.light().irradiance(grid.wavenumber) * np.exp(-depth * (1 + 1 / cosine))
    cells = (lblrt.gas_cell(length_cm=cm, pressure_hpa=800, temperature_k=300, gases={"CO": 1}) for cm in (0.2, 1))
    thin, thick = (np.exp(-lblrt.optical_depth(cell, grid, continuum=False).values[0]) for cell in cells)
    expected = np.trapezoid(light * [(thin + thick) / 2, thin - thick], grid.wavenumber)
    np.testing.assert_allclose(MOPITT.observe(scene, channels=["6A", "6D"], continuum=False)["signal"], expected, 1e-3)


def test_solar_channels_are_left_out_at_night_and_warn_if_unlit():
    result = MOPITT.observe(SCENE)
    assert tuple(result["channel"].values) == THERMAL
    assert len(json.loads(result.attrs["grid"])) == 1
    assert "no Sun" in json.loads(result.attrs["left_out"])["2D"]
    with pytest.warns(lblrt.MissingPhysicsWarning, match="give the scene a Sun"):
        assert 0 < MOPITT.observe(SCENE, channels="2A")["signal"].item() < 1e-3
    with pytest.warns(lblrt.MissingPhysicsWarning, match="emissivity below 1"):
        MOPITT.observe(DAY.replace(surface=lblrt.Surface()), channels="2A")


def test_methane_channels_without_lines_name_the_command():
    with pytest.warns(
        lblrt.MissingPhysicsWarning, match="(?s)4A, 4D, 8A, 8D are left out.*lblrt lines fetch --start 4"
    ):
        result = MOPITT.observe(DAY.replace(sun=DAY.sun.replace(lines=False)))
    assert "".join(result["channel"].values) == "1A1D2A2D3A3D5A5D6A6D7A7D"
    assert list(json.loads(result.attrs["left_out"])) == ["4A", "4D", "8A", "8D"]
    with pytest.raises(lblrt.MissingDataError, match="lblrt lines fetch --start 4"):
        MOPITT.observe(DAY, channels=["5A", "4D"])


@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_methane_channels_measure_methane(shared):
    lines, air = spectroscopy.read_lines(shared / "data/hitran/2.3um"), lblrt.standard_atmosphere().only("H2O", "CH4")
    mopitt = MOPITT.replace(channels=["4A", "4D", "8A", "8D"])
    result = mopitt.observe(DAY.replace(atmosphere=air), "CH4", lines=lines)
    less, more = (mopitt.observe(DAY.replace(atmosphere=air.scaled("CH4", f)), lines=lines) for f in (1 / 1.05, 1.05))
    slope = (more["signal"] - less["signal"]).values / (2 * np.log(1.05))
    np.testing.assert_allclose(result["jacobian_CH4"].sum("level"), slope, rtol=0.01)
    average, difference = slope[:2] / result["signal"].values[:2]
    assert difference < 2 * average < 0
    np.testing.assert_array_equal(result["signal"][:2], result["signal"][2:])


@pytest.mark.filterwarnings("ignore:the Sun lacks its own lines")
def test_views_channels_and_progress(tmp_path):
    steps = []
    both = MOPITT.observe(
        DAY.replace(view=lblrt.Nadir(zenith_deg=[0, 40])),
        ["CO"],
        channels=["6D", "5A", "2A"],
        weighting_functions=True,
        progress=lambda done, total: steps.append(done / total),
    )
    assert steps == sorted(steps) and steps[-1] == 1
    assert both["jacobian_CO"].dims == ("view", "level", "channel")
    for label in ("5A", "6D"):
        alone = MOPITT.observe(DAY.replace(view=lblrt.Nadir(zenith_deg=40)), channels=label, weighting_functions=True)
        for name in ("signal", "noise", "weighting_function"):
            expected = alone[name].sel(channel=label)
            np.testing.assert_allclose(
                both[name].sel(channel=label)[1], expected, atol=1e-3 * abs(expected).max().item()
            )
    write_netcdf(both, tmp_path / "out.nc")
    xr.testing.assert_identical(read_netcdf(tmp_path / "out.nc"), both)


@pytest.mark.parametrize("step", [0.0003, 0.001, 0.0013])
def test_apply_on_any_grid_equals_observe(step):
    spectrum = lblrt.simulate(SCENE, lblrt.Grid(2167.5, 2174.5, step))
    np.testing.assert_allclose(NARROW.apply(spectrum)["signal"], NARROW.observe(SCENE)["signal"], rtol=5e-4)


def test_apply_takes_files_units_and_any_order(tmp_path):
    wavenumber = np.linspace(2174, 2168, 3001)
    radiance = lblrt.planck(wavenumber, 280)
    expected = NARROW.apply((wavenumber[::-1], radiance[::-1]))["signal"]
    table = np.column_stack([wavenumber, 1e3 * radiance])
    np.savetxt(tmp_path / "s.csv", table, delimiter=",", header="Wavenumber,Radiance [mW/(m2 sr cm-1)]", comments="")
    array = xr.DataArray(1e5 * radiance, {"wavenumber": wavenumber}, attrs={"units": "nW/(cm2 sr cm-1)"})
    write_netcdf(array.to_dataset(name="radiance"), tmp_path / "s.nc")
    for spectrum in (tmp_path / "s.csv", array, tmp_path / "s.nc"):
        np.testing.assert_allclose(NARROW.apply(spectrum)["signal"], expected, rtol=1e-9)


def test_apply_refuses_what_it_cannot_use():
    wavenumber = np.linspace(2130, 2200, 35001)
    flat = np.ones(wavenumber.size)
    assert "2A" in json.loads(MOPITT.apply((wavenumber, flat)).attrs["left_out"])
    with pytest.raises(lblrt.InputError, match="covers 2150 to 2200 cm-1, but 2140 to 2192 is needed"):
        MOPITT.apply((wavenumber[10000:], flat[10000:]))
    with pytest.raises(lblrt.InputError, match="has nothing from 2150 to 2160"):
        MOPITT.apply((np.delete(wavenumber, slice(10001, 15000)), flat[4999:]))
    with pytest.raises(lblrt.InputError, match="no finite value at 2150"):
        MOPITT.apply((wavenumber, np.where(wavenumber > 2149.999, np.nan, 1)))
    with pytest.raises(lblrt.InputError, match="'K' cannot be converted"):
        MOPITT.apply(xr.DataArray(flat, {"wavenumber": wavenumber}, attrs={"units": "K"}))
    with pytest.warns(lblrt.ResolutionWarning, match="step of 1 cm-1 is too coarse"):
        coarse = MOPITT.apply((wavenumber[::500], flat[::500]))
    np.testing.assert_allclose(coarse["signal"], MOPITT.apply((wavenumber, flat))["signal"], rtol=1e-9)


def test_plain_numpy_arguments():
    radiometer = instruments.load("radiometer", filters={"band": {"start": 2169, "stop": 2170}})
    wavenumber = np.linspace(2168, 2171, 3001)
    table = np.column_stack([wavenumber, np.full(wavenumber.size, 0.003)])
    for spectrum in (table, table.T):
        assert radiometer.apply(spectrum)["signal"].item() == pytest.approx(0.003)
    with pytest.raises(lblrt.InputError, match=r"no finite value at 2169\.5"):
        radiometer.apply((wavenumber, np.ma.array(table[:, 1], mask=abs(np.arange(3001) - 1600) <= 100)))
    scene = lblrt.Scene(atmosphere=lblrt.standard_atmosphere().only("CO"), layering=5)
    assert "jacobian_temperature" in radiometer.observe(scene, np.array(["CO", "temperature"]))


def test_a_misspelt_filter_of_a_preset_is_not_added_in_silence():
    band = {"centre": 2160, "width": 20}
    with pytest.raises(lblrt.InputError, match="unknown filter 'Thermal'; did you mean 'thermal'"):
        instruments.load("mopitt", filters={"Thermal": band})
    used = instruments.load("mopitt", filters={"narrow": band}, signals={"5A": {"filter": "narrow"}, "4A": None})
    assert used.layout()["5A"].filter.span == (2150, 2170)
