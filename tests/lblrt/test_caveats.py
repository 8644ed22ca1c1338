"""What a run says of the physics that it lacks: once, ranked, with a remedy that works; and not when all is well."""

import json
import pickle
import re
import warnings

import numpy as np
import pytest
import xarray as xr
from engine_cases import ATM, unwarned
from scipy import constants

import instruments
import lblrt
import spectroscopy
from lblrt import Grid, MissingPhysicsWarning, ResolutionWarning, Scene
from lblrt.atmosphere.standard import STANDARD_NAMES
from lblrt.plots import draw_result
from lblrt_base.caveats import Caveat, ranked
from spectroscopy.lines import FIELDS

US = lblrt.standard_atmosphere().only("H2O", "CO2", "N2O", "CO")
LINE = Grid(2172.6, 2172.9)


def warning_of(call, *arguments, **options):
    """The text of the one warning, and the result."""
    with pytest.warns(lblrt.LblrtWarning) as caught:
        result = call(*arguments, **options)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    return str(caught[0].message), result


def cell(gases, bar=1.0, kelvin=296, length_cm=1.0):
    return lblrt.gas_cell(length_cm=length_cm, pressure_hpa=1000 * bar, temperature_k=kelvin, gases=gases)


def test_a_wide_run_gives_one_ranked_warning_with_one_command():
    text, result = warning_of(lblrt.simulate, Scene(atmosphere="us_standard", layering=20), Grid(10, 3250, 0.5))
    lines, caveats = text.splitlines(), json.loads(result.attrs["caveats"])
    assert re.match(r"- CO2 absorbs .* \(over 10 K or 20%\)", lines[1])
    assert lines[-1] == "Get the missing data with: lblrt lines fetch --start 10 --stop 3250"
    assert (len(lines) < 10, len(caveats) > len(lines), caveats[0][:3]) == (True, True, "CO2")
    small = [caveat for caveat in caveats if "under 0.1 K" in caveat]
    assert small == caveats[-len(small) :]
    assert not any(caveat.partition(";")[0] in text for caveat in small)
    notes = draw_result(result, "").get_supxlabel()
    assert notes.startswith("Simulated data.\nCaveat: CO2 absorbs")


def test_an_instrument_of_several_bands_and_a_batch_give_one_warning():
    grating = instruments.load("interferometer", windows=[[1040, 1041], [1300, 1301]], path_difference_cm=2, reach=2)
    scene = Scene(atmosphere="us_standard", layering=10)
    text, _ = warning_of(grating.observe, scene)
    assert re.search(r"(?s)O3 absorbs.*fetch --start 103\d --stop 130\d$", text)

    def mean(top_km):
        return lblrt.simulate(Scene(atmosphere=US.at([0, 2, top_km])), LINE)["radiance"].values.mean()

    assert "ends at 5 km" in warning_of(lblrt.run_batch, mean, [5, 6, 7], workers=1)[0]


@pytest.mark.parametrize("ignored", [MissingPhysicsWarning, ResolutionWarning])
def test_ignoring_one_kind_of_warning_does_not_hide_the_other(ignored):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", ignored)
        lblrt.simulate(Scene(atmosphere="us_standard"), Grid(2110, 2112, 0.1))
    assert [one.category for one in caught] == list({MissingPhysicsWarning, ResolutionWarning} - {ignored})


def test_a_caveat_keeps_its_rank_as_plain_text_and_in_a_pickle():
    small, large = Caveat("a", "b", size=0.003), Caveat("c", "d", size=0.5)
    assert ranked(json.loads(json.dumps([small, large]))) == [large, small]
    assert pickle.loads(pickle.dumps(small)).size == 0.003


@pytest.mark.parametrize("name", STANDARD_NAMES)
@pytest.mark.parametrize(
    "view",
    [{}, {"observer_km": 8}, {"kind": "upward", "zenith_deg": 80, "at_sun": True}, {"tangent_km": [10, 25]}],
    ids=str,
)
def test_a_sound_run_stays_quiet(name, view):
    air = lblrt.standard_atmosphere(name).only("H2O", "CO2", "N2O", "CO")
    sun = lblrt.Sun(zenith_deg=30, lines=False)
    assert lblrt.simulate(Scene(atmosphere=air, view=view, sun=sun), LINE).attrs["caveats"] == "[]"


