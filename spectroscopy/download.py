"""Filling the catalogue from HITRANonline, and the data folder with AER's water continuum and the Sun's lines."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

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
    holds_lines_from,
    list_catalogue,
)
from spectroscopy.coverage import WINGS, Span, how_to_get, uncovered
from spectroscopy.formats.continuum_files import read_continuum
from spectroscopy.formats.fortran import Records
from spectroscopy.formats.par import parse_lines
from spectroscopy.formats.paths import file_state
from spectroscopy.hitran_online import request_records, server_name
from spectroscopy.isotopologues import isotopologues_of
from spectroscopy.lines import LineList, whole_gas_names
from spectroscopy.mixing.bands import BAND_WIDTH
from spectroscopy.molecules import NOT_SERVED, molecule_id
from spectroscopy.smooth.water import OFFICIAL_FILE
from spectroscopy.solar_lines import SOLAR_LINES_FILE, read_solar_lines

TIMEOUT_S = 300.0
_SHIFT_MARGIN = 2  # cm⁻¹: a run reads lines this far past the cut-off, for pressure shifts and rounding
_HAIR = 1e-7  # cm⁻¹; an imported range ends on its outermost lines, which must stay
_SURE_LINES = ("CO", 2140.0, 2160.0)  # a small request that every copy of HITRAN can answer
_GITHUB = "https://raw.githubusercontent.com"
_GITHUB_RETRIES = 2


class _PinnedFile(NamedTuple):
    """A file at a fixed commit on GitHub, which its terms keep out of the package."""

    title: str
    repository: str
    commit: str
    path: str
    sha256: str
    terms: str
    read: Callable[[Path], object]


_CONTINUUM = _PinnedFile(
    title="the water continuum",
    repository="AER-RC/MT_CKD_H2O",
    commit="3e043b491a996a9679c65a45a57a3ec4317e9e79",
    path=f"data/{OFFICIAL_FILE}",
    sha256="69944eb8b045c268e2daeb2cddf536b99f9e9efe7e91c425067b46a5b287ddb3",
    terms="The water continuum MT_CKD 4.3 is the copyright of Atmospheric and Environmental Research, Inc., for "
    "scientific and research use",
    read=read_continuum,
)
_SOLAR_LINES = _PinnedFile(
    title="the Sun's lines",
    repository="NCAR/sfit-core-code",
    commit="93eb8517ae5624ef5fb04b57bb4d2c0b57e42df0",
    path=f"sfit4_testbed/c2h6/{SOLAR_LINES_FILE}",
    sha256="0e53dee46bc5853cb90e452acdd683db08780f2bd0734b18defef3e737f07052",
    terms="The Sun's lines are those of SFIT4, which is under the GNU General Public License",
    read=lambda path: read_solar_lines(file_state(path)),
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
    download.fill({gas: [(start, stop)] for gas in names}, again)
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

    That is the lines of every gas that matters in the range, with those whose wings reach in, AER's water
    continuum and the Sun's lines. Lines that you imported stay. If only the Sun's lines cannot be had, that is logged
    as a warning.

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
    download.fill({gas: _not_imported(gas, low, high) for gas in names}, again)
    try:
        _fetch_file(_SOLAR_LINES, host, timeout_s, again)
    except MissingDataError as error:
        # Only sunlit runs need them, and those say so themselves.
        logging.getLogger("lblrt").warning(f"Warning: {error}.")
    _fetch_file(_CONTINUUM, host, timeout_s, again)
    return _holdings(names, low, high)


def _check_range(start: float, stop: float) -> None:
    if not 0 <= start < stop < math.inf:
        raise InputError(f"start ({start:g} cm-1) must be zero or more, and below stop ({stop:g} cm-1)")


def _not_imported(gas: str, start: float, stop: float) -> list[Span]:
    imported = [(begin - _HAIR, end + _HAIR) for begin, end in held_ranges(gas, server=None)]
    return uncovered(imported, start, stop)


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

    def fill(self, wanted: Mapping[str, list[Span]], again: bool) -> None:
        """Add these ranges of each gas to the catalogue, less what the server has sent before.

        A wrong address answers every request as if it had no lines. So an empty range counts only once the server has
        shown that it has some.
        """
        check_writable()
        has_lines = holds_lines_from(self.server)
        believes_held = has_lines and not again
        waiting: list[Segment] = []
        for gas, ranges in wanted.items():
            held = held_ranges(gas, server=self.server) if believes_held else []
            waiting += self._segments(gas, [gap for span in ranges for gap in uncovered(held, *span)])
            has_lines = has_lines or any(len(segment.lines) for segment in waiting)
            if has_lines and waiting:
                add_segments(waiting)
                waiting = []
        if waiting:
            self._check_serves_lines()
            add_segments(waiting)

    def _check_serves_lines(self) -> None:
        gas, start, stop = _SURE_LINES
        (segment,) = self._segments(gas, [(start, stop)])
        if not len(segment.lines):
            raise MissingDataError(
                f"{self.server} sent no lines, not even those of {gas} from {start:g} to {stop:g} cm-1; check the "
                "address, which must serve HITRANonline's /lbl/api"
            )

    def _segments(self, gas: str, ranges: list[Span]) -> list[Segment]:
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


def _fetch_file(file: _PinnedFile, host: str | None, timeout_s: float, again: bool) -> None:
    """Download a file into the data folder. A mirror serves it under its path on GitHub.

    A version that the user put there stays, unless ``again``.
    """
    import pooch

    name = Path(file.path).name
    if not again and _is_usable(file, data_home() / name):
        return
    url = f"{(host or _GITHUB).rstrip('/')}/{file.repository}/{file.commit}/{file.path}"
    store = pooch.create(
        data_home(),
        base_url="",
        registry={name: f"sha256:{file.sha256}"},
        urls={name: url},
        retry_if_failed=_GITHUB_RETRIES,
    )
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.ERROR)  # it would print the address, with any password in it
    try:
        store.fetch(name, downloader=pooch.HTTPDownloader(timeout=timeout_s))
    except (OSError, ValueError) as error:
        server = server_name(host or _GITHUB)
        raise MissingDataError(
            f"cannot fetch {file.title} from {server} ({_failure_reason(error)}). The gases' lines are kept: "
            f"run the same command again, or put {file.path} from github.com/{file.repository} in {data_home()}"
        ) from None
    finally:
        logger.setLevel(level)
    logging.getLogger("lblrt").info(f"{file.terms}: see github.com/{file.repository}.")


def _failure_reason(error: Exception) -> str:
    if "hash" in str(error):
        return "its checksum is wrong"
    response = getattr(error, "response", None)
    status = getattr(response, "status_code", None)
    return f"HTTP {status}" if status else "no whole answer"


def _is_usable(file: _PinnedFile, path: Path) -> bool:
    try:
        file.read(path)
    except InputError:
        return False
    return True
