import pickle

import numpy as np
import pytest
from engine_cases import NO_LINES, cell, simulate

import lblrt
from lblrt import Cloud, Grid, Limb, Nadir, Scene, Sun, Surface, Upward

SCENE, GRID = Scene(atmosphere="us_standard"), Grid(2150, 2151, 0.01)


def test_grid_includes_both_ends():
    assert Grid(2080, 2280, 0.001).size == 200_001
    np.testing.assert_allclose(Grid(1, 2, 0.3).wavenumber, [1, 1.25, 1.5, 1.75, 2])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Grid(2200, 2100, 0.01), "must be below stop"),
        (lambda: Grid(500, 3000, 1e-9), "past the limit of 100,000,000"),
        (lambda: Grid(2100, float("nan")), "finite"),
        (lambda: Surface(temprature_k=280), "did you mean 'temperature_k'"),
        (lambda: Surface(temperature_k=15), "°C"),
        (lambda: Surface(emissivity=95), "per cent"),
        (lambda: Nadir(zenith_deg=95), "use Limb"),
        (lambda: Nadir(off_nadir_deg=10), "observer_km"),
        (lambda: Upward(zenith_deg=[]), "empty"),
        (lambda: Limb(tangent_km=30, observer_km=20), "above the observer"),
        (lambda: Cloud(fraction=0.5), "top_km or top_hpa"),
        (lambda: SCENE.replace(view={"kind": "lim"}), "did you mean 'limb'"),
        (lambda: SCENE.replace(sun=Sun()), "lights nothing"),
        (lambda: SCENE.replace(layering=10**6), "past the limit"),
        (lambda: simulate(SCENE.replace(layering=[1, 2]), GRID, NO_LINES), "start it at the lowest level"),
        (lambda: simulate(SCENE.replace(view=Limb(tangent_km=-1)), GRID, NO_LINES), "below the surface"),
        (lambda: simulate(SCENE.replace(cloud=Cloud(top_km=3000)), GRID, NO_LINES), "metres"),
        (lambda: simulate(SCENE, GRID, NO_LINES, jacobians=["temprature"]), "did you mean 'temperature'"),
        (lambda: simulate(SCENE, GRID, NO_LINES, jacobians=["C0"]), "did you mean 'CO'"),
        (lambda: simulate(SCENE, GRID, NO_LINES, cutof=5), "did you mean 'cutoff'"),
        (lambda: simulate(SCENE, GRID, NO_LINES, accuracy=0.5), "0.0001 to 0.01"),
        (lambda: simulate(SCENE, Grid(500, 3000, 5e-5), NO_LINES, jacobians=["CO"]), "values in one result"),
        (lambda: simulate(SCENE.replace(view=Limb(tangent_km=np.linspace(1, 90, 3000))), GRID, NO_LINES), "× layers"),
        (lambda: lblrt.Physics(continuum=["HNO3.xsc"]), "belongs under cross_sections"),
        (lambda: lblrt.Physics(cross_sections="O2-O2.cia"), "belongs under continuum"),
        (lambda: lblrt.Physics(continuum=[True, "O2-O2.cia"]), "a list of all that are wanted"),
        (lambda: SCENE.atmosphere.only("unobtainium"), r"and \d+ more"),
        (lambda: Surface(emissivity=np.array([0.9, 0.8])), "need their wavenumbers"),
        (lambda: simulate(SCENE, GRID, NO_LINES, progress=True), "must be a function"),
        (lambda: lblrt.optical_depth(cell(1e-9), Grid(2100, 2200), line_shape="lorentz"), "the lines need a step of"),
        (lambda: lblrt.integrate(SCENE, GRID, np.ones((2, 7))), "must match"),
        (lambda: lblrt.optical_depth("us_standard", GRID), "standard_atmosphere"),
    ],
)
def test_pitfall_bad_input_names_its_remedy(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_usual_spellings_of_arguments_are_taken():
    assert SCENE.atmosphere.only(["co", "H2O"]) == SCENE.atmosphere.only("CO", "H2O")
    assert lblrt.Physics(continuum=np.False_, cross_sections=None) == lblrt.Physics(continuum=False)


@pytest.mark.parametrize(
    ("view", "grid", "message"),
    [
        (Upward(observer_km=2850), GRID, "is it in metres"),
        (Limb(tangent_km=15_000), GRID, "is it in metres"),
        (Upward(observer_km=99), GRID, "raise top_km"),
        (Nadir(), Grid(20_000, 20_001), "Rayleigh scattering is left out.* about 0.1"),  # 0.143 at 500 nm
    ],
)
def test_what_a_path_leaves_out_is_warned_of(view, grid, message):
    scene = Scene(atmosphere=SCENE.atmosphere.only(), view=view)
    with pytest.warns(lblrt.MissingPhysicsWarning, match=message):
        lblrt.simulate(scene, grid, continuum=False)


def test_computed_lines_warn_in_hot_gas():
    flame = lblrt.gas_cell(length_cm=1, pressure_hpa=1000, temperature_k=1500, gases={"CO2": 0.1, "N2O": 0})
    with pytest.warns(lblrt.MissingPhysicsWarning, match="computed lines of CO2 lack the hot bands"):
        lblrt.optical_depth(flame, Grid(2250, 2251), continuum=False)


def test_a_scene_survives_json_and_pickle():
    scene = SCENE.replace(
        view=Limb(tangent_km=[10, 20], at_sun=True),
        surface=Surface(emissivity=lblrt.Spectrum(wavenumber=[1, 2], values=[0.9, 1])),
        cloud=Cloud(top_hpa=500),
        layering=[0, 5, 50],
    )
    assert Scene.model_validate_json(scene.model_dump_json()) == scene
    assert Scene.model_validate(scene.model_dump()) == scene
    assert pickle.loads(pickle.dumps(scene)) == scene
