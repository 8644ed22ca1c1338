from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import lblrt
from instruments.soi import Conversion, Soi
from lblrt.atmosphere.standard import STANDARD_NAMES
from lblrt_base.errors import InputError, LblrtWarning, LimitError, MissingPhysicsWarning
from lblrt_base.netcdf import read_netcdf, write_netcdf
from retrieval.soi import Calibration, SoiRetriever, grid_pixels
from retrieval.soi.flags import SoiFlag
from retrieval.soi.pixels import sun_distance_au

needs_solver = pytest.mark.skipif(not find_spec("sasktran2"), reason="needs the extra 'uv'")
TABLES = Path(__file__).parents[3] / "examples" / "soi"
OVERPASSES, DOBSON = TABLES / "tables5_6_overpasses.csv", TABLES / "table4_dobson.csv"
SCENE = {"solar_zenith_deg": 50, "view_zenith_deg": 40, "azimuth_deg": 47, "reflectivity": 0.1, "ozone_du": 320}
FULL = SoiRetriever(algorithm="full_physics")
CALIBRATED = SoiRetriever(calibration=Calibration(dobson=DOBSON))


def rms(values):
    return np.sqrt(np.mean(np.square(np.asarray(values))))


def test_table_3s_reflectivity_comes_back():
    path = TABLES / "table3_reflectivity.csv"
    result = SoiRetriever().retrieve(SoiRetriever().read(path))
    assert rms(result["reflectivity"] - pd.read_csv(path)["reflectivity"].values) < 0.02
    assert "ozone_du" not in result and not result["flag"].any()
    assert result["longitude_deg"][0] == -99.5


@pytest.fixture(scope="module")
def fifty():
    """The retrieval on the rows for which the paper prints ozone."""
    rows = CALIBRATED.read(OVERPASSES).isel(record=pd.read_csv(OVERPASSES)["soi_ozone_du"].notna().values)
    return CALIBRATED.replace(max_solar_zenith_deg=72).retrieve(rows)


def test_the_papers_50_rows_are_within_5_percent_of_dobson(fifty):
    overpasses, readings = (pd.read_csv(path, parse_dates=["time_utc"]) for path in (OVERPASSES, DOBSON))
    truth = pd.merge_asof(
        overpasses.dropna(subset="soi_ozone_du"),
        readings.sort_values("time_utc"),
        "time_utc",
        by="station",
        direction="nearest",
    )["ozone_du"].values
    assert fifty["pair_dobson_du"].values.tolist() == truth.tolist() and truth.size == 50
    error = 100 * rms(fifty["ozone_du"] / truth - 1)
    assert error < 5
    assert fifty["rms_percent"].sel(subset="all") == pytest.approx(error)


def test_the_fit_and_leave_one_out_equal_plain_regressions(fifty):
    from scipy.stats import linregress

    lines, k = fifty["pair_scan_line"].values, fifty["pair_k"].values
    fit = linregress(lines, k)
    found = [
        fifty[f"k_{name}"].item() for name in ("slope", "intercept", "slope_error", "intercept_error", "correlation")
    ]
    assert found == pytest.approx([fit.slope, fit.intercept, fit.stderr, fit.intercept_stderr, fit.rvalue], rel=1e-8)
    others = linregress(lines[1:], k[1:])
    imager = Soi(conversion=Conversion(intercept=others.intercept, slope=others.slope))
    alone = SoiRetriever(instrument=imager).retrieve(CALIBRATED.read(OVERPASSES).isel(record=[0]))
    assert fifty["pair_leave_one_out_du"][0] == pytest.approx(alone["ozone_du"].item())


def test_screening_leaves_the_papers_51_pairs_and_the_result_survives_netcdf(tmp_path):
    result = CALIBRATED.retrieve(CALIBRATED.read(OVERPASSES))
    assert result.sizes["pair"] == 51
    assert "rain (15)" in result.attrs["screened_out"]
    write_netcdf(result, tmp_path / "soi.nc")
    xr.testing.assert_equal(read_netcdf(tmp_path / "soi.nc"), result)


def test_the_paper_algorithm_is_equations_9_and_14():
    counts = Soi().counts(**SCENE)
    result = SoiRetriever().retrieve(counts).isel(record=0)
    ozone_free = Soi().albedo(**SCENE | {"ozone_du": 0, "reflectivity": result["reflectivity"].item()}).values
    y = 1 / np.cos(np.radians(50)) + 1 / np.cos(np.radians(40))
    path = -0.0613 * y**2 + 1.181 * y - 0.133
    assert result["albedo_360"] == pytest.approx(ozone_free[1])
    assert result["ozone_du"] == pytest.approx(
        1000 / (0.82 * path) * np.log(ozone_free[0] / result["albedo_317"].item())
    )


