"""Lines from HITRANonline, through HAPI.

HAPI prints a banner, keeps global state and has no time-out, so it runs in a process of its own.
"""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlsplit

from lblrt_base.errors import InputError, MissingDataError
from lblrt_base.progress import Progress
from spectroscopy.catalogue import Holding, Segment, add_segments, check_writable
from spectroscopy.formats.fortran import Records, read_ascii
from spectroscopy.formats.par import parse_lines
from spectroscopy.isotopologues import isotopologues_of
from spectroscopy.lines import gas_names
from spectroscopy.molecules import molecule_id

_TIMEOUTS_IN_ALL = 30  # a transfer that trickles on for this many time-outs is given up too
_OFFLINE = "check the network, or download a .par file elsewhere and use `lblrt lines import FILE`"


def fetch_lines(
    gases: str | Iterable[str],
    start: float,
    stop: float,
    *,
    timeout_s: float = 60.0,
    host: str | None = None,
    progress: Progress | None = None,
) -> list[Holding]:
    """Download all isotopologues of these gases from ``start`` to ``stop`` (cm⁻¹) into the catalogue.

    The catalogue changes only if every gas arrives whole. ``timeout_s`` is the longest silence allowed, and ``host``
    the address of a mirror.
    """
    if not 0 <= start < stop < math.inf:
        raise InputError(f"start ({start:g} cm-1) must be zero or more, and below stop ({stop:g} cm-1)")
    if not 0 < timeout_s <= 3600:
        raise InputError(f"the time-out must be above 0 and at most 3600 s, not {timeout_s:g}")
    if host is not None and not host.startswith(("http://", "https://")):
        raise InputError(f"the host must start with http:// or https://, unlike {host!r}")
    molecules = {gas: molecule_id(gas) for gas in gas_names(gases)}
    check_writable()
    segments = []
    for done, (gas, molecule) in enumerate(molecules.items()):
        if progress:
            progress(done, len(molecules))
        segments.append(_fetch(gas, molecule, float(start), float(stop), timeout_s, host))
    return add_segments(segments)


def _fetch(gas: str, molecule: int, start: float, stop: float, timeout_s: float, host: str | None) -> Segment:
    server = urlsplit(host).netloc.rpartition("@")[2] if host else "HITRANonline"
    request = {"molecule": molecule, "start": start, "stop": stop, "timeout_s": timeout_s, "host": host}
    failed = f"cannot fetch {gas} from {server}"
    with tempfile.TemporaryDirectory() as folder:
        try:
            # -P keeps this package's folder off the child's import path.
            child = subprocess.run(
                [sys.executable, "-P", Path(__file__).with_name("hapi_child.py"), json.dumps(request), folder],
                capture_output=True,
                timeout=30 + _TIMEOUTS_IN_ALL * timeout_s,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise MissingDataError(f"{failed}: the transfer is too slow; {_OFFLINE}") from None
        if child.returncode:
            reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise MissingDataError(f"{failed}: {reason or 'HAPI stopped'}; {_OFFLINE}")
        try:
            records = Records(read_ascii(Path(folder) / "lines.data"), "its answer")
            lines = parse_lines(records, source=f"{server}, {datetime.now(UTC):%Y-%m-%d}") if len(records) else None
        except InputError as error:
            raise MissingDataError(f"{failed}: it did not send a line list ({error})") from None
    if lines is None or not len(lines := lines.select(start, stop, gas)):
        raise MissingDataError(f"{failed}: it has no lines from {start:g} to {stop:g} cm-1; leave this gas out")
    return Segment(gas, start, stop, isotopologues_of(molecule), lines)
