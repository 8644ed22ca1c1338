"""Every request goes to a server that the test starts on the loopback interface."""

import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest

from lblrt_base.errors import InputError, MissingDataError
from lblrt_cli.main import main
from spectroscopy import default_lines, fetch_lines, list_catalogue

pytestmark = pytest.mark.usefixtures("home")


@pytest.fixture
def server(monkeypatch):
    """Gives its ``answers`` in turn: (status, body, bytes promised but not sent), or None for silence."""
    monkeypatch.setenv("no_proxy", "*")
    finished = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.queries.append(parse_qs(urlsplit(self.path).query))
            if (answer := server.answers.pop(0)) is None:
                finished.wait(30)
                return
            status, body, withheld = answer
            self.send_response(status)
            self.send_header("Content-Length", str(len(body) + withheld))
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.host, server.queries = f"http://127.0.0.1:{server.server_port}", []
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        finished.set()
        server.shutdown()


def test_the_command_fills_the_whole_range_asked_for_without_a_banner(server, record, capfd):
    server.answers = [(200, f"{record()}\n{record(2151, isotopologue='2')}\n", 0)]
    with pytest.raises(SystemExit, match="0"):
        main(["lines", "fetch", "co", "--start", "2100", "--stop", "2200", "--host", server.host])
    assert server.queries == [{"iso_ids_list": ["26,27,28,29,30,31"], "numin": ["2100.0"], "numax": ["2200.0"]}]
    assert default_lines(2100, 2200, ["CO"]).wavenumber.tolist() == [2150, 2151]
    printed = capfd.readouterr()
    assert (printed.out.startswith("Added 2 lines"), len(printed.out.splitlines()), printed.err) == (True, 3, "")
    assert socket.getdefaulttimeout() is None


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((403, "", 0), "daily limit"),
        ((200, "<html>Please log in</html>", 0), "did not send a line list"),
        ((200, "", 0), "no lines from 2100 to 2200"),
        (None, "timed out after 0.3 s"),
    ],
)
def test_failures_are_explained(answer, message, server):
    server.answers = [answer]
    with pytest.raises(MissingDataError, match=message):
        fetch_lines("CO", 2100, 2200, host=server.host, timeout_s=10 if answer else 0.3)


def test_a_transfer_that_breaks_off_leaves_no_gas_in_the_catalogue(server, record):
    server.answers = [(200, record() + "\n", 0), (200, record(molecule="3") + "\n", 161)]
    with pytest.raises(MissingDataError, match=r"O3.*broke off"):
        fetch_lines(["CO", "O3"], 2100, 2200, host=server.host)
    assert list_catalogue() == []


def test_offline(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(MissingDataError, match="lblrt lines import"):
            fetch_lines("CO", 2100, 2200, host=f"http://127.0.0.1:{deaf.getsockname()[1]}", timeout_s=2)


@pytest.mark.parametrize(("gases", "start"), [(["CO", "C0"], 2100), ("CFC-11", 2100), ("CO", 2300)])
def test_a_bad_request_is_refused_before_it_is_sent(gases, start, server):
    with pytest.raises(InputError):
        fetch_lines(gases, start, 2200, host=server.host)
    assert server.queries == []
