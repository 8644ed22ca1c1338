"""Profiles as CF, RFM, ICARTT and NASA Ames define them, and the overrides that refusals show."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from fuzzing import results
from remedies import refusal_of, warning_of

import lblrt
from lblrt import InputError, LblrtWarning, read_atmosphere, read_atmospheres, read_layers

SMALL = Path(__file__).parents[2] / "data" / "users_files"
HDO = 3.10693e-4  # HITRAN's share of water
RFM = "3\n*HGT [km]\n0 5 10\n*PRE [mb]\n1000 540 265\n*TEM [K]\n288 256 223\n{}\n*END\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "profile"
        path.write_text(content) if isinstance(content, str) else content.to_netcdf(path, engine="h5netcdf")
        return path

    return save


def column(**variables):
    given = {"p": ([1000.0, 500.0], {"units": "hPa"}), "t": ([290.0, 255.0], {"units": "K"})} | variables
    return xr.Dataset({name: ("z", *rest) for name, rest in given.items()})


@pytest.mark.parametrize(
    ("name", "hpa", "kelvin", "km", "gases"),
    [
        ("era5_under_ground.nc", 700, 280, 3.1015, {}),
        ("gruan_rs41_two_altitudes.nc", 1000, 300, 0.1001, {}),
        ("arm_alt_above_msl.cdf", 1000, 300, 0.1, {}),
        ("by_mass.nc", 1000, 290, 0, {"H2O": 0.01 / (0.01 + 0.62198)}),
        ("icartt_dry_plain_name.ict", 1000, 300, 0, {"CO2": 388e-6}),
        ("rfm_label_comment.atm", 1000, 288, 0, {"CO2": 420e-6}),
        ("header_commas_rows_spaces.dat", 1000, 288, 0, {"O3": 6.8e17 * 1.380649e-23 * 288 / 1e5}),
        ("nasa_ames_2160.b11", 1000, 283.15, 0, {"O3": 3e-8}),
    ],
)
def test_the_lowest_level(name, hpa, kelvin, km, gases):
    air = read_atmosphere(SMALL / name)
    assert (air.pressure_hpa[0], air.temperature_k[0], air.altitude_km[0]) == pytest.approx((hpa, kelvin, km), rel=1e-4)
    assert {gas: air.gases[gas][0] for gas in gases} == pytest.approx(gases, rel=1e-4)


def test_a_ground_between_levels_becomes_the_lowest_and_what_is_under_it_may_be_missing():
    era5 = xr.load_dataset(SMALL / "era5_under_ground.nc").squeeze()
    era5["sp"][...], era5["t"][0] = 100 * np.sqrt(850 * 700), np.nan
    air = read_atmosphere(era5)
    assert (air.pressure_hpa[:2], air.temperature_k[0]) == (pytest.approx([771.36, 700], rel=1e-5), pytest.approx(285))
    assert air.altitude_km[0] == pytest.approx(2.3, abs=2e-3)
    assert read_atmosphere(era5.drop_vars("z"), surface_km=2).altitude_km[0] == pytest.approx(2)


def test_a_tables_surface_pressure_sets_the_ground_too(saved):
    air = read_atmosphere(saved("p,T,surface_pressure [Pa]\n1000,290,85000\n850,280,85000\n500,255,85000\n"))
    assert air.pressure_hpa.tolist() == [850, 500]
    in_pascals = saved("p,T,surface_pressure [Pa]\n100000,290,85000\n85000,280,85000\n500,230,85000\n100,270,85000\n")
    assert read_atmosphere(in_pascals, **refusal_of(read_atmosphere, in_pascals)).temperature_k[0] == 280


def test_the_ground_of_model_levels_comes_from_the_geopotential():
    era5 = xr.load_dataset(SMALL / "era5_ml_z_on_level_1.nc")
    own_level = era5.assign(z=era5["z"][:1].rename(level="level_2"))
    # 4900 m²/s² is 499.7 m, and the lowest level is a scale height of 8.52 km times ln(950 / 945.87) above it.
    for air in map(read_atmosphere, (SMALL / "era5_ml_z_on_level_1.nc", own_level)):
        assert (air.pressure_hpa.size, air.pressure_hpa[0]) == (137, pytest.approx(945.87, abs=0.01))
        assert air.altitude_km[0] == pytest.approx(0.5368, abs=3e-4)


def test_hybrid_heights_follow_their_formula_and_are_never_pressures():
    attrs = {"standard_name": "atmosphere_hybrid_height_coordinate", "formula_terms": "a: lev b: b orog: orog"}
    model = xr.Dataset(
        {"ta": ("lev", [285.0, 250, 215]), "b": ("lev", [1, 0.5, 0]), "orog": ((), 1000.0, {"units": "m"}), "ps": 9e4},
        {"lev": ("lev", [20.0, 5000, 20_000], attrs | {"units": "m"})},
    )
    with pytest.raises(InputError, match="which are heights; add the pressure"):
        read_atmosphere(model)
    air = read_atmosphere(model.assign(pfull=("lev", [9e4, 5e4, 5500], {"units": "Pa", "long_name": "air pressure"})))
    assert air.altitude_km == pytest.approx([1.02, 5.5, 20])


def test_each_layer_keeps_its_water():
    model, air = (read(SMALL / "layer_means_not_conserved.nc") for read in (xr.load_dataset, read_atmosphere))
    assert lblrt.column_weights(air, "H2O").sum() == pytest.approx(9.41e22, rel=3e-3)
    edges, means = model["pressure_hl"].values[0] / 100, model["h2o_mole_fraction_fl"].values[0]
    hpa = np.linspace(edges[:-1], edges[1:], 20_001)
    water = np.exp(np.interp(-np.log(hpa), -np.log(air.pressure_hpa), np.log(air.gases["H2O"])))
    np.testing.assert_allclose(water.mean(axis=0), means, rtol=1e-3)
    assert air.gases["H2O"].max() < 1.1 * means.max()


def test_smooth_layers_give_smooth_levels():
    edges = np.linspace(1000, 100, 19)
    means = 1e-5 * np.exp((edges[1:] + edges[:-1]) / 300)
    model = xr.Dataset({"p": ("edge", edges), "t": ("edge", 200 + edges / 10), "h2o": ("layer", means)})
    air = read_atmosphere(model)
    np.testing.assert_allclose(air.gases["H2O"][3:-3], 1e-5 * np.exp(air.pressure_hpa[3:-3] / 150), rtol=0.02)


@pytest.mark.parametrize("unit", ["days since 1850-01-01|noleap", "hours since 1-1-1|standard", "months since 0-1-1|"])
def test_a_climate_models_times_do_not_stop_its_profiles(saved, unit):
    attrs = dict(zip(("units", "calendar"), unit.split("|"), strict=True))
    model = column().expand_dims(time=2).assign_coords(time=("time", [17_000_000.0, 17_000_006.0], attrs))
    assert len(read_atmospheres(saved(model))) == 2


def test_packing_may_round_a_humidity_below_zero_but_no_further(saved):
    packing = {"units": "kg/kg", "scale_factor": 3e-7, "add_offset": 0.00899996, "valid_range": np.int16([-32000, 9])}
    assert read_atmosphere(saved(column(q=(np.int16([0, -30000]), packing)))).gases["H2O"][1] == 0
    with pytest.raises(InputError, match="negative"):
        read_atmosphere(saved(column(q=(np.int16([0, -30002]), packing))))
    with pytest.raises(InputError, match="H2O is missing"):
        read_atmosphere(saved(column(q=(np.int16([10, -30000]), packing))))


@pytest.mark.parametrize("label", ["*HDO", "*H2O(4) [ppmv]", "*hdo (heavy water) [ppmv] of SMOW"])
def test_rfm_divides_an_isotopologue_by_its_abundance(saved, label):
    path = saved(RFM.format(f"{label}\n6000 900 40"))
    assert {gas: one[0] for gas, one in read_atmosphere(path).gases.items()} == pytest.approx({"HDO": 6e-3 * HDO}, 1e-5)
    assert read_atmosphere(path, fill="us_standard").gases["HDO"][0] == pytest.approx(1.864e-6, rel=1e-3)
    assert list(read_atmosphere(SMALL / "rfm_isotopologue_only.atm").gases) == ["HDO"]


def test_so_may_a_table_whose_water_is_filled_in(saved):
    with pytest.warns(LblrtWarning, match="nearly as plentiful as H2O"):
        air = read_atmosphere(saved("p,T,HDO [ppmv]\n1000,290,6000\n500,255,900\n"), fill="us_standard")
    assert air.gases["HDO"][0] == pytest.approx(6e-3 * HDO, rel=1e-5)


@pytest.mark.parametrize("values", ["3*420", "2*420,\n4.2D2 /", "420 420 4.2+2 as measured"])
def test_rfm_is_read_as_fortran_reads_a_list(saved, values):
    assert read_atmosphere(saved(RFM.format(f"*CO2\n{values}"))).gases["CO2"] == pytest.approx([420e-6] * 3)


@pytest.mark.parametrize("values", ["4*420", "420,,420,420", "420 420 / 420", "999999*1"])
def test_a_list_of_another_length_is_refused(saved, values):
    with pytest.raises(InputError, match="values for 3 levels"):
        read_atmosphere(saved(RFM.format(f"*CO2\n{values}")))


@pytest.mark.parametrize(("basis", "ppmv"), [("DMF", 388), ("DVMR", 388), ("AMF", 400), ("AVMR", 400)])
def test_icartts_standard_name_says_whether_the_air_is_dry(saved, basis, ppmv):
    text = (SMALL / "icartt_dry_plain_name.ict").read_text().replace("DVMR", basis)
    for form in (text, text.replace("ppmv, Gas", "ppmv, carbon dioxide, Gas")):
        assert read_atmosphere(saved(form)).gases["CO2"][0] * 1e6 == pytest.approx(ppmv)


def test_two_instruments_get_a_question_and_the_answer_is_still_of_dry_air(saved):
    for path in (SMALL / "icartt_two_co2.ict", saved((SMALL / "icartt_two_co2.ict").read_text().replace("2_A", "2"))):
        assert read_atmosphere(path, **refusal_of(read_atmosphere, path)).gases["CO2"][0] == pytest.approx(388e-6)


def test_dry_amounts_use_the_water_that_fills_a_gap(saved):
    path = saved("p,T,H2O,CO2 dry [ppmv]\n1000,300,0.02,400\n900,295,,400\n800,290,0.02,400\n")
    assert read_atmosphere(path, skip_missing=True).gases["CO2"] == pytest.approx([392e-6] * 3)


def test_an_ozonesonde_of_ndacc_has_its_scales_and_fill_values(saved):
    text = (SMALL / "nasa_ames_2160.b11").read_text()
    text = "NOBODY O3SONDE\n" + text.replace("1 1\n999.9", "1 0.5\n999.9").replace("-20.0 2.50", "999.9 2.50")
    air = read_atmosphere(saved(text))
    assert (air.pressure_hpa.tolist(), air.gases["O3"][0]) == ([1000, 100], pytest.approx(1.5e-8))
    with pytest.raises(InputError, match="2 rows for 3 levels"):
        read_atmosphere(saved(text.rpartition("100.0")[0]))


@pytest.mark.parametrize(
    "text",
    [
        "z,p,T,CO\n0,100000,20,0.15\n1000,89000,10,0.12\n",
        "z,p,T,CO\n0,1000,293.15,150\n1,890,283.15,120\n",
        "z,Druck,T,CO\n0,1000,293.15,15e-8\n1,890,283.15,12e-8\n",
        "z,p [hectoparsec],T,CO\n0,1000,293.15,15e-8\n1,890,283.15,12e-8\n",
        "z,p,T,T,CO\n0,1000,293.15,1,15e-8\n1,890,283.15,1,12e-8\n",
        "z,p,T,CO [parts]\n0,1000,293.15,0.15\n1,890,283.15,0.12\n",
        "0 1000 293.15\n1 890 283.15\n",
    ],
)
def test_the_override_that_a_refusal_shows_reads_the_file(saved, text):
    path = saved(text)
    keywords, table = refusal_of(read_atmosphere, path), refusal_of(lblrt.Scene, atmosphere=path)
    for air in (read_atmosphere(path, **keywords), lblrt.Scene(atmosphere=table).atmosphere):
        found = air.altitude_km[1], air.pressure_hpa[0], air.temperature_k[0], air.gases.get("CO", [15e-8])[0] * 1e9
        assert found == pytest.approx((1, 1000, 293.15, 150))


def test_an_override_keeps_those_already_given(saved):
    path = saved("gps_km,Druck,T\n0,1000,20\n1.1,890,10\n")
    with pytest.warns(LblrtWarning, match="heights are computed"):
        shown = refusal_of(read_atmosphere, path, columns={"Druck": "pressure"})
    assert read_atmosphere(path, **warning_of(read_atmosphere, path, **shown)).altitude_km[1] == 1.1
    path = saved("bottom,top,p,T\n0,500,98000,280\n500,1500,89000,272\n")
    assert read_layers(path, **refusal_of(read_layers, path)).top_km.tolist() == [0.5, 1.5]


@pytest.mark.parametrize("name", ["nasa_ames_2160.b11", "rfm_isotopologue_only.atm", "icartt_dry_plain_name.ict"])
def test_fuzz_ends_in_an_atmosphere_or_our_error(name, tmp_path):
    for _, air in results(read_atmosphere, (SMALL / name).read_text().splitlines(), tmp_path / name):
        assert (np.diff(air.altitude_km) > 0).all()
