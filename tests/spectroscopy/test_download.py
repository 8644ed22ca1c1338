"""Every request goes to a server that the test starts on the loopback interface."""

import gzip
import hashlib
import json
import re
import socket
import warnings

import hitran_stand_in
import numpy as np
import pytest
import xarray as xr

import lblrt
from lblrt.kernels.lines import summation
from lblrt_base.errors import InputError, MissingDataError
from lblrt_cli.main import main
from spectroscopy import (
    continua,
    default_lines,
    download,
    fetch_for_earth,
    fetch_lines,
    hitran_online,
    import_lines,
    list_catalogue,
)
from spectroscopy.band_strengths import gases_on_earth
from spectroscopy.molecules import gas_name
from spectroscopy.solar_lines import fetched_solar_lines
from spectroscopy.user_data import user_data_hash

pytestmark = pytest.mark.usefixtures("home")
CO, O3, CH4 = 5, 3, 6


@pytest.fixture
def waits(monkeypatch):
    waited = []
    monkeypatch.setattr("time.sleep", lambda seconds: seconds and waited.append(seconds))
    return waited


@pytest.fixture
def server(monkeypatch, record, waits):
    monkeypatch.setenv("no_proxy", "*")
    with hitran_stand_in.running() as server:
        server.serve([record(), record(2151, isotopologue="2"), record(2152), record(2120, molecule="3")])
        yield server


@pytest.fixture
def continuum(server, monkeypatch, tmp_path):
    """A made-up table in the layout of AER's file, pinned in its place."""
    columns = {"wavenumbers": np.arange(0, 5000.0, 10), "self_absco_ref": 1e-26, "for_absco_ref": 1e-28, "self_texp": 4}
    table = {name: ("wavenumber", np.broadcast_to(values, 500)) for name, values in columns.items()}
    xr.Dataset(table | {"ref_press": 1013.0, "ref_temp": 296.0}).to_netcdf(tmp_path / "aer.nc", engine="scipy")
    server.continuum = (tmp_path / "aer.nc").read_bytes()
    pin(monkeypatch, "_CONTINUUM", server.continuum)


@pytest.fixture
def solar_lines(server, monkeypatch):
    """One made-up line in the layout of SFIT4's list, pinned in its place."""
    server.solar_lines = b"$\n 2150.000000 2.0000E-01 3.0000E-02 1.0000E-01 0.0000E+00 0.0000E+00\n"
    pin(monkeypatch, "_SOLAR_LINES", server.solar_lines)


def pin(monkeypatch, name, content):
    monkeypatch.setattr(download, name, getattr(download, name)._replace(sha256=hashlib.sha256(content).hexdigest()))


def command(*words):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, words)))
    return stop.value.code


def held():
    return {(one.gas, one.start, one.stop): one.lines for one in list_catalogue()}


def test_the_command_fills_the_whole_range_asked_for(server, capfd):
    assert command("lines", "fetch", "co", "--start", 2100, "--stop", 2200, "--host", server.host) == 0
    assert server.asked == [(CO, 2100, 2200)]
    assert default_lines(2100, 2200, ["CO"]).wavenumber.tolist() == [2150, 2151, 2152]
    printed = capfd.readouterr()
    assert (printed.out.startswith("Added 3 lines"), len(printed.out.splitlines()), printed.err) == (True, 3, "")


def test_the_real_answer_for_co_is_whole_though_short_of_its_length(server, shared):
    server.records, sizes = [], []
    server.serve((shared / "data/samples/CO_hitran2020.par").read_bytes().splitlines())
    (holding,) = fetch_lines("CO", 0, 40000, host=server.host, progress=lambda *bytes_: sizes.append(bytes_))
    assert (holding.lines, sizes[-2], sizes[-1]) == (5381, (866_341, 871_722), (866_341, 866_341))


@pytest.mark.parametrize("habit", ["honest", "crlf", "chunked", "linger"])
def test_other_whole_answers_need_no_second_try(habit, server):
    server.faults = [habit]
    assert fetch_lines("CO", 2100, 2200, host=server.host, timeout_s=0.5)[0].lines == 3
    assert len(server.asked) == 1


