"""The line list: HITRAN's parameters as read-only arrays."""

import functools
import hashlib
import itertools
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lblrt_base.arguments import converts_units, in_our_units, unmasked
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.limits import LINES
from lblrt_base.model import Array
from spectroscopy.isotopologues import is_known
from spectroscopy.mixing.bands import with_computed_y
from spectroscopy.mixing.coupling import COUPLING, TEMPERATURES_K, Origin, lacks_its_band
from spectroscopy.molecules import canonical_gas, gas_name, molecule_id, split_gas, whole_gas
from spectroscopy.repeats import NEAR, Columns, near_repeats, repeats_between

INTEGER_FIELDS = ("molecule", "isotopologue")
FIELDS = (*INTEGER_FIELDS, "wavenumber", "intensity", "gamma_air", "gamma_self", "lower_energy", "n_air", "delta_air")
COUPLING_FIELD = "coupling"
"""The one further column, which a list without any labels or mixing coefficients lacks."""
_Range = tuple[str, float, float]  # a gas, and the start and stop in cm⁻¹


class LineList:
    """Spectral lines in ascending wavenumber. Immutable; scalars given to the constructor hold for every line.

    Args:
        molecule: HITRAN's number of the molecule.
        isotopologue: HITRAN's number within the molecule, from 1.
        wavenumber: The vacuum position at zero pressure, in cm⁻¹.
        intensity: At 296 K with natural abundance included, in cm⁻¹/(molecule cm⁻²).
        gamma_air: The air-broadened half width at 296 K, in cm⁻¹/atm.
        gamma_self: The self-broadened half width at 296 K, in cm⁻¹/atm.
        lower_energy: E″, in cm⁻¹.
        n_air: The temperature exponent of the width.
        delta_air: The pressure shift, in cm⁻¹/atm.
        sources: Where the lines came from, for the record.
        y_air: The mixing coefficient, per atm: one for each line, or (line, 4) for 200, 250, 296 and 340 K.
    """

    molecule: Array
    """HITRAN's molecule number."""
    isotopologue: Array
    """HITRAN's number within the molecule, from 1."""
    wavenumber: Array
    """Vacuum position at zero pressure, cm⁻¹."""
    intensity: Array
    """At 296 K with natural abundance included, cm⁻¹/(molecule cm⁻²)."""
    gamma_air: Array
    """Air-broadened half width at 296 K, cm⁻¹/atm."""
    gamma_self: Array
    """Self-broadened half width at 296 K, cm⁻¹/atm."""
    lower_energy: Array
    """E″ in cm⁻¹. HITRAN's −1 (unknown) is held as NaN, and its negative estimates as their absolute values."""
    n_air: Array
    """Temperature exponent of the width."""
    delta_air: Array
    """Pressure shift, cm⁻¹/atm."""
    sources: tuple[str, ...]
    """Where the lines came from."""
    notes: tuple[str, ...]
    """What was found on reading them: repeats, and unknown or estimated E″."""
    _whole: tuple[_Range, ...]
    """Where the list is known to hold all the lines that there are, even if that is none."""
    _coupling: Array | None

    def __init__(
        self,
        *,
        molecule: ArrayLike,
        isotopologue: ArrayLike,
        wavenumber: ArrayLike,
        intensity: ArrayLike,
        gamma_air: ArrayLike,
        gamma_self: ArrayLike,
        lower_energy: ArrayLike,
        n_air: ArrayLike,
        delta_air: ArrayLike,
        sources: Iterable[str] = (),
        y_air: ArrayLike | None = None,
    ) -> None:
        wavenumber = in_our_units(wavenumber, "wavenumber")
        lower_energy = in_our_units(lower_energy, "lower_energy", "cm-1")
        given = (molecule, isotopologue, wavenumber, intensity, gamma_air, gamma_self, lower_energy, n_air, delta_air)
        try:
            arrays = np.broadcast_arrays(*(np.array(unmasked(values), float, ndmin=1, copy=None) for values in given))
        except (TypeError, ValueError):
            raise InputError("line parameters must be numbers, or lists of numbers of one length") from None
        if arrays[0].ndim != 1:
            raise InputError(f"line parameters must be flat lists, not of shape {arrays[0].shape}")
        LINES.check(arrays[0].size)
        columns = {name: np.array(values) for name, values in zip(FIELDS, arrays, strict=True)}
        notes = settle(columns, lambda row: f"line {row + 1}")
        if y_air is not None:
            columns[COUPLING_FIELD] = _given_coupling(y_air, arrays[0].size)
        self._hold(columns, [sources] if isinstance(sources, str) else sources, notes, ())

    @classmethod
    def _of(
        cls, columns: Columns, sources: Iterable[str] = (), notes: Iterable[str] = (), whole: Iterable[_Range] = ()
    ) -> Self:
        """Take over columns that have been through ``settle``."""
        lines = cls.__new__(cls)
        lines._hold(columns, sources, notes, whole)
        return lines

    def _hold(self, columns: Columns, sources: Iterable[str], notes: Iterable[str], whole: Iterable[_Range]) -> None:
        wavenumber = columns["wavenumber"]
        order = slice(None) if (wavenumber[1:] >= wavenumber[:-1]).all() else np.argsort(wavenumber, kind="stable")
        for name in FIELDS:
            values = np.ascontiguousarray(columns[name][order], dtype=np.int32 if name in INTEGER_FIELDS else float)
            values.flags.writeable = False
            vars(self)[name] = values
        coupling = columns.get(COUPLING_FIELD)
        if coupling is not None and coupling["origin"].any():
            vars(self)["_coupling"] = coupling = coupling_at(coupling, order)
            coupling.flags.writeable = False
        else:
            vars(self)["_coupling"] = None
        vars(self).update(sources=tuple(dict.fromkeys(sources)), notes=tuple(dict.fromkeys(notes)), _whole=tuple(whole))

    def _columns(self, rows: slice | Array = slice(None)) -> dict[str, Array]:
        columns = {name: getattr(self, name)[rows] for name in FIELDS}
        return columns if self._coupling is None else columns | {COUPLING_FIELD: coupling_at(self._coupling, rows)}

    def _mixed(self) -> Self:
        """With Y for the labelled lines of CO2 that lack it. This must come before any window is cut."""
        if self._coupling is None or not lacks_its_band(self._coupling).any():
            return self
        columns = self._columns()
        return self._of(columns | {COUPLING_FIELD: with_computed_y(columns)}, self.sources, self.notes, self._whole)

    def _from_source(self, source: str) -> Self:
        return self._of(self._columns(), [source], self.notes, self._whole)

    def _known_whole(self, ranges: Iterable[_Range]) -> Self:
        return self._of(self._columns(), self.sources, self.notes, ranges)

    @classmethod
    def _concatenate(cls, lists: list["LineList"]) -> Self:
        """Join lists that are known to share no lines."""
        sources = [source for lines in lists for source in lines.sources]
        notes = [note for lines in lists for note in lines.notes]
        return cls._of(_stack(lists), sources, notes, _whole_ranges(lists))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a LineList is immutable; build a new one")

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._columns(), self.sources, self.notes, self._whole)

    def __len__(self) -> int:
        return self.wavenumber.size

    def __repr__(self) -> str:
        if not len(self):
            return "<LineList: no lines>"
        span = f"{self.wavenumber[0]:.3f} to {self.wavenumber[-1]:.3f} cm-1"
        return f"<LineList: {len(self):,} lines of {', '.join(self.gases)}, {span}>"

    @functools.cached_property
    def gases(self) -> tuple[str, ...]:
        """The gases that have lines, in HITRAN's order."""
        return tuple(gas_name(int(number)) for number in np.flatnonzero(np.bincount(self.molecule)))

    @property
    def y_air(self) -> Array:
        """(line, 4): the first-order line mixing coefficient per atm, at 200, 250, 296 and 340 K; 0 if it has none."""
        if self._coupling is None:
            return np.zeros((len(self), TEMPERATURES_K.size))
        return np.where(self._coupling["origin"][:, None] == Origin.NARROWING, 0.0, self._coupling["y"].astype(float))

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of the lines' numbers."""
        return _hash(self._columns().values())

    @functools.cached_property
    def _plain_fingerprint(self) -> str:
        """Without their labels and mixing."""
        return _hash(getattr(self, name) for name in FIELDS)

    @converts_units
    def select(
        self, start: float | None = None, stop: float | None = None, gases: str | Iterable[str] | None = None
    ) -> Self:
        """A part of the lines.

        Args:
            start: The lowest position to keep, in cm⁻¹.
            stop: The highest position to keep, in cm⁻¹.
            gases: Keep only these gases or isotopologues.
        """
        low = -np.inf if start is None else start
        high = np.inf if stop is None else stop
        if not low <= high:
            raise InputError(f"start ({low:g} cm-1) must not be above stop ({high:g} cm-1)")
        first, last = self.wavenumber.searchsorted(low), self.wavenumber.searchsorted(high, side="right")
        rows: slice | Array = slice(first, last)
        names = None if gases is None else gas_names(gases)
        if names is not None and set(self.gases) - set(names):
            rows = first + np.flatnonzero(are_of(self, names, rows))
        whole = [
            (gas, max(begin, low), min(end, high))
            for gas, begin, end in self._whole
            if (names is None or gas in names) and begin <= high and end >= low
        ]
        return self._of(self._columns(rows), self.sources, self.notes, whole)

    @classmethod
    def join(cls, lists: Iterable["LineList"]) -> Self:
        """All the lines of several lists. A line that two lists hold counts once, with a warning.

        Args:
            lists: The line lists.
        """
        lists = list(lists)
        columns = _stack(lists)
        notes = [note for lines in lists for note in lines.notes]
        lists_per_gas = Counter(gas for lines in lists for gas in lines.gases)
        if shared_gases := {gas for gas, count in lists_per_gas.items() if count > 1}:
            columns, findings = _without_repeats(columns, lists)
            rivals = [lines for lines in lists if shared_gases.intersection(lines.gases)]
            involved = dict.fromkeys(source for lines in rivals for source in lines.sources)
            for finding in findings:
                notes.append(f"{', '.join(involved) or 'joined lists'}: {finding}")
                warnings.warn(notes[-1], LblrtWarning, stacklevel=2)
        joined = cls._of(columns, (source for lines in lists for source in lines.sources), notes, _whole_ranges(lists))
        return joined._mixed() if "CO2" in shared_gases else joined


