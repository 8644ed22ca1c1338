"""Measurements and scenes as instruments and models write them."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from fuzzing import results
from remedies import refusal_of

import lblrt
import retrieval
from lblrt import LblrtWarning
from lblrt_cli.batch_run import BatchRun
from lblrt_cli.retrieval_run import RetrievalRun
from retrieval import read_measurements
from retrieval.batches import observe_many

SMALL = Path(__file__).parents[1] / "data" / "users_files"
GRID = lblrt.Grid(2168, 2170, 0.002)
SCENE = lblrt.Scene(atmosphere=lblrt.standard_atmosphere().only("CO"))
FIT = {"method": "optimal_estimation", "grid": GRID, "scene": SCENE, "state": [{"kind": "scaling", "gas": "CO"}]}

pytestmark = pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")


@pytest.fixture
def saved(tmp_path):
    def save(content, **options):
        path = tmp_path / "input"
        path.write_text(content) if isinstance(content, str) else content.to_netcdf(path, engine="h5netcdf", **options)
        return path

    return save


def spectra(**more):
    signal = ("record", "wavenumber"), np.full((3, 2), 0.1)
    return xr.Dataset({"radiance": signal, **more}, {"wavenumber": [900.0, 901.0]})


@pytest.mark.parametrize("name", ["iasi_per_m_unit.nc", "numbered_columns.tab"])
def test_the_first_point(name):
    records = read_measurements(SMALL / name)
    assert (records["wavenumber"][0], records["signal"][0, 0]) == pytest.approx((900, 0.1))


def test_a_swath_under_its_own_names_is_read_with_the_overrides_that_are_shown(saved):
    radiance = ("scan", "fov", "wnum_lw"), np.arange(12.0).reshape(2, 3, 2), {"units": "mW/(m2 sr cm-1)"}
    path = saved(xr.Dataset({"rad_lw": radiance}, {"wnum_lw": ("wnum_lw", [900.0, 901], {"units": "cm-1"})}))
    shown = refusal_of(read_measurements, path, **refusal_of(read_measurements, path))
    records = read_measurements(path, **shown)
    assert (records["signal"][4, 0], records["scan"][4], records["fov"][4]) == pytest.approx((0.008, 1, 1))


def test_our_name_with_its_unit_never_overrules_the_files_unit_in_silence(saved):
    path = saved(spectra(psurf=("record", [9e4] * 3, {"units": "Pa"})))
    shown = refusal_of(read_measurements, path, columns={"psurf": "surface_pressure_hpa"})
    assert read_measurements(path, **shown)["surface_pressure_hpa"][0] == 900


def test_noise_without_a_unit_beside_milliwatts_gets_a_question(saved):
    path = saved("wavenumber,radiance [mW/m2/sr/cm-1],noise\n900,100,2\n901,100,2\n")
    assert read_measurements(path, **refusal_of(read_measurements, path))["noise"][0, 0] == pytest.approx(2e-3)


def test_an_input_that_changes_within_a_record_is_not_taken_in_silence(saved):
    with pytest.warns(LblrtWarning, match="line 3: surface_emissivity differs"):
        read_measurements(saved("wavenumber,radiance,emissivity\n900,0.1,0.9\n901,0.1,0.8\n"))


def test_an_export_with_a_title_keeps_its_quantity_and_loses_only_its_fill_value(saved):
    with pytest.warns(LblrtWarning, match="1 point.* left out, the first at 901 cm-1"):
        signal = read_measurements(saved("New Dataset,Sample 7,\ncm-1,A,\n902,1,\n901,-9999,\n900,2,\n"))["signal"]
    assert (signal.attrs["quantity"], signal.values.tolist()) == ("absorbance", [[2, 1]])


def test_a_place_outside_its_valid_range_or_never_written_is_missing(saved):
    longitude = "record", np.float32([10, -999, 9.969209968386869e36]), {"valid_range": [-180.0, 180.0]}
    latitude = "record", np.float32([10, 20, 9.969209968386869e36])
    path = saved(spectra(lon=longitude, lat=latitude), encoding={"lat": {"_FillValue": None}})
    records = read_measurements(path)
    np.testing.assert_array_equal([records["longitude"], records["latitude"]], [[10, np.nan, np.nan], [10, 20, np.nan]])
    scenes = xr.Dataset({"longitude": longitude})
    assert np.isnan(observe_many(GRID, saved(scenes), scene=SCENE, workers=1)["longitude"][1:]).all()


def test_a_scan_angle_has_no_sign_but_a_fill_value_stays_one(saved):
    path = saved("vza\n-40\n40\n-999\n")
    result = observe_many(GRID, path, scene=SCENE, workers=1)
    np.testing.assert_array_equal(result["radiance"][0], result["radiance"][1])
    assert result["flag"].values.tolist() == [0, 0, 1]
    assert read_measurements(saved(spectra(vza=("record", [-40, 0, 40]))))["view_zenith_deg"][0] == 40


@pytest.mark.parametrize("along", ["record", "time"])
def test_scenes_keep_a_climate_models_times(saved, along):
    def times_of(unit, calendar):
        time = along, [17_698_224.0, 17_698_230.0], {"units": unit, "calendar": calendar}
        air = {"p": ((along, "level"), [[1000.0, 500]] * 2), "t": ((along, "level"), [[290.0, 255]] * 2)}
        return observe_many(GRID, saved(xr.Dataset(air, {"time": time})), scene=SCENE, workers=1)["time"]

    # As NCEP's reanalysis counts them, with Julian years until 1582.
    assert times_of("hours since 1-1-1 00:00:0.0", "standard")[0] == np.datetime64("2020-01-01")
    noleap = times_of("hours since 0001-01-01", "noleap")
    assert (noleap[0], noleap.attrs["calendar"]) == (17_698_224, "noleap")


def test_a_spectrum_with_one_gap_is_fitted_through_a_run_files_overrides(saved):
    truth = lblrt.simulate(SCENE.replace(atmosphere=SCENE.atmosphere.scaled("CO", 1.2)), GRID)["radiance"].values
    rows = [
        f"{at:.3f},{1e3 * value if row != 500 else 'NaN'}"
        for row, (at, value) in enumerate(zip(GRID.wavenumber, truth, strict=True))
    ]
    path = saved("\n".join(["nu,L", *rows]))
    run = RetrievalRun(
        retriever=FIT | {"noise": 1e-6}, measurements=path, columns={"L": "radiance"}, units={"L": "mW/m2/sr/cm-1"}
    )
    with pytest.warns(LblrtWarning, match="1 point.* left out, the first at 2169 cm-1"):
        result = run.run()
    assert (result["flag"], result["CO_column"] / result["CO_column_prior"]) == (0, pytest.approx(1.2, rel=2e-3))


def test_a_batch_takes_overrides_for_its_scenes(saved, tmp_path):
    run = BatchRun(grid=GRID, scene=SCENE, columns={"Tsfc": "surface_temperature [C]"})
    with run.run(saved("Tsfc\n10\n20\n"), tmp_path / "out.nc", {}, workers=1) as result:
        assert result["surface_temperature_k"].values == pytest.approx([283.15, 293.15])


def test_the_historical_retrievers_take_overrides_too(saved):
    path = saved("Sun,vza,raa,N360\n0.5,10,20,900\n")
    pixels = retrieval.load("soi").read(
        path, columns={"Sun": "solar_zenith_deg", "N360": "counts_360"}, units={"Sun": "rad"}
    )
    assert (pixels["solar_zenith_deg"][0], pixels["counts_360"][0]) == pytest.approx((28.6479, 900))


@pytest.mark.parametrize("flags", [{"hatchIndicator": [1, 2, 1]}, {"hatch_closed_indicator": [0, 1, 0]}])
def test_spectra_of_a_closed_hatch_are_dropped(saved, flags):
    variables = {"mean_rad": (("time", "wnum"), [[10.0] * 2, [99.0] * 2, [30.0] * 2])}
    aeri = xr.Dataset(variables | {name: ("time", one) for name, one in flags.items()}, {"wnum": [900.0, 901.0]})
    with pytest.warns(LblrtWarning, match="1 of 3 spectra are left out"):
        assert read_measurements(saved(aeri))["signal"][:, 0].values == pytest.approx([0.01, 0.03])


@pytest.mark.parametrize(
    "text",
    [
        (SMALL / "numbered_columns.tab").read_text(),
        "record,channel,signal [mW/m2/sr],noise,sza\na,5A,101,1,30\na,5D,24,1,30\nb,5A,99,1,-40\nb,5D,23,1,-40",
        "time,lat,5A,5A_noise,5D\n2024-01-31 12:00,10,0.1,1e-4,0.02\n2024-01-31 12:01,11,0.1,1e-4,0.02",
    ],
)
def test_fuzz_ends_in_records_or_our_error(text, tmp_path):
    for _, records in results(read_measurements, text.splitlines(), tmp_path / "a.csv"):
        assert records["signal"].dims[0] == "record"


def test_netcdf_knows_the_same_names_of_the_noise_as_a_table(tmp_path):
    spectrum = {"radiance": ("wavenumber", [0.1, 0.2]), "nedn": ("wavenumber", [1e-3, 2e-3])}
    xr.Dataset(spectrum, {"wavenumber": [900.0, 901.0]}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert read_measurements(tmp_path / "a.nc")["noise"].values.tolist() == [[1e-3, 2e-3]]
