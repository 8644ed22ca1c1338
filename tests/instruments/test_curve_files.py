"""Filters, surfaces and spectra as users have them."""

from pathlib import Path

import numpy as np
import pytest
from fuzzing import results

import instruments
import lblrt
from instruments import Filter
from instruments.parts.spectra import as_spectrum
from lblrt import InputError, LblrtWarning, Spectrum, Surface
from spectroscopy import read_cross_sections, read_lines

SMALL = Path(__file__).parents[1] / "data" / "users_files"
ECOSTRESS = """Name: Made up
Type: manmade
X Units: Wavelength (micrometers)
Y Units:Reflectance (percent)
Number of X Values: 3
Additional Information: none

12.5000 4.0000
10.0000 2.0000
 4.0000 9.0000
"""


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "curve.txt").write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def test_an_axis_without_a_unit_is_warned_of_and_the_remedy_works():
    with pytest.warns(LblrtWarning, match='read as 3700 to 4100 cm-1.*unit = "nm"'):
        assert Filter(curve=SMALL / "filter_no_unit").span == (3700, 4100)
    assert Filter(curve={"file": SMALL / "filter_no_unit", "unit": "nm"}).span == pytest.approx(
        (1e7 / 4100, 1e7 / 3700)
    )


@pytest.mark.parametrize(
    "header",
    [
        "# wavelength in nm, and what the maker measured\n",
        "# central wavelength (um): 3.9\n# Lambda [nm]  RSR\n#\n",
        "wl (nanometers) Detector_1\n",
    ],
)
def test_a_unit_anywhere_in_the_header_is_heeded(saved, header):
    band = Filter(curve=saved(header + "3700 0\n3800 0.9\n4100 0\n"))
    assert band.transmittance(1e7 / 3800) == pytest.approx(0.9)


def test_the_response_may_have_any_name(saved):
    assert Filter(curve=SMALL / "nwpsaf_srf.txt").transmittance([910, 925]).tolist() == [0.9, 0.5]
    both_axes = "# Wavelength[um] Wavenumber[cm-1] ch7\n10 1000 0.5\n8 1250 1\n"
    assert Filter(curve=saved(both_axes)).curve.values.tolist() == [0.5, 1]
    assert Filter(curve=saved("frequency [THz],OD\n30,1\n31,2\n")).curve.values == pytest.approx([0.1, 0.01])
    path = saved("wavenumber,FM1,FM2\n900,0.1,0.2\n910,0.3,0.4\n")
    with pytest.raises(ValueError, match=r"has 'FM1', 'FM2'.*column = 1"):
        Filter(curve=path)
    assert Filter(curve={"file": path, "column": "FM2"}).curve.values.tolist() == [0.2, 0.4]
    with pytest.warns(LblrtWarning, match="has 3 rows where its header promises 4"):
        Filter(curve=saved((SMALL / "nwpsaf_srf.txt").read_text().rpartition("   930")[0]))


def test_emissivity_is_one_less_the_reflectance(saved):
    assert Surface(emissivity=SMALL / "reflectance_in_comment.txt").emissivity.values == pytest.approx([0.9] * 3)
    found = Surface(emissivity=saved(ECOSTRESS)).emissivity
    np.testing.assert_allclose([found.wavenumber, found.values], [[800, 1000, 2500], [0.96, 0.98, 0.91]])
    with pytest.raises(ValueError, match="holds 'Transmittance"):
        Surface(emissivity=saved(ECOSTRESS.replace("Reflectance", "Transmittance")))
    with pytest.raises(ValueError, match="is it in per cent"):
        Surface(emissivity=saved("wavenumber,reflectance\n900,4\n1000,3\n"))


def test_real_curves(shared):
    real = shared / "data" / "users_files" / "real"
    micron, percent = np.loadtxt(real / "a.spectrum.txt", skiprows=21).T
    found = Surface(emissivity=real / "a.spectrum.txt").emissivity
    np.testing.assert_allclose(found.at(1e4 / micron), 1 - percent / 100)
    for name in ("goes-r_abi_ch07", "modis_terra_b31"):
        nm, response = np.loadtxt(real / name).T
        with pytest.warns(LblrtWarning, match=f"read as {nm[0]:g} to {nm[-1]:g} cm-1"):
            Filter(curve=real / name)
        np.testing.assert_allclose(Filter(curve={"file": real / name, "unit": "nm"}).curve.at(1e7 / nm), response)


def test_a_spectrum_by_wavelength_has_its_density_converted(saved):
    micron = np.array([8.0, 10.0, 12.0])
    per_micron = 1.191042972e8 / micron**5 / np.expm1(14387.769 / micron / 300)
    rows = "".join(f"{x} {y}\n" for x, y in zip(micron, per_micron, strict=True))
    found = as_spectrum(saved("# wavelength[um] radiance[W/m2/sr/um]\n" + rows))
    np.testing.assert_allclose(found, lblrt.planck(found.wavenumber.values, 300), rtol=1e-6)
    with pytest.raises(InputError, match="radiance has no unit"):
        as_spectrum(saved("# wavelength[um] radiance\n" + rows))
    with pytest.raises(InputError, match="needs a column named 'radiance'"):
        as_spectrum(saved("# wavenumber brightness_temperature\n" + rows))
    with pytest.warns(LblrtWarning, match="offsets have no unit"):
        instruments.Slit(curve=saved("-1 0\n0 1\n1 0\n"))


@pytest.mark.parametrize("read", [lblrt.read_atmosphere, Spectrum.read, read_lines, read_cross_sections, as_spectrum])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("OPUS", b"\n\n\xfe\xfe\0\0\0\0" + bytes(range(99))),
        ("GRIB", b"GRIB\0\0\0\2" + bytes(99)),
        ("JCAMP-DX", "##TITLE=made up\n##JCAMP-DX=4.24\n##XYDATA=(X++(Y..Y))\n900 1 2 3\n##END=\n"),
        ("GEISA", " 2150.856000 1.8260D-190.0748    3.8450" + " " * 60 + "0.75 26  5\n"),
        ("TAPE5", "$ made up\n HI=1 F4=1 CN=1 AE=0 EM=1 SC=0 FI=0 PL=0 TS=0 AM=1 MG=0\n"),
        ("TAPE5", "$ made up\n    1    1    1    0    1    0    0    0    0    1    0    0\n"),
        ("IGRA2", "#ZZM00099999 2020 01 01 00 2304  120 ncdc-gts  400000 -1000000\n21 -9999 97000B  345\n"),
    ],
)
def test_a_format_that_we_do_not_read_is_refused_by_its_name(saved, read, name, content):
    with pytest.raises(InputError, match=f"curve.txt: is .*{name}.*, which lblrt does not read; "):
        read(saved(content))


@pytest.mark.parametrize("text", [ECOSTRESS, (SMALL / "nwpsaf_srf.txt").read_text()])
def test_fuzz_ends_in_a_curve_or_our_error(text, tmp_path):
    for _, curve in results(lambda path: Spectrum.read(path, "emissivity"), text.splitlines(), tmp_path / "a.txt"):
        assert np.isfinite([curve.wavenumber, curve.values]).all()
