"""Kills, crashes and clusters, with real processes."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lblrt
from lblrt.batch import run_batch
from lblrt.threads import default_threads
from lblrt_base.netcdf import read_netcdf

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and /proc")

# No __main__ guard, on purpose. Items from 6 wait for as long as the file "hold" exists.
SCRIPT = """
import os, signal, sys, time
from lblrt.batch import run_batch

# A test run in the background inherits an ignored SIGINT.
signal.signal(signal.SIGINT, signal.default_int_handler)

def square(item):
    with open("log", "a") as log:
        print(item, os.getpid(), file=log)
    while item >= 6 and os.path.exists("hold"):
        time.sleep(0.02)
    return {"square": item**2 if item not in {"a", "b", "c"} else 0}

run_batch(square, 12, "out.nc", workers=int(sys.argv[1]), chunk_size=int(sys.argv[2]))
"""


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(pid):
    try:
        return "Z" not in Path(f"/proc/{pid}/stat").read_text().split()[2]
    except OSError:
        return False


@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_killed_script_leaves_no_worker_and_resumes_with_nothing_lost_or_doubled(tmp_path, stop):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "hold").touch()
    command = [sys.executable, "script.py"]
    with subprocess.Popen([*command, "2", "2"], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        try:
            until(lambda: len(list(tmp_path.glob("out.nc.parts/*/[0-9]*.npz"))) == 3)
            process.send_signal(signal.Signals[stop])
            process.wait(30)
        finally:
            process.kill()  # or a script that is deaf to the signal would be awaited for ever
    workers = {line.split()[1] for line in (tmp_path / "log").read_text().splitlines()}
    until(lambda: not any(map(is_running, workers)))
    assert str(process.pid) not in workers and not (tmp_path / "out.nc").exists()
    if stop == "SIGKILL":
        (tmp_path / "hold").unlink()
        (tmp_path / "log").unlink()
        subprocess.run([*command, "1", "5"], cwd=tmp_path, check=True, timeout=60)
        assert [int(line.split()[0]) for line in (tmp_path / "log").read_text().splitlines()] == list(range(6, 12))
        assert read_netcdf(tmp_path / "out.nc")["square"].values.tolist() == [item**2 for item in range(12)]
        assert not (tmp_path / "out.nc.parts").exists()


def interrupted(task, items, output):
    def stop(done, _):
        if done >= 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_batch(task, items, output, workers=1, chunk_size=2, progress=stop)


def resumed_from(task, items, output, **options):
    seen = []
    with run_batch(task, items, output, workers=1, progress=lambda done, _: seen.append(done), **options) as result:
        return seen[0], result["result"].values.tolist()


@pytest.mark.parametrize(("task", "items"), [(lambda x: -x, [1, 2, 3, 4, 5]), (abs, [1, 9, 3, 4, 5])])
def test_another_jobs_chunks_are_never_used(tmp_path, task, items):
    interrupted(abs, [1, 2, 3, 4, 5], tmp_path / "out.nc")
    with pytest.warns(lblrt.LblrtWarning, match="other settings"):
        assert resumed_from(task, items, tmp_path / "out.nc") == (0, list(map(task, items)))
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]


def test_a_damaged_chunk_is_done_again_and_restart_discards_all(tmp_path):
    interrupted(abs, 5, tmp_path / "out.nc")
    path = next(tmp_path.glob("out.nc.parts/*/0-2.npz"))
    path.write_bytes(path.read_bytes()[:100] + bytes(100) + path.read_bytes()[200:])
    assert resumed_from(abs, 5, tmp_path / "out.nc") == (2, [0, 1, 2, 3, 4])
    interrupted(abs, 5, tmp_path / "out.nc")
    assert resumed_from(abs, 5, tmp_path / "out.nc", restart=True) == (0, [0, 1, 2, 3, 4])


def test_two_runs_cannot_share_an_output(tmp_path):
    with pytest.raises(lblrt.InputError, match="another run"):
        run_batch(abs, 2, tmp_path / "out.nc", progress=lambda *_: run_batch(abs, 2, tmp_path / "out.nc"))


def test_an_item_that_kills_its_worker_is_flagged_and_warnings_come_home():
    def task(item):
        print("this must not disturb the answers")
        warnings.warn("thin ice", lblrt.MissingPhysicsWarning, stacklevel=1)
        return os._exit(9) if item == 0 else {"item": item, "threads": default_threads()}

    with pytest.warns(lblrt.MissingPhysicsWarning, match="thin ice") as caught:
        result = run_batch(task, 4, workers=2, chunk_size=2)
    np.testing.assert_equal(result["item"].values, [np.nan, 1, 2, 3])
    assert "died" in result["reason"].values[0] and result["flag"].values.tolist() == [1, 0, 0, 0]
    assert len(caught) == 1 and result["threads"].max() == max(1, default_threads() // 2)


def test_an_error_that_cannot_be_rebuilt_is_not_taken_for_a_death():
    class TwoPartError(Exception):
        def __init__(self, text, code):
            super().__init__(text)

    def task(chunk):
        raise TwoPartError("the cause", 2)

    with pytest.raises(lblrt.LblrtError, match="TwoPartError: the cause"):
        run_batch(task, 1, stacked=True, workers=2)


def test_workers_start_from_a_daemonic_process(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)  # as in a worker of multiprocessing.Pool
    assert run_batch(abs, [-3], workers=2)["result"].values.tolist() == [3]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("dask")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "local_directory": folder}
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with distributed.LocalCluster(**settings, **quiet) as cluster, distributed.Client(cluster) as client:
        yield client


def test_dask_survives_a_killed_worker_gets_tables_once_and_gives_the_local_numbers(tmp_path, client):
    class Table:
        def __init__(self):
            self.values = np.linspace(1, 2, 100_000)

        def __setstate__(self, state):
            vars(self).update(state)
            with (tmp_path / "deliveries").open("a") as log:
                print(os.getpid(), file=log)

    table, caller = Table(), os.getpid()
    scene = lblrt.Scene(atmosphere=lblrt.standard_atmosphere("tropical").only("CO"), layering=10)

    def task(item):
        if item == 9 and os.getpid() != caller and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        polluted = scene.replace(atmosphere=scene.atmosphere.scaled("CO", table.values[5000 * item]))
        return lblrt.simulate(polluted, lblrt.Grid(2150, 2151, 0.001), continuum=False)["radiance"]

    local = run_batch(task, 20, workers=1)
    run_batch(task, 20, tmp_path / "out.nc", client=client, chunk_size=2).close()
    assert not any("lblrt" in name for name in client.cluster.scheduler.worker_plugins)
    with pytest.raises(ZeroDivisionError):
        run_batch(lambda chunk: 1 / 0, 2, stacked=True, client=client)
    xr.testing.assert_equal(read_netcdf(tmp_path / "out.nc"), local)
    assert (tmp_path / "killed").exists() and not local["flag"].any()
    assert set(Counter((tmp_path / "deliveries").read_text().split()).values()) == {1}


def test_on_dask_an_item_that_kills_is_flagged_at_the_cost_of_one_worker(tmp_path, client):
    def task(item):
        if item == 0:
            with (tmp_path / "deaths").open("a") as log:
                print("worker" if multiprocessing.parent_process() else "child", file=log)
            os._exit(1)
        return item

    result = run_batch(task, 3, client=client, chunk_size=1)
    np.testing.assert_equal(result["result"].values, [np.nan, 1, 2])
    assert result["flag"].values.tolist() == [1, 0, 0] and "died" in result["reason"].values[0]
    assert (tmp_path / "deaths").read_text().split() == ["worker", "child"]


def test_a_cluster_with_no_workers_left_stops_the_batch_ready_to_resume(tmp_path):
    distributed, config = pytest.importorskip("distributed"), pytest.importorskip("dask.config")
    settings = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "local_directory": tmp_path}
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}

    def retire(done, _):
        if done == 1:
            cluster.scale(0)
            until(lambda: not client.nthreads())

    with (
        config.set({"distributed.deploy.lost-worker-timeout": "50ms"}),
        distributed.LocalCluster(host="127.0.0.1", protocol="tcp", **settings, **quiet) as cluster,
        distributed.Client(cluster) as client,
        pytest.raises(lblrt.LblrtError, match=r"no workers left.*resumes"),
    ):
        run_batch(abs, 6, tmp_path / "out.nc", client=client, progress=retire)
    done, values = resumed_from(abs, 6, tmp_path / "out.nc")
    assert done >= 1 and values == list(range(6))