@needs_solver
def test_scenes_from_the_solver_come_back_within_2_du():
    scenes = np.random.default_rng(11).uniform([0, 0, 0, 0, 200], [85, 80, 180, 1, 500], (16, 5))
    scene = dict(zip(SCENE, np.vstack([scenes, [84, 79, 170, 0, 500], [0, 0, 0, 1, 200]]).T, strict=True))
    result = FULL.retrieve(Soi().counts(**scene, atmosphere=lblrt.standard_atmosphere("us_standard")))
    error = abs(result["ozone_du"] - scene["ozone_du"]).max().item()
    print(f"worst error: {error:.2f} DU")
    assert error < 2
    assert result["reflectivity"].values == pytest.approx(scene["reflectivity"], abs=0.005)


@given(st.floats(0, 85), st.floats(0, 80), st.floats(0, 180), st.floats(0, 1), st.floats(1, 699), st.integers(1, 120))
def test_full_physics_inverts_the_table(sun, view, azimuth, reflectivity, ozone, line):
    counts = Soi().counts(**dict(zip(SCENE, (sun, view, azimuth, reflectivity, ozone), strict=True)), scan_line=line)
    assert FULL.retrieve(counts)["ozone_du"].item() == pytest.approx(ozone, abs=0.02)


def test_the_stated_error_is_the_scatter_of_a_noisy_image():
    calls = []
    result = FULL.retrieve(
        Soi().counts(**SCENE, pixels=np.full((60, 80), 9), seed=5), progress=lambda *at: calls.append(at)
    )
    assert result["ozone_du"].std() == pytest.approx(result["ozone_error_du"].mean().item(), rel=0.04)
    assert calls[-1] == (4800, 4800)


@pytest.mark.parametrize(
    ("change", "flag", "words"),
    [
        ({"solar_zenith_deg": 72, "counts_317": 50}, SoiFlag.LOW_SUN, "low sun"),
        ({"solar_zenith_deg": 100}, SoiFlag.OUTSIDE_TABLE, "outside table"),
        ({"view_zenith_deg": 75}, SoiFlag.OBLIQUE_VIEW, "oblique view"),
        ({"counts_317": 0}, SoiFlag.FEW_COUNTS, "few counts"),
        ({"counts_360": 900}, SoiFlag.REFLECTIVITY_OUT_OF_RANGE, "reflectivity"),
        ({"counts_360": 0}, SoiFlag.REFLECTIVITY_OUT_OF_RANGE, "reflectivity"),
        ({"counts_317": 400}, SoiFlag.OZONE_OUT_OF_RANGE, "ozone"),
        ({"counts_317": 30}, SoiFlag.OZONE_OUT_OF_RANGE, "ozone"),
        ({"counts_317": -999}, SoiFlag.BAD_INPUT, "counts_317"),
        ({"azimuth_deg": np.nan}, SoiFlag.BAD_INPUT, "azimuth_deg"),
    ],
)
@pytest.mark.parametrize("retriever", [FULL, SoiRetriever()], ids=lambda retriever: retriever.algorithm)
def test_pitfall_a_bad_pixel_is_flagged_and_spares_the_rest(retriever, change, flag, words):
    good = Soi().counts(**SCENE)
    result = retriever.retrieve(xr.concat([good.assign(change), good], "record", data_vars="all"))
    assert result["flag"].values[0] & flag and words in result["reason"].values[0]
    assert result["flag"][1] == 0 and result["reason"][1] == ""
    assert result["ozone_du"][1] == pytest.approx(retriever.retrieve(good)["ozone_du"].item(), abs=0.01)


def test_an_image_of_the_night_side_is_all_flags():
    result = FULL.retrieve(Soi().counts(**SCENE).assign(solar_zenith_deg=120))
    assert result["ozone_du"].isnull().all() and result["flag"].all()


def test_real_counts_with_the_printed_k_are_warned_of():
    with pytest.warns(LblrtWarning, match="equation 15"):
        result = SoiRetriever().retrieve(SoiRetriever().read(OVERPASSES))
    assert "reads high" in result.attrs["caveats"]


