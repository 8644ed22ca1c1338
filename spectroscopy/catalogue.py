"""The user's line catalogue: one HDF5 file, from which a window is read without loading the rest.

Each group of the file is a segment: one gas over one range, with a dataset for each line parameter. Since
version 2, lines with labels or mixing coefficients have the further dataset "coupling", and each group that was made
with it in mind has the attribute "keeps_coupling". A change writes a new file and swaps it in, so readers need no lock
and never see half of one.
"""

import bisect
import contextlib
import hashlib
import itertools
import json
import re
from collections.abc import Collection, Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lblrt_base.errors import InputError
from lblrt_base.files import PathLike, atomic_path, behind_links, data_home
from lblrt_base.hdf5 import hdf5_input, hdf5_output
from lblrt_base.inputs import note_input
from lblrt_base.limits import LINES
from lblrt_base.model import Array
from lblrt_base.progress import Progress
from spectroscopy.coverage import Span, merge, occupied
from spectroscopy.formats.par import line_files, read_line_file
from spectroscopy.lines import COUPLING_FIELD, FIELDS, LineList, lines_at
from spectroscopy.mixing.coupling import COUPLING, lacks_its_band

FORMAT_VERSION = 2
OLD_CO2_NOTE = "the catalogue's CO2 was stored without the quantum labels that line mixing needs"
_KEEPS_COUPLING = "keeps_coupling"
_HOLE = 100.0  # cm⁻¹; a file does not claim to cover a wider stretch in which it has no lines
_EDITION_SHIFT = 0.05  # cm⁻¹; how far another edition, or a computed list, may place the same line
_EDITION_ENERGY = 0.1  # cm⁻¹; how far its E″ may differ
_LOCK_SECONDS, _LOCK_TRIES_A_SECOND = 600, 5
_DOWNLOAD_SOURCE = re.compile(r"(\S+), \d{4}-\d\d-\d\d")


class Segment(NamedTuple):
    """The lines of one gas over a range (cm⁻¹) that they cover."""

    gas: str
    start: float
    stop: float
    isotopologues: tuple[int, ...]
    """Those whose older lines it replaces. Empty where a download found no lines."""
    lines: LineList

    @property
    def is_whole(self) -> bool:
        """Whether it is known to hold all that HITRAN has in its range."""
        return bool(_server_of(self.lines.sources)) and _stands_for_the_gas(self.isotopologues)


class Holding(NamedTuple):
    """What a segment holds, without its lines."""

    gas: str
    start: float
    stop: float
    lines: int
    source: str


def catalogue_path() -> Path:
    return data_home() / "catalogue.h5"


def download_source(server: str) -> str:
    """The source by which a downloaded segment is told from an imported one."""
    return f"{server}, {datetime.now(UTC):%Y-%m-%d}"


def _server_of(sources: Iterable[str]) -> str | None:
    return next((match[1] for source in sources if (match := _DOWNLOAD_SOURCE.fullmatch(source))), None)


def _stands_for_the_gas(isotopologues: Collection[int]) -> bool:
    return 1 in isotopologues or not len(isotopologues)


def superseded(old: LineList, new: Segment, isotopologues: Collection[int]) -> Array:
    """Which lines of these isotopologues ``new`` replaces: those in its range, and its own seen just outside it."""
    mask = np.isin(old.isotopologue, list(isotopologues))
    distance = np.maximum(new.start - old.wavenumber, old.wavenumber - new.stop)
    for row in np.flatnonzero(mask & (distance > 0) & (distance <= _EDITION_SHIFT)):
        near = new.lines.select(old.wavenumber[row] - _EDITION_SHIFT, old.wavenumber[row] + _EDITION_SHIFT)
        same_energy = abs(near.lower_energy - old.lower_energy[row]) < _EDITION_ENERGY
        mask[row] = (same_energy & (near.isotopologue == old.isotopologue[row])).any()
    return mask & (distance <= _EDITION_SHIFT)


def import_lines(paths: PathLike | Iterable[PathLike], progress: Progress | None = None) -> list[Holding]:
    """Add line files to the catalogue. They replace its lines of the same isotopologues in the ranges they cover.

    Args:
        paths: One or more files or folders, as `read_lines` takes them.
        progress: Called with (done, total).
    """
    files = line_files(paths)
    steps = len(files) + 1  # the last is the writing
    lists = []
    for done, path in enumerate(files, start=1):
        lists.append(read_line_file(path))
        LINES.check(sum(map(len, lists)), str(path))
        if progress:
            progress(done, steps)
    segments = []
    for gas in dict.fromkeys(gas for lines in lists for gas in lines.gases):
        of_gas = [lines.select(gases=gas) for lines in lists if gas in lines.gases]
        spans = merge(span for lines in of_gas for span in occupied(lines.wavenumber, _HOLE))
        for start, stop in spans:
            in_span = [lines.select(start, stop) for lines in of_gas]
            joined = LineList.join(filter(len, in_span))
            segments.append(Segment(gas, start, stop, tuple(np.unique(joined.isotopologue).tolist()), joined))
    holdings = add_segments(segments)
    if progress:
        progress(steps, steps)
    return holdings


