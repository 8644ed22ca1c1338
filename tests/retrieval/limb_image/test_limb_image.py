import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import instruments
import lblrt
import retrieval
from lblrt_base.netcdf import read_netcdf, write_netcdf
from lblrt_base.tables import write_table
from retrieval.limb_image import (
    Camera,
    Registration,
    bin_profiles,
    limb_scan,
    nominal_profile,
    pixel_profiles,
    profile_statistics,
    ratio_to_nominal,
    register_image,
)

HEIGHTS = np.arange(-100.0, 200)
FALLING = xr.DataArray(np.exp(-HEIGHTS / 7), {"tangent_km": HEIGHTS}, attrs={"units": "W m-2 sr-1"})
CAMERA = Camera(rows=96, columns=64, pixel_deg=0.007, centre_km=35, roll_deg=4, distortion=0.03, noise=1e-4)
POINTS = CAMERA.registration()
CLEAN = register_image(CAMERA.image(FALLING), POINTS)


def exact(camera):
    return camera.pointing(np.arange(camera.columns), np.arange(camera.rows)[:, None])


def test_the_camera_follows_the_geometry_of_a_sphere():
    tangent, angle = Camera(rows=101, columns=101, roll_deg=90).pointing(np.array([50, 60]), np.array([50, 50]))
    assert tangent[0] == pytest.approx(50)
    assert np.diff(angle) == pytest.approx(0.05, rel=1e-5)
    assert np.diff(tangent) == pytest.approx(np.sqrt(7271**2 - 6421**2) * np.radians(0.05), rel=2e-3)


@given(st.floats(-180, 180), st.floats(-0.1, 0.1), st.floats(0, 850), st.permutations(range(25)))
def test_25_points_give_every_pixels_pointing(roll, distortion, centre, order):
    camera = Camera(rows=60, columns=50, pixel_deg=0.03, roll_deg=roll, distortion=distortion, centre_km=centre)
    points = {name: values[order] for name, values in camera.registration()}
    heights = points["tangent_km"]
    marked = np.where(heights <= 0, -1, np.where(heights > 800, -99, heights)) if centre < 790 else heights
    tangent, angle = Registration(**points | {"tangent_km": marked}).pointing(60, 50)
    np.testing.assert_allclose(tangent, exact(camera)[0], atol=0.005)
    np.testing.assert_allclose(angle, exact(camera)[1], atol=1e-4)


def test_bad_pixels_are_found_and_good_ones_kept():
    faulty = CAMERA.replace(bad_share=0.02).image(FALLING, seed=1)
    sound = CAMERA.image(FALLING, seed=1)
    flagged = register_image(faulty, POINTS)["flag"].values > 0
    assert flagged[~(np.abs(faulty - sound) < 100 * CAMERA.noise)].mean() > 0.97
    assert flagged[faulty == sound].mean() < 1e-3
    assert not CLEAN["flag"].any()


def test_counts_are_calibrated_and_their_rounding_is_no_spike():
    counts = np.full((96, 64), 7, np.uint16)
    counts[3, 4], counts[5, 6], counts[7, 8], counts[9] = 8, 4000, 65535, 65535
    image = register_image(counts, POINTS, multiplier=2, offset=-1, fill_value=65535)
    assert image["flag"].values[[3, 5, 7, 9], [4, 6, 8, 0]].tolist() == [0, 2, 1, 1]
    assert image["radiance"].values[[0, 3], [0, 4]].tolist() == [13, 15]
    assert pixel_profiles(image)["pixels"].values[0, 8:10].tolist() == [9, 0]


@pytest.mark.parametrize(("by", "step"), [("tangent_km", 1), ("nadir_angle_deg", 0.02)])
def test_bins_equal_scipys(by, step):
    pixels = pixel_profiles(CLEAN, {"one": (20, 20)})
    binned, column = bin_profiles(pixels, by).isel(strip=0), CLEAN.isel(x=20)
    edges = np.append(binned["bin"], binned["bin"][-1] + step) - step / 2
    expected = stats.binned_statistic(column[by], column["radiance"], bins=edges).statistic
    np.testing.assert_allclose(binned["radiance"], expected)
    assert binned["pixels"].sum() == 96


def test_the_ground_counts_by_nadir_angle_only():
    camera = CAMERA.replace(centre_km=0)
    pixels = pixel_profiles(register_image(camera.image(FALLING), camera.registration()))
    assert bin_profiles(pixels, "nadir_angle_deg")["pixels"].sum() == 96 * 9
    assert bin_profiles(pixels)["pixels"].sum() == 48 * 9


def test_statistics_and_errors_match_the_scatter(tmp_path):
    cameras = [CAMERA] * 28 + [CAMERA.replace(centre_km=45)] * 2
    frames = [register_image(one.image(FALLING, seed=seed), one.registration()) for seed, one in enumerate(cameras)]
    binned = bin_profiles(pixel_profiles(xr.concat(frames, "image"), {"BC": (5, 13), "ADE": (41, 49)}))
    write_netcdf(profile_statistics(binned), tmp_path / "statistics.nc")
    summary = read_netcdf(tmp_path / "statistics.nc").sel(strip="ADE")
    values = binned["radiance"].sel(strip="ADE", bin=40).values
    expected = [30, values.mean(), values.min(), values.max(), values.std(ddof=1)]
    np.testing.assert_allclose(summary.sel(bin=40).to_array(), expected)
    assert summary["samples"].sel(bin=60) == 2
    assert summary.sel(bin=60).drop_vars("samples").to_array().isnull().all()
    scan = limb_scan(binned, IMAGER, SCENE)
    assert dict(scan["signal"].sizes) == {"record": 60, "view": binned.dropna("bin").sizes["bin"], "channel": 1}
    alike = binned.isel(image=slice(28)).sel(bin=slice(20, 50))
    assert (alike["radiance"].std("image", ddof=1) / alike["noise"].mean("image")).mean() == pytest.approx(1, abs=0.06)


