"""Line mixing and the radiation term in the engine, against sums and matrices that need no outside data."""

import json
import warnings

import numpy as np
import pytest
from engine_cases import ATM, C2, contract_share, depth, make_lines, random_lines, scipy_depth, simulate, unwarned
from hypothesis import given, settings
from hypothesis import strategies as st

import lblrt
import spectroscopy
from lblrt import Grid, Scene
from lblrt.absorption.line_absorber import LineAbsorber
from spectroscopy.computed import whole_bands
from spectroscopy.lines import FIELDS, lines_at

GHZ = 1 / 29.9792458  # cm⁻¹
MODES = [{}, {"accuracy": "exact"}]


def cell(gas, atm=1.0, fraction=4e-4, length_cm=100.0, kelvin=296.0):
    return lblrt.gas_cell(length_cm=length_cm, pressure_hpa=atm * ATM, temperature_k=kelvin, gases={gas: fraction})


def with_y(lines, y_air):
    return spectroscopy.LineList(**{name: getattr(lines, name) for name in FIELDS}, y_air=y_air)


def caveats_of(air, grid, **options):
    with unwarned():
        return " ".join(json.loads(lblrt.optical_depth(air, grid, **options).attrs["caveats"]))


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10_000),
    gas=st.sampled_from(["CO2", "O2"]),
    centre=st.sampled_from([1.0, 20.0, 700.0, 13000.0]),
    step=st.sampled_from([1e-3, 0.01, 0.2]),
    offset=st.sampled_from([0, 22.0]),
    atm=st.sampled_from([1e-3, 0.1, 1, 5]),
    kelvin=st.sampled_from([140, 230, 296, 500]),
    subtract_pedestal=st.booleans(),
)
def test_mixed_lines_are_the_documented_sum(seed, gas, centre, step, offset, atm, kelvin, **options):
    plain = random_lines(12, centre, centre + 3, seed, molecules=[spectroscopy.molecule_id(gas)])
    lines = with_y(plain, np.random.default_rng(seed).normal(0, 0.1, (12, 1)) * [1.3, 1.1, 1, 0.9])
    air, grid = cell(gas, atm, 0.01, 100, kelvin), Grid(centre + offset, centre + offset + min(800 * step, 40), step)
    mixed, unmixed = (scipy_depth(air, grid.wavenumber, one, **options) for one in (lines, plain))
    assert contract_share(depth(air, grid, lines, **options), mixed, 1e-3, unmixed) < 1
    assert contract_share(depth(air, grid, lines, accuracy="exact", **options), mixed, 1e-5, unmixed) < 1
    assert contract_share(depth(air, grid, lines, line_mixing=False, **options), unmixed) < 1


@pytest.mark.parametrize("options", MODES)
def test_two_coupled_lines_match_the_full_matrix_at_low_pressure(options):
    centre, population, dipole = np.array([700.0, 700.4]), np.array([0.7, 0.3]), np.array([1.0, 1.2])
    relaxation = np.array([[0.07, -0.02 * 0.7 / 0.3], [-0.02, 0.08]])  # [to, from] per atm, in detailed balance
    y = 2 * dipole[::-1] / dipole * relaxation[[1, 0], [0, 1]] / (centre - centre[::-1])
    widths = relaxation.diagonal()
    plain = make_lines(
        wavenumber=centre, intensity=1e-20 * population * dipole**2, gamma_air=widths, gamma_self=widths, delta_air=0
    )
    grid = Grid(699, 701.4, 0.001)
    options = options | {"line_shape": "lorentz", "subtract_pedestal": False, "radiation_term": False}

    def error(lines, atm):
        air = cell("CO", atm, 0.01)
        inverse = np.linalg.inv(grid.wavenumber[:, None, None] * np.eye(2) - np.diag(centre) - 1j * atm * relaxation)
        full = 1e-20 * air.columns["CO"][0] / np.pi * (dipole @ inverse @ (population * dipole)).imag
        return abs(depth(air, grid, lines, **options)[0] / full - 1).max()

    assert error(plain, 0.01) > 0.5
    assert error(with_y(plain, y), 0.01) < 5e-4
    assert error(with_y(plain, y), 1.0) > 0.02  # where the lines overlap, the first order ends


