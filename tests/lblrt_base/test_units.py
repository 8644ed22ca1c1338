import subprocess
import sys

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
        ("meters above Mean Sea Level", "km", 1e-3),
        # These are left to UDUNITS.
        ("W m-2 sr-1 (m-1)-1", "W m-2 sr-1 (cm-1)-1", 100),
        ("milliwatts/(m^2 steradian kayser)", "W m-2 sr-1 (cm-1)-1", 1e-3),
        ("psi", "hPa", 68.94757),
        ("1e-3 mb", "Pa", 0.1),
        ("10^-6", "ppmv", 1),
        ("0.01", "%", 1),
        ("grams/kilogram", "kg/kg", 1e-3),
        ("1e-6 kg kg-1", "g/kg", 1e-3),
        ("picomole/mol", "pptv", 1),
        ("1e15 molecules cm-2", "mol m-2", 1.660539e-5),
        ("degree_Rankine", "K", 5 / 9),
        ("J kg-1", "m2 s-2", 1),
    ],
)
def test_conversions(unit, to, expected):
    assert convert(np.ones(1), unit, to, "")[0] == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("unit", "to"),
    [
        *(("g/kg", "ppmv"), ("grams/kilogram", "ppmv"), ("W/m2/nm", "W/m2/cm-1"), ("nm", "cm-1")),
        *(("500 hPa", "hPa"), ("2", "1"), ("counts", "1"), ("0.1 C", "K"), ("days since 2000-1-1", "s")),
        *(("W/m2 decimetre", "W/m2/cm-1"), ("W/m2/sr*cm", "W/m2/sr/um"), ("m\0", "m")),
    ],
)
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
        ("CO2_A", ("CO2_A", None)),
        ("%T", ("T", "%")),
    ],
)
def test_headers(header, expected):
    assert split_unit(header) == expected


def test_usual_units_do_not_import_udunits():
    code = "from lblrt_base.units import *; convertible('mW/(m2 sr cm-1)', 'kg kg-1'); split_unit('wind_speed')"
    subprocess.run([sys.executable, "-c", f"{code}; import sys; assert 'cf_units' not in sys.modules"], check=True)
