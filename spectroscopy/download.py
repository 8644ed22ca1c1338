"""Filling the catalogue from HITRANonline, and the data folder with AER's water continuum."""

import logging
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from lblrt_base.errors import InputError, MissingDataError
from lblrt_base.files import data_home
from lblrt_base.progress import Progress
from spectroscopy.band_strengths import gases_on_earth
from spectroscopy.catalogue import (
    Holding,
    Segment,
    add_segments,
    check_writable,
    download_source,
    held_ranges,
    list_catalogue,
)
from spectroscopy.coverage import WINGS, Span, how_to_get, uncovered
from spectroscopy.formats.continuum_files import read_continuum
from spectroscopy.formats.fortran import Records
from spectroscopy.formats.par import parse_lines
from spectroscopy.hitran_online import request_records, server_name
from spectroscopy.isotopologues import isotopologues_of
from spectroscopy.lines import LineList, whole_gas_names
from spectroscopy.mixing.bands import BAND_WIDTH
from spectroscopy.molecules import NOT_SERVED, molecule_id
from spectroscopy.smooth.water import OFFICIAL_FILE

TIMEOUT_S = 300.0
_SHIFT_MARGIN = 2  # cm⁻¹: a run reads lines this far past the cut-off, for pressure shifts and rounding
_HAIR = 1e-7  # cm⁻¹; an imported range ends on its outermost lines, which must stay
# MT_CKD 4.3.
_CONTINUUM_HOST = "https://raw.githubusercontent.com"
_CONTINUUM_PATH = f"/AER-RC/MT_CKD_H2O/3e043b491a996a9679c65a45a57a3ec4317e9e79/data/{OFFICIAL_FILE}"
_CONTINUUM_SHA256 = "69944eb8b045c268e2daeb2cddf536b99f9e9efe7e91c425067b46a5b287ddb3"
_CONTINUUM_RETRIES = 2
_CONTINUUM_TERMS = (
    "The water continuum MT_CKD 4.3 is the copyright of Atmospheric and Environmental Research, Inc., for scientific "
    "and research use: see github.com/AER-RC/MT_CKD_H2O."
)


def fetch_lines(
    gases: str | Iterable[str],
    start: float,
    stop: float,
    *,
    timeout_s: float = TIMEOUT_S,
    host: str | None = None,
    progress: Progress | None = None,
    again: bool = False,
) -> list[Holding]:
    """Download all isotopologues of some gases from HITRAN, into your catalogue. They replace imported lines.

    Each gas is kept as soon as it has arrived whole.

    Args:
        gases: Their names.
        start: The lower end of the range, in cm⁻¹.
        stop: The upper end of the range, in cm⁻¹.
        timeout_s: The longest silence allowed, in seconds.
        host: The address of a mirror.
        progress: Called with the bytes so far, and those announced so far.
        again: Also download what was downloaded before.

    Returns:
        What the catalogue then holds of these gases in the range.
    """
    _check_range(start, stop)
    download, names = _Download(host, timeout_s, progress), whole_gas_names(gases)
    for gas in names:
        molecule_id(gas)  # refuses a gas that has no line list
        if gas in NOT_SERVED:
            raise InputError(f"HITRANonline does not serve lines of {gas}; use {how_to_get(gas, start, stop)}")
    check_writable()
    for gas in names:
        held = [] if again else held_ranges(gas, server=download.server)
        if segments := download.segments(gas, uncovered(held, start, stop)):
            add_segments(segments)
    return _holdings(names, start, stop)


def fetch_for_earth(
    start: float,
    stop: float,
    *,
    timeout_s: float = TIMEOUT_S,
    host: str | None = None,
    progress: Progress | None = None,
    again: bool = False,
) -> list[Holding]:
    """Download all that a spectrum of the Earth's air needs, into your catalogue.

    That is the lines of every gas that matters in the range, with those whose wings reach in, and AER's water
    continuum. Lines that you imported stay.

    Args:
        start: The lower end of the range, in cm⁻¹.
        stop: The upper end of the range, in cm⁻¹.
        timeout_s: The longest silence allowed, in seconds.
        host: The address of a mirror.
        progress: Called with the bytes so far, and those announced so far.
        again: Also download what was downloaded before.
    """
    _check_range(start, stop)
    download, names = _Download(host, timeout_s, progress), gases_on_earth(start, stop)
    low = max(math.floor(start) - WINGS - _SHIFT_MARGIN, 0)
    high = math.ceil(stop) + WINGS + _SHIFT_MARGIN
    check_writable()
    # A wrong address answers 404 to everything, so empty ranges are believed only beside lines from the same server.
    is_trusted = any(held.lines and held.source.startswith(download.server) for held in list_catalogue())
    waiting: list[Segment] = []
    for gas in names:
        imported = [(begin - _HAIR, end + _HAIR) for begin, end in held_ranges(gas, server=None)]
        fetched = [] if again else held_ranges(gas, server=download.server)
        waiting += download.segments(gas, uncovered([*imported, *fetched], low, high))
        is_trusted = is_trusted or any(len(segment.lines) for segment in waiting)
        if is_trusted and waiting:
            add_segments(waiting)
            waiting = []
    if waiting and host and not _holdings(names, low, high):
        raise MissingDataError(
            f"{download.server} has no lines of any gas from {low} to {high} cm-1; check the address"
        )
    _fetch_water_continuum(host, timeout_s, again)
    return _holdings(names, low, high)


