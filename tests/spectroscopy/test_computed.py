import numpy as np
import pytest
from scipy.special import voigt_profile

from spectroscopy import default_lines, partition_sum, read_lines
from spectroscopy.computed import STORED_Y, Level, band_lines, computed_lines, whole_bands
from spectroscopy.constants import C2
from spectroscopy.lines import lines_at
from spectroscopy.mixing.sudden import honl_london


@pytest.mark.parametrize(("ell", "ell_change"), [(0, 0), (2, 0), (0, 1), (1, 1), (1, -1)])
def test_branches_obey_the_sum_rule(ell, ell_change):
    j = np.arange(ell, 50)
    np.testing.assert_allclose(sum(honl_london(j, change, ell, ell_change) for change in (-1, 0, 1)), 2 * j + 1)


def test_the_same_formulas_give_hitrans_co_fundamental():
    real = default_lines(2080, 2200, ["CO"])
    real = lines_at(real, real.intensity > 2e-20)
    lower, upper = Level(0, 0, 1.9225290, 0, 61.21), Level(2143.27107, 0, 1.9050257, 0, 61.20)
    wavenumber, intensity, energy, *_ = band_lines(lower, upper, 1.0e-17, 0, None)
    nearest = abs(wavenumber - real.wavenumber[:, None]).argmin(axis=1)
    assert len(real) > 30
    np.testing.assert_allclose(wavenumber[nearest], real.wavenumber, atol=1e-3)
    np.testing.assert_allclose(energy[nearest], real.lower_energy, atol=1e-2)
    np.testing.assert_allclose(intensity[nearest], real.intensity, rtol=0.03)


def test_symmetric_co2_lacks_every_other_line():
    lines = computed_lines("CO2").select(2330, 2345)
    assert np.diff(lines.wavenumber[lines.intensity > 1e-18]) == pytest.approx(4 * 0.39 + 0.15, abs=0.15)


def test_the_stored_y_is_what_the_bands_give():
    np.testing.assert_allclose(np.load(STORED_Y), whole_bands("CO2")._mixed().y_air, rtol=1e-4, atol=1e-6)


def test_computed_lines_say_so():
    lines = default_lines(2000, 2325, ["N2O", "CO2"])
    assert ["computed" in source for source in lines.sources] == [True, True]


def transmittance(lines, wavenumber, column, atm, kelvin):
    ratio = {iso: partition_sum(lines.molecule[0], iso, [296, kelvin])[0] for iso in set(lines.isotopologue)}
    strength = lines.intensity * np.exp(C2 * lines.lower_energy * (1 / 296 - 1 / kelvin))
    strength *= column * np.array([ratio[iso][0] / ratio[iso][1] for iso in lines.isotopologue])
    centre, width = lines.wavenumber + lines.delta_air * atm, lines.gamma_air * atm * (296 / kelvin) ** lines.n_air
    depth = np.zeros_like(wavenumber)
    for line in np.flatnonzero(strength > 1e-6):
        near = slice(*wavenumber.searchsorted([centre[line] - 3, centre[line] + 3]))
        depth[near] += strength[line] * voigt_profile(wavenumber[near] - centre[line], 0.0016, width[line])
    return np.exp(-depth)


@pytest.mark.parametrize(("gas", "column", "allowed"), [("N2O", 6.6e18, 0.005), ("CO2", 7e21, 0.03)])
def test_transmittance_follows_hitrans(gas, column, allowed, shared):
    """The whole atmosphere's column at its mean pressure and temperature, in means over 1 cm⁻¹."""
    wavenumber = np.arange(2000, 2320, 0.02)
    ours, real = (
        transmittance(lines, wavenumber, column, 0.5, 255).reshape(-1, 50).mean(axis=1)
        for lines in (computed_lines(gas), read_lines(shared / f"data/hitran/4.7um/{gas}.par.gz"))
    )
    print(f"{gas}: largest difference {abs(ours - real).max():.4f}, rms {np.mean((ours - real) ** 2) ** 0.5:.4f}")
    assert real.min() < 0.1
    np.testing.assert_allclose(ours, real, atol=allowed)


@pytest.mark.parametrize(("gas", "weakest"), [("N2O", 1e-21), ("CO2", 3e-23)])
def test_each_strong_line_has_its_match_in_hitran(gas, weakest, shared):
    real, ours = read_lines(shared / f"data/hitran/4.7um/{gas}.par.gz"), computed_lines(gas).select(2000, 2320)
    errors = []
    for row in np.flatnonzero(ours.intensity > weakest):
        near = real.select(ours.wavenumber[row] - 0.05, ours.wavenumber[row] + 0.05)
        same = (near.isotopologue == ours.isotopologue[row]) & (abs(near.lower_energy - ours.lower_energy[row]) < 0.3)
        shift = np.where(same, near.wavenumber - ours.wavenumber[row], np.inf)
        match = abs(shift).argmin()
        errors.append((shift[match], ours.intensity[row] / near.intensity[match] - 1))
    shift, strength = np.sqrt(np.mean(np.square(errors), axis=0))
    print(f"{gas}: {len(errors)} lines, rms {shift:.4f} cm-1 in position and {strength:.1%} in intensity")
    assert shift < 0.005
    assert strength < 0.03
