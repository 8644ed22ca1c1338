"""Damaged files end in a result or in one of our errors, and a result holds what the file says."""

import numpy as np
import pytest
from fuzzing import fortran, results

from spectroscopy import continua, read_cross_sections, read_lines


def test_par(record, tmp_path):
    for content, lines in results(read_lines, [record(2100 + step)[:100] for step in range(4)], tmp_path / "a.par"):
        rows = [row for row in content.split("\n") if row.strip(" \t\r\0") and row[0] != "#"]
        for name, first, end in (("wavenumber", 3, 15), ("intensity", 15, 25), ("delta_air", 59, 67)):
            assert set(getattr(lines, name)) == {fortran(row[first:end]) for row in rows}
        assert len(lines) == len(rows) or "given twice" in lines.notes[-1]


def test_aers_coupling_records(tmp_path):
    line = " 71    2.000000 1.000E-25 3.521E-04.0400.0400  100.00000.71 0.00000".ljust(98) + "-1"
    rows = [line, " 7" + " 2.500000E-01-1.0000E-01" * 4 + "-1"] * 2
    for content, lines in results(read_lines, rows, tmp_path / "a.f100"):
        given = [row for row in content.split("\n") if row[2:3] in (" ", "+", "-") and row[0] != "#" and row.strip()]
        assert set(lines.y_air[:, 0]) - {0} <= {float(np.float32(fortran(row[2:15]))) for row in given}


@pytest.mark.parametrize("kind", ["xsc", "cia"])
def test_measured_spectra(kind, xsc, cia, layer, tmp_path):
    air = layer(HNO3=1e-9)
    if kind == "xsc":
        read, rows = read_cross_sections, xsc(np.linspace(1e-20, 2e-20, 13))
    else:
        read, rows = (lambda path: continua(path, 0, 1)), cia(np.linspace(1e-44, 2e-44, 5))
    for content, (absorber,) in results(read, rows, tmp_path / f"a.{kind}"):
        found = absorber.absorb(air, absorber.nodes(0, np.inf), temperature=True)
        assert np.isfinite([found.optical_depth, found.per_kelvin]).all()
        assert all(isinstance(caveat, str) for caveat in absorber.caveats(air, 700, 1000))
        body = [row.rstrip(" \t\r\0") for row in content.split("\n") if row.strip(" \t\r\0") and row[0] != "#"][1:]
        if kind == "xsc":
            cells = [row[first : first + 10] for row in body for first in range(0, len(row), 10)]
        else:
            cells = [row.split()[1] for row in body]
        values = absorber._stretches[0].measurements[0].values.tolist()
        padding = [0] * (len(cells) - len(values))
        assert values + padding == [max(fortran(cell), 0) for cell in cells]
