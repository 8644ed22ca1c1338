"""Users' files, against values that NumPy, xarray or arithmetic give without our readers."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from fuzzing import results

import lblrt
from lblrt import InputError, LblrtWarning, read_atmosphere, read_atmospheres

SMALL = Path(__file__).parents[2] / "data" / "users_files"


@pytest.fixture
def real(shared):
    return shared / "data" / "users_files" / "real"


def vapour_hpa(percent, kelvin):
    """Buck (1981), over water."""
    return percent / 100 * 6.1121 * np.exp(17.502 * (kelvin - 273.15) / (kelvin - 32.18))


def at(air, values, hpa):
    return np.interp(-np.log(hpa), -np.log(air.pressure_hpa), values)


def geometric(km):
    return km * 6356.766 / (6356.766 - km)


@pytest.mark.parametrize(
    ("name", "hpa", "kelvin", "km", "gases"),
    [
        ("arm_sonde.cdf", [980, 500], [288.15, 255.15], 0.31, {"H2O": {0: vapour_hpa(60, 288.15) / 980}}),
        ("era5_rh_only.nc", [1000, 200], [290, 220], 0, {"H2O": {0: vapour_hpa(60, 290) / 1000, 1: 1.06e-4}}),
        ("shadoz.dat", [1010, 900, 800], [299.15, 293.15, 288.15], 0.01, {"O3": {0: 2e-8, 1: 2.444e-8, 2: 3e-8}}),
        ("short_sounding.csv", [960, 500, 250], [295.15, 259.15, 221.15], 0.3, {}),
        ("site.map", [990, 500], [270, 245], 0.2, {"H2O": {0: 1.2e-3}, "CO": {1: 9e-8}}),
        ("site.mod", [990, 500], [270, 245], 0.2, {"H2O": {0: 1.2e-3 / 1.0012}}),
        ("stalled_sonde.nc", [1000, 999.5, 998.3, 500], [299, 299, 298.9, 267], 0.025, {}),
        ("two_pressures.nc", [1000, 500], [290, 255], 0, {}),
        ("woudc.csv", [1000, 500, 100], [278.15, 248.15, 218.15], 0.02, {"O3": {0: 2.5e-8, 2: 1.5e-6}}),
    ],
)
def test_small_profiles(name, hpa, kelvin, km, gases):
    air = read_atmosphere(SMALL / name)
    np.testing.assert_allclose([air.pressure_hpa, air.temperature_k], [hpa, kelvin], rtol=1e-7)
    assert air.altitude_km[0] == pytest.approx(km, rel=1e-4)
    for gas, values in gases.items():
        np.testing.assert_allclose(air.gases[gas][list(values)], list(values.values()), rtol=2.5e-3)


def test_dropped_levels_are_counted_and_fill_hides_no_ozone():
    assert "1 incomplete or repeated level(s) dropped" in read_atmosphere(SMALL / "stalled_sonde.nc").source
    assert read_atmosphere(SMALL / "woudc.csv", fill="tropical").gases["O3"][-1] == pytest.approx(1.5e-6)


def test_real_radiosondes(real):
    arm = xr.load_dataset(real / "sgpsondewnpnC1.b1.20190101.053200.cdf", decode_times=False)
    air = read_atmosphere(real / "sgpsondewnpnC1.b1.20190101.053200.cdf")
    np.testing.assert_allclose([air.altitude_km, air.temperature_k], [arm.alt / 1000, arm.tdry + 273.15], rtol=1e-6)
    # The file's dew point, which we do not use, is the check.
    np.testing.assert_allclose(air.gases["H2O"][:900], (vapour_hpa(100, arm.dp + 273.15) / arm.pres)[:900], rtol=0.01)

    vaisala = xr.load_dataset(real / "eurec4a_vaisala.nc").squeeze()
    air = read_atmosphere(real / "eurec4a_vaisala.nc")
    np.testing.assert_allclose(at(air, air.temperature_k, vaisala.p / 100), vaisala.ta, atol=0.05)
    np.testing.assert_allclose(at(air, air.altitude_km, vaisala.p / 100), geometric(vaisala.alt / 1000), atol=0.005)
    np.testing.assert_allclose(
        air.gases["H2O"][:1000], vapour_hpa(1e4 * vaisala.rh / vaisala.p, vaisala.ta)[:1000], rtol=0.01
    )


def ozone_du(air):
    return -np.trapezoid(air.gases["O3"], air.pressure_hpa) * 100 / 9.80665 / 28.9647e-3 * 6.02214e23 / 2.6868e20


def test_real_ozonesondes(real):
    path = real / "ascen_20220105T12_SHADOZV06.dat"
    with pytest.warns(LblrtWarning, match=r"level\(s\) at the top or bottom lack"):
        air = read_atmosphere(path)
    rows = np.loadtxt(path, skiprows=36)
    rows = rows[np.isin(rows[:, 1], air.pressure_hpa) & (rows[:, 6] < 9000)]
    assert (air.pressure_hpa[-1], air.gases["O3"].max() < 1e-5) == (10.2, True)
    assert np.median(at(air, air.gases["O3"], rows[:, 1]) / rows[:, 6]) == pytest.approx(1e-6, rel=1e-3)

    path = real / "woudc_ushuaia_20151021.csv"
    with pytest.warns(LblrtWarning, match="humidity_top_hpa = 100 and fill"):
        air = read_atmosphere(path)
    assert ozone_du(air) == pytest.approx(290.45, rel=0.01)  # the station's own integral
    mended = read_atmosphere(path, humidity_top_hpa=100, fill="subarctic_winter")
    assert (mended.gases["H2O"][-1] < 1e-5, mended.gases["H2O"][0]) == (True, air.gases["H2O"][0])


def test_real_model_columns(real):
    path = real / "FPIT_2018010100Z_37N_097W.mod"
    rows, air = np.loadtxt(path, skiprows=10).T, read_atmosphere(path)
    expected = [*rows[:3], rows[4] / (1 + rows[4]), rows[9] * 28.9647 / 47.997 / (1 + rows[4]), rows[10]]
    np.testing.assert_allclose([air.pressure_hpa, air.temperature_k, air.altitude_km, *air.gases.values()], expected)

    era5 = xr.load_dataset(real / "era5_2019.nc").squeeze().sortby("level", ascending=False)
    columns, own = read_atmospheres(real / "era5_2019.nc"), era5.isel(latitude=2, longitude=3)
    assert len(columns) == 49
    assert columns[17] == read_atmosphere(real / "era5_2019.nc", profile=17)
    np.testing.assert_allclose(columns[17].gases["H2O"], own.q / (0.622 + 0.378 * own.q), rtol=1e-4)
    # ERA5's own q shows that its r is over ice in cold air: over water it would be up to 60% more. The file's grid is
    # interpolated, which leaves the two a few per cent apart.
    by_humidity = read_atmosphere(own[["t", "r"]])
    np.testing.assert_allclose(by_humidity.gases["H2O"][:22], columns[17].gases["H2O"][:22], rtol=0.08)


def test_rfmip_keeps_its_gases_and_their_columns(shared):
    site = xr.load_dataset(shared / "data" / "reference" / "rfmip" / "inputs.nc").isel(expt=0, site=7)
    with pytest.warns(LblrtWarning, match="'hfc365mfc_GM'.* left out"):
        air = read_atmosphere(site)
    expected = {"CO2": 397.547e-6, "CH4": 1831.47e-9, "CCl3F": 233.08e-12, "O2": 0.209}
    assert {gas: air.gases[gas][30] for gas in expected} == pytest.approx(expected, rel=1e-5)
    for gas, name in (("H2O", "water_vapor"), ("O3", "ozone")):
        column = site[name].values @ np.diff(site.pres_level) / 100
        assert -np.trapezoid(air.gases[gas], air.pressure_hpa) == pytest.approx(column, rel=5e-3)


def column(**variables):
    """With more variables along "z", each as (values, attributes)."""
    given = {"p": ([1000.0, 500.0], {"units": "hPa"}), "t": ([290.0, 255.0], {"units": "K"})} | variables
    return xr.Dataset({name: ("z", *rest) for name, rest in given.items()})


@pytest.mark.parametrize(
    ("name", "value", "attrs", "gas", "expected"),
    [
        ("o3", 1.657e-6, {"units": "1", "long_name": "Ozone mass mixing ratio"}, "O3", 1e-6),
        ("o3", 1.657, {"units": "1e-6", "standard_name": "mass_fraction_of_ozone_in_air"}, "O3", 1e-6),
        ("v7", 1.0, {"units": "ppm", "long_name": "ozone volume mixing ratio"}, "O3", 1e-6),
        ("q", 1000.0, {"units": "ppmv"}, "H2O", 1e-3),
        ("q", 1e-3, {"units": "1", "long_name": "water vapour volume mixing ratio"}, "H2O", 1e-3),
        ("h2o", 0.001, {"units": "mol/mol", "long_name": "water_dry_mole_fraction"}, "H2O", 1e-3 / 1.001),
        # Ice at 255 K holds 123.1 Pa, and water 147.0.
        ("rh", 50.0, {"units": "%", "long_name": "relative humidity with respect to ice"}, "H2O", 1.231e-3),
        ("r", 50.0, {"units": "%", "long_name": "relative humidity over water"}, "H2O", 1.470e-3),
    ],
)
def test_a_variable_is_what_it_says(name, value, attrs, gas, expected):
    air = read_atmosphere(column(**{name: ([value, value], attrs)}))
    assert air.gases[gas][1] == pytest.approx(expected, rel=5e-4 if "dry" in str(attrs) else 4e-3)


def test_a_short_name_does_not_make_another_quantity_a_temperature():
    with pytest.raises(InputError, match="has no temperature"):
        read_atmosphere(column(t=([290.0, 310.0], {"units": "K", "long_name": "potential temperature"})))


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (column(o3=([1e-6] * 2, {"units": "kg/kg", "long_name": "volume mixing ratio"})), "by volume, but is in kg/kg"),
        (column(hum2=([5.0] * 2, {"long_name": "x"})).rename(hum2="humid2"), "if 'humid2' is one"),
        (column().assign(co2=("other", [4e-4] * 5)), "co2 cannot be brought onto the levels"),
        (column(o3=([0.02, 900.0], {"units": "ppmv"})), "z index 1: the mole fraction of O3 is 0.0009"),
        (column(t=([290.0, 9000.0], {"units": "K"})), "temperature is 9e.03 at 500 hPa"),
    ],
)
def test_what_is_lost_or_doubtful_is_reported(dataset, message):
    with pytest.warns(LblrtWarning, match=message):
        read_atmosphere(dataset)


def test_declared_fill_values_are_no_data(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("# missing value: 777\np,T,CO [ppbv]\n1000,290,100\n900,285,777\n810,280,25\n")
    with pytest.raises(InputError, match="line 4: CO is missing"):
        read_atmosphere(path)
    assert read_atmosphere(path, skip_missing=True).gases["CO"][1] == pytest.approx(50e-9)
    for attrs in ({"_FillValue": 777}, {"missing_value": 777}, {"valid_range": [0, 500]}):
        with pytest.raises(InputError, match="CO is missing"):
            read_atmosphere(column(co=([100, 777], {"units": "ppbv"} | attrs)))
    packed = column(co=([100, 200], {"units": "ppbv", "scale_factor": 0.5}))
    assert read_atmosphere(packed).gases["CO"] == pytest.approx([50e-9, 100e-9])


def test_a_balloon_in_a_plain_table(tmp_path):
    path, pressures = tmp_path / "a.csv", [1000, 990, 990, 995, 960, 980, 1000, 900, 500, 100]
    rows = [f"{hpa},{290 - (1000 - hpa) / 15}" for hpa in pressures]
    path.write_text("\n".join(["p,T", *rows]))
    with pytest.raises(InputError, match="use the option skip_missing"):
        read_atmosphere(path)
    air = read_atmosphere(path, skip_missing=True)
    assert (air.pressure_hpa.tolist(), "4 incomplete" in air.source) == ([1000, 990, 960, 900, 500, 100], True)
    path.write_text("\n".join(["p,T", *rows, "200,220", "600,260", "1005,290"]))
    with pytest.warns(LblrtWarning, match="3 levels of its descent"):
        assert read_atmosphere(path, skip_missing=True).pressure_hpa.size == 6
    path.write_text("\n".join(["p,T", *rows, *rows]))
    with pytest.raises(InputError, match="out of order"):
        read_atmosphere(path, skip_missing=True)


@pytest.mark.parametrize(
    ("header", "names", "choice", "expected"),
    [
        ("p [hPa],p [Pa],T,O3 [ppmv]", r"'p \[hPa\]' and 'p \[Pa\]' each give pressure", "p [Pa]", (900, 0.03e-6)),
        ("p,O3_ppbv,T,O3_ppmv", "'O3_ppbv' and 'O3_ppmv' each give O3", "O3_ppmv", (1000, 0.03e-6)),
    ],
)
def test_twins_are_named_and_the_remedy_works(tmp_path, header, names, choice, expected):
    (path := tmp_path / "a.csv").write_text(f"{header}\n1000,90000,290,0.03\n500,40000,250,0.05\n")
    with pytest.raises(InputError, match=names):
        read_atmosphere(path)
    air = read_atmosphere(path, columns={choice: "O3" if "O3" in choice else "pressure"})
    assert (air.pressure_hpa[0], air.gases["O3"][0]) == pytest.approx(expected)
    assert read_atmosphere(SMALL / "two_pressures.nc", columns={"press_gnss": "pressure"}).pressure_hpa[0] == 1000.1


def test_gruans_variants_of_each_variable():
    def named(values, unit, standard):
        return "time", values, {"units": unit, "standard_name": standard}

    sonde = xr.Dataset(
        {
            "press_gnss": named([1001.0, 990, 501], "hPa", "air_pressure"),
            "press": named([1000.0, np.nan, 500], "hPa", "air_pressure"),
            "temp_raw": named([291.0, 290, 256], "K", "air_temperature"),
            "temp": named([290.0, 289, 255], "K", "air_temperature"),
            "temp_uc": named([0.1] * 3, "K", "air_temperature standard_error"),
            "dp": named([283.15, 282, 240], "K", "dew_point_temperature"),
            "dp_raw": named([284.0, 282, 240], "K", "dew_point_temperature"),
            "wvmr_vol_uc": ("time", [3.0] * 3, {"units": "ppmv"}),
        }
    )
    air = read_atmosphere(sonde)
    assert (air.temperature_k.tolist(), air.gases["H2O"][0]) == ([290, 255], pytest.approx(0.012282, rel=1e-3))


def test_many_columns_on_half_levels_from_zero_pascals():
    edges = np.outer([1.0, 0.9], [0, 1e4, 5e4, 1e5])
    model = xr.Dataset(
        {
            "pressure_hl": (("column", "half_level"), edges, {"units": "Pa"}),
            "temperature_hl": (("column", "half_level"), [[220.0, 210, 255, 290]] * 2, {"units": "K"}),
            "q": (("column", "level"), [[3e-6, 1e-4, 7.6745e-3]] * 2, {"units": "kg kg-1"}),
            "co2_vmr": ("column", [4e-4, 8e-4], {"units": "1"}),
        }
    )
    with pytest.raises(InputError, match=r"holds 2 profiles \(2 column\)"):
        read_atmosphere(model)
    _, air = read_atmospheres(model)
    assert air.pressure_hpa[::3] == pytest.approx([900, 450, 90, 0.9])
    assert (air.gases["H2O"][0], air.gases["CO2"][2]) == pytest.approx((0.012282, 8e-4), rel=1e-4)
    air = lblrt.Scene(atmosphere={"file": SMALL / "half_levels.nc", "profile": 0}).atmosphere
    np.testing.assert_allclose([air.pressure_hpa[::3], air.temperature_k[::3]], [[1000, 500, 100], [290, 255, 210]])
    assert (*air.gases["H2O"][[0, -1]], air.gases["CO2"][0]) == pytest.approx((0.017, 1e-4, 415e-6), rel=2.5e-3)


def test_model_levels_need_their_coefficients():
    levels = ("level", [2, 3], {"long_name": "model_level_number"})
    era5 = xr.Dataset({"t": ("level", [250.0, 290.0], {"units": "K"})}, {"level": levels})
    with pytest.raises(InputError, match="model levels, without their coefficients"):
        read_atmosphere(era5)
    coefficients = {"hyam": ("nhym", [10.0, 1e4, 0], {"units": "Pa"}), "hybm": ("nhym", [0, 0.4, 0.99])}
    by_cdo = era5.assign(coefficients | {"lnsp": ("level", [np.log(1e5), np.nan])})
    assert read_atmosphere(by_cdo).pressure_hpa == pytest.approx([990, 500])
    attrs = {"units": "hPa", "standard_name": "atmosphere_hybrid_sigma_pressure_coordinate"}
    cam = xr.Dataset(
        {"T": ("lev", [250.0, 290.0]), "A": ("lev", [0.1, 0]), "B": ("lev", [0.4, 0.99]), "P0": 1e5, "PS": 8e4},
        {"lev": ("lev", [500.0, 990.0], attrs | {"formula_terms": "a: A b: B p0: P0 ps: PS"})},
    )
    assert read_atmosphere(cam).pressure_hpa == pytest.approx([792, 420])


def test_a_pressure_at_the_ground_is_no_vertical():
    model = column().expand_dims(time=3).assign(p=column().p, pressure=("time", [1000.0, 1010, 990]))
    assert [air.pressure_hpa.tolist() for air in read_atmospheres(model)] == [[1000, 500]] * 3


def test_a_table_of_many_profiles_and_one_of_a_drifting_sonde(tmp_path):
    with (path := tmp_path / "a.csv").open("w", newline="") as file:
        rows = [(site, hpa, kelvin + hpa / 20) for hpa in (1000, 700, 300) for site, kelvin in (("b", 240), ("a", 230))]
        csv.writer(file).writerows([("site", "p", "T"), *rows])
    assert [air.temperature_k.tolist() for air in read_atmospheres(path)] == [[290, 275, 255], [280, 265, 245]]
    path.write_text("lat,p,T\n40,1000,290\n40,700,275\n41,650,270\n41,300,240\n")
    assert read_atmosphere(path).pressure_hpa.size == 4


def test_older_shadoz_and_dry_maps(tmp_path):
    text = (
        (SMALL / "shadoz.dat").read_text().replace("GeopAlt", "Alt").replace("O3_mPa    O3_ppmv  O3_DU", "O3 O3 W Dir")
    )
    (tmp_path / "a.dat").write_text(text)
    assert read_atmosphere(tmp_path / "a.dat").gases["O3"][0] == pytest.approx(2e-8)
    (tmp_path / "a.map").write_text((SMALL / "site.map").read_text().replace("site.map", "GINPUT Version 1.0.6"))
    assert read_atmosphere(tmp_path / "a.map").gases["CO"][0] == pytest.approx(130e-9 / 1.0012, rel=1e-6)


@pytest.mark.parametrize("name", ["shadoz.dat", "woudc.csv", "site.mod", "site.map"])
def test_fuzz_ends_in_an_atmosphere_or_our_error(name, tmp_path):
    for _, air in results(read_atmosphere, (SMALL / name).read_text().splitlines(), tmp_path / name):
        assert (np.diff(air.altitude_km) > 0).all()
        assert all(values.max() <= 1 for values in air.gases.values())


def test_warnings_of_many_profiles_come_once():
    many = column(o3=([0.02, 900.0], {"units": "ppmv"})).expand_dims(site=4)
    with warnings.catch_warnings(record=True, action="always") as caught:
        read_atmospheres(many)
    assert [str(one.message).endswith("(and likewise for 3 more)") for one in caught] == [True]