def add_segments(segments: list[Segment]) -> list[Holding]:
    import h5py

    path = catalogue_path()
    with _one_writer(path), atomic_path(path) as scratch, hdf5_output(scratch) as file, h5py.File(file, "w") as target:
        changed = list(segments)
        completes_bands = any(new.gas == "CO2" for new in segments)
        target.attrs.update(format="lblrt line catalogue", format_version=FORMAT_VERSION)
        names = (f"segment_{number:05d}" for number in itertools.count())
        with _groups(path) as groups:
            for group in groups:
                rivals = _rivals(group, segments)
                if rivals:
                    changed += _without(_read(group, *_span(group)), rivals)
                elif completes_bands and group.attrs["gas"] == "CO2":
                    changed.append(_read(group, -np.inf, np.inf))
                else:
                    target.copy(group, next(names))
        for segment in _mixed_together(changed):
            _write(target.create_group(next(names)), segment)
    return [Holding(new.gas, new.start, new.stop, len(new.lines), ", ".join(new.lines.sources)) for new in segments]


def _mixed_together(segments: list[Segment]) -> list[Segment]:
    """With Y for the bands of CO2 that several segments hold between them."""
    stored = {place: new.lines._coupling for place, new in enumerate(segments) if new.gas == "CO2"}
    couplings = {place: coupling for place, coupling in stored.items() if coupling is not None}
    if not any(lacks_its_band(coupling).any() for coupling in couplings.values()):
        return segments
    lists = [segments[place].lines for place in couplings]
    # A joined list is sorted stably, so this order leads back to each segment's rows.
    order = np.argsort(np.concatenate([lines.wavenumber for lines in lists]), kind="stable")
    joined = LineList._concatenate(lists)._mixed()._columns()[COUPLING_FIELD][np.argsort(order)]
    mixed = list(segments)
    for place, lines, coupling in zip(couplings, lists, np.split(joined, np.cumsum([*map(len, lists)])), strict=False):
        columns = lines._columns() | {COUPLING_FIELD: coupling}
        mixed[place] = segments[place]._replace(lines=LineList._of(columns, lines.sources, lines.notes))
    return mixed


def check_writable() -> None:
    """Fail now, and not after a long download."""
    with _one_writer(catalogue_path()), _groups(catalogue_path()):
        pass


def _rivals(group: Any, segments: list[Segment]) -> list[Segment]:
    """The new segments that may displace some of a stored one."""
    span = _span(group)
    rivals = [new for new in segments if new.gas == group.attrs["gas"] and _touch(span, (new.start, new.stop))]
    if len(group.attrs["isotopologues"]):  # a range without lines never displaces any
        return [new for new in rivals if new.isotopologues]
    return rivals


def _touch(first: Span, second: Span) -> bool:
    return first[0] - _EDITION_SHIFT <= second[1] and second[0] <= first[1] + _EDITION_SHIFT


def _without(old: Segment, rivals: list[Segment]) -> Iterator[Segment]:
    """What newer segments leave of an old one: a piece for each stretch between their edges that still counts."""
    lines = old.lines
    for new in rivals:
        lines = lines_at(lines, ~superseded(lines, new, new.isotopologues))
    cuts = {edge for new in rivals for edge in (new.start, new.stop) if old.start < edge < old.stop}
    edges = [old.start, *sorted(cuts), old.stop]
    piece = np.searchsorted(edges[1:-1], lines.wavenumber)
    for number, (start, stop) in enumerate(itertools.pairwise(edges)):
        covering = [new for new in rivals if new.start <= start and stop <= new.stop]
        taken = {iso for new in covering for iso in new.isotopologues}
        isotopologues_left = tuple(iso for iso in old.isotopologues if iso not in taken)
        lines_left = lines_at(lines, piece == number)
        still_counts = bool(isotopologues_left) if old.isotopologues else not covering
        if len(lines_left) or (still_counts and stop - start > _EDITION_SHIFT):
            yield Segment(old.gas, start, stop, isotopologues_left, lines_left)


def read_segments(start: float, stop: float, gases: Collection[str]) -> list[Segment]:
    """The segments of these gases that reach into a window, each with its lines there and just beyond."""
    with _groups(catalogue_path()) as groups:
        return [
            _read(group, start - 2 * _EDITION_SHIFT, stop + 2 * _EDITION_SHIFT)
            for group in groups
            if group.attrs["gas"] in gases and _touch(_span(group), (start, stop))
        ]


def list_catalogue() -> list[Holding]:
    """What the catalogue holds, by gas and wavenumber."""
    with _groups(catalogue_path()) as groups:
        return sorted(
            Holding(group.attrs["gas"], *_span(group), len(group["wavenumber"]), ", ".join(_texts(group, "sources")))
            for group in groups
        )


def held_ranges(gas: str, server: str | None) -> list[Span]:
    """Where the catalogue has a gas from this server; with None, from imported files.

    CO2 that was downloaded before labels were kept does not count, so that the next download replaces it.
    """
    with _groups(catalogue_path()) as groups:
        return [
            _span(group)
            for group in groups
            if group.attrs["gas"] == gas
            and _server_of(_texts(group, "sources")) == server
            and _stands_for_the_gas(group.attrs["isotopologues"])
            and not (server and _is_old_co2(group))
        ]


