import pickle
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

import instruments
from instruments.soi import Conversion, Photometer, Soi, UvFilter, build
from instruments.soi.filters import WAVELENGTH_GRID_NM
from instruments.soi.photometer import kilorayleighs_per_radiance
from instruments.soi.solver import Band
from instruments.soi.table import BUNDLED_TABLE
from lblrt.atmosphere.standard import standard_atmosphere
from lblrt_base.errors import InputError, LimitError
from lblrt_base.netcdf import read_netcdf, write_netcdf

needs_solver = pytest.mark.skipif(not find_spec("sasktran2"), reason="needs the extra 'uv'")
SCENE = {"solar_zenith_deg": 50, "view_zenith_deg": 40, "azimuth_deg": 47, "reflectivity": 0.1, "ozone_du": 0}


def test_the_papers_constants_follow_from_its_inputs():
    # The paper rounds h to 6.63e-34 and c to 3e8, which lowers the first two by 0.13%.
    rounding = 6.62607015e-34 * 299_792_458 / (6.63e-34 * 3e8)
    assert round(kilorayleighs_per_radiance(362) * rounding, 1) == 228.7
    assert round(Photometer().counts_per_radiance * rounding, 2) == 2.56
    assert round(Photometer().albedo_per_count, 5) == 1.11e-3


def test_the_bundled_sun_is_within_a_tenth_of_the_papers():
    assert Photometer(solar_flux_w_m2_nm=None).albedo_per_count == pytest.approx(1.11e-3, rel=0.1)


def test_ozone_free_albedo_is_near_the_papers():
    albedo = instruments.load("soi").albedo(**SCENE).sel(wavelength_nm=317.5)
    assert albedo.item() == pytest.approx(0.223, rel=0.05)  # table 6: Wallops Island, 29 September


@needs_solver
def test_the_filter_sees_the_papers_absorption_coefficient():
    band = Band.resolved(Soi().filter_317, standard_atmosphere())
    assert 1000 * band.absorption_per_du.sum(axis=0) @ band.weight == pytest.approx(0.82, rel=0.02)


@needs_solver
def test_table_matches_the_solver_off_its_nodes():
    scenes = np.random.default_rng(7).uniform(0, [85, 80, 180, 1, 700], (16, 5))
    edges = [
        [84.7, 79.5, 180, 0, 690],
        [84.6, 0, 0, 1, 15],
        [0, 79.4, 0, 1, 0],
        [84, 78, 5, 0.9, 0],
        [1, 2, 90, 0, 650],
    ]
    scene = dict(zip(SCENE, np.vstack([scenes, edges]).T, strict=True))
    error = abs(Soi().albedo(**scene) / Soi().direct_albedo(**scene) - 1).max().item()
    print(f"worst relative error: {error:.1e}")
    assert error < 3e-3


@needs_solver
def test_a_few_pseudo_wavelengths_stand_for_the_band():
    full = Band.resolved(Soi().filter_317, standard_atmosphere())
    some = slice(None, None, 16)
    weight = full.weight[some] / full.weight[some].sum()
    band = Band(
        weight, full.altitude_km, full.scattering[:, some], full.absorption_per_du[:, some], full.depolarization[some]
    )
    pixel = (80, [10, 75], 120, 0.7, 600)
    assert band.condensed().albedo(*pixel) == pytest.approx(band.albedo(*pixel), rel=5e-4)


@needs_solver
def test_a_table_built_for_a_measured_filter_and_high_ground(tmp_path, monkeypatch):
    (tmp_path / "filter.csv").write_text("Wavelength (um);Transmission\n0,322;0\n0,320;2e-5\n0,318;0\n")
    imager, air = (
        Soi(filter_317={"file": tmp_path / "filter.csv"}),
        standard_atmosphere("tropical").above(altitude_km=2),
    )
    assert np.average(WAVELENGTH_GRID_NM, weights=imager.filter_317.transmission()) == pytest.approx(320)
    with pytest.raises(InputError, match="built for other filters"):
        imager.albedo(**SCENE)
    monkeypatch.setattr(
        build, "EXTENT", {"solar_zenith_deg": (50, 2), "view_zenith_deg": (40, 2), "ozone_du": (300, 2)}
    )
    write_netcdf(imager.build_table(air), tmp_path / "table.nc")
    scene = SCENE | {"ozone_du": 300, "reflectivity": 0.27}
    found = imager.replace(table=tmp_path / "table.nc").albedo(**scene)
    assert found.values == pytest.approx(imager.direct_albedo(**scene, atmosphere=air).values, rel=1e-4)


