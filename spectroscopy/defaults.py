"""The lines used when none are given: the user's catalogue, filled up with the bundled lines."""

import functools
from collections.abc import Iterable

import numpy as np

from lblrt_base.arguments import converts_units
from lblrt_base.errors import InputError
from spectroscopy import computed
from spectroscopy.bundle import DATA
from spectroscopy.catalogue import Holding, catalogue_path, read_segments, superseded
from spectroscopy.formats.par import read_line_file
from spectroscopy.formats.paths import FileState, file_state
from spectroscopy.lines import LineList, lines_at, whole_gas_names

# Gas, range in cm⁻¹, and the data's origin; those not computed are in data/lines/GAS_START_STOP.par.gz.
_BUNDLED = (
    ("H2O", 600, 4700, "HITRAN2012"),
    ("CO", 2000, 2300, "HITRAN"),
    ("CO", 4100, 4400, "HITEMP"),
    ("N2O", *computed.RANGE, computed.ORIGIN),
    ("CO2", *computed.RANGE, computed.ORIGIN),
)


@functools.cache
def _bundled(gas: str, start: int, stop: int, origin: str) -> LineList:
    if origin == computed.ORIGIN:
        lines = computed.computed_lines(gas)
    else:
        lines = read_line_file(DATA / "lines" / f"{gas}_{start}_{stop}.par.gz")
    return LineList._of(lines._columns(), [f"bundled {gas} {start}-{stop} cm-1 ({origin})"], (), [(gas, start, stop)])


def list_bundled() -> list[Holding]:
    """The lines that ship with the package."""
    return [
        Holding(gas, start, stop, len(_bundled(gas, start, stop, origin)), f"bundled ({origin})")
        for gas, start, stop, origin in _BUNDLED
    ]


@converts_units
def default_lines(start: float, stop: float, gases: str | Iterable[str]) -> LineList:
    """The lines that a calculation uses by default: your catalogue's, and bundled ones where it has none.

    Args:
        start: The lower end of the range, in cm⁻¹.
        stop: The upper end of the range, in cm⁻¹.
        gases: Their names.
    """
    if not start <= stop:
        raise InputError(f"start ({start:g} cm-1) must not be above stop ({stop:g} cm-1)")
    return _default_lines(float(start), float(stop), frozenset(whole_gas_names(gases)), file_state(catalogue_path()))


@functools.lru_cache(maxsize=8)
def _default_lines(start: float, stop: float, gases: frozenset[str], catalogue: FileState) -> LineList:
    """``catalogue`` is part of the cache's key alone, so that an import takes effect at once."""
    segments = read_segments(start, stop, gases)
    lists = [segment.lines.select(start, stop) for segment in segments]
    whole = [(segment.gas, segment.start, segment.stop) for segment in segments if segment.is_whole]
    for gas, low, high, origin in _BUNDLED:
        if gas in gases and low <= stop and high >= start:
            lines = _bundled(gas, low, high, origin).select(start, stop)
            for segment in segments:
                if segment.gas == gas:
                    # Without its main isotopologue a list adds to the bundled gas; with it, it stands for the gas.
                    kinds = np.unique(lines.isotopologue) if 1 in segment.isotopologues else segment.isotopologues
                    lines = lines_at(lines, ~superseded(lines, segment, kinds))
            lists.append(lines)
            whole += lines._whole
    joined = LineList._concatenate([lines for lines in lists if len(lines)])
    return joined._known_whole(whole).select(start, stop)