def are_of(lines: LineList, gases: Iterable[str], rows: slice | Array = slice(None)) -> Array:
    """Which of these rows of a list belong to any of these gases or isotopologues."""
    molecule = lines.molecule[rows]
    found = np.zeros(molecule.size, bool)
    for gas, isotopologue in map(split_gas, gases):
        if gas in lines.gases:
            of_gas = molecule == molecule_id(gas)
            found |= of_gas & (lines.isotopologue[rows] == isotopologue) if isotopologue else of_gas
    return found


def lines_at(lines: LineList, rows: slice | Array) -> LineList:
    """A list of these rows alone, with the same sources and notes."""
    return lines._of(lines._columns(rows), lines.sources, lines.notes, lines._whole)


def coupling_of(lines: LineList) -> Array | None:
    """The labels and mixing coefficients of each line, as `COUPLING` records. None if no line has any."""
    return lines._coupling


def plain_fingerprint(lines: LineList) -> str:
    """A hash of the lines' numbers, without their labels and mixing."""
    return lines._plain_fingerprint


def gas_names(gases: str | Iterable[str]) -> tuple[str, ...]:
    """One gas or several, each spelt canonically and named once."""
    return tuple(dict.fromkeys(map(canonical_gas, [gases] if isinstance(gases, str) else gases)))


