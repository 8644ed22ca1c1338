import sys
from importlib.util import find_spec

import numpy as np
import pytest

from lblrt.scattering import rayleigh_albedo, rayleigh_cross_section
from lblrt_base.errors import InputError, MissingDataError

needs_solver = pytest.mark.skipif(not find_spec("sasktran2"), reason="needs the extra 'uv'")
ANGLES = {"solar_zenith_deg": 60, "view_zenith_deg": 40, "azimuth_deg": 30}


def natraj_table(path):
    """(albedo, mu0, mu, seven azimuths) for each row with both cosines at least 0.2."""
    rows, albedo = [], None
    for words in map(str.split, path.read_text().splitlines()):
        if words[:1] == ["albedo"]:
            albedo = float(words[2])
        elif len(words) == 9 and min(map(float, words[:2])) >= 0.2:
            rows.append([albedo, *map(float, words)])
    return np.array(rows)


@needs_solver
@pytest.mark.parametrize("depth", [0.5, 1])
def test_slab_matches_natraj_li_and_yung(shared, depth):
    tables = np.array([natraj_table(shared / f"data/reference/rayleigh/{name}_UP_TAU_{depth}") for name in "IQU"])
    cases = np.unique(tables[0, :, :2], axis=0)
    assert len(cases) == 18
    worst = np.zeros(3)
    for albedo, sun in cases:
        rows = tables[:, (tables[0, :, :2] == [albedo, sun]).all(axis=1)]
        azimuth, view = np.meshgrid(np.arange(0, 181, 30), np.degrees(np.arccos(rows[0, :, 2])))
        angles = {"solar_zenith_deg": np.degrees(np.arccos(sun)), "view_zenith_deg": view, "azimuth_deg": azimuth}
        expected = rows[..., 3:].reshape(3, -1)
        found = rayleigh_albedo(depth, reflectivity=albedo, **angles)[0].T
        worst = np.maximum(worst, (np.abs(found - expected) / expected[0]).max(axis=1))
    print(f"worst error in I, Q and U, over I: {worst}")
    assert worst.max() < 1e-3


@needs_solver
@pytest.mark.parametrize("depolarization", [0, 0.03])
def test_thin_slab_scatters_once(depolarization):
    sun, view, azimuth = np.radians([*ANGLES.values()])
    cosine = np.sin(sun) * np.sin(view) * np.cos(azimuth) - np.cos(sun) * np.cos(view)
    rayleigh_share = (1 - depolarization) / (1 + depolarization / 2)  # Hansen and Travis 1974, equation 2.15
    phase = rayleigh_share * 0.75 * (1 + cosine**2) + 1 - rayleigh_share
    intensity, q, u = rayleigh_albedo(1e-5, depolarization=depolarization, **ANGLES)[0, 0]
    assert intensity == pytest.approx(1e-5 * phase / (4 * np.cos(view)), rel=3e-4)
    assert np.hypot(q, u) / intensity == pytest.approx(rayleigh_share * 0.75 * (1 - cosine**2) / phase, rel=3e-4)


@needs_solver
def test_white_ground_returns_all_the_light():
    nodes, weights = np.polynomial.legendre.leggauss(12)
    cosine = (nodes + 1) / 2
    azimuth, view = np.meshgrid([30, 90, 150], np.degrees(np.arccos(cosine)))
    albedo = rayleigh_albedo([0.6, 0.3], solar_zenith_deg=60, view_zenith_deg=view, azimuth_deg=azimuth, reflectivity=1)
    assert (weights * cosine) @ albedo[0, :, 0].reshape(view.shape).mean(axis=1) == pytest.approx(0.5, rel=1e-4)


@needs_solver
def test_an_absorber_on_top_follows_beers_law():
    bare = rayleigh_albedo(0.5, reflectivity=0.3, **ANGLES)
    covered = rayleigh_albedo([0.5, 0], [0, 0.2], reflectivity=0.3, **ANGLES)
    assert covered == pytest.approx(bare * np.exp(-0.2 * (2 + 1 / np.cos(np.radians(40)))), rel=1e-5)


@needs_solver
def test_sunlight_crosses_a_spherical_shell():
    radii, zenith = 6371 + np.array([20, 30]), np.radians(85)
    chord = np.ptp(np.sqrt(radii**2 - (6371 * np.sin(zenith)) ** 2))
    albedo = rayleigh_albedo(
        0, [0, 0.2], altitude_km=[0, 20, 30], reflectivity=1, solar_zenith_deg=85, view_zenith_deg=0, azimuth_deg=0
    )
    assert albedo[0, 0, 0] == pytest.approx(np.cos(zenith) * np.exp(-0.2 * (1 + chord / 10)), rel=1e-4)


@needs_solver
def test_cross_section_matches_bodhaine():
    micron = np.array([0.3175, 0.36])
    # Bodhaine et al. 1999, equation 29.
    fit = (1.0455996 - 341.29061 / micron**2 - 0.9023085 * micron**2) / (
        1 + 0.0027059889 / micron**2 - 85.968563 * micron**2
    )
    cross_section, depolarization = rayleigh_cross_section(1000 * micron)
    assert cross_section * 1e28 == pytest.approx(fit, rel=2e-3)
    assert depolarization == pytest.approx(0.031, abs=0.001)


@pytest.mark.parametrize(
    "wrong",
    [
        {"solar_zenith_deg": 95},
        {"view_zenith_deg": np.nan},
        {"reflectivity": 30},
        {"reflectivity": [0.1, 0.2]},
        {"absorption_depth": -1},
        {"altitude_km": [5, 0]},
        {"streams": 7},
    ],
)
def test_bad_input_never_reaches_the_solver(wrong):
    with pytest.raises(InputError):
        rayleigh_albedo(0.5, **ANGLES | wrong)


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sasktran2", None)
    with pytest.raises(MissingDataError, match="pip install sasktran2"):
        rayleigh_albedo(0.5, **ANGLES)