def test_the_date_gives_the_suns_distance():
    perihelion, aphelion = sun_distance_au(np.array(["1982-01-04", "1982-07-04"], dtype="datetime64[ns]"))
    assert (perihelion, aphelion) == pytest.approx((0.9833, 1.0167), abs=1e-4)
    counts = Soi().counts(**SCENE, sun_distance_au=perihelion).drop_vars("sun_distance_au")
    assert FULL.retrieve(counts.assign(time=np.datetime64("1982-01-04", "ns")))["ozone_du"] == pytest.approx(
        320, abs=0.02
    )


@pytest.fixture
def campaign(tmp_path):
    """Located pixels from an instrument with another K, two hours apart, and the stations under them."""
    stations = pd.DataFrame({"station": ["A", "B", "=C"], "lat": [40, 50, -15], "lon": [-105, 10, 179.5]})
    stations.assign(time="1981-10-01T16:00", ozone_du=[280, 350, 260]).to_csv(tmp_path / "dobson.csv", index=False)
    station, hours, offset = (axis.ravel() for axis in np.meshgrid([0, 1, 2], [0, 2], [-1, 1, 20]))
    pixels = Soi(conversion=Conversion(intercept=1.2e-3, slope=-1e-6)).counts(
        **SCENE
        | {
            "ozone_du": np.where(offset > 3, 450, np.take([280, 350, 260], station)),
            "azimuth_deg": 47 * np.sign(offset),
        },
        scan_line=20 + 30 * station + 10 * hours,
    )
    return Calibration(dobson=tmp_path / "dobson.csv"), pixels.assign(
        latitude_deg=("record", stations["lat"].values[station]),
        longitude_deg=("record", (stations["lon"].values[station] + offset + 180) % 360 - 180),
        time=("record", np.datetime64("1981-10-01T15:00", "ns") + hours * np.timedelta64(1, "h")),
    )


def test_calibration_on_located_pixels_finds_the_true_k(campaign):
    calibration, pixels = campaign
    result = FULL.replace(calibration=calibration).retrieve(pixels)
    assert result.sizes["pair"] == 6
    assert [result["k_intercept"], result["k_slope"]] == pytest.approx([1.2e-3, -1e-6], rel=1e-6)
    assert result["ozone_du"].max() == pytest.approx(450, abs=0.05)


def test_overpasses_on_one_scan_line_give_a_constant_k(campaign):
    calibration, pixels = campaign
    result = FULL.replace(calibration=calibration).retrieve(pixels.assign(scan_line=62))
    assert result["k_slope"] == 0 and result["k_intercept"] == pytest.approx(result["pair_k"].mean().item())


def test_too_few_pairs_is_an_error_that_says_why(campaign):
    calibration, pixels = campaign
    with pytest.raises(InputError, match=r"no reading within 0.5 hours \(6\)"):
        FULL.replace(calibration=calibration.replace(max_hours=0.5)).retrieve(pixels)


@pytest.mark.parametrize(
    ("row", "message"),
    [("0.292,0", "line 2: 0.292 is no ozone"), ("292,maybe", "line 2, column .rain"), (",0", "no ozone")],
)
def test_a_wrong_dobson_file_is_refused(tmp_path, row, message):
    (tmp_path / "dobson.csv").write_text(f"station,time,ozone,rain\nBismarck,1981-09-29T16:24,{row}\n")
    with pytest.raises(InputError, match=message):
        SoiRetriever(calibration={"dobson": tmp_path / "dobson.csv"}).retrieve(CALIBRATED.read(OVERPASSES))


def test_pixels_are_read_as_people_write_them(tmp_path):
    path = tmp_path / "pixels.csv"
    path.write_text("Pass 3\nSZA (rad);VZA;Azimuth;C1;C2;Scan line\n0,5;40,5;47;100;;62\n", encoding="utf-16")
    pixels = FULL.read(path).isel(record=0)
    assert pixels["solar_zenith_deg"] == pytest.approx(np.degrees(0.5)) and pixels["view_zenith_deg"] == 40.5
    assert pixels["counts_360"].isnull()
    write_netcdf(Soi().counts(**SCENE, pixels=np.ones((2, 3))), tmp_path / "image.nc")
    assert FULL.retrieve(FULL.read(tmp_path / "image.nc"))["ozone_du"].values == pytest.approx([320] * 6)


def test_the_instrument_comes_from_a_file_and_the_settings_round_trip(tmp_path):
    (tmp_path / "mine.toml").write_text('kind = "soi"\nconversion = {slope = 0}\nfilter_317 = {file = "curve.csv"}\n')
    retriever = CALIBRATED.replace(instrument=tmp_path / "mine.toml")
    assert retriever.instrument == Soi(conversion={"slope": 0}, filter_317={"file": tmp_path / "curve.csv"})
    assert SoiRetriever.model_validate_json(retriever.model_dump_json()) == retriever
    assert "calibration" in SoiRetriever.model_json_schema()["properties"]