def test_a_users_files_give_the_ratio(tmp_path):
    pixels = 1.5e-4 * CAMERA.image(FALLING)
    np.save(tmp_path / "image.npy", pixels)
    np.savetxt(tmp_path / "image.txt", pixels)
    write_netcdf(xr.Dataset({"frame": (("x", "y"), pixels.T)}), tmp_path / "image.nc")
    columns = {"X": POINTS.x, "Y": POINTS.y, "Tangent height (m)": 1e3 * POINTS.tangent_km}
    write_table(tmp_path / "points.csv", columns | {"Nadir angle (deg)": POINTS.nadir_angle_deg})
    nominal = {"tangent_km": [50, 20], "radiance (mW m-2 sr-1)": 1e3 * np.exp([-50 / 7, -20 / 7])}
    write_table(tmp_path / "nominal.csv", nominal)
    for name in ("image.npy", "image.txt", "image.nc"):
        image = register_image(tmp_path / name, tmp_path / "points.csv", units="W cm-2 sr-1")
        ratio = ratio_to_nominal(bin_profiles(pixel_profiles(image)), tmp_path / "nominal.csv")["ratio"]
        np.testing.assert_allclose(ratio.sel(bin=slice(21, 49)), 1.5, rtol=2e-3)
        assert ratio.sel(bin=[18, 52]).isnull().all()


IMAGER = instruments.Radiometer(filters={"band": instruments.Filter(start=1506, stop=1508)})
SCENE = lblrt.Scene(atmosphere=lblrt.standard_atmosphere().only("H2O"), view=lblrt.Limb(tangent_km=20), layering=30)


@pytest.mark.filterwarnings("ignore:(?s).*non-LTE")
def test_a_gas_is_retrieved_from_an_image():
    truth = SCENE.replace(atmosphere=SCENE.atmosphere.scaled("H2O", 1.4))
    profile = nominal_profile(IMAGER, truth, np.arange(12, 58.0), continuum=False)
    camera = CAMERA.replace(noise=1e-3 * profile.max().item(), bad_share=0.005)
    pixels = pixel_profiles(register_image(camera.image(profile, seed=2), POINTS), {"BC": (5, 13), "ADE": (41, 49)})
    scan = limb_scan(bin_profiles(pixels).sel(bin=slice(20, 45, 3)), IMAGER, SCENE)
    settings = {"instrument": IMAGER, "scene": SCENE, "state": [{"kind": "scaling", "gas": "H2O"}]}
    fit = retrieval.load({"method": "optimal_estimation"} | settings).retrieve(scan, continuum=False)
    assert fit["strip"].values.tolist() == ["BC", "ADE"]
    assert not fit["flag"].any()
    np.testing.assert_allclose(fit["H2O_scale"], 1.4, rtol=0.01)


def test_rays_are_bent_by_bouguers_rule():
    binned = bin_profiles(pixel_profiles(CLEAN)).isel(strip=0).sel(bin=[17, 25])
    lowest = limb_scan(binned, IMAGER, SCENE)["tangent_km"].values[0]
    air = SCENE.atmosphere.at(lowest)
    index = 1 + 77.6e-6 * air.pressure_hpa / air.temperature_k
    np.testing.assert_allclose(index * (6371 + lowest) - 6371, binned["tangent_km"], atol=1e-3)
    straight = limb_scan(binned, IMAGER, SCENE.replace(refraction=False))
    np.testing.assert_allclose(straight["tangent_km"][0], binned["tangent_km"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: register_image(np.zeros((64, 96)), POINTS), "belong together"),
        (lambda: register_image(np.zeros((96, 64, 3)), POINTS), "one image"),
        (lambda: register_image("absent.npy", POINTS), "no such file"),
        (lambda: register_image(np.zeros((96, 64)), POINTS, noise=-1), "not negative"),
        (lambda: Registration(**{name: values[1:] for name, values in POINTS}), "no grid"),
        (lambda: POINTS.replace(tangent_km=1e3 * POINTS.tangent_km), "metres"),
        (lambda: pixel_profiles(CLEAN, {"BC": (60, 70)}), "from 0 to 63"),
        (lambda: bin_profiles(CLEAN), "result of pixel_profiles"),
        (lambda: bin_profiles(pixel_profiles(CLEAN), "tangent"), "did you mean 'tangent_km'"),
        (lambda: bin_profiles(pixel_profiles(CLEAN), step=1e-9), "past the limit"),
        (lambda: bin_profiles(pixel_profiles(register_image(np.full((96, 64), np.nan), POINTS))), "no good pixel"),
        (lambda: profile_statistics(bin_profiles(pixel_profiles(CLEAN))), "several images"),
        (lambda: ratio_to_nominal(pixel_profiles(CLEAN), FALLING.assign_attrs(units="K")), "cannot be converted"),
        (lambda: CAMERA.image(FALLING.sel(tangent_km=slice(30, 40))), "covers this"),
        (lambda: nominal_profile(IMAGER, SCENE, [1.0]), "bends into the ground"),
        (lambda: nominal_profile("spirit3_5", SCENE, [20.0]), "211 channels"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
