"""The process that download.py starts: ``hapi_child.py REQUEST_JSON FOLDER`` writes FOLDER/lines.data."""

import json
import socket
import sys
import urllib.error
import urllib.request
from typing import Any


class _Responses(urllib.request.BaseHandler):
    """Keeps the last response, because HAPI takes a connection that drops early for the end of the data."""

    last: Any = None

    def http_response(self, request: Any, response: Any) -> Any:
        self.last = response
        return response

    https_response = http_response


def _reason(error: BaseException, timeout_s: float) -> str:
    cause = error.__context__ if isinstance(error.__context__, urllib.error.URLError) else error
    if isinstance(cause, urllib.error.HTTPError):
        hints = {403: "the daily limit of requests may be used up", 404: "it may have no lines in this range"}
        return f"it answered HTTP {cause.code} ({hints.get(cause.code, 'try again later')})"
    reason = getattr(cause, "reason", cause)
    if isinstance(reason, TimeoutError):
        return f"it timed out after {timeout_s:g} s of silence"
    return f"no connection ({reason})" if isinstance(cause, OSError) else f"the transfer failed ({cause!r})"


def main(request: dict[str, Any], folder: str) -> None:
    from hapi import hapi

    socket.setdefaulttimeout(request["timeout_s"])
    responses = _Responses()
    urllib.request.install_opener(urllib.request.build_opener(responses))
    hapi.VARIABLES["BACKEND_DATABASE_NAME"] = folder
    if request["host"]:
        hapi.VARIABLES["GLOBAL_HOST"] = request["host"].rstrip("/")
    hapi.storage2cache = lambda name: None  # the parent reads the file, and much faster
    numbers = [row[hapi.ISO_INDEX["id"]] for (molecule, _), row in hapi.ISO.items() if molecule == request["molecule"]]
    try:
        hapi.queryHITRAN("lines", numbers, request["start"], request["stop"])
    except Exception as error:  # HAPI raises bare Exceptions
        sys.exit(_reason(error, request["timeout_s"]))
    if responses.last.length:
        sys.exit(f"the transfer broke off {responses.last.length:,} bytes before its end")


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), sys.argv[2])
