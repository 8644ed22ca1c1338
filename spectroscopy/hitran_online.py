"""One request to HITRANonline's line service, with its habits.

- It counts ``Content-Length`` as if records ended in CRLF and sends LF, so a whole answer is short by one byte for
  each record. A client that waits for those bytes hangs until the connection closes.
- It answers 404 where there are no lines, as a wrong address does, and 403 once the day's requests are used up.
- Under load it answers 5xx, breaks off, or pads with NUL bytes. It can be silent for long before a large answer.
"""

import logging
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlsplit

from lblrt_base.errors import MissingDataError
from lblrt_base.limits import FILE_BYTES
from lblrt_base.provenance import lblrt_version
from spectroscopy.isotopologues import global_ids

if TYPE_CHECKING:
    import requests

HOST = "https://hitran.org"
OFFLINE = "check the network, or download a .par file elsewhere and use `lblrt lines import FILE`"
_WAITS_S = (2.0, 8.0, 30.0)  # before each further try
_LONGEST_WAIT_S, _LONGEST_CONNECT_S = 120.0, 30.0
_TIMEOUTS_IN_ALL = 60  # a transfer that trickles on for this many time-outs is given up too
_BLOCK_BYTES = 1 << 18

Received = Callable[[int, int], None]
"""Called with the bytes of this answer so far, and those expected."""


class _TransientError(Exception):
    """A fault that may pass."""

    def __init__(self, reason: str, wait_s: float = 0.0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


def server_name(host: str | None) -> str:
    """For messages and sources, without any password in the address."""
    if not host:
        return "HITRANonline"
    address = urlsplit(host)
    return address.netloc.rpartition("@")[2] + quote(address.path.rstrip("/"), safe="/%")


def request_records(
    molecule: int, start: float, stop: float, *, host: str | None, timeout_s: float, received: Received
) -> bytes:
    """The whole answer for all isotopologues of a molecule; empty if it has no lines in the range."""
    numbers = ",".join(map(str, global_ids(molecule)))
    url = f"{(host or HOST).rstrip('/')}/lbl/api?iso_ids_list={numbers}&numin={start}&numax={stop}"
    waits = list(_WAITS_S)
    while True:
        try:
            return _try_once(url, timeout_s, received)
        except _TransientError as fault:
            if not waits:
                raise MissingDataError(f"{fault}, at the last of {len(_WAITS_S) + 1} tries; try again later") from None
            wait_s = min(max(waits.pop(0), fault.wait_s), _LONGEST_WAIT_S)
            logging.getLogger("lblrt").info(f"{server_name(host)}: {fault}. Trying again in {wait_s:g} s.")
            time.sleep(wait_s)


def _try_once(url: str, timeout_s: float, received: Received) -> bytes:
    import requests

    headers = {"Connection": "close", "Accept-Encoding": "identity", "User-Agent": f"lblrt/{lblrt_version()}"}
    try:
        response = requests.get(
            url, headers=headers, stream=True, timeout=(min(timeout_s, _LONGEST_CONNECT_S), timeout_s)
        )
    except requests.RequestException as error:
        raise _unanswered(error, timeout_s) from None
    with response:
        status = response.status_code
        if status == 404:
            return b""
        if status == 403:
            raise MissingDataError("it answered HTTP 403, so the daily limit of requests is used up; go on tomorrow")
        if status == 429 or status >= 500:
            asked = response.headers.get("Retry-After", "")
            raise _TransientError(f"it answered HTTP {status}", float(asked) if asked.isdecimal() else 0.0)
        if status != 200:
            raise MissingDataError(f"it answered HTTP {status}; {OFFLINE}")
        return _whole_body(response, timeout_s, received)


def _unanswered(error: BaseException, timeout_s: float) -> Exception:
    import requests

    if isinstance(error, requests.ReadTimeout):
        return MissingDataError(f"it timed out after {timeout_s:g} s of silence; allow more with --timeout")
    while (cause := error.__cause__ or error.__context__) is not None:
        error = cause
    if isinstance(error, ConnectionResetError | ConnectionAbortedError):
        return _TransientError("it closed the connection without an answer")
    return MissingDataError(f"no connection ({getattr(error, 'strerror', None) or type(error).__name__}); {OFFLINE}")


def _whole_body(response: "requests.Response", timeout_s: float, received: Received) -> bytes:
    length = response.headers.get("Content-Length", "")
    declared = int(length) if length.isdecimal() else None
    FILE_BYTES.check(declared or 0, "its answer")
    body, ended_cleanly = _read(response.raw, declared, timeout_s, received)
    if b"\0" in body:
        raise _TransientError("its answer was padded with NUL bytes")
    if declared is None:
        if not ended_cleanly or (body and not body.rstrip(b" ").endswith((b"\n", b">"))):
            raise _TransientError("the transfer broke off")
        return body
    missing = declared - response.raw.tell()
    uncounted_returns = body.count(b"\n") - body.count(b"\r\n")
    if missing and not (missing == uncounted_returns and body.endswith(b"\n")):
        raise _TransientError(f"the transfer broke off after {len(body):,} of {declared:,} bytes")
    return body


def _read(stream: Any, declared: int | None, timeout_s: float, received: Received) -> tuple[bytes, bool]:
    """All that arrives, and whether the stream ended without a fault."""
    import urllib3

    stream.enforce_content_length = False
    blocks, size, deadline = [], 0, time.monotonic() + _TIMEOUTS_IN_ALL * timeout_s
    try:
        # read1 never waits for more than has come, so that a fault after the last record loses nothing.
        while block := stream.read1(_BLOCK_BYTES, decode_content=True):
            blocks.append(block)
            size += len(block)
            FILE_BYTES.check(size, "its answer")
            received(size, max(size, declared or 0))
            if time.monotonic() > deadline:
                raise MissingDataError(f"the transfer is too slow; {OFFLINE}")
    except (urllib3.exceptions.HTTPError, OSError):
        return b"".join(blocks), False
    return b"".join(blocks), True
