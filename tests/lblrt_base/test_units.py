import numpy as np
import pytest

from lblrt_base.units import convert, convertible, split_unit


@pytest.mark.parametrize(
    ("unit", "to", "expected"),
    [
        ("Pa", "hPa", 0.01),
        ("mPa", "hPa", 1e-5),
        ("MPa", "hPa", 1e4),
        ("Torr", "hPa", 1.333224),
        ("°C", "K", 274.15),
        ("degrees_Celsius", "K", 274.15),
        ("degF", "K", 255.92778),
        ("ft", "km", 3.048e-4),
        ("µm", "nm", 1000),
        ("1/cm", "m-1", 100),
        ("cm⁻¹", "cm-1", 1),
        ("PPBV", "1", 1e-9),
        ("1e-6", "ppmv", 1),
        ("nmol mol-1", "ppbv", 1),
        ("kg kg**-1", "g/kg", 1000),
        ("g_kg", "kg/kg", 1e-3),
        ("m^-3", "molecules/cm3", 1e-6),
        ("DU", "cm-2", 2.68678e16),
        ("mW/(m2 sr cm-1)", "W m-2 sr-1 (cm-1)-1", 1e-3),
        ("w_m2_nm", "W m-2 um-1", 1000),
        ("erg/s/(cm**2 cm-1)", "W m-2 (cm-1)-1", 1e-3),
    ],
)
def test_conversions(unit, to, expected):
    assert convert(np.ones(1), unit, to, "")[0] == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize(("unit", "to"), [("g/kg", "ppmv"), ("W/m2/nm", "W/m2/cm-1"), ("nm", "cm-1"), ("psi", "hPa")])
def test_unlike_units_are_kept_apart(unit, to):
    assert not convertible(unit, to)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("mixing ratio_g/kg", ("mixing ratio", "g/kg")),
        ("T (°C)", ("T", "°C")),
        ("p/hPa", ("p", "hPa")),
        ("height in m", ("height", "m")),
        ("F14 (CF4) [ppmv]", ("F14 (CF4)", "ppmv")),
        ("counts_1", ("counts_1", None)),
        ("emissivity [-]", ("emissivity", None)),
    ],
)
def test_headers(header, expected):
    assert split_unit(header) == expected