PASSING = [500, 503, 429, "cut", "cut at a record's end", "honest and cut", "chunked and cut", "padded", "hang up"]


@pytest.mark.parametrize("fault", PASSING)
def test_a_passing_fault_is_tried_again_after_longer_and_longer_waits(fault, server, waits):
    server.faults = [fault, fault]
    assert fetch_lines("CO", 2100, 2200, host=server.host)[0].lines == 3
    assert (len(server.asked), len(waits), waits[1] > waits[0]) == (3, 2, True)


@pytest.mark.parametrize("fault", PASSING)
def test_a_lasting_fault_keeps_nothing_of_that_gas(fault, server):
    server.faults = [fault] * 10
    with pytest.raises(MissingDataError, match=r"cannot fetch CO .* last of 4 tries"):
        fetch_lines("CO", 2100, 2200, host=server.host)
    assert held() == {}


@pytest.mark.parametrize(
    ("fault", "message"),
    [(403, "daily limit"), (401, "HTTP 401"), ("html", "did not send a line list"), ("silence", "timed out after 0.3")],
)
def test_other_failures_are_explained_and_never_repeated(fault, message, server):
    server.faults = [fault]
    with pytest.raises(MissingDataError, match=message):
        fetch_lines("CO", 2100, 2200, host=server.host, timeout_s=0.3 if fault == "silence" else 10)
    assert len(server.asked) == 1


def test_a_rerun_asks_only_for_the_rest(server):
    server.faults = [None, 403]
    with pytest.raises(MissingDataError, match="O3"):
        fetch_lines(["CO", "O3"], 2100, 2200, host=server.host)
    assert held() == {("CO", 2100, 2200): 3}
    server.asked.clear()
    fetch_lines(["CO", "O3"], 2100, 2200, host=server.host)
    fetch_lines("CO", 2150, 2250, host=server.host)
    fetch_lines("CO", 2100, 2250, host=server.host)
    fetch_lines("O3", 2100, 2200, host=server.host, again=True)
    assert server.asked == [(O3, 2100, 2200), (CO, 2200, 2250), (O3, 2100, 2200)]
    assert held() == {("CO", 2100, 2200): 3, ("CO", 2200, 2250): 0, ("O3", 2100, 2200): 1}


def test_a_range_without_lines_is_covered_and_the_fetch_goes_on(server):
    fetch_lines(["OCS", "CO"], 2000, 2200, host=server.host)
    fetch_lines("OCS", 2100, 2300, host=server.host)
    fetch_lines("OCS", 2000, 2300, host=server.host)
    assert held() == {("CO", 2000, 2200): 3, ("OCS", 2000, 2200): 0, ("OCS", 2200, 2300): 0}
    assert len(server.asked) == 3
    air = lblrt.standard_atmosphere().only("OCS")
    depth = lblrt.optical_depth(air, lblrt.Grid(2050, 2060))  # quiet, but on record
    assert "the download had no lines" in depth.attrs["caveats"]
    with pytest.warns(lblrt.MissingPhysicsWarning, match="--again"):
        lblrt.optical_depth(air.scaled("OCS", 100), lblrt.Grid(2050, 2060))


def test_an_empty_answer_displaces_no_lines(server, record, write):
    import_lines(write("mine.par", [record(2130, molecule="6")]))
    bundled = len(default_lines(2100, 2200, "H2O"))
    fetch_lines(["CH4", "H2O"], 2100, 2200, host=server.host)
    assert (len(default_lines(2100, 2200, "CH4")), len(default_lines(2100, 2200, "H2O"))) == (1, bundled)


