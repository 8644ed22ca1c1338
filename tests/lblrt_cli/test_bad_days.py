"""A full disk, a damaged kernel cache, a hidden package and a file that is open, seen from fresh processes."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lblrt
from lblrt_base.files import atomic_path
from lblrt_base.netcdf import write_netcdf
from spectroscopy.bundle import DATA

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses resource limits")

# A continuum without lines needs only the quickest kernel.
RUN_FILE = """compute = "optical_depth"
[scene]
atmosphere = { length_cm = 1, pressure_hpa = 500, temperature_k = 296, gases = { N2 = 1 } }
[grid]
start = 2330
stop = 2340
step = 0.001
"""
SIMULATE = ("-m", "lblrt_cli", "simulate", "run.toml", "-o", "out.nc")


@pytest.fixture
def python(tmp_path):
    (tmp_path / "run.toml").write_text(RUN_FILE)

    def run(*words, most_bytes=None, **variables):
        def limit():
            import resource

            resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

        environment = os.environ | {"LBLRT_HOME": str(tmp_path / "home")} | variables
        command, before = [sys.executable, *map(str, words)], limit if most_bytes else None
        return subprocess.run(command, cwd=tmp_path, env=environment, preexec_fn=before, capture_output=True, text=True)

    return run


def is_one_clear_error(run, words):
    return (run.returncode, run.stderr.count("\n"), words in run.stderr) == (1, 1, True)


@pytest.mark.parametrize("most_bytes", [500, 20 * 1024, 150_000])
def test_a_full_disk_gives_a_clear_error_and_leaves_the_earlier_output(python, tmp_path, most_bytes):
    lblrt.optical_depth(
        lblrt.gas_cell(length_cm=1, pressure_hpa=500, temperature_k=296, gases={}), lblrt.Grid(2330, 2331)
    )
    (tmp_path / "out.nc").write_text("earlier")
    run = python(*SIMULATE, most_bytes=most_bytes)
    assert is_one_clear_error(run, "out.nc: cannot be written (File too large)"), run.stderr
    assert ((tmp_path / "out.nc").read_text(), len(list(tmp_path.iterdir()))) == ("earlier", 2)


def test_a_full_disk_leaves_the_catalogue_whole(python, tmp_path):
    assert not python("-m", "lblrt_cli", "lines", "import", DATA / "lines/CO_2000_2300.par.gz").returncode
    before = (tmp_path / "home/catalogue.h5").read_bytes()
    run = python("-m", "lblrt_cli", "lines", "import", DATA / "lines/H2O_600_4700.par.gz", most_bytes=200_000)
    assert is_one_clear_error(run, "catalogue.h5: cannot be written"), run.stderr
    assert (tmp_path / "home/catalogue.h5").read_bytes() == before


def test_a_full_disk_leaves_a_batch_ready_to_resume(python, tmp_path):
    script = "import lblrt, numpy; lblrt.run_batch(numpy.arange, [999] * 40, 'out.nc', workers=1)"
    run = python("-c", script, most_bytes=50_000)
    assert (run.returncode, "the same call resumes" in run.stderr.splitlines()[-1]) == (1, True), run.stderr
    assert len(list(tmp_path.glob("out.nc.parts/*/*.npz"))) == 40


def test_a_damaged_kernel_cache_is_a_miss_once(python, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert "Compiling" in python(*SIMULATE, **cache).stderr
    for pattern, kept in (("*.nbi", 0), ("*.nbc", 100)):
        for path in (tmp_path / "cache").rglob(pattern):
            path.write_bytes(path.read_bytes()[:kept])
        run = python(*SIMULATE, **cache)
        assert (run.returncode, "Compiling" in run.stderr) == (0, True), run.stderr
    assert python(*SIMULATE, **cache).stderr == ""


@pytest.mark.parametrize(
    "change",
    ["del caching._CacheLocator", "caching.CompileResultCacheImpl = caching.FunctionCache._impl_class.__new__"],
    ids=["at import", "at first use"],
)
def test_numbas_public_cache_takes_over_if_its_private_one_changes(python, tmp_path, change):
    script = f"from numba.core import caching; {change}; from lblrt_cli.main import main; main()"
    run = python("-c", script, *SIMULATE[2:], NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert run.returncode == 0, run.stderr
    assert list((tmp_path / "cache").glob("kernels_*/*.nbi"))


@pytest.mark.parametrize("name", ["spectroscopy", "instruments", "retrieval"])
def test_a_users_own_module_is_named_as_what_hides_ours(python, tmp_path, name):
    (tmp_path / f"{name}.py").write_text("mine = 1\n")
    expected = f"{tmp_path / name}.py hides lblrt's own package {name!r}; rename {name}.py"
    assert expected in python("-c", "import lblrt").stderr
    run = python("-m", "lblrt_cli", "retrieve", "run.toml", "-o", "out.nc")
    assert (run.returncode, f"Error: {expected}" in run.stderr, "Traceback" in run.stderr) == (1, True, False)


def test_instrumentkit_is_named_too(python, tmp_path):
    (theirs := tmp_path / "site-packages/instruments").mkdir(parents=True)
    (theirs / "__init__.py").write_text("__title__ = 'instrumentkit'\n")
    run = python("-c", "import retrieval", PYTHONPATH=str(theirs.parent))
    assert "InstrumentKit" in run.stderr.splitlines()[-1]


def test_a_file_that_windows_will_not_replace_keeps_both_versions(tmp_path, monkeypatch):
    target, usual = tmp_path / "out.txt", Path.replace
    target.write_text("old")

    def as_on_windows(source, destination):
        if destination == target:
            raise PermissionError(13, "Access is denied")
        return usual(source, destination)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr("time.sleep", lambda _: None)
    with (
        pytest.raises(lblrt.InputError, match=r"is it open .* The new file is out\.new-"),
        atomic_path(target) as scratch,
    ):
        scratch.write_text("new")
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["new", "old"]


@pytest.mark.parametrize("write", [write_netcdf, lambda result, path: result.to_netcdf(path, engine="h5netcdf")])
def test_a_result_follows_the_cf_conventions(write, tmp_path):
    scene = lblrt.Scene(atmosphere=lblrt.standard_atmosphere().only("CO"))
    write(lblrt.simulate(scene, lblrt.Grid(2172, 2172.1), jacobians=["CO"], fluxes=True), tmp_path / "out.nc")
    stored = xr.load_dataset(tmp_path / "out.nc", engine="h5netcdf", decode_cf=False)
    assert stored.attrs["Conventions"].startswith("CF-1.")
    assert "_FillValue" not in stored["wavenumber"].attrs
    names = {one.attrs.get("standard_name") for one in stored.variables.values()}
    assert names == {None, "air_pressure", "altitude", "brightness_temperature"}
    assert stored["altitude_km"].attrs["positive"] == "up"
    assert np.all(["long_name" in one.attrs for one in stored.variables.values()])