def whole_gas_names(gases: str | Iterable[str]) -> tuple[str, ...]:
    """Likewise, with its gas for each isotopologue."""
    return tuple(dict.fromkeys(map(whole_gas, gas_names(gases))))


def _hash(columns: Iterable[Array]) -> str:
    digest = hashlib.sha256()
    for values in columns:
        digest.update(values.view(np.uint8).data)
    return digest.hexdigest()[:16]


def coupling_at(coupling: Array, rows: slice | Array) -> Array:
    """These rows of `COUPLING` records. NumPy copies records field by field, and plain bytes many times faster."""
    return coupling.view(f"V{COUPLING.itemsize}")[rows].view(COUPLING)


def _given_coupling(y_air: ArrayLike, count: int) -> Array:
    coupling = np.zeros(count, COUPLING)
    try:
        values = np.asarray(y_air, dtype=float)
        coupling["y"] = np.where(abs(values) < 1e9, values, np.nan).reshape(len(np.atleast_1d(values)), -1)
    except (TypeError, ValueError):
        raise InputError("y_air must be one number for each line, or four: at 200, 250, 296 and 340 K") from None
    if np.isnan(coupling["y"]).any():
        raise InputError("y_air holds a missing or impossible value; give 0 for a line without mixing")
    coupling["origin"] = Origin.GIVEN
    return coupling


