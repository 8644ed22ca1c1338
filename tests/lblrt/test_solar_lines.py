"""The Sun has the fetched lines by default, and a sunlit result says when it lacks them."""

import numpy as np
import pytest
from engine_cases import NO_LINES, unwarned

import instruments
import lblrt
import retrieval
from lblrt import Grid, MissingPhysicsWarning, Scene, Sun, Surface, Upward

AIR = lblrt.standard_atmosphere().only()
DAY = Scene(atmosphere=AIR, surface=Surface(emissivity=0.8), sun=Sun(zenith_deg=30), layering=10)
GRID = Grid(4284, 4286, 0.005)
OPTIONS = {"lines": NO_LINES, "continuum": False}
LACKING = r"the Sun lacks its own lines \(over 10 K or 20%\).*lblrt lines fetch --start 428"


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Puts a list of one made-up line in an empty data folder."""
    monkeypatch.setenv("LBLRT_HOME", str(tmp_path))

    def one_line():
        fields = "".join(f"{value:11.3E}" for value in (0.5, 0.1, 0, 0, 0))
        (tmp_path / "solar.dat").write_text(f"$\n{4285:12.6f}{fields}\n")
        return tmp_path / "solar.dat"

    return one_line


def lit_by(**sun):
    return lblrt.simulate(DAY.replace(sun=DAY.sun.replace(**sun)), GRID, **OPTIONS)


def test_the_default_sun_has_the_fetched_lines(fetch, tmp_path):
    named, default, smooth = lit_by(lines=fetch()), lit_by(), lit_by(lines=False)
    np.testing.assert_array_equal(default["radiance"], named["radiance"])
    assert (default["radiance"] / smooth["radiance"]).min() < 0.9
    assert "solar.dat" in default.attrs["solar_spectrum"] and smooth.attrs["solar_spectrum"] == "ASTM E490"
    own = tmp_path / "own.csv"
    own.write_text("wavenumber,transmittance\n4280,1\n4290,1\n")
    assert lit_by(spectrum=own).attrs["solar_spectrum"] == "own.csv"
    assert "solar.dat" in lit_by(spectrum=own, lines=True).attrs["solar_spectrum"]


def test_sunlight_without_lines_has_a_caveat():
    for scene in (DAY, Scene(atmosphere=AIR, view=Upward(at_sun=True))):
        with pytest.warns(MissingPhysicsWarning, match=LACKING):
            lblrt.simulate(scene, GRID, **OPTIONS)
    with pytest.raises(lblrt.MissingDataError, match="lblrt lines fetch"):
        lit_by(lines=True)


def test_no_caveat_where_the_sun_does_not_show():
    black, night = DAY.replace(surface=Surface()), DAY.replace(sun=Sun(zenith_deg=100))
    for scene, grid in ((black, GRID), (night, GRID), (DAY, Grid(900, 901))):
        assert "Sun" not in lblrt.simulate(scene, grid, **OPTIONS).attrs["caveats"]


def test_a_study_of_the_surface_has_that_caveat_too():
    vary = [retrieval.Vary("scene.surface.emissivity", set=[0.7])]
    with pytest.warns(MissingPhysicsWarning, match=LACKING):
        result = retrieval.Study(scene=DAY, grid=GRID, physics=OPTIONS, vary=vary).run(workers=1)
    assert "the Sun lacks" in result.attrs["caveats"]


def test_a_fast_model_is_trained_anew_once_the_lines_are_fetched(fetch):
    radiometer = instruments.Radiometer(filters={"a": {"centre": 4285, "width": 0.5}}, step=0.005)

    def trained():
        with unwarned():
            return radiometer.fast_model(scenes=12, nodes=16, tolerance=0.05, **OPTIONS)

    before = trained()
    fetch()
    with pytest.warns(MissingPhysicsWarning, match=f"{LACKING}.*train the fast model again"):
        smooth = before.observe(DAY)["signal"]
    with unwarned():
        fast, slow = trained().observe(DAY), radiometer.observe(DAY, **OPTIONS)
    assert fast["signal"] < 0.97 * smooth and "the Sun lacks" not in fast.attrs["caveats"]
    np.testing.assert_allclose(fast["signal"], slow["signal"], rtol=5e-3)


def test_a_solar_spectrum_is_fitted_with_the_fetched_lines(fetch):
    fetch()
    air = lblrt.standard_atmosphere().only("CO")
    method = retrieval.load("ftir", atmosphere=air, windows=[(4284.5, 4285.5)], snr=1000, interfering=())
    scene = Scene(atmosphere=air, view=Upward(zenith_deg=60, at_sun=True))
    with unwarned():
        result = method.retrieve(method.simulate(scene))
    assert result.attrs["solar_lines"].endswith("solar.dat") and "sun_velocity" in result
    assert result["residual_rms"] < 1e-4
