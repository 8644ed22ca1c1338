import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from lblrt.atmosphere.standard import standard_atmosphere
from lblrt.readers.choice import AtmosphereLike
from lblrt.readers.read import read_atmosphere, read_layers
from lblrt_base.errors import InputError, LblrtError, LblrtWarning, LimitError
from lblrt_base.model import Model

LEVELS = "altitude_km,pressure_hPa,temperature_K,CO_ppbv\n0,1000,293.15,150\n1,890,283.15,120\n2,790,273.15,100\n"
RFM = """! A made-up profile
 3 ! levels
*HGT [km]
 0.0 1.0
 2.0
*PRE [mb]
 1.0E+03, 8.9E+02, 7.9E+02
*TEM [K]
 293.15 283.15 273.15
*CO (carbon monoxide) [ppmv]
 0.15 0.12 0.10
*END
"""
WYOMING = """<H2>A made-up sounding</H2><PRE>
-------------------------------------------------
   PRES   HGHT   TEMP   DWPT   RELH   DRCT   THTA
    hPa     m      C      C      %     deg     K
-------------------------------------------------
 1000.0    -10
  950.0    400   20.0   10.0     53         297.5
  850.0   1350   12.0                  200  298.7
  850.0   1351   12.0                  200  298.7
  700.0   2950    0.0  -10.0     47    210  302.5
  500.0   5550  -20.0                  220  308.6
</PRE><H3>Station information</H3>
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("profiles") / "profile.txt"

    def save(text):
        path.write_text(text, encoding="utf-8")
        return path

    return save


def check_levels(air):
    expected = [[0, 1, 2], [1000, 890, 790], [293.15, 283.15, 273.15], [1.5e-7, 1.2e-7, 1e-7]]
    np.testing.assert_allclose([air.altitude_km, air.pressure_hpa, air.temperature_k, air.gases["CO"]], expected, 1e-6)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LEVELS, {}),
        (RFM, {}),
        (RFM.lower().replace("[ppmv]", ""), {}),
        ("No;z (m);P (Pa);T (°C);x_CO\n1;2000;79000;0;1e-7\n2;1000;89000;10;1,2e-7\n3;0;100000;20;1,5e-7\n", {}),
        ("z p T carbon_monoxide\nkm kPa degF ppmv\n0 100 68 .15\n1 89 50 .12\n2 79 32 .1\n", {}),
        (
            "z,p,t,CO\n0,1e5,20,.15\n1,89e3,10,.12\n2,79e3,0,.1\n",
            {"units": {"pressure": "Pa", "t": "C", "gases": "ppm"}},
        ),
        (LEVELS.replace("pressure_hPa", "Druck"), {"columns": {"Druck": "pressure [hPa]"}}),
        (LEVELS.partition("\n")[2], {"columns": ["z", "p", "T", "CO [ppbv]"]}),
        (LEVELS + "3,-999,270,90\n", {"skip_missing": True}),
    ],
)
def test_pitfall_named_units_are_converted_in_every_text_format(saved, text, options):
    check_levels(read_atmosphere(saved(text), **options))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p,T\n100000,290\n50000,250\n", "in Pa"),
        ("p,T\n1000,20\n500,-20\n", "in °C"),
        ("z,p,T\n0,1000,290\n5500,500,250\n", "in metres"),
        ("z,p,T\n0,1000,290\n50,994,290\n", "in metres"),
        ("p,T,CO\n1000,290,0.15\n900,285,0.12\n", "in ppmv"),
        ("p,T,H2O\n1000,290,7750\n900,285,6000\n", "in ppmv"),
        ("p,T,RH\n1000,290,0.8\n900,285,0.7\n", "is it a fraction"),
        ("p,T,q\n1000,290,8\n900,285,7\n", "in g/kg"),
        ("p,T,dewpoint\n1000,290,8\n900,285,7\n", "line 2: dewpoint is below 100 K: is it in °C"),
        (LEVELS.replace("CO_", "C0_"), "did you mean 'CO'"),
        (LEVELS.replace("CO_ppbv", "CO [DU]"), "no unit of a gas on levels"),
        (LEVELS.replace("temperature_K", "warmth"), "has no temperature"),
        (LEVELS.replace("\n0,", "\n-999,"), "line 2: altitude is missing"),
        (LEVELS + "0,1000,290,100\n1,890,280,90\n", "line 5: this level is repeated or out of order"),
        ("bottom,top,p,T\n0,1,950,285\n", "read_layers"),
        (RFM.replace(" 0.10\n", "\n"), "line 10: CO has 2 values for 3 levels"),
        (RFM.replace(".", ","), "HGT has over 3 values"),
        (RFM.replace("283.15", "283.l5"), "line 9: '283.l5' is not a number"),
        (RFM[:-7], "cut short"),
        (WYOMING * 2, "holds 2 soundings"),
        (WYOMING.replace("  500.0", "500.0"), "line 11: the values do not stand under their names"),
    ],
)
def test_pitfall_errors_name_file_and_suspicion(saved, text, message):
    with pytest.raises(InputError, match=rf"profile\.txt.*{message}"):
        read_atmosphere(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RFM.replace("*CO ", "*XYZ "), "'XYZ' is not a gas that lblrt knows"),
        (LEVELS.replace("CO_ppbv", "CO_retrieved"), "'CO_retrieved' is not a gas"),
        (LEVELS.replace("altitude_km", "gps_km"), "heights are computed"),
    ],
)
def test_a_column_that_may_matter_is_not_dropped_in_silence(saved, text, message):
    with pytest.warns(LblrtWarning, match=message):
        assert "not used" in read_atmosphere(saved(text)).source


@pytest.mark.parametrize(
    ("header", "value"),
    # Air at 20 °C and 1000 hPa with 12.282 hPa of vapour.
    # Saturation is that at 10 °C, and 23.393 hPa at 20 °C (IAPWS).
    [
        ("dew point [C]", 10),
        ("RH", 52.503),
        ("relative_humidity [1]", 0.52503),
        ("vapour pressure [Pa]", 1228.2),
        ("mixing ratio [g/kg]", 7.7339),
        ("H2O [g/kg]", 7.7339),
        ("specific humidity", 7.6745e-3),
        ("absolute humidity [g/m3]", 9.0778),
        ("H2O_ppmv", 12282),
        ("H2O dry [ppmv]", 12434.7),
        ("n_H2O [cm-3]", 3.0346e17),
    ],
)
def test_humidity_in_its_usual_forms(saved, header, value):
    air = read_atmosphere(saved(f"p,T,{header}\n1000,293.15,{value}\n990,293.15,{value}\n"))
    assert air.gases["H2O"][0] == pytest.approx(0.012282, rel=2e-4)


def test_frost_point_and_ozone_by_mass_or_pressure(saved):
    # Ice at −40 °C holds 12.84 Pa (IAPWS); ozone is 1.657 times as heavy as air.
    for ozone, value in [("O3 [kg/kg]", 1.657e-6), ("ozone partial pressure [mPa]", 30)]:
        air = read_atmosphere(saved(f"p,T,frost point [C],{ozone}\n300,235,-40,{value}\n290,235,-40,{value}\n"))
        assert (air.gases["H2O"][0] * 3e4, air.gases["O3"][0] * 1e6) == pytest.approx((12.84, 1), rel=1e-3)


def test_hydrostatic_heights_are_those_of_the_1976_standard(saved):
    path = saved("p [Pa],T\n101325,288.15\n22632.06,216.65\n5474.889,216.65\n868.0187,228.65\n110.9063,270.65\n")
    assert read_atmosphere(path).altitude_km == pytest.approx([0, 11.019, 20.063, 32.162, 47.350], abs=0.002)
    assert read_atmosphere(path, surface_km=1.5).altitude_km[0] == pytest.approx(1.5)


def test_wyoming_blanks_stay_in_their_columns(saved):
    with pytest.warns(LblrtWarning, match="1 level.* lack H2O"):
        air = read_atmosphere(saved(WYOMING))
    assert air.pressure_hpa.tolist() == [950, 850, 700]
    assert air.gases["H2O"][0] > air.gases["H2O"][1] > air.gases["H2O"][2]
    whole = read_atmosphere(saved(WYOMING), fill="tropical", extend="us_standard", gases=["H2O", "CO"])
    assert (whole.temperature_k[3], list(whole.gases)) == (pytest.approx(253.15), ["H2O", "CO"])
    for step in ("H2O interpolated at 1", "H2O from tropical at 1", "with us_standard", "CO from tropical"):
        assert step in whole.source


def joseki_like():
    return xr.Dataset(
        {
            "p": ("z", [1e5, 89e3, 79e3], {"units": "Pa", "standard_name": "air_pressure"}),
            "t": ("z", [293.15, 283.15, 273.15], {"units": "K"}),
            "n": ("z", [2.5e25, 2.3e25, 2.1e25], {"units": "m^-3", "standard_name": "air_number_density"}),
            "x_CO": ("z", [1.5e-7, 1.2e-7, 1e-7], {"units": "dimensionless", "standard_name": "CO_mole_fraction"}),
        },
        {"z": ("z", [0.0, 1, 2], {"units": "km"})},
    )


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_datasets_and_netcdf(tmp_path, engine):
    dataset = joseki_like()
    by_gas = dataset.drop_vars("x_CO").assign(x=dataset["x_CO"].expand_dims(m=["CO", "O3"]))
    cf = dataset.rename(x_CO="v1", t="v2").expand_dims("time").isel(z=slice(None, None, -1))
    cf["v1"].attrs["standard_name"] = "mole_fraction_of_carbon_monoxide_in_air"
    cf["v2"].attrs["standard_name"] = "air_temperature"
    for form in (dataset, by_gas, by_gas.sel(m=["CO"]), cf):
        form.to_netcdf(tmp_path / "profile.nc", engine=engine)
        check_levels(read_atmosphere(form))
        check_levels(read_atmosphere(tmp_path / "profile.nc"))


def test_reanalysis_names():
    dataset = xr.Dataset(
        {
            "z": ("level", [54_000.0, 980.665], {"units": "m**2 s**-2"}),
            "t": ("level", [250.0, 293.15], {"units": "K"}),
            "q": ("level", [1e-3, 7.6745e-3], {"units": "kg kg**-1"}),
        },
        {"level": ("level", [500, 1000], {"units": "millibars"})},
    )
    air = read_atmosphere(dataset)
    assert (air.altitude_km[0], air.gases["H2O"][0]) == pytest.approx((0.1, 0.012282), rel=1e-4)
    with pytest.raises(InputError, match="choose one profile"):
        read_atmosphere(dataset.expand_dims(time=2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bottom,top,p,T\n0,1,95000,280\n1,2,85000,272\n", "is it in Pa"),
        ("bottom,top,p,T\n0,500,980,280\n500,1500,890,272\n", "is it in metres"),
        ("bottom,top,p,T,air\n0,1,950,280,2.4e28\n1,2,850,272,2.2e28\n", "per m²"),
        ("bottom,top,p,T,air\n0,1,950,280,2.4e19\n1,2,850,272,2.2e19\n", "number density"),
    ],
)
def test_pitfall_layers_in_an_unnamed_unit(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_layers(saved(text))


def test_dense_layers_pass_once_their_unit_is_named(saved):
    assert read_layers(saved("bottom,top,p [hPa],T\n0,1,95000,280\n1,2,85000,272\n")).pressure_hpa[0] == 95_000


def test_edge_temperatures_are_not_passed_over_in_silence(saved):
    text = "bottom,top,p,T,t_lower,t_upper\n0,1,950,280,284,276\n"
    assert read_layers(saved(text)).bottom_temperature_k.tolist() == [284]
    with pytest.warns(LblrtWarning, match="'T_in', 'T_out' passed over"):
        read_layers(saved(text.replace("t_lower,t_upper", "T_in,T_out")))
    with pytest.warns(LblrtWarning, match="has no top temperature"):
        read_layers(saved(text.replace("t_upper", "note")))


def test_layers(saved):
    text = "bottom_m,top_m,p,T,CO [ppmv],O3\n1000,2000,900,280,2,1e16\n0,1000,1013.25,273.15,1,2e16\n"
    layers = read_layers(saved(text))
    assert layers.air_column[0] == pytest.approx(2.68678e24)
    assert layers.air.fractions["CO"] * 1e6 == pytest.approx([1, 2])
    assert (layers.columns["O3"].tolist(), layers.top_temperature_k[0]) == ([2e16, 1e16], 273.15)
    with pytest.raises(InputError, match="too little for molecules"):
        read_layers(saved(text.replace(" [ppmv]", "")))


def test_too_many_levels(saved):
    for text in (RFM.replace(" 3 !", "999999999 !"), "p,T\n" + "1,2\n" * 20_001):
        with pytest.raises(LimitError, match="past the limit of 20,000"):
            read_atmosphere(saved(text))


class Holder(Model):
    air: AtmosphereLike


def test_the_forms_of_a_run_file(saved):
    assert Holder(air="tropical").air == standard_atmosphere("tropical")
    path = saved(LEVELS)
    check_levels(Holder.model_validate({"air": path.name}, context={"folder": path.parent}).air)
    table = {"standard": "us_standard", "gases": ["co"], "fractions": {"CO2": 4e-4}, "scale": {"CO": 2}}
    chosen = Holder(air=table)
    assert {gas: values[0] * 1e6 for gas, values in chosen.air.gases.items()} == pytest.approx({"CO": 0.3, "CO2": 400})
    cell = Holder(air={"length_cm": 1, "pressure_hpa": 1013.25, "temperature_k": 273.15, "gases": {"CO": 1}})
    assert cell.air.columns["CO"][0] == pytest.approx(2.68678e19)
    for holder in (chosen, cell):
        assert Holder.model_validate_json(holder.model_dump_json()) == holder


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "either standard or file"),
        ({"standard": "tropical", "surface_km": 0}, "applies to a file"),
        ({"length": 1, "pressure_hpa": 1, "temperature_k": 296, "gases": {}}, "did you mean 'length_cm'"),
        ("absent.csv", "no such file"),
    ],
)
def test_run_file_slips(table, message):
    with pytest.raises(ValueError, match=message):
        Holder(air=table)


@pytest.mark.filterwarnings("ignore::lblrt_base.errors.LblrtWarning")
@settings(max_examples=250)
@given(
    st.sampled_from([LEVELS, RFM, WYOMING]),
    st.integers(0, 500),
    st.integers(0, 6),
    st.text('0123456789.,-e*![]"< \n\tx', max_size=4),
)
def test_fuzz_ends_in_an_atmosphere_or_our_error(saved, text, position, cut, inserted):
    position %= len(text)
    try:
        air = read_atmosphere(saved(text[:position] + inserted + text[position + cut :]))
    except LblrtError:
        return
    assert (np.diff(air.altitude_km) > 0).all()
    # No .atm that has lost or gained a value may pass.
    assert text is not RFM or air.altitude_km.size == 3


def test_samples(shared):
    samples = shared / "data" / "samples"
    fascod, afgl = read_atmosphere(samples / "mls.atm"), standard_atmosphere("midlatitude_summer")
    np.testing.assert_allclose(fascod.temperature_k, afgl.temperature_k, atol=0.11)
    for gas in ("H2O", "O3", "CO", "CH4"):
        np.testing.assert_allclose(fascod.gases[gas], afgl.gases[gas], rtol=0.01)
    mipas = read_atmosphere(samples / "midlatitude_day.atm")
    assert (mipas.altitude_km.size, len(mipas.gases), "CCl3F" in mipas.gases) == (121, 30, True)
    listed, csv = (read_atmosphere(samples / f"OUN_1999050400{end}") for end in ("_textlist.html", ".csv"))
    np.testing.assert_allclose(listed.gases["H2O"], csv.gases["H2O"], rtol=0.01)
    # The file's own mixing ratios, which we do not use, are the check.
    printed = np.loadtxt(samples / "OUN_1999050400.csv", delimiter=",", skiprows=1, usecols=10)
    np.testing.assert_allclose(622 * csv.gases["H2O"] / (1 - csv.gases["H2O"]), printed, rtol=0.01, atol=0.006)


def test_reference_files(shared):
    reference = shared / "data" / "reference"
    levels, standard = read_atmosphere(reference / "levels_us_standard.csv"), standard_atmosphere()
    for gas, fractions in levels.gases.items():
        np.testing.assert_allclose(fractions, standard.gases[gas][: fractions.size], rtol=1e-12)
    layers = read_layers(reference / "layers_us_standard.csv")
    assert layers.air_column.sum() * 28.96e-3 / 6.022e23 * 9.8 * 100 == pytest.approx(1013, rel=0.005)