@pytest.fixture
def sounding(tmp_path):
    path = tmp_path / "sounding.csv"
    path.write_text("altitude_km,pressure_hPa,temperature_C,RH_%\n0.3,960,22,80\n5.7,500,-14,40\n10.5,250,-52,40\n")
    return path


@pytest.mark.parametrize("view", [{}, {"observer_km": 700}, {"kind": "upward"}], ids=str)
def test_a_short_sounding_gives_the_share_of_air_missing(sounding, view):
    text, _ = warning_of(lblrt.simulate, Scene(atmosphere=sounding, view=view), LINE)
    assert int(re.search(r"(\d+)% of the air", text)[1]) == pytest.approx(100 * 250 / 960, abs=1)
    assert "extend=" in text
    lblrt.simulate(Scene(atmosphere={"file": sounding, "extend": "us_standard"}, view=view), LINE)


def test_a_short_profile_is_enough_from_within_but_not_as_layers_from_space(sounding):
    lblrt.simulate(Scene(atmosphere=sounding, view={"observer_km": 9}), LINE)
    layers = lblrt.to_layers(lblrt.read_atmosphere(sounding))
    assert "26% of the air" in warning_of(lblrt.simulate, Scene(atmosphere=layers), LINE)[0]


@pytest.mark.parametrize("tangent_km", [70, 82, 94])
def test_a_high_limb_gives_the_share_of_its_gas_that_is_cut_off(tangent_km):
    scene = Scene(atmosphere=US.only("CO"), view=lblrt.Limb(tangent_km=tangent_km, at_sun=True), sun={"lines": False})
    text, cut = warning_of(lblrt.simulate, scene, LINE)
    with unwarned():
        whole = lblrt.simulate(scene.replace(top_km=120), LINE)
    lost = 100 * (1 - cut["path_amount"] / whole["path_amount"]).item()
    assert float(re.search(r"([\d.]+)% of the \w+ on the path lies above 100 km", text)[1]) == pytest.approx(
        lost, rel=0.2
    )
    assert text.endswith("raise top_km to 120")


def hydrostatic_column(hpa, g_mol, gravity):
    return 100 * hpa / (g_mol / 1000 * gravity) * constants.Avogadro / 1e4


def test_air_that_is_cooled_at_the_same_heights_is_too_much():
    cooled = US.replace(temperature_k=US.temperature_k - 20)
    for air in (cooled, lblrt.to_layers(cooled)):
        assert "9% more air" in warning_of(lblrt.simulate, Scene(atmosphere=air), LINE)[0]
    assert ".hydrostatic()" in warning_of(lblrt.optical_depth, cooled, LINE)[0]
    mended = lblrt.simulate(Scene(atmosphere=cooled.hydrostatic()), LINE)
    assert mended["path_air"] == pytest.approx(hydrostatic_column(1013, 28.94, 9.785), rel=2e-3)


@pytest.mark.filterwarnings("ignore:the lines of CO have air's widths")
def test_mars_gets_its_own_molar_mass_and_gravity(tmp_path):
    rows = [f"{hpa},200,0.95,0.03,7e-4" for hpa in np.geomspace(6.1, 1e-4, 30)]
    (tmp_path / "mars.csv").write_text("\n".join(["p [hPa],T [K],CO2 [mol/mol],N2 [mol/mol],CO [mol/mol]", *rows]))
    unknown = lblrt.read_atmosphere(tmp_path / "mars.csv", gases=["CO"])
    assert "set gravity_m_s2" in warning_of(lblrt.simulate, Scene(atmosphere=unknown), LINE)[0]
    g_mol = 0.95 * 44.009 + 0.03 * 28.014 + 0.02 * 28.965
    for settings, mass in (({}, g_mol), ({"gases": ["CO"]}, g_mol), ({"molar_mass_g_mol": 40}, 40)):
        scene = Scene(atmosphere={"file": tmp_path / "mars.csv", "gravity_m_s2": 3.71} | settings, top_km=200)
        assert lblrt.simulate(scene, LINE)["path_air"] == pytest.approx(hydrostatic_column(6.1, mass, 3.71), rel=5e-3)
    with pytest.raises(lblrt.InputError, match="gravity_m_s2"):
        lblrt.read_atmosphere(tmp_path / "mars.csv", gravity_m_s2=-1)