def holds_lines_from(server: str) -> bool:
    """Whether this server has ever sent a line that is still in the catalogue."""
    with _groups(catalogue_path()) as groups:
        return any(len(group["wavenumber"]) and _server_of(_texts(group, "sources")) == server for group in groups)


def holds_old_co2() -> bool:
    """Whether some CO2 must be fetched or imported again for line mixing."""
    with _groups(catalogue_path()) as groups:
        return any(map(_is_old_co2, groups))


def _is_old_co2(group: Any) -> bool:
    return group.attrs["gas"] == "CO2" and _KEEPS_COUPLING not in group.attrs and len(group["wavenumber"]) > 0


def _fields(group: Any) -> tuple[str, ...]:
    return (*FIELDS, COUPLING_FIELD) if COUPLING_FIELD in group else FIELDS


def catalogue_hash() -> str:
    """Of the lines and the ranges that they stand for, whatever their order in the file and their source."""
    hashes = []
    with _groups(catalogue_path()) as groups:
        for group in groups:
            digest = hashlib.sha256(f"{group.attrs['gas']} {_span(group)} {group.attrs['isotopologues']}".encode())
            for name in _fields(group):
                digest.update(group[name][()].tobytes())
            hashes.append(digest.hexdigest())
    return hashlib.sha256("".join(sorted(hashes)).encode()).hexdigest()


def _span(group: Any) -> Span:
    return float(group.attrs["start"]), float(group.attrs["stop"])


def _texts(group: Any, name: str) -> list[str]:
    return json.loads(group.attrs[name])


def _read(group: Any, start: float, stop: float) -> Segment:
    wavenumber = group["wavenumber"]
    rows = slice(bisect.bisect_left(wavenumber, start), bisect.bisect_right(wavenumber, stop))
    LINES.check(rows.stop - rows.start, str(catalogue_path()))
    columns = {name: group[name][rows] for name in _fields(group)}
    if COUPLING_FIELD in columns:
        columns[COUPLING_FIELD] = columns[COUPLING_FIELD].astype(COUPLING, copy=False)
    notes = _texts(group, "notes") + ([OLD_CO2_NOTE] if _is_old_co2(group) else [])
    lines = LineList._of(columns, _texts(group, "sources"), notes)
    return Segment(group.attrs["gas"], *_span(group), tuple(group.attrs["isotopologues"].tolist()), lines)


def _write(group: Any, segment: Segment) -> None:
    lines = segment.lines
    group.attrs.update(gas=segment.gas, start=segment.start, stop=segment.stop)
    group.attrs.update(sources=json.dumps(lines.sources), notes=json.dumps(lines.notes))
    group.attrs["isotopologues"] = np.array(segment.isotopologues, dtype=np.int32)
    if OLD_CO2_NOTE not in lines.notes:
        group.attrs[_KEEPS_COUPLING] = True
    # The checksum turns damage on disk into an error.
    storage = {"chunks": (min(len(lines), 4096),), "fletcher32": True} if len(lines) else {}
    for name, values in lines._columns().items():
        group.create_dataset(name, data=values, **storage)


@contextlib.contextmanager
def _groups(path: Path) -> Iterator[list[Any]]:
    """The segments' HDF5 groups; none if there is no catalogue."""
    try:
        present = path.exists()
    except PermissionError:  # a home that cannot even be entered
        present = False
    if not present:
        yield []
        return
    note_input(path)
    try:
        with hdf5_input(path) as file:
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {version}, and this lblrt reads up to {FORMAT_VERSION}; upgrade lblrt"
                )
            yield [file[name] for name in file]
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise _unusable(path, error) from None


def _unusable(path: Path, error: Exception) -> InputError:
    if isinstance(error, OSError) and error.errno:  # the system's refusal, which says nothing against the content
        return InputError(f"{path}: cannot be opened ({error.strerror}); check its permissions and its disk")
    return InputError(
        f"{path}: cannot be used as a line catalogue ({error}); close any program that is writing to it. If that does "
        "not help, give it another name, and fetch or import the lines again"
    )


@contextlib.contextmanager
def _one_writer(path: Path) -> Iterator[None]:
    """Make writers take turns. SQLite's lock works on every system, between threads too, and ends with its holder."""
    import sqlite3

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock_path = behind_links(path).with_suffix(".lock")  # several homes may link to one catalogue
        with contextlib.closing(sqlite3.connect(lock_path, timeout=1 / _LOCK_TRIES_A_SECOND)) as lock:
            # Short waits, so that Ctrl-C gets through.
            for tries_left in reversed(range(_LOCK_SECONDS * _LOCK_TRIES_A_SECOND)):
                try:
                    lock.execute("BEGIN EXCLUSIVE")
                    break
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or not tries_left:
                        raise
            yield
    except (OSError, sqlite3.Error) as error:
        raise InputError(
            f"{path}: cannot be written ({error}); set LBLRT_HOME to a folder that you can write to"
        ) from None