def _check_range(start: float, stop: float) -> None:
    if not 0 <= start < stop < math.inf:
        raise InputError(f"start ({start:g} cm-1) must be zero or more, and below stop ({stop:g} cm-1)")


def _holdings(gases: Sequence[str], start: float, stop: float) -> list[Holding]:
    return [held for held in list_catalogue() if held.gas in gases and held.start < stop and held.stop > start]


class _Download:
    """Requests to one server, whose bytes count up together."""

    def __init__(self, host: str | None, timeout_s: float, progress: Progress | None) -> None:
        if not 0 < timeout_s <= 3600:
            raise InputError(f"the time-out must be above 0 and at most 3600 s, not {timeout_s:g}")
        if host is not None and not host.startswith(("http://", "https://")):
            raise InputError(f"the host must start with http:// or https://, unlike {host!r}")
        try:
            self.server = server_name(host)
        except ValueError:
            raise InputError(f"the host {host!r} is no address; give one such as https://hitran.org") from None
        self._host, self._timeout_s, self._progress = host, timeout_s, progress
        self._finished_bytes = 0

    def segments(self, gas: str, ranges: list[Span]) -> list[Segment]:
        """One request serves all the ranges, because the service limits the number of requests."""
        if not ranges:
            return []
        margin = BAND_WIDTH if gas == "CO2" else 0.0  # its line mixing needs whole bands
        start, stop = max(ranges[0][0] - margin, 0), ranges[-1][1] + margin
        try:
            lines = self._lines(gas, round(float(start), 6), round(float(stop), 6))._mixed()
        except MissingDataError as error:
            kept = "The gases before it are kept, and the same command asks only for the rest"
            raise MissingDataError(f"cannot fetch {gas} from {self.server}: {error}. {kept}") from None
        isotopologues = isotopologues_of(molecule_id(gas)) if len(lines.select(ranges[0][0], ranges[-1][1])) else ()
        return [Segment(gas, float(low), float(high), isotopologues, lines.select(low, high)) for low, high in ranges]

    def _lines(self, gas: str, start: float, stop: float) -> LineList:
        body = request_records(
            molecule_id(gas), start, stop, host=self._host, timeout_s=self._timeout_s, received=self._received
        )
        self._finished_bytes += len(body)
        self._received(0, 0)
        source = download_source(self.server)
        if not body.strip():
            return LineList.join([])._from_source(source)
        try:
            lines = parse_lines(Records(body, "its answer"), source=source, warn=False)
        except InputError as error:
            raise MissingDataError(f"it did not send a line list ({error})") from None
        if lines.gases != (gas,):
            raise MissingDataError(f"it sent lines of {', '.join(lines.gases)}; check the address")
        return lines

    def _received(self, size: int, expected: int) -> None:
        if self._progress and self._finished_bytes + expected:
            self._progress(self._finished_bytes + size, self._finished_bytes + expected)


def _fetch_water_continuum(host: str | None, timeout_s: float, again: bool) -> None:
    """A version that the user put there stays, unless ``again``. A mirror serves the file under the same path."""
    import pooch

    target = data_home() / OFFICIAL_FILE
    if not again and _is_continuum(target):
        return
    url = (host or _CONTINUUM_HOST).rstrip("/") + _CONTINUUM_PATH
    store = pooch.create(
        target.parent,
        base_url="",
        registry={OFFICIAL_FILE: f"sha256:{_CONTINUUM_SHA256}"},
        urls={OFFICIAL_FILE: url},
        retry_if_failed=_CONTINUUM_RETRIES,
    )
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.ERROR)  # it would print the address, with any password in it
    try:
        store.fetch(OFFICIAL_FILE, downloader=pooch.HTTPDownloader(timeout=timeout_s))
    except (OSError, ValueError) as error:
        reason = _failure_reason(error)
        raise MissingDataError(
            f"cannot fetch the water continuum from {server_name(url)} ({reason}). The lines are kept: run the same "
            f"command again, or put {OFFICIAL_FILE} from github.com/AER-RC/MT_CKD_H2O in {target.parent}"
        ) from None
    finally:
        logger.setLevel(level)
    logging.getLogger("lblrt").info(_CONTINUUM_TERMS)


def _failure_reason(error: Exception) -> str:
    if "hash" in str(error):
        return "its checksum is wrong"
    response = getattr(error, "response", None)
    status = getattr(response, "status_code", None)
    return f"HTTP {status}" if status else "no whole answer"


def _is_continuum(path: Path) -> bool:
    try:
        return bool(read_continuum(path))
    except InputError:
        return False
