"""An isotopologue with a profile of its own."""

import json

import numpy as np
import pytest
from engine_cases import NO_LINES, depth, make_lines, unwarned

import instruments
import lblrt
import retrieval
import spectroscopy
from lblrt import Grid, InputError, Scene

HDO = 3.10693e-4  # HITRAN's share of water
AIR = lblrt.standard_atmosphere("tropical").only("H2O")
GRID = Grid(2720, 2723, 0.01)
LINES = make_lines(molecule=1, isotopologue=[1, 4], wavenumber=[2721, 2722], intensity=[1e-24, 2e-24], gamma_self=0.4)


@pytest.mark.parametrize(
    ("name", "usual"), [("hdo", "HDO"), ("H2O_iso4", "HDO"), ("13CO2", "CO2_iso2"), ("o3iso3", "O3_iso3")]
)
def test_names(name, usual):
    assert spectroscopy.canonical_gas(name) == usual


def test_one_that_hitran_lacks_is_refused():
    with pytest.raises(InputError, match="HITRAN has 1 to 6"):
        AIR.with_gas("CO_iso9", 1e-9)
    with pytest.raises(InputError, match="H2O is a whole gas"):
        AIR.with_isotopologue("H2O")
    with pytest.raises(InputError, match="has no CH4"):
        AIR.with_isotopologue("CH3D")


@pytest.mark.parametrize("accuracy", [1e-4, "exact"])
@pytest.mark.parametrize("air", [AIR, lblrt.to_layers(AIR, 5)], ids=["levels", "layers"])
def test_it_is_counted_once(air, accuracy):
    def column(air, lines=LINES):
        return depth(air, GRID, lines, accuracy=accuracy).sum(axis=0)

    main, heavy = (column(air, LINES.select(gases=name)) for name in ("H2O_iso1", "HDO"))
    np.testing.assert_allclose(column(air.with_isotopologue("HDO")), main + heavy, rtol=2e-4)
    np.testing.assert_allclose(column(air.with_isotopologue("HDO", 0.7)), main + 0.7 * heavy, rtol=2e-4)


def test_its_amount_is_its_true_mole_fraction():
    np.testing.assert_allclose(AIR.with_isotopologue("HDO").gases["HDO"], HDO * AIR.gases["H2O"], rtol=1e-5)
    pure = lblrt.gas_cell(length_cm=1, pressure_hpa=10, temperature_k=296, gases={"HDO": 1})
    area = depth(pure, Grid(2710, 2735, 0.001), LINES).sum() * 0.001
    assert area == pytest.approx(2e-24 / HDO * pure.air_column[0], rel=1e-3)


def test_it_adds_nothing_to_the_air():
    both = lblrt.gas_cell(length_cm=1, pressure_hpa=10, temperature_k=296, gases={"CO": 1}).with_isotopologue("12CO")
    assert sum(both.air.fractions.values()) > 1.9


def test_above_a_short_profile_it_keeps_its_share():
    air = AIR.at([0, 2, 5]).with_isotopologue("HDO", [0.9, 0.8, 0.7]).extended("tropical")
    np.testing.assert_allclose((air.gases["HDO"] / air.gases["H2O"])[2:], 0.7 * HDO, rtol=1e-5)


def test_a_jacobian_without_a_profile_says_how_to_give_one():
    with pytest.raises(InputError, match=r"with_isotopologue\('HDO'\).*isotopologues = \{ HDO = 1.0 \}"):
        lblrt.simulate(Scene(atmosphere=AIR), GRID, jacobians=["hdo"])
    table = {"standard": "tropical", "scale": {"H2O": 0.5}, "isotopologues": {"HDO": 0.9}}
    np.testing.assert_allclose(
        Scene(atmosphere=table).atmosphere.gases["HDO"], 0.45 * HDO * AIR.gases["H2O"], rtol=1e-5
    )


def test_an_amount_that_is_scaled_as_hitrans_is_noticed(tmp_path):
    path = tmp_path / "air.csv"
    path.write_text("z [km],p [hPa],T [K],H2O [ppmv],HDO [ppmv]\n0,1000,290,8000,7200\n5,540,260,1000,800\n")
    with pytest.warns(lblrt.LblrtWarning, match="multiplied by 0.000310693"):
        air = lblrt.read_atmosphere(path, gases=["HDO"])
    np.testing.assert_allclose(air.gases["HDO"], HDO * np.array([7200e-6, 800e-6]), rtol=1e-5)
    path.write_text("z [km],p [hPa],T [K],H2O [ppmv],HDO [ppmv]\n0,1000,290,8000,2.2\n5,540,260,1000,0.25\n")
    np.testing.assert_allclose(lblrt.read_atmosphere(path).gases["HDO"], [2.2e-6, 0.25e-6])
    with unwarned():
        caveats = lblrt.optical_depth(AIR.with_gas("HDO", AIR.gases["H2O"]), GRID, lines=LINES).attrs["caveats"]
    assert "multiply it by 0.000310693" in json.loads(caveats)[0]


