"""The kernels' cache and threads, seen from fresh processes."""

import os
import shutil
import subprocess
import sys
import textwrap
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from engine_cases import make_lines, random_lines, simulate, unwarned

import lblrt
from lblrt.threads import Workers

# A continuum without lines needs only the quickest kernel to compile, which is cached like all others.
SCRIPT = """
import logging, lblrt
logging.basicConfig(level=logging.INFO)
cell = lblrt.gas_cell(length_cm=1, pressure_hpa=500, temperature_k=296, gases={"N2": 1})
print(float(lblrt.optical_depth(cell, lblrt.Grid(2330, 2331, 0.01)).max()))
"""


def start(script, environment=None):
    command = [sys.executable, "-c", textwrap.dedent(script)]
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, cwd="/"
    )


def finish(process):
    output, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    return output, errors


def test_pitfall_four_cold_starts_with_nowhere_to_write_but_the_temporary_folder(tmp_path):
    # A file in place of each folder stops root too, which permissions do not.
    install, blocked = tmp_path / "install", tmp_path / "blocked"
    shutil.copytree(Path(lblrt.__file__).parent, install / "lblrt", ignore=shutil.ignore_patterns("__pycache__"))
    (install / "lblrt" / "kernels" / "__pycache__").touch()
    blocked.touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME", "LBLRT_HOME"), str(blocked / "home"))
    environment |= {"PYTHONPATH": str(install), "TMPDIR": str(tmp_path)}

    cold = [finish(process) for process in [start(SCRIPT, environment) for _ in range(4)]]
    assert any("Compiling" in errors for _, errors in cold)
    output, errors = finish(start(SCRIPT, environment))
    assert "Compiling" not in errors
    assert {answer for answer, _ in cold} == {output}
    assert float(output) > 0
    assert list(tmp_path.glob("lblrt-*/*/*.nbi"))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_pitfall_process_pool_after_a_run():
    script = """
    import multiprocessing, lblrt
    def mean(scale):
        air = lblrt.standard_atmosphere("tropical").only("CO").scaled("CO", scale)
        return float(lblrt.simulate(lblrt.Scene(atmosphere=air), lblrt.Grid(2140, 2160), threads=2)["radiance"].mean())
    first = mean(1)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        same, darker = pool.map(mean, [1, 2])
    print(same == first > darker)
    """
    assert finish(start(script))[0] == "True\n"


def test_concurrent_callers_get_their_own_answers():
    air, lines, grid = lblrt.standard_atmosphere("tropical").only("CO"), make_lines(), lblrt.Grid(2140, 2160, 0.001)

    def radiance(scale):
        return lblrt.simulate(lblrt.Scene(atmosphere=air.scaled("CO", scale)), grid, lines=lines)["radiance"].values

    with unwarned(), ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(radiance, range(1, 9))), [radiance(scale) for scale in range(1, 9)])


def test_a_failing_job_stops_the_rest():
    done = []

    def task(job, _):
        if job == 3:
            raise lblrt.InputError("job 3")
        done.append(job)

    with pytest.raises(lblrt.InputError, match="job 3"):
        Workers(1).map(task, range(100))
    assert done == [0, 1, 2]


def peak_bytes(call, grid):
    call(lblrt.Grid(2149, 2151, 0.001))  # loads the kernels
    tracemalloc.start()
    try:
        call(grid)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_pitfall_memory_follows_the_output():
    scene, lines = (
        lblrt.Scene(atmosphere=lblrt.standard_atmosphere("tropical").only("CO")),
        random_lines(300, 500, 3000),
    )
    grid = lblrt.Grid(500, 3000, 0.001)
    all_layers = 100 * grid.size * 4
    assert peak_bytes(lambda grid: simulate(scene, grid, lines, threads=2), grid) < all_layers / 4


def test_signal_jacobians_hold_no_spectrum_for_each_level():
    air = lblrt.standard_atmosphere("tropical").only("CO").at(np.linspace(0, 100, 200))
    scene, grid, lines = lblrt.Scene(atmosphere=air), lblrt.Grid(2000, 2500, 0.001), make_lines()

    def integrate(grid):
        with unwarned():
            lblrt.integrate(scene, grid, np.ones((1, grid.size)), jacobians=["CO"], lines=lines, threads=2)

    assert peak_bytes(integrate, grid) < 200 * grid.size * 4 / 5
