"""Level 2 files, coincidences, smoothing and statistics."""

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from small_mopitt import AIR, RETRIEVER, SCENE

import lblrt
import retrieval
from retrieval.validation import Comparison, MeasuredProfile, read_level2, read_profiles, smooth

NOON = np.datetime64("2021-09-29T12:00", "ns")
KERNEL = 0.01 * np.arange(100).reshape(10, 10) / 10
HEADER = "time,latitude,longitude,pressure (hPa),CO (ppbv)\n"


def profile(pressure=(1100, 1), ppbv=(200, 200), **place):
    place = {"time": "2021-09-29T12:00", "latitude": 10, "longitude": 180} | place
    return MeasuredProfile(pressure_hpa=pressure, fraction=1e-9 * np.array(ppbv), **place)


@pytest.fixture
def level2(tmp_path):
    """Invented, in the real layout: the sea, ground at 750 hPa, and a sounding with a hole."""
    kernel, levels = np.tile(KERNEL.T, (3, 1, 1)), np.full((3, 9, 2), 100.0)
    response = np.full((3, 10), 1e17)
    kernel[1, :2] = kernel[1, :, :2] = levels[1, :2] = response[1, :2] = levels[2, 5] = -9999
    fields = {
        "SurfacePressure": [1000, 750, 1000],
        "RetrievalAveragingKernelMatrix": kernel,
        "TotalColumnAveragingKernel": response,
        "RetrievedCOMixingRatioProfile": levels,
        "APrioriCOMixingRatioProfile": levels,
        "RetrievedCOSurfaceMixingRatio": np.full((3, 2), 150.0),
        "APrioriCOSurfaceMixingRatio": np.full((3, 2), 100.0),
        "RetrievedCOTotalColumn": np.full((3, 2), 2e18),
        "APrioriCOTotalColumn": np.full(3, 2e18),
        "RetrievalAnomalyDiagnostic": np.eye(3, 5),
    }
    since_1993 = (NOON - np.datetime64("1993-01-01")) / np.timedelta64(1, "s") + 10
    place = {"Latitude": [10] * 3, "Longitude": [-179.9] * 3, "SecondsinDay": [43200] * 3, "Time": [since_1993] * 3}
    with h5py.File(tmp_path / "MOP02T.he5", "w") as file:
        for group, content in (("Data", fields), ("Geolocation", place)):
            for name, values in content.items():
                file[f"HDFEOS/SWATHS/MOP02/{group} Fields/{name}"] = values
    return tmp_path / "MOP02T.he5"


def test_pitfall_the_kernel_is_transposed_and_the_surface_moves_over_high_ground(level2):
    result = read_level2(level2)
    np.testing.assert_array_equal(result["CO_kernel"][0], KERNEL)
    np.testing.assert_allclose(result["CO"][1, :4] * 1e9, [np.nan, np.nan, 150, 100])
    np.testing.assert_array_equal(result["CO_pressure_hpa"][1, :4], [np.nan, np.nan, 750, 700])
    assert result["CO_dofs"][1] == pytest.approx(np.trace(KERNEL[2:, 2:])) and result["time"][0] == NOON
    assert result["flag"].values.tolist() == [0, 0, 1]
    assert (read_level2(level2, skip_anomalies=True)["flag"] != 0).all()


def test_damaged_level2_files_are_named(level2):
    with h5py.File(level2, "r+") as file:
        del file["HDFEOS/SWATHS/MOP02/Data Fields/SurfacePressure"]
    with pytest.raises(lblrt.InputError, match="no field SurfacePressure"):
        read_level2(level2)
    level2.write_bytes(level2.read_bytes()[:3000])
    with pytest.raises(lblrt.InputError, match="is whole"):
        read_level2(level2)


