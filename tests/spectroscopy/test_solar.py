from pathlib import Path

import numpy as np
import pytest
from remedies import refusal_of

from lblrt import Sun
from lblrt_base.errors import InputError
from spectroscopy import solar_spectrum

GRID = np.linspace(2149, 2151, 4001)


def test_e490_adds_up_to_the_solar_constant():
    wavenumber = np.linspace(10, 83000, 400_000)
    assert np.trapezoid(solar_spectrum().irradiance(wavenumber), wavenumber) == pytest.approx(1366.1, rel=1e-3)
    with pytest.raises(InputError, match="covers 10-"):
        solar_spectrum().irradiance([5, 2000])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("wavenumber,irradiance", lambda nu, e: (nu, e)),
        ("# nothing but a title", lambda nu, e: (nu, e)),
        ("wavenumber (cm-1),irradiance (mW/m2/cm-1)", lambda nu, e: (nu, 1e3 * e)),
        ("wavelength_nm,irradiance (W/m2/nm)", lambda nu, e: (1e7 / nu, e * nu**2 / 1e7)),
        ("wavelength_um,irradiance", lambda nu, e: (1e4 / nu, e * nu**2 / 1e4)),
        ("# freq,irradiance\n# 1/cm,erg/s/(cm**2 cm-1)", lambda nu, e: (nu, 1e3 * e)),
    ],
)
def test_a_users_spectrum_in_its_own_units(header, row, write):
    rows = [",".join(map(str, row(*point))) for point in ((2100, 0.010), (2150, 0.008), (2200, 0.011))]
    sun = solar_spectrum(write("sun.csv", [header, *rows]))
    assert (sun.source, sun.irradiance([2125, 2150])) == ("sun.csv", pytest.approx([0.009, 0.008]))


def test_a_normalised_spectrum_multiplies_e490(write):
    sun = solar_spectrum(write("sun.csv", ["wavenumber,transmittance", "2100,1", "2150,0.7"]))
    assert sun.irradiance(2150) == pytest.approx(0.7 * solar_spectrum().irradiance(2150))


def test_an_unnamed_wrong_unit_is_refused(write):
    with pytest.raises(InputError, match="name both units"):
        solar_spectrum(write("sun.txt", ["2100 10", "2200 11"]))


def test_units_in_comments_or_in_the_override_that_the_refusal_shows():
    small = Path(__file__).parents[1] / "data" / "users_files"
    bare = small / "solar_no_units.dat"
    suns = [
        solar_spectrum(small / "solar_units_in_comments.dat"),
        solar_spectrum(bare, units={"wavelength": "nm", "irradiance": "mW/m2/nm"}),
        solar_spectrum(bare, **refusal_of(solar_spectrum, bare)),
        Sun(spectrum=refusal_of(Sun(spectrum=bare).light)).light(),
    ]
    assert [sun.irradiance(10_000) for sun in suns] == pytest.approx([0.074] * 4)


def test_kurucz_spectrum(shared):
    sun = solar_spectrum(shared / "data/samples/solar_kurucz_1cm.txt")
    assert sun.irradiance([50, 50000]) == pytest.approx([7.979e-6, 2.268e-5])


@pytest.fixture
def absorbed(write):
    """One line's share of the continuum."""

    def on_grid(strength=0.5, wing=0.0, **options):
        fields = "".join(f"{value:11.3E}" for value in (strength, 0.02, wing, 0, 0))
        path = write(f"solar{strength}{wing}.dat", ["a title", "$", f"{2150:12.6f}{fields} CO"])
        return 1 - solar_spectrum(lines=path, **options).irradiance(GRID) / solar_spectrum().irradiance(GRID)

    return on_grid


@pytest.mark.parametrize("wing", [0, 0.5])
def test_line_shape_at_the_centre_of_the_disc(absorbed, wing):
    x, width = abs(GRID - 2150), 0.02
    wings = -0.54 * width**4 + 0.33 * width**3 * x + 0.12 * width**2 * x**2 + 0.342 * width * x**3
    depth = 0.5 * np.exp(-(x**2) / np.sqrt(width**4 + wing * wings))
    floor = np.expm1(1.4388 * 2150 / 5742) / np.expm1(1.4388 * 2150 / 4000)
    np.testing.assert_allclose(absorbed(wing=wing, disc_fraction=0), (1 - floor) * -np.expm1(-depth), atol=2e-6)


def test_rotation_smears_a_line_and_keeps_its_area(absorbed):
    centre, whole = absorbed(1e-2, disc_fraction=0), absorbed(1e-2)
    variance = [np.average((GRID - 2150) ** 2, weights=line) for line in (centre, whole)]
    assert whole.sum() == pytest.approx(centre.sum(), rel=1e-3)
    assert variance[1] - variance[0] == pytest.approx((2150 * 2 / 299792) ** 2 / 4, rel=0.01)


def test_a_receding_sun_lowers_the_wavenumber(absorbed):
    assert GRID[absorbed(velocity_km_s=30).argmax()] == pytest.approx(2150 * (1 - 1e-4), abs=5e-4)
    with pytest.raises(InputError, match="m/s"):
        absorbed(velocity_km_s=500)


def test_a_damaged_list_names_the_line(write):
    with pytest.raises(InputError, match="line 2, field width"):
        solar_spectrum(lines=write("solar.dat", ["$", f"{2150:12.6f}" + f"{0:11.3E}" * 5]))


def test_sfit4s_list_gives_the_same_in_pieces_and_in_any_order(shared):
    sun = solar_spectrum(lines=shared / "data/observed/ftir_ny_alesund/solar.dat.gz", disc_fraction=0.25)
    wavenumber = np.linspace(2057.5, 2058, 501)
    whole = sun.irradiance(wavenumber)
    assert wavenumber[whole.argmin()] == pytest.approx(2057.647)
    np.testing.assert_allclose(sun.irradiance(wavenumber[160:150:-1]), whole[160:150:-1], rtol=1e-12)