@pytest.mark.parametrize("kelvin", [210, 296])
def test_mixing_keeps_a_bands_area_and_narrows_it(kelvin):
    lines, air = whole_bands("CO2")._mixed(), cell("CO2", 1, kelvin=kelvin).air
    lines = lines_at(lines, lines.intensity > 1e-22)
    wavenumber = np.arange(2100, 2550, 0.03)
    mixed, plain = (
        LineAbsorber(lines, subtract_pedestal=False, line_mixing=mixing).absorb(air, wavenumber).optical_depth[0]
        for mixing in (True, False)
    )
    assert (
        abs(mixed / np.maximum(plain, 1e-2 * plain.max()) - plain / np.maximum(plain, 1e-2 * plain.max())).max() > 0.02
    )
    assert mixed.sum() == pytest.approx(plain.sum(), rel=3e-4)
    past_the_head = (wavenumber > 2388) & (wavenumber < 2392)
    assert mixed[past_the_head].sum() < 0.6 * plain[past_the_head].sum()


@pytest.mark.parametrize("options", MODES)
def test_only_the_total_is_kept_from_going_negative(options):
    lines, air = whole_bands("CO2")._mixed(), cell("CO2", length_cm=1e5)
    lines, grid = lines_at(lines, lines.intensity > 1e-22), Grid(2390, 2400, 0.05)
    of_lines = scipy_depth(air, grid.wavenumber, lines)
    of_continuum = spectroscopy.continua("CO2", 2390, 2400)[0].absorb(air.air, grid.wavenumber).optical_depth
    assert of_lines.min() < -0.1 * of_continuum.max()
    with unwarned():
        total = lblrt.optical_depth(air, grid, lines=lines, continuum=["CO2"], **options).values
    np.testing.assert_allclose(total, of_lines + of_continuum, rtol=3e-3)
    assert depth(air, grid, lines, **options).min() == 0


@pytest.mark.parametrize("options", MODES)
def test_water_from_10_to_340_ghz(options):
    """Against Van Vleck and Weisskopf's shape, which the radiation term becomes where the quantum is small."""
    centre = np.array([22.235, 183.310, 325.153, 380.197, 448.001, 556.936, 752.033]) * GHZ
    intensity, width = np.array([4.4e-25, 7.8e-23, 9.1e-23, 8.3e-22, 8.6e-22, 5.2e-20, 3.4e-20]), 0.095
    lines = make_lines(
        molecule=1, wavenumber=centre, intensity=intensity, gamma_air=width, gamma_self=width, delta_air=0
    )
    air, grid = cell("H2O", 1, 0.01, 1e5), Grid(10 * GHZ, 340 * GHZ, 0.005)
    nu = grid.wavenumber[:, None]

    def lorentz(x):
        return np.maximum(1 / (x**2 + width**2) - 1 / (25**2 + width**2), 0) * width / np.pi

    shape = (nu / centre) ** 2 * (lorentz(nu - centre) + lorentz(nu + centre))
    expected = air.columns["H2O"][0] * shape @ intensity
    assert C2 * centre.max() / 296 < 0.13
    np.testing.assert_allclose(depth(air, grid, lines, **options)[0], expected, rtol=3e-3)
    assert depth(air, grid, lines, radiation_term=False, **options)[0, 0] > 20 * expected[0]


def test_hitrans_water_from_10_to_340_ghz(shared):
    with warnings.catch_warnings(action="ignore", category=lblrt.LblrtWarning):
        lines = spectroscopy.read_lines(shared / "data/hitran/whole/H2O.par.gz").select(0, 40)
    lines = lines_at(lines, lines.intensity > 1e-30)
    air, grid = lblrt.to_layers(lblrt.standard_atmosphere().only("H2O"), 8), Grid(10 * GHZ, 340 * GHZ, 0.02)
    expected = scipy_depth(air, grid.wavenumber, lines).sum(axis=0)
    np.testing.assert_allclose(depth(air, grid, lines).sum(axis=0), expected, rtol=2e-3)