@given(st.floats(0, 85), st.floats(0, 80), st.floats(-180, 180), st.floats(0, 0.95), st.floats(0, 690))
def test_ozone_darkens_and_ground_brightens(sun, view, azimuth, reflectivity, ozone):
    plain, brighter, darker, mirrored = (
        Soi()
        .albedo(
            solar_zenith_deg=sun,
            view_zenith_deg=view,
            azimuth_deg=[azimuth, azimuth, azimuth, -azimuth],
            reflectivity=np.add(reflectivity, [0, 0.05, 0, 0]),
            ozone_du=np.add(ozone, [0, 0, 10, 0]),
        )
        .values
    )
    assert (brighter > plain).all() and (plain > darker).all() and (darker > 0).all()
    assert mirrored == pytest.approx(plain)


def test_arguments_broadcast_by_shape_and_by_name():
    image = Soi().albedo(**SCENE | {"solar_zenith_deg": np.full((70, 1), 50), "view_zenith_deg": np.full(80, 40)})
    assert image.sizes == {"y": 70, "x": 80, "wavelength_nm": 2}
    assert np.allclose(image, Soi().albedo(**SCENE))
    ozone = xr.DataArray([0, 300], coords={"ozone": [0, 300]})
    sweep = Soi().albedo(**SCENE | {"ozone_du": ozone, "reflectivity": [0.5, 0.1]})
    assert np.allclose(sweep.sel(ozone=0, record=1), Soi().albedo(**SCENE))


@pytest.mark.parametrize(
    "wrong",
    [
        {"solar_zenith_deg": 86},
        {"view_zenith_deg": -1},
        {"ozone_du": 8e18},
        {"reflectivity": 10},
        {"azimuth_deg": np.nan},
    ],
)
def test_nothing_is_extrapolated(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Soi().albedo(**SCENE | wrong)


def test_shapes_and_sizes_are_checked():
    with pytest.raises(InputError, match="broadcast"):
        Soi().albedo(**SCENE | {"ozone_du": [1, 2], "reflectivity": [0, 0, 0]})
    with pytest.raises(LimitError):
        Soi().albedo(**SCENE | {"ozone_du": np.zeros((10**5, 1)), "reflectivity": np.zeros(10**5)})


def test_counts_follow_equations_13_and_15_and_the_suns_distance():
    albedo = Soi().albedo(**SCENE).values
    counts = Soi().counts(**SCENE, scan_line=100, sun_distance_au=0.98)
    assert counts["counts_317"].item() == pytest.approx(albedo[0] / (1.0631e-3 - 0.6421e-4) / 0.98**2)
    assert counts["counts_360"].item() == pytest.approx(albedo[1] / 1.11e-3 / 0.98**2, rel=2e-3)


def test_noise_is_poisson_and_seeded():
    first, again = (Soi().counts(**SCENE, pixels=np.full(4000, 4), seed=3)["counts_360"] for _ in range(2))
    assert first.equals(again)
    assert first.var() == pytest.approx(first.mean().item() / 4, rel=0.08)


def test_a_table_of_version_1_opens():
    imager = Soi(table=Path(__file__).parents[2] / "data" / "soi_table_v1.nc")
    assert imager.albedo(**SCENE).values == pytest.approx(Soi().albedo(**SCENE).values, rel=3e-3)


def test_a_newer_or_damaged_table_is_refused(tmp_path):
    table = read_netcdf(BUNDLED_TABLE)
    for changed, message in [
        (table.assign_attrs(soi_table_version=2), "upgrade"),
        (table.drop_vars("t"), "not a whole"),
    ]:
        write_netcdf(changed, tmp_path / "table.nc")
        with pytest.raises(InputError, match=message):
            Soi(table=tmp_path / "table.nc").albedo(**SCENE)


def test_the_model_round_trips_and_checks_itself():
    imager = Soi(conversion=Conversion(intercept=1.14e-3, slope=0))
    assert Soi.model_validate_json(imager.model_dump_json()) == pickle.loads(pickle.dumps(imager)) == imager
    assert "conversion" in Soi.model_json_schema()["properties"]
    with pytest.raises(ValidationError, match="negative"):
        Conversion(slope=-0.6421)
    with pytest.raises(ValidationError, match="either"):
        UvFilter()
    with pytest.raises(InputError, match="within 300 to 380"):
        UvFilter(centre_nm=302).transmission()


def test_named_units_masks_and_seeds_are_heeded():
    scene = {"view_zenith_deg": 40, "azimuth_deg": 47, "reflectivity": 0.1, "ozone_du": 300}
    in_radians = Soi().albedo(solar_zenith_deg=xr.DataArray(np.pi / 3, attrs={"units": "radian"}), **scene)
    assert in_radians.values == pytest.approx(Soi().albedo(solar_zenith_deg=60, **scene).values)
    with pytest.raises(InputError, match="solar_zenith_deg is nan"):
        Soi().albedo(solar_zenith_deg=np.ma.masked_equal([50, 0], 0), **scene)
    with pytest.raises(InputError, match="seed is -1"):
        Soi().counts(solar_zenith_deg=50, seed=-1, **scene)