def test_it_is_retrieved_beside_its_gas():
    state = [{"kind": "scaling", "gas": "H2O"}, {"kind": "scaling", "gas": "HDO"}]
    prior = Scene(atmosphere=AIR.with_isotopologue("HDO"), layering=20)
    method = retrieval.load("optimal_estimation", scene=prior, state=state, grid=GRID, noise=1e-8)
    truth = prior.replace(atmosphere=AIR.scaled("H2O", 1.2).with_isotopologue("HDO", 0.8))
    with unwarned():
        fit = method.retrieve(method.simulate(truth, lines=LINES), lines=LINES).isel(record=0)
    assert (fit["H2O_scale"], fit["HDO_scale"]) == pytest.approx((1.2, 0.96), rel=1e-3)


def test_a_fast_model_has_it_apart_or_says_that_it_has_not():
    radiometer = instruments.load("radiometer", filters={"a": {"centre": 2721.5, "width": 2}})
    options = {"lines": LINES, "scenes": 30, "nodes": 32, "tolerance": 0.005, "cache": False}
    scene = Scene(atmosphere=AIR.with_isotopologue("HDO", 0.6))
    with unwarned():
        apart, together = (radiometer.fast_model(isotopologues=names, **options) for names in (["HDO"], []))
        fast, slow = apart.observe(scene, ["HDO"]), radiometer.observe(scene, ["HDO"], lines=LINES)
        natural = radiometer.observe(Scene(atmosphere=AIR), lines=LINES)["signal"]
        np.testing.assert_allclose(apart.observe(Scene(atmosphere=AIR))["signal"], natural, rtol=1e-3)
    assert abs(natural / slow["signal"] - 1) > 5e-3
    np.testing.assert_allclose(fast["signal"], slow["signal"], rtol=1e-3)
    np.testing.assert_allclose(fast["jacobian_HDO"], slow["jacobian_HDO"], atol=0.02 * abs(slow["jacobian_HDO"]).max())
    with pytest.raises(InputError, match=r'isotopologues=\["HDO"\]'):
        together.observe(scene)


def _pure(gases):
    return lblrt.gas_cell(length_cm=100, pressure_hpa=1013.25, temperature_k=380, gases=gases)


@pytest.mark.parametrize("name", ["13CO2", "D2O"])
def test_a_rare_isotopologue_has_not_the_continuum_of_the_main_one(name):
    with pytest.warns(lblrt.MissingPhysicsWarning, match="known only for the main isotopologue"):
        result = lblrt.simulate(_pure({name: 1}), lblrt.Grid(2400, 2401))
    np.testing.assert_allclose(result["transmittance"], 1, atol=1e-4)


@pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")
@pytest.mark.parametrize(("gas", "rare"), [("H2O", "HDO"), ("CO2", "CO2_iso2")])
def test_the_continuum_follows_the_main_isotopologue(gas, rare):
    main, grid = f"{gas}_iso1", lblrt.Grid(2400, 2401, 0.5)
    options = {"lines": NO_LINES, "continuum": [gas], "accuracy": "exact"}
    share = spectroscopy.natural_abundance(main)
    whole, parts = _pure({gas: 0.5}), _pure({main: 0.5 * share, rare: 0.5 * (1 - share)})
    np.testing.assert_allclose(*(lblrt.optical_depth(air, grid, **options) for air in (parts, whole)), rtol=1e-9)
    enriched = _pure({main: 0.2, rare: 0.3})
    for name in (main, rare):
        more, less = (lblrt.simulate(enriched.scaled(name, np.exp(step)), grid, **options) for step in (1e-4, -1e-4))
        found = lblrt.simulate(enriched, grid, jacobians=[name], **options)[f"jacobian_{name}"][0]
        np.testing.assert_allclose(found, (more["radiance"] - less["radiance"]) / 2e-4, rtol=1e-4, atol=1e-15)