def test_oxygen_at_60_ghz_with_aers_coefficients(shared):
    """15 dB/km at sea level; at 50 and 70 GHz, mixing takes half or more."""
    with pytest.warns(lblrt.LblrtWarning, match="unknown lower-state energy"):
        lines = spectroscopy.read_lines(shared / "data/line_mixing/aer_lnfl32_builtin_CO2_O2.f100")
    air, grid = cell("O2", 1, 0.2095, 1e5, 288.15), Grid(50 * GHZ, 70 * GHZ, 10 * GHZ)
    mixed, plain = (4.343 * depth(air, grid, lines, line_mixing=mixing)[0] for mixing in (True, False))
    assert mixed[1] == pytest.approx(15, rel=0.05)
    assert (mixed[[0, 2]] < 0.55 * plain[[0, 2]]).all()


def test_mixed_co2_is_lblrtms(shared):
    table = np.genfromtxt(shared / "data/line_mixing/co2_cells.csv", delimiter=",", names=True)
    table = table[table["pressure_hpa"] == 1013][::7]
    with warnings.catch_warnings(action="ignore", category=lblrt.LblrtWarning):
        lines = spectroscopy.read_lines(shared / "data/hitran/whole/CO2.par.gz")
    air = spectroscopy.Air(np.array([1013.0]), np.array([296.0]), np.array([3e24]), {"CO2": np.array([1e21 / 3e24])})
    ours = LineAbsorber(lines).absorb(air, table["wavenumber"]).optical_depth[0]
    assert (abs(ours - table["od_mixed"]) < 0.006 * table["od_voigt"]).all()


def test_the_co2_continuum_comes_with_mixed_lines_alone():
    air, grid = cell("CO2", length_cm=1e4), Grid(2200, 2201, 0.1)
    mixed = spectroscopy.default_lines(2150, 2250, "CO2")
    unlabelled = spectroscopy.LineList(**{name: getattr(mixed, name) for name in FIELDS})

    def has_continuum(**options):
        with unwarned():
            return "CO2 continuum" in lblrt.optical_depth(air, grid, **options).attrs["data_sources"]

    assert has_continuum(lines=mixed)
    assert not has_continuum(lines=unlabelled)
    assert not has_continuum(lines=mixed, line_mixing=False)
    np.testing.assert_array_equal(depth(air, grid, unlabelled), depth(air, grid, mixed, line_mixing=False))


@pytest.mark.parametrize(
    ("gas", "centre", "words"),
    [("CO2", 720.8, "no quantum labels"), ("O2", 2.0, "AER's"), ("O2", 13100, "AER's"), ("CH4", 3018, "HAPI table")],
)
def test_mixing_that_matters_and_is_missing_is_reported(gas, centre, words):
    lines = make_lines(molecule=spectroscopy.molecule_id(gas), wavenumber=centre)
    air, grid = lblrt.standard_atmosphere().only(gas), Grid(centre - 0.5, centre + 0.5, 0.01)
    found = caveats_of(air, grid, lines=lines)
    assert f"the lines of {gas} lack their line mixing" in found
    assert words in found
    assert "line mixing" not in caveats_of(air, grid, lines=with_y(lines, 0.01))
    assert "line mixing" not in caveats_of(air, grid, lines=lines, line_mixing=False)


@pytest.mark.parametrize(
    ("change", "words"), [({"atm": 10}, "above 2 atm"), ({"fraction": 0.9}, "10% of CO2"), ({"kelvin": 600}, "400 K")]
)
def test_the_end_of_the_first_order_is_reported(change, words):
    assert words in caveats_of(cell("CO2", length_cm=1e4, **change), Grid(2300, 2301))
    assert "first order" not in caveats_of(cell("CO2", length_cm=1e4), Grid(2300, 2301))


def test_air_scatters_out_of_the_suns_beam_alone():
    air, grid = lblrt.standard_atmosphere().only("N2"), Grid(1e7 / 550, 1e7 / 550 + 1, 0.5)

    def vertical_depth(view, **options):
        seen = simulate(Scene(atmosphere=air, view=view, sun=lblrt.Sun()), grid, None, **options)
        return -np.log(seen["transmittance"].values[0])

    at_sun = lblrt.Upward(at_sun=True)
    assert vertical_depth(at_sun, continuum=True) == pytest.approx(0.0971, rel=0.005)
    assert vertical_depth(at_sun, continuum=["N2"]) == 0
    with unwarned():
        assert not lblrt.optical_depth(air, grid).values.any()