def test_the_real_kernels_give_the_files_own_degrees_of_freedom_and_row_sums(shared):
    path = shared / "data/observed/mopitt/mopitt_co.he5"
    result = read_level2(path)
    with h5py.File(path) as file:
        fields = file["HDFEOS/SWATHS/MOP02/Data Fields"]
        dofs, sums = fields["DegreesofFreedomforSignal"][()], fields["AveragingKernelRowSums"][()]
    assert not result["flag"].any() and (result["surface_pressure_hpa"] < 900).sum() == 472
    np.testing.assert_allclose(result["CO_dofs"], dofs, atol=1e-6)
    np.testing.assert_allclose(result["CO_kernel_row_sum"].fillna(-9999), sums, atol=1e-6)
    assert abs(result["time"].values[0] - np.datetime64("2021-09-29T00:00:08.245")) <= np.timedelta64(1, "ms")


def test_smoothing_twice_the_prior_in_closed_form(level2):
    result = smooth(read_level2(level2), profile())
    np.testing.assert_allclose(result["CO_smoothed"][0], 1e-7 * 2 ** KERNEL.sum(axis=1))
    np.testing.assert_allclose(result["CO_smoothed"][1, 2:], 1e-7 * 2 ** KERNEL[2:, 2:].sum(axis=1))
    np.testing.assert_allclose(result["CO_column_smoothed"][:2], 2e18 + np.array([10e17, 8e17]) * np.log10(2))


@pytest.mark.parametrize(
    ("ends", "expected"),
    [
        ({}, [200, 200, 200, 150, 100]),
        ({"below": "prior"}, [100, 120, 200, 150, 100]),
        ({"above": "hold"}, [200] * 5),
    ],
)
def test_a_short_profile_is_extended_as_asked(level2, ends, expected):
    result = smooth(read_level2(level2), profile([650, 820, 820], [200, 190, 210]), **ends)
    np.testing.assert_allclose(result["CO_measured"][0, :5] * 1e9, expected)


@pytest.mark.parametrize("state", [None, {"kind": "profile", "gas": "CO", "log": False}])
def test_the_smoothed_truth_is_what_our_own_retrieval_finds(state):
    retriever = RETRIEVER if state is None else retrieval.load(dict(RETRIEVER.general()), state=[state])
    air = AIR.scaled("CO", 1 + 0.6 * np.exp(-(((AIR.altitude_km - 4) / 3) ** 2)))
    measured = retriever.simulate(SCENE.replace(atmosphere=air), continuum=False)
    result = retriever.retrieve(measured.assign(noise=measured["noise"] / 20), continuum=False)
    smoothed = smooth(result, profile(air.pressure_hpa, 1e9 * air.gases["CO"]))
    for name in ("CO", "CO_column"):
        signal = np.abs(result[name] / result[f"{name}_prior"] - 1).max()
        assert np.abs(smoothed[f"{name}_smoothed"] / result[name] - 1).max() < 0.1 * signal


def test_coincidence_across_the_date_line_and_the_nearest_miss(level2):
    result = Comparison().run(level2, [profile(time="2021-09-29T15:00"), profile(time="2021-09-29T14:30+02:00")])
    assert result["profile"].values.tolist() == [1, 1] and result["sounding"].values.tolist() == [0, 1]
    np.testing.assert_allclose(result["distance_km"], 6371 * np.radians(0.1) * np.cos(np.radians(10)), rtol=1e-6)
    np.testing.assert_allclose(result["delay_h"], -0.5)
    with pytest.raises(lblrt.InputError, match=r"nearest is 11 km and 3\.0 h"):
        Comparison().run(level2, [profile(time="2021-09-29T15:00")])
    with pytest.raises(lblrt.InputError, match="reach 300"):
        Comparison(reach_hpa=300).run(level2, [profile([900, 500])])
    with pytest.raises(lblrt.InputError, match="given twice"):
        Comparison().run([level2, level2], [profile()])


