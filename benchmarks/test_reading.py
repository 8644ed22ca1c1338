"""Reading line files beside HAPI, and the other costs of spectroscopy that a run pays."""

import contextlib
import gzip
import io
import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import spectroscopy

BAND = Path(os.environ.get("LBLRT_SHARED", Path(__file__).resolve().parents[2] / "shared")) / "data/hitran/4.7um"


@pytest.fixture(scope="module")
def plain_files(tmp_path_factory):
    """HITRAN's 4.7 µm lines uncompressed, the only form that HAPI reads."""
    if not BAND.is_dir():
        pytest.skip("needs the reference data in ../shared or LBLRT_SHARED")
    folder = tmp_path_factory.mktemp("lines")
    for path in BAND.glob("*.par.gz"):
        (folder / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    return sorted(folder.iterdir())


@pytest.mark.benchmark(group="reading")
@pytest.mark.parametrize("form", ["plain", "gzip"])
def test_read_lines(benchmark, plain_files, form):
    lines = benchmark.pedantic(spectroscopy.read_lines, [plain_files if form == "plain" else BAND], rounds=7)
    assert len(lines) == 211_675


@pytest.mark.benchmark(group="reading")
def test_read_with_hapi(benchmark, plain_files):
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        import hapi

        for path in plain_files:
            path.with_name(f"{path.stem}_hapi.data").write_bytes(path.read_bytes())
            path.with_name(f"{path.stem}_hapi.header").write_text(json.dumps(hapi.HITRAN_DEFAULT_HEADER))
        hapi.VARIABLES["BACKEND_DATABASE_NAME"] = str(plain_files[0].parent)
        tables = [f"{path.stem}_hapi" for path in plain_files]
        benchmark.pedantic(lambda: [hapi.storage2cache(table) for table in tables], rounds=2)
    assert sum(len(hapi.getColumn(table, "nu")) for table in tables) == 211_675


@pytest.mark.benchmark(group="continua")
def test_default_continua_on_100_layers(benchmark):
    pressure = np.geomspace(1000, 0.01, 100)
    air = spectroscopy.Air(pressure, np.linspace(290, 200, 100), 2e21 * pressure, {"H2O": 1e-5 * pressure})

    def absorb():
        return [one.absorb(air, one.nodes(2080, 2280)).optical_depth for one in spectroscopy.continua(True, 2080, 2280)]

    assert all((depth > 0).all() for depth in benchmark(absorb))