@pytest.mark.parametrize("bar", [30, 92])
def test_at_high_pressure_the_warning_gives_the_area_lost_and_a_cut_off_that_keeps_it(bar):
    air, lines = cell({"CO": 1e-3}, bar), spectroscopy.default_lines(0, 9000, "CO")
    grid, options = Grid(100, 4000, 0.2), {"lines": lines.select(2000, 2300), "continuum": False}
    area = options["lines"].intensity.sum() * air.columns["CO"][0]
    text, depth = warning_of(lblrt.optical_depth, air, Grid(1950, 2350, 0.2), **options)
    lost, cutoff = map(float, re.search(r"removes (\d+)% .* use cutoff=(\d+)", text).groups())
    assert lost == pytest.approx(100 * (1 - depth.integrate("wavenumber").item() / area), rel=0.1)
    with unwarned():
        wide = lblrt.optical_depth(air, grid, cutoff=cutoff, **options)
    assert "cut-off" not in wide.attrs["caveats"]
    assert wide.integrate("wavenumber").item() == pytest.approx(area, rel=0.01)


def test_the_water_continuum_needs_its_own_cut_off():
    text, _ = warning_of(lblrt.simulate, Scene(atmosphere=US.only("H2O")), Grid(1990, 1991), cutoff=5)
    assert "made for lines that are cut off at 25" in text


@pytest.mark.parametrize("bath", ["He", "CO2"])
def test_a_cell_of_another_gas_than_air_has_a_caveat(bath):
    text, _ = warning_of(lblrt.optical_depth, cell({"CO": 0.02, bath: 0.98}), LINE)
    assert re.search(f"lines of CO have air's widths.*98%.*for {bath}", text)


@pytest.mark.parametrize("gases", [{"CO": 1}, {"CO": 0.02, "N2": 0.98}, {"CO": 0.02, "H2O": 0.03}], ids=str)
def test_a_pure_gas_or_one_in_air_has_none(gases):
    assert lblrt.optical_depth(cell(gases, length_cm=0.1), LINE).attrs["caveats"] == "[]"


@pytest.mark.parametrize("start", [1945, 1960, 1995.5])
def test_hot_co_is_missed_below_the_bundled_band(start):
    text, _ = warning_of(lblrt.optical_depth, cell({"CO": 0.1}, kelvin=600, length_cm=100), Grid(start, start + 4))
    assert re.match(r"CO absorbs .* lblrt lines fetch --start", text)


def test_cold_co_is_not():
    assert lblrt.optical_depth(cell({"CO": 0.01}), Grid(1960, 1964)).attrs["caveats"] == "[]"


@pytest.mark.parametrize("own_list", [False, True])
def test_co2_is_missed_just_past_its_last_line(own_list):
    lines = spectroscopy.default_lines(2300, 2400, "CO2")
    options = {"lines": spectroscopy.LineList(**{name: getattr(lines, name) for name in FIELDS})} if own_list else {}
    text, _ = warning_of(lblrt.simulate, Scene(atmosphere=US.only("CO2")), Grid(2351, 2354), **options)
    assert re.search(r"CO2 absorbs from 2351 to 2354 .*over 10 K", text)


def test_a_list_that_is_cut_at_the_window_lacks_its_wings():
    lines = spectroscopy.default_lines(2200, 2210, "N2O")
    text, _ = warning_of(lblrt.optical_depth, cell({"N2O": 0.02}), Grid(2200, 2210), lines=lines)
    assert "whose wings reach the window" in text


def test_hitran_is_not_enough_for_a_flame():
    assert "HITEMP" in warning_of(lblrt.optical_depth, cell({"H2O": 0.1}, kelvin=2000, length_cm=100), LINE)[0]


