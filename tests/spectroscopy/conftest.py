import contextlib
import io
import warnings

import numpy as np
import pytest

from spectroscopy import Air

LINE_L = {
    "molecule": " 5",
    "isotopologue": "1",
    "wavenumber": " 2150.000000",
    "intensity": " 1.000E-19",
    "einstein_a": " 1.000E+01",
    "gamma_air": ".0700",
    "gamma_self": "0.080",
    "lower_energy": "  100.0000",
    "n_air": "0.75",
    "delta_air": "-.003000",
    "labels": f"{1:15}{0:15}{'':15}{'R  1':>9}{'':6}",
    "tail": "467665 5 8 2 2 1 7     5.0    3.0",
}


@pytest.fixture(scope="session")
def record():
    """Makes a 160-character record of a CO line at 2150 cm⁻¹, with some fields changed."""

    def make(wavenumber=2150.0, **texts):
        fields = LINE_L | {"wavenumber": f"{wavenumber:.6f}"} | texts
        return "".join(fields[name].rjust(len(usual)) for name, usual in LINE_L.items())

    return make


@pytest.fixture
def write(tmp_path):
    """Writes lines of text, or bytes, to a file."""

    def to_file(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else "".join(f"{line}\n" for line in content).encode())
        return path

    return to_file


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("LBLRT_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(scope="session")
def hapi():
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        from hapi import hapi
    return hapi


@pytest.fixture(scope="session")
def layer():
    """Makes Air from scalars or lists."""

    def make(hpa=1013.0, kelvin=296.0, column=1e24, **fractions):
        hpa, kelvin, column, *shares = np.broadcast_arrays(np.atleast_1d(hpa), kelvin, column, *fractions.values())
        return Air(1.0 * hpa, 1.0 * kelvin, 1.0 * column, {g: 1.0 * x for g, x in zip(fractions, shares, strict=True)})

    return make


@pytest.fixture(scope="session")
def us_standard(shared):
    table = np.genfromtxt(shared / "data/reference/layers_us_standard.csv", delimiter=",", names=True)
    fractions = {gas: table[gas] / table["air"] for gas in table.dtype.names[7:]}
    return Air(table["pressure_hpa"], table["temperature_k"], table["air"], fractions)


@pytest.fixture(scope="session")
def xsc():
    """Makes the lines of one spectrum of an .xsc file."""

    def make(values, kelvin=250.0, torr=380.0, start=800.0, stop=900.0, gas="HNO3"):
        header = f"{gas:>20}{start:10.4f}{stop:10.4f}{len(values):7}{kelvin:7.2f}{torr:6.1f}{max(values):10.3E} .010"
        rows = (values[first : first + 10] for first in range(0, len(values), 10))
        return [header, *("".join(f"{value:10.3E}" for value in row) for row in rows)]

    return make


@pytest.fixture(scope="session")
def cia():
    """Makes the lines of one spectrum of a .cia file."""

    def make(values, kelvin=250.0, start=800.0, stop=900.0, pair="N2-O2"):
        header = f"{pair:>20}{start:10.4f}{stop:10.4f}{len(values):7}{kelvin:7.1f}{max(values):10.3E} -.999"
        points = zip(np.linspace(start, stop, len(values)), values, strict=True)
        return [header, *(f"{wavenumber:10.4f} {value:10.3E}" for wavenumber, value in points)]

    return make