def _whole_ranges(lists: list[LineList]) -> list[_Range]:
    return [whole for lines in lists for whole in lines._whole]


def _stack(lists: list[LineList]) -> dict[str, Array]:
    LINES.check(sum(map(len, lists)))
    columns = {name: np.concatenate([getattr(lines, name) for lines in lists] or [[]]) for name in FIELDS}
    if any(lines._coupling is not None for lines in lists):
        parts = [np.zeros(len(lines), COUPLING) if lines._coupling is None else lines._coupling for lines in lists]
        columns[COUPLING_FIELD] = np.concatenate([part.view(np.uint8) for part in parts]).view(COUPLING)
    return columns


def _without_repeats(columns: dict[str, Array], lists: list[LineList]) -> tuple[dict[str, Array], list[str]]:
    filled = sorted((lines.wavenumber[0], lines.wavenumber[-1]) for lines in lists if len(lines))
    if all(before[1] + NEAR < after[0] for before, after in itertools.pairwise(filled)):
        return columns, []
    origin = np.repeat(np.arange(len(lists)), [len(lines) for lines in lists])
    findings = []
    # Of two copies of a line, the one that knows its coupling stays.
    knows_coupling = np.array([lines._coupling is not None for lines in lists])
    order = np.argsort(~knows_coupling[origin], kind="stable")
    numbers = {name: columns[name][order] for name in FIELDS}
    if (repeats := order[repeats_between(numbers, origin[order])]).size:
        findings.append(f"{repeats.size:,} lines are given twice (duplicates); each counts once")
        columns = {name: np.delete(values, repeats) for name, values in columns.items()}
        origin = np.delete(origin, repeats)
    # Unrelated lists match by chance in far fewer than one line in a hundred.
    if (near := near_repeats(columns, origin)) > 0.01 * min(len(lines) for lines in lists if len(lines)):
        findings.append(
            f"{near:,} lines seem to be given twice with slightly different numbers, as in two editions, and both "
            "count; give one list for each gas and range"
        )
    return columns, findings


def settle(columns: dict[str, Array], where: Callable[[int], str]) -> list[str]:
    """Check float columns in place and resolve HITRAN's marks in E″; returns notes on those marks."""

    def require(good: Array, name: str, rule: str) -> None:
        if not good.all():
            row = int(np.argmin(good))
            raise InputError(f"{where(row)}, field {name}: {columns[name][row]:g} {rule}")

    for name, values in columns.items():
        require(~np.isinf(values) if name == "lower_energy" else np.isfinite(values), name, "is not a finite number")
    require(columns["wavenumber"] > 0, "wavenumber", "must be above zero")
    for name in ("intensity", "gamma_air", "gamma_self"):
        require(columns[name] >= 0, name, "must not be negative")
    for name in INTEGER_FIELDS:
        integers = columns[name].clip(-1, 1000).astype(np.int32)
        require(integers == columns[name], name, "is not one of HITRAN's numbers")
        columns[name] = integers
    molecule = columns["molecule"]
    if not (known := is_known(molecule, columns["isotopologue"])).all():
        require(is_known(molecule, np.ones_like(molecule)), "molecule", "is not one of HITRAN's numbers")
        require(known, "isotopologue", "has no mass or partition sum in HAPI for this molecule; remove these lines")

    energy = columns["lower_energy"]
    energy[energy == -1] = np.nan
    unknown, estimated = np.count_nonzero(np.isnan(energy)), np.count_nonzero(energy < 0)
    np.abs(energy, out=energy)
    notes = []
    if unknown:
        notes.append(f"{unknown:,} lines have an unknown lower-state energy (-1) and get no temperature correction")
    if estimated:
        notes.append(f"{estimated:,} lines have an estimated (negative) lower-state energy; its absolute value is used")
    return notes