def test_the_co2_band_by_day_and_the_high_limb_have_a_caveat_of_non_lte():
    scene, band = Scene(atmosphere=US.only("CO2"), sun={"zenith_deg": 30}), Grid(2300, 2300.5)
    assert "too cold by day" in warning_of(lblrt.simulate, scene, band)[0]
    for change in ({"sun": {"zenith_deg": 120}}, {"view": {"observer_km": 10}}, {"view": {"kind": "upward"}}):
        lblrt.simulate(scene.replace(**change), band)
    limb = Scene(atmosphere=US.only("CO"), view={"tangent_km": 60}, top_km=120)
    assert "non-LTE" in warning_of(lblrt.simulate, limb, LINE)[0]


@pytest.mark.parametrize("kelvin", [296, 600, 1000])
@pytest.mark.parametrize("gas", ["CO", "CO2", "N2O", "CH4", "OCS"])
def test_no_strong_part_of_a_real_band_is_missed_in_silence(gas, kelvin, shared):
    """In a cell whose strongest band has a mean optical depth of 3, wherever HITRAN's is above 0.05."""
    with warnings.catch_warnings(action="ignore"):
        lines = spectroscopy.read_lines(shared / f"data/hitran/whole/{gas}.par.gz").select(0, 5000)
    molecule, c2 = spectroscopy.molecule_id(gas), 100 * constants.h * constants.c / constants.k
    cold, hot = spectroscopy.partition_sum(molecule, 1, [296, kelvin])[0]
    boltzmann = np.exp(np.nan_to_num(lines.lower_energy) * c2 * (1 / 296 - 1 / kelvin))
    emission = np.expm1(-c2 * lines.wavenumber / kelvin) / np.expm1(-c2 * lines.wavenumber / 296)
    mean = np.bincount((lines.wavenumber // 10).astype(int), lines.intensity * cold / hot * boltzmann * emission) / 10
    column, nothing = 3 / mean.max(), spectroscopy.LineList.join([])
    for start in 10 * np.flatnonzero(column * mean > 0.05):
        (gap,) = spectroscopy.missing_lines(nothing, {gas: column}, start, start + 10, temperature_k=kelvin)
        assert gap.matters, start


def test_where_brightness_temperature_is_within_a_hundredth_of_a_kelvin():
    """For the emission of Earth's air it is. For hot gas the bound is that on the radiance."""

    def both(scene, grid):
        with unwarned():
            return xr.concat([lblrt.simulate(scene, grid, accuracy=one) for one in (1e-3, "exact")], "accuracy")

    for start in (700, 1590, 2172, 3700):
        kelvin = both(Scene(atmosphere=US, layering=30), Grid(start, start + 0.5, 0.001))["brightness_temperature"]
        assert abs(kelvin.diff("accuracy")).max() < 0.01
    flame = Scene(atmosphere=cell({"CO": 0.05}, ATM / 1000, 2000, 10), surface={"temperature_k": 300})
    tuned, exact = both(flame, Grid(2150, 2200, 0.005))["radiance"].values
    assert (abs(tuned - exact) < 1e-3 * exact + 1e-4 * lblrt.planck(2175, 2000)).all()


def test_a_cloud_of_low_emissivity_is_said_to_be_opaque():
    def scene(**cloud):
        return Scene(atmosphere=US.only(), cloud=lblrt.Cloud(top_km=10, **cloud))

    window = lblrt.Grid(900, 901)
    text, _ = warning_of(lblrt.simulate, scene(emissivity=0.05), window)
    assert "opaque" in text and "reflects the rest" in text and "fraction=0.05" in text
    thin = lblrt.simulate(scene(fraction=0.05), window)["radiance"][0]
    assert thin == pytest.approx(0.95 * lblrt.planck(900, 288.2) + 0.05 * lblrt.planck(900, 223.3), rel=1e-4)
    lblrt.simulate(scene(emissivity=0.95), window)
    lblrt.simulate(scene(emissivity=0.3), lblrt.Grid(4300, 4301))  # in sunlight, a cloud is bright