def test_offline(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(MissingDataError, match=r"no connection.*lblrt lines import"):
            fetch_lines("CO", 2100, 2200, host=f"http://127.0.0.1:{deaf.getsockname()[1]}", timeout_s=2)


def test_the_real_addresses_are_https():
    assert (hitran_online.HOST[:8], download._GITHUB[:8]) == ("https://", "https://")


@pytest.mark.parametrize(
    ("gases", "start"),
    [
        (["CO", "C0"], 2100),
        ("CFC-11", 2100),
        ("CO", 2300),
        *((["CO", gas], 900) for gas in ("SF6", "ClONO2", "CF4", "NF3")),
    ],
)
def test_a_bad_request_is_refused_before_it_is_sent(gases, start, server):
    with pytest.raises(InputError):
        fetch_lines(gases, start, 2200, host=server.host)
    assert server.asked == []


@pytest.mark.usefixtures("continuum")
def test_the_command_that_a_warning_gives_ends_that_warning(server, record, capfd):
    server.serve([record(2140, molecule="6"), record(2060, molecule="19")])
    scene, grid = lblrt.Scene(atmosphere="us_standard"), lblrt.Grid(2050, 2200, 0.001)
    with pytest.warns(lblrt.MissingPhysicsWarning) as caught:
        lblrt.simulate(scene, grid)
    (words,) = re.findall(r"lblrt (lines fetch --start \d+ --stop \d+)", str(caught[0].message))
    assert command(*words.split(), "--host", server.host) == 0
    assert "research use" in capfd.readouterr().err
    assert "absco-ref" in lblrt.simulate(scene, grid).attrs["data_sources"]

    server.asked.clear()
    assert command(*words.split(), "--host", server.host) == 0
    assert (server.asked, "already" in capfd.readouterr().out) == ([], True)


@pytest.mark.usefixtures("continuum")
@pytest.mark.parametrize(
    ("name", "spans"), [("mopitt", [(2140, 2192), (4265, 4500)]), ("dgc", [(2140, 2192)]), ("ftir", [(2057, 2160)])]
)
def test_an_instrument_gets_its_own_ranges(name, spans, server):
    assert command("lines", "fetch", "--instrument", name, "--host", server.host) == 0
    asked = [request[1:] for request in server.asked if request[0] == CH4]
    assert len(asked) == len(spans)
    for (low, high), (start, stop) in zip(asked, spans, strict=True):
        assert start - 100 < low <= start - 26
        assert stop + 26 <= high < stop + 250


@pytest.mark.parametrize("words", [[], ["--start", 1], ["--instrument", "soi"], ["--instrument", "iasi", "--stop", 9]])
def test_the_command_needs_a_range_or_an_instrument(words, server, capfd):
    assert command("lines", "fetch", *words, "--host", server.host) == 1
    assert (server.asked, capfd.readouterr().err.count("\n")) == ([], 1)


@pytest.mark.usefixtures("continuum")
def test_without_names_imported_lines_stay(server, record, write):
    import_lines(write("hot.par", [record(2149.5), record(2151.5)]))
    fetch_for_earth(2140, 2160, host=server.host)
    assert default_lines(2140, 2160, "CO").wavenumber.tolist() == [2149.5, 2151.5, 2152]


def test_a_server_that_has_nothing_at_all_is_not_believed(server):
    with pytest.raises(MissingDataError, match="check the address"):
        fetch_for_earth(2140, 2160, host=f"{server.host}/mistyped")
    assert held() == {}


@pytest.mark.parametrize("known", [False, True], ids=["new", "its right path is known"])
def test_a_wrong_path_is_an_error_and_the_right_one_then_gets_the_lines(known, server, capfd):
    if known:
        fetch_lines("CO", 2100, 2200, host=server.host)
    before, words = held(), ("lines", "fetch", "O3", "--start", 2100, "--stop", 2200, "--host")
    assert command(*words, f"{server.host}/mistyped") == 1
    assert ("mistyped sent no lines" in capfd.readouterr().err, held()) == (True, before)
    assert (command(*words, server.host), held()["O3", 2100, 2200]) == (0, 1)


def test_a_first_answer_without_lines_counts_once_the_server_has_shown_others(server, record):
    fetch_lines("OCS", 2100, 2200, host=server.host)
    assert ([request[0] for request in server.asked], held()) == ([19, CO], {("OCS", 2100, 2200): 0})
    server.serve([record(molecule="19")])
    # A release believed any 404, so a catalogue may hold such a range wrongly.
    assert fetch_lines("OCS", 2100, 2200, host=server.host)[0].lines == 1


@pytest.mark.usefixtures("continuum")
def test_a_continuum_with_another_checksum_is_refused_and_the_lines_stay(server, home):
    genuine, server.continuum = server.continuum, server.continuum[:-8] + b"tampered"
    with pytest.raises(MissingDataError, match="checksum"):
        fetch_for_earth(2140, 2160, host=server.host)
    assert {path.name for path in home.iterdir()} == {"catalogue.h5", "catalogue.lock"}
    server.continuum, server.asked, server.faults = genuine, [], [503]
    fetch_for_earth(2140, 2160, host=server.host)
    assert server.asked == ["continuum"] * 2
    assert "absco-ref" in continua("H2O", 900, 1000)[0].source


@pytest.mark.usefixtures("continuum", "solar_lines")
@pytest.mark.parametrize(("sent", "reason"), [(None, "HTTP 404"), (b"tampered", "its checksum is wrong")])
def test_solar_lines_that_cannot_be_had_are_reported_and_come_with_the_next_fetch(sent, reason, server, home, capfd):
    words = ("lines", "fetch", "--start", 2140, "--stop", 2160, "--host", server.host)
    genuine, server.solar_lines = server.solar_lines, sent
    assert command(*words) == 0
    assert re.search(f"Warning: cannot fetch the Sun's lines .*{reason}", capfd.readouterr().err)
    assert {path.name for path in home.iterdir()} == {"catalogue.h5", "catalogue.lock", "absco-ref_wv-mt-ckd.nc"}
    assert fetched_solar_lines() is None

    server.solar_lines, hash_without = genuine, user_data_hash()
    assert command(*words) == 0
    assert "General Public License" in capfd.readouterr().err
    assert fetched_solar_lines().read_bytes() == genuine
    assert user_data_hash() != hash_without


@pytest.mark.usefixtures("continuum", "solar_lines")
def test_the_users_own_solar_lines_stay_unless_all_is_fetched_again(server, home):
    own = server.solar_lines.replace(b"2150.0", b"2151.0")
    home.mkdir()
    (home / "solar.dat").write_bytes(own)
    fetch_for_earth(2140, 2160, host=server.host)
    assert fetched_solar_lines().read_bytes() == own
    fetch_for_earth(2140, 2160, host=server.host, again=True)
    assert fetched_solar_lines().read_bytes() == server.solar_lines


def test_the_gases_follow_the_range():
    assert {"HNO3", "NH3", "C2H6", "CO2"} <= set(gases_on_earth(800, 1000))
    assert {"HNO3", "C2H6", "SO2"}.isdisjoint(gases_on_earth(12900, 13200))


def test_from_an_empty_folder_to_a_whole_iasi_spectrum(server, shared, tmp_path, capfd, monkeypatch):
    server.records = []
    server.serve_folder(shared / "data/hitran/whole")
    server.continuum = (shared / "data/samples/absco-ref_wv-mt-ckd.nc").read_bytes()
    server.solar_lines = gzip.decompress((shared / "data/observed/ftir_ny_alesund/solar.dat.gz").read_bytes())
    assert command("lines", "fetch", "--instrument", "iasi", "--host", server.host) == 0
    assert len(server.asked) == len(set(server.asked))
    assert {gas_name(request[0]) for request in server.asked[:-1]} >= {"CO2", "O3", "HNO3", "SO2"}
    capfd.readouterr()

    calls, tuned = [], summation.sum_coarse
    monkeypatch.setattr(summation, "sum_coarse", lambda *arguments: calls.append(tuned(*arguments)))
    (tmp_path / "iasi.toml").write_text('instrument = "iasi"\n[scene]\natmosphere = "us_standard"\n')
    with warnings.catch_warnings(action="error"):
        assert command("simulate", tmp_path / "iasi.toml", "-o", tmp_path / "iasi.nc") == 0
    # HITRAN's ordinary records cannot give this one.
    (warning,) = (row for row in capfd.readouterr().err.splitlines() if "Warning" in row)
    assert warning.startswith("Warning: the lines of CH4 lack their line mixing")
    result = xr.load_dataset(tmp_path / "iasi.nc")
    kelvin = lblrt.brightness_temperature(result["wavenumber"].values, result["signal"].values)
    assert (kelvin.size, bool(calls), 210 < kelvin.min() < 225, 286 < kelvin.max() < 288.2) == (8461, True, True, True)
    assert "4.3" in " ".join(json.loads(result.attrs["data_sources"]))