@pytest.mark.parametrize("name", ["scan_line", "azimuth_deg"])
def test_a_missing_column_is_named(name):
    with pytest.raises(InputError, match=name):
        FULL.retrieve(Soi().counts(**SCENE).drop_vars(name))


def test_a_map_averages_good_pixels_across_the_date_line():
    pixels = Soi().counts(
        **SCENE | {"ozone_du": [300, 340, 400, 250], "solar_zenith_deg": [50, 50, 80, 50]}, pixels=[3, 1, 1, 1]
    )
    pixels = pixels.assign(latitude_deg=10.5, longitude_deg=("record", [178.2, 178.7, 178.5, -179.5]))
    result = FULL.replace(map_step_deg=1).retrieve(pixels).sel(latitude=10.5)
    assert result["longitude"].values.tolist() == [178.5, 179.5, 180.5]
    assert result["ozone_map_du"].values == pytest.approx([310, np.nan, 250], abs=0.02, nan_ok=True)
    assert result["pixels_map"].values.tolist() == [4, 0, 1]
    with pytest.raises(LimitError):
        grid_pixels(FULL.retrieve(pixels.assign(latitude_deg=("record", [-80, 80, 0, 0]))), 1e-3)


def sunlit(atmosphere, **changes):
    parts = {
        "surface": lblrt.Surface(emissivity=0.8),
        "view": lblrt.Nadir(zenith_deg=[0, 40]),
        "sun": lblrt.Sun(zenith_deg=45),
    }
    return lblrt.Scene(atmosphere=atmosphere, **parts | changes)


def column_du(air):
    fine = air.at(np.linspace(air.altitude_km[0], 100, 2000))
    density = fine.gases["O3"] * 100 * fine.pressure_hpa / (1.380649e-23 * fine.temperature_k)
    return np.trapezoid(density, 1000 * fine.altitude_km) / 2.6868e20


@pytest.mark.parametrize("name", STANDARD_NAMES)
def test_pitfall_every_standard_atmosphere_is_simulated_and_retrieved(name):
    air = lblrt.standard_atmosphere(name)
    result = FULL.retrieve(FULL.simulate(sunlit(air)))
    assert result["ozone_du"].values == pytest.approx([column_du(air)] * 2, rel=5e-3)
    assert result["reflectivity"].values == pytest.approx([0.2] * 2, abs=1e-4)


@needs_solver
def test_a_scene_may_be_solved_through_its_own_air():
    air = lblrt.standard_atmosphere("subarctic_winter")
    retriever = FULL.replace(simulation={"solver": True})
    error = retriever.retrieve(retriever.simulate(sunlit(air)))["ozone_du"].values / column_du(air) - 1
    assert 1e-3 < np.abs(error).max() < 0.04  # the table has another profile's shape and temperature


def test_what_a_scene_cannot_give_is_said():
    air = lblrt.standard_atmosphere("us_standard")
    for change in ({"sun": None}, {"cloud": lblrt.Cloud(top_km=3)}, {"view": lblrt.Limb(tangent_km=20)}):
        with pytest.raises(InputError, match="SOI sees"):
            FULL.simulate(sunlit(air, **change))
    with pytest.warns(MissingPhysicsWarning, match="795 hPa"):
        FULL.simulate(sunlit(air.above(altitude_km=2)))


def test_xarray_pixels_keep_their_labels_and_may_use_other_names_and_units():
    scene = {"solar_zenith_deg": 50, "view_zenith_deg": 40, "azimuth_deg": 47, "reflectivity": 0.1}
    pixels = Soi().counts(**scene, ozone_du=[280, 350]).assign_coords(record=["a", "b"])
    pixels["solar_zenith_angle"] = np.radians(pixels["solar_zenith_deg"]).assign_attrs(units="radian")
    pixels = pixels.drop_vars("solar_zenith_deg").assign(latitude=41.0, lon=-105.0)
    result = FULL.retrieve(pixels)
    assert result["ozone_du"].sel(record=["b", "a"]).values == pytest.approx([350, 280], abs=0.1)
    assert grid_pixels(result)["ozone_map_du"].item() == pytest.approx(315, abs=0.1)
    assert "315.0 DU" in result.attrs["summary"]
    with pytest.raises(ValueError, match="unknown key 'algorithm'"):
        FULL.retrieve(pixels, algorithm="paper")
