"""A stand-in for HITRANonline on the loopback interface, with the real service's habits.

It counts Content-Length as if records ended in CRLF and sends LF, answers 404 where it has no lines, and keeps the
connection open unless it is asked to close it. It also serves AER's continuum and the Sun's lines, as a mirror would.
"""

import contextlib
import gzip
import io
import threading
import warnings
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
    from hapi import hapi

CONTINUUM_PATH = "/AER-RC/MT_CKD_H2O/3e043b491a996a9679c65a45a57a3ec4317e9e79/data/absco-ref_wv-mt-ckd.nc"
SOLAR_PATH = "/NCAR/sfit-core-code/93eb8517ae5624ef5fb04b57bb4d2c0b57e42df0/sfit4_testbed/c2h6/solar.dat"
_BY_GLOBAL_ID = {row[hapi.ISO_INDEX["id"]]: key for key, row in hapi.ISO.items()}
_CODES = b"1234567890AB"
_NOT_SERVED = (30, 35, 42, 55)  # SF6, ClONO2, CF4, NF3


class StandIn(ThreadingHTTPServer):
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.host = f"http://127.0.0.1:{self.server_port}"
        self.records, self.continuum, self.solar_lines = [], None, None
        self.faults = []
        """One for each coming request: an HTTP status, the name of a habit, or None for a good answer."""
        self.asked = []
        """(molecule, numin, numax) for each request, or "continuum"."""
        self.finished = threading.Event()

    def serve(self, records):
        self.records += [(int(one[:2]), float(one[3:15]), one) for one in map(_as_bytes, records)]

    def serve_folder(self, folder):
        for path in folder.glob("*.par.gz"):
            self.serve(gzip.decompress(path.read_bytes()).splitlines())

    def select(self, query):
        kinds = [_BY_GLOBAL_ID[int(number)] for number in query["iso_ids_list"][0].split(",")]
        (molecule,), codes = {kind[0] for kind in kinds}, {_CODES[kind[1] - 1] for kind in kinds if kind[1] <= 12}
        low, high = float(query["numin"][0]), float(query["numax"][0])
        self.asked.append((molecule, low, high))
        if molecule in _NOT_SERVED:
            return []
        return [one for own, at, one in self.records if own == molecule and low <= at <= high and one[2] in codes]


def _as_bytes(record):
    return record.encode() if isinstance(record, str) else record


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        address, server = urlsplit(self.path), self.server
        if address.path == SOLAR_PATH:
            return self._send(200, server.solar_lines) if server.solar_lines else self._page(404)
        fault = server.faults.pop(0) if server.faults else None
        if address.path == CONTINUUM_PATH:
            server.asked.append("continuum")
            return self._page(fault or 404) if fault or not server.continuum else self._send(200, server.continuum)
        if address.path != "/lbl/api":
            return self._page(404)
        records = server.select(parse_qs(address.query))
        if isinstance(fault, int):
            return self._page(fault)
        if not records:
            return self._page(404)
        return self._lines(records, fault)

    def _lines(self, records, fault):
        body = b"".join(record + b"\n" for record in records)
        declared, last = len(body) + len(records), len(records[-1]) + 1
        if fault in ("silence", "hang up"):
            self.close_connection = True
            return self.server.finished.wait(30 if fault == "silence" else 0)
        if fault == "html":
            return self._page(200)
        if fault in ("chunked", "chunked and cut"):
            ending = b"0\r\n\r\n" if fault == "chunked" else b""
            return self._send(200, b"%x\r\n%s\r\n%s" % (len(body), body, ending), chunked=True)
        body, declared = {
            "cut": (body[:-70], declared),
            "cut at a record's end": (body[:-last], declared),
            "padded": (body[:-last].ljust(declared, b"\0"), declared),
            "honest": (body, len(body)),
            "honest and cut": (body[:-last], len(body)),
            "crlf": (body.replace(b"\n", b"\r\n"), declared),
        }.get(fault, (body, declared))
        self._send(200, body, declared)
        return self.server.finished.wait(30 if fault == "linger" else 0)

    def _page(self, status):
        self._send(status, b"<html><body>Sorry</body></html>")

    def _send(self, status, body, declared=None, chunked=False):
        self.send_response(status)
        self.send_header(*("Transfer-Encoding", "chunked") if chunked else ("Content-Length", declared or len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def running():
    with StandIn() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.finished.set()
            server.shutdown()
