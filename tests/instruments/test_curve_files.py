"""Filters, surfaces and spectra as users have them."""

from pathlib import Path

import numpy as np
import pytest
from fuzzing import results
from remedies import refusal_of, warning_of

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
    with pytest.warns(LblrtWarning, match="read as 3700 to 4100 cm-1"):
        assert Filter(curve=SMALL / "filter_no_unit").span == (3700, 4100)
    for curve in ({"file": SMALL / "filter_no_unit", "unit": "nm"}, warning_of(Filter, curve=SMALL / "filter_no_unit")):
        assert Filter(curve=curve).span == pytest.approx((1e7 / 4100, 1e7 / 3700))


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
    assert Filter(curve=saved("wavenumber,optical depth\n30,0\n31,1\n")).curve.values == pytest.approx([1, 1 / np.e])
    path = saved("wavenumber,FM1,FM2\n900,0.1,0.2\n910,0.3,0.4\n")
    assert Filter(curve=refusal_of(Filter, curve=path)).curve.values.tolist() == [0.1, 0.3]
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
    for name, shown in (("goes-r_abi_ch07", warning_of), ("modis_terra_b31", refusal_of)):
        nm, response = np.loadtxt(real / name).T
        np.testing.assert_allclose(Filter(curve=shown(Filter, curve=real / name)).curve.at(1e7 / nm), response)


def test_a_spectrum_by_wavelength_has_its_density_converted(saved):
    micron = np.array([8.0, 10.0, 12.0])
    per_micron = 1.191042972e8 / micron**5 / np.expm1(14387.769 / micron / 300)
    rows = "".join(f"{x} {y}\n" for x, y in zip(micron, per_micron, strict=True))
    found = as_spectrum(saved("# wavelength[um] radiance[W/m2/sr/um]\n" + rows))
    np.testing.assert_allclose(found, lblrt.planck(found.wavenumber.values, 300), rtol=1e-6)
    with pytest.raises(InputError, match="radiance has no unit"):
        as_spectrum(saved("# wavelength[um] radiance\n" + rows))
    with pytest.raises(InputError, match="has no radiance among"):
        as_spectrum(saved("# wavenumber brightness_temperature\n" + rows))
    with pytest.warns(LblrtWarning, match="offsets have no unit"):
        instruments.Slit(curve=saved("-1 0\n0 1\n1 0\n"))


@pytest.mark.parametrize("header", ["air wavelength (nm)", "wavelength_air_nm", '"wavelength (nm, air)"'])
def test_wavelengths_in_air_are_made_those_of_vacuum(saved, header):
    rows = (SMALL / "filter_air_wavelength.csv").read_text().removeprefix("air wavelength (nm)")
    for text in (header + rows, f"# wavelengths are in air\nwavelength [nm]{rows}"):
        assert Filter(curve=saved(text)).curve.wavenumber[1] == pytest.approx(4346.451, abs=2e-3)
    # Sodium's D2 line, as NIST's tables have it in air and in vacuum.
    assert 1e7 / Filter(curve=saved(f"{header},T\n588.99509,1\n580,0\n")).span[0] == pytest.approx(589.15833, abs=2e-5)


def test_a_title_is_no_header_and_a_repeated_wavelength_is_a_step(saved):
    path = SMALL / "filter_comment_as_header.txt"
    assert Filter(curve=warning_of(Filter, curve=path)).transmittance(1e7 / 10_500) == pytest.approx(0.9)
    rounded = Filter(curve=SMALL / "filter_rounded_wavelengths.srf")
    assert rounded.transmittance(1e4 / np.array([7.0999, 7.1001])) == pytest.approx([0.5, 0.52], abs=1e-3)
    top_hat = Filter(curve=saved("wavenumber,response\n900,0\n900,1\n950,1\n950,0\n"))
    assert top_hat.weights(lblrt.Grid(890, 960, 1)).sum() == pytest.approx(50)
    for rows in ("1,0\n2,1\n3,0\n1,0\n2,.5\n", "1,0\n1,0\n2,1\n2,.5\n3,0\n3,0\n"):
        with pytest.raises(ValueError, match="give one curve"):
            Filter(curve=saved(f"wavenumber,response\n{rows}"))


def test_a_surface_must_say_whether_it_emits_or_reflects(saved):
    shown = refusal_of(Surface, emissivity=SMALL / "albedo_named_column.dat")
    assert Surface(emissivity=warning_of(Surface, emissivity=shown)).emissivity.values == pytest.approx([0.7, 0.8, 0.9])
    path = saved("wavenumber,R\n900,0.1\n1000,0.2\n")
    assert Surface(emissivity=refusal_of(Surface, emissivity=path)).emissivity.values == pytest.approx([0.9, 0.8])
    with pytest.raises(ValueError, match="holds 'Abs'"):
        Surface(emissivity=saved("wavenumber,Abs\n900,0.1\n1000,0.2\n"))
    assert Surface(emissivity=saved("nm,%R\n900,10\n1000,20\n")).emissivity.values == pytest.approx([0.8, 0.9])