@pytest.mark.parametrize("average", [True, False])
def test_statistics_agree_with_scipy(level2, average):
    random, site, ppbv = np.random.default_rng(0), np.repeat(np.arange(5), 2), [60, 90, 120, 150, 300]
    smoothed = 2e18 + 1e18 * np.log10(np.array(ppbv) / 100)[site]
    retrieved = smoothed * random.normal(1.05, 0.03, site.size)
    soundings = read_level2(level2).isel(record=[0] * site.size).assign(CO_column=("record", retrieved))
    result = Comparison(average=average).run(
        soundings.assign_coords(latitude=("record", site * 1.0)),
        [profile(ppbv=[own, own], latitude=place) for place, own in enumerate(ppbv)],
    )
    if average:
        retrieved, smoothed = (values.reshape(5, 2).mean(axis=1) for values in (retrieved, smoothed))
    expected = {
        "count": smoothed.size,
        "bias": np.mean(retrieved - smoothed),
        "scatter": stats.tstd(retrieved - smoothed),
        "bias_percent": 100 * np.mean(retrieved / smoothed - 1),
        "correlation": stats.pearsonr(retrieved, smoothed).statistic,
    }
    assert {key: result[f"CO_column_{key}"].item() for key in expected} == pytest.approx(expected)
    assert result["CO_correlation"].isnull().all()  # the retrieved profiles are all alike


def read(tmp_path, text):
    (tmp_path / "flights.csv").write_text(text)
    return read_profiles(tmp_path / "flights.csv")


def test_a_table_is_split_by_name_and_pause_in_its_own_units(tmp_path):
    rows = ["a;2021-01-01;10:00;1;179,9;90000;0,1", "b;2021-01-01;10:00;5;5;80000;0,2"]
    rows += [
        "A;2021-01-01;10:20;1;-179,9;50000;0,3",
        "a;2021-01-02;10:00;1;9;90000;0,4",
        "a;2021-01-02;10:01;1;9;1;-999",
    ]
    with pytest.warns(lblrt.LblrtWarning, match="1 row.*line 6"):
        first, second, third = read(tmp_path, "\n".join(["Site;Date;Time;Lat;Lon;P [Pa];co_ppm", *rows]))
    assert (first.name, str(first.time), abs(first.longitude)) == ("a", "2021-01-01 10:10:00", pytest.approx(180))
    np.testing.assert_allclose([*first.pressure_hpa, *first.fraction], [900, 500, 1e-7, 3e-7])
    assert (second.time.day, third.name) == (2, "b")


def test_altitude_serves_for_pressure_with_a_warning(tmp_path):
    with pytest.warns(lblrt.LblrtWarning, match="US standard"):
        [flight] = read(tmp_path, HEADER.replace("pressure (hPa)", "altitude (m)") + "2021-01-01,0,0,5000,90")
    assert flight.pressure_hpa == pytest.approx(540.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER.replace(" (ppbv)", "") + "2021-01-01,0,0,900,90", "line 2: CO is too large"),
        (HEADER.replace(" (hPa)", "") + "2021-01-01,0,0,90000,90", "line 2: the pressure is too high"),
        (HEADER + "2021-01-01,120,40,900,90", "swapped"),
        (HEADER + "2021-01-01,0,0,900,90\n2021-01-01,40,0,900,90", "tell profiles apart"),
        (HEADER + "36000,0,0,900,90", "not a date"),
    ],
)
def test_slips_in_a_table_are_named(tmp_path, text, message):
    with pytest.raises(lblrt.InputError, match=message):
        read(tmp_path, text)


def test_a_ground_stations_retrievals_serve_as_profiles():
    along = ("record", "level")
    station = xr.Dataset(
        {"CO_profile": (along, [[1e-7, 5e-8, np.nan]] * 2), "pressure_hpa": (along, [[900, 100, np.nan]] * 2)},
        {name: ("record", [one] * 2) for name, one in {"latitude": 79.0, "longitude": 12.0, "time": NOON}.items()},
    )
    [found] = read_profiles(station.assign(flag=("record", [4, 0])))
    assert found.name == "record 1" and found.pressure_hpa.tolist() == [900, 100]
