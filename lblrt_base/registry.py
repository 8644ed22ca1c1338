"""Things by name: ours, those of installed packages, and those that a user's own code adds."""

import functools
import pickle
import pkgutil
import sys
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from lblrt_base.errors import InputError, unknown_name

Additions = dict[str, dict[str, bytes]]
"""Pickled entries, by the group of their registry and by name."""

# Both are kept by group, since a worker receives entries before it has imported their registry.
_ADDED: dict[str, dict[str, Any]] = defaultdict(dict)
_RECEIVED: Additions = defaultdict(dict)


class Registry:
    """Entries of one sort, by names in lower case."""

    def __init__(self, what: str, group: str, built_in: Mapping[str, Any]) -> None:
        """``what`` names one entry in messages, and ``group`` is that of other packages' entry points.

        A built-in entry may be given as "module:name", and is then imported only when it is asked for.
        """
        self._what, self._group, self.built_in = what, group, dict(built_in)

    def _installed(self) -> dict[str, str]:
        return _entry_points(self._group, tuple((folder, _changed_at(folder)) for folder in sys.path))

    def names(self) -> list[str]:
        return list(self.built_in | _ADDED[self._group] | _RECEIVED[self._group] | self._installed())

    def own_names(self) -> list[str]:
        """The names that are not built in."""
        return [name for name in self.names() if name not in self.built_in]

    def __contains__(self, name: str) -> bool:
        return name in self.built_in or name in _ADDED[self._group] or name in self.names()

    def add(self, name: str, entry: Any) -> None:
        """Enter a user's own. A second entry under one name replaces the first, as when a notebook's cell is rerun."""
        if not (isinstance(name, str) and name.replace("-", "_").isidentifier()):
            raise InputError(f'{name!r} cannot name your {self._what}; give one word, such as "my_own"')
        if name.casefold() in self.built_in:
            raise InputError(f"{name!r} is a built-in {self._what}; choose another name")
        _ADDED[self._group][name.casefold()] = entry

    def add_model(self, model: Any, field: str) -> None:
        """Enter a user's model under the default of its ``field``, by which a dump of it is known again."""
        name = getattr(model.model_fields.get(field), "default", None)
        if not isinstance(name, str) or name.casefold() in self.built_in:
            taken = f"{name!r} is a built-in {self._what}; " if isinstance(name, str) else ""
            raise InputError(f'{taken}give {model.__name__} its name, as in: {field}: str = "my_own"')
        self.add(name, model)

    def get(self, name: str, hint: str = "") -> Any:
        """The entry of this name. ``hint`` ends the message if there is none."""
        entry = self.built_in.get(name) or _ADDED[self._group].get(name)
        if entry is None and name in _RECEIVED[self._group]:
            return pickle.loads(_RECEIVED[self._group][name])
        entry = entry or self._installed().get(name)
        if entry is None:
            raise InputError(unknown_name(self._what, name, self.names()) + hint)
        if not isinstance(entry, str):
            return entry
        try:
            return pkgutil.resolve_name(entry)
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"the {self._what} {name!r} ({entry}) cannot be imported: {error}; reinstall it"
            ) from error


@functools.lru_cache(maxsize=16)
def _entry_points(group: str, folders: tuple[tuple[str, int], ...]) -> dict[str, str]:
    """A group's targets by name. The search is slow, so it is repeated only when ``folders`` show an installation."""
    from importlib import metadata  # slow to import, and seldom needed

    return {entry.name.casefold(): entry.value for entry in metadata.entry_points(group=group)}


def _changed_at(folder: str) -> int:
    try:
        return Path(folder).stat().st_mtime_ns
    except OSError:
        return 0


def additions() -> Additions:
    """What this process has added to any registry, for `receive` in a worker.

    Each entry is pickled apart and read only when it is asked for, so one that cannot travel stops no other work.
    """
    import cloudpickle

    packed: Additions = {group: dict(entries) for group, entries in _RECEIVED.items()}
    for group, entries in list(_ADDED.items()):
        for name, entry in entries.items():
            with suppress(Exception):  # each object refuses in its own way
                packed.setdefault(group, {})[name] = cloudpickle.dumps(entry)
    return packed


def receive(packed: Additions) -> None:
    """Make the `additions` of the process that started this worker known here."""
    for group, entries in packed.items():
        _RECEIVED[group].update(entries)