@pytest.mark.parametrize(
    "text",
    [
        "cm-1,%T\n1000,10\n900,1\n",
        "cm-1,A\n1000,1\n900,2\n",
        "%T,cm-1\n10,1000\n1,900\n",
        "Created as New Dataset,Sample 7\ncm-1,%T\n1000,10\n900,1\n",
        "Created as New Dataset,Sample 7\ncm-1,A\n1000,1\n900,2\n",
        "Sample 7,,\nWavenumber (cm-1),Abs,\n1000,1,\n900,2,\n",
        "Sample 7 of Monday\nWavenumber,Transmittance,,\n1000,0.1,,\n900,0.01,,\n",
        "# column 1: wavenumber\n# column 2: transmission (%)\n1000 10\n900 1\n",
    ],
)
def test_a_spectrometers_export(saved, text):
    found = as_spectrum(saved(text))
    assert (found.name, found.values) == ("transmittance", pytest.approx([0.01, 0.1]))


@pytest.mark.parametrize(
    ("read", "text", "expected"),
    [
        (lambda curve: Filter(curve=curve).curve, "wavenumber,response\n900,10\n1000,90\n", 0.1),
        (lambda curve: Filter(curve=curve).curve, "x,response\n900,0.1\n1000,0.9\n", 0.1),
        (lambda curve: Filter(curve=curve).curve, "wavenumber [Kaiser],response\n900,0.1\n1000,0.9\n", 0.1),
        (lambda curve: Filter(curve=curve).curve, "wavenumber,A\n900,1\n1000,0\n", 0.1),
        (lambda curve: instruments.Noise(floor=curve).floor, "wavenumber,FM1\n900,0.1\n1000,0.9\n", 0.1),
        (lambda curve: instruments.Slit(curve=curve).curve, "offset [cm-1],a,b\n-1,0.1,0\n1,0.9,0\n", 0.1),
        (as_spectrum, "wavenumber,L\n900,0.1\n1000,0.9\n", 0.1),
        (as_spectrum, "wavenumber,radiance [RU]\n900,0.1\n1000,0.9\n", 0.1),
        (as_spectrum, "wavenumber,T\n900,10\n1000,90\n", 0.1),
        (as_spectrum, "wavelength [um],radiance\n10,10\n8,9\n", 0.1),
    ],
)
def test_the_override_that_a_refusal_shows_reads_the_file(saved, read, text, expected):
    assert read(refusal_of(read, saved(text))).values[0] == pytest.approx(expected)


def test_units_go_by_our_names_where_the_file_has_none(saved):
    found = Spectrum.read(saved("400 10\n500 20\n"), "emissivity", units={"wavelength": "nm", "emissivity": "%"})
    assert (found.wavenumber[0], found.values[0]) == pytest.approx((20_000, 0.2))
    found = Spectrum.read(saved("1 400 10\n2 500 20\n"), "emissivity", columns=["", "wavelength [nm]", "albedo [%]"])
    assert found.values == pytest.approx([0.8, 0.9])


def test_a_spectrum_loses_a_missing_point_alone_and_says_so():
    wavenumber = np.arange(890, 920, 0.01)
    radiance = np.where(np.arange(wavenumber.size) == 1500, np.nan, 0.1)
    band = instruments.Radiometer(filters={"a": {"start": 900, "stop": 910}})
    with pytest.warns(LblrtWarning, match="1 point.* left out, the first at 905 cm-1"):
        assert band.apply((wavenumber, radiance))["signal"].item() == pytest.approx(1.0)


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


@pytest.mark.parametrize(
    "comments",
    [
        "# wavenumber reflectance\n# the emissivity is one less this",
        "# wavenumber reflectance\n# emissivity unknown",
        "# wavenumber reflectance\n# wavelength calibrated",
        "# Dry soil\n# columns: wavenumber albedo\n#\n# no emissivity here\n# units: cm-1",
        "# wavenumber reflectance\n# not the emissivity\n# cm-1 fraction\n# dry soil",
    ],
)
def test_a_header_in_a_comment_is_found_above_remarks(saved, comments):
    surface = Surface(emissivity=saved(f"{comments}\n800 0.1\n900 0.2\n"))
    assert surface.emissivity.values == pytest.approx([0.9, 0.8])


def test_remarks_do_not_hide_an_absorbance_or_a_doubtful_name(saved):
    curve = Filter(curve=saved("# wavenumber, absorbance\n# at normal incidence\n800,1\n900,2\n")).curve
    assert curve.values == pytest.approx([0.1, 0.01])
    with pytest.raises(ValueError, match="'R' may be reflectance or emissivity"):
        Surface(emissivity=saved("# wavenumber R\n# from the laboratory\n800 0.1\n900 0.2\n"))


@pytest.mark.parametrize(
    ("wanted", "comment"),
    [
        ("emissivity", "reflectance, from which the emissivity follows"),
        ("emissivity", "pos R"),
        ("transmittance", "the absorbance of our filter"),
    ],
)
def test_comments_that_cast_doubt_on_an_unnamed_column_earn_a_warning(saved, wanted, comment):
    path = saved(f"# {comment}\n# measured by ourselves\n800 0.1\n900 0.2\n")
    assert warning_of(Spectrum.read, path, wanted, unit="cm-1") == {"columns": {"column 2": wanted}}
