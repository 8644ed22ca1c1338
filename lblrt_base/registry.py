"""Things by name: ours, those of installed packages, and those that a user's own code adds."""

import pkgutil
from collections.abc import Mapping
from typing import Any

from lblrt_base.errors import InputError, unknown_name


class Registry:
    def __init__(self, what: str, group: str, built_in: Mapping[str, Any]) -> None:
        """``what`` names one entry in messages, and ``group`` is that of other packages' entry points.

        A built-in entry may be given as "module:name", and is then imported only when it is asked for.
        """
        self._what, self._group, self._built_in = what, group, dict(built_in)
        self._added: dict[str, Any] = {}

    def _installed(self) -> dict[str, str]:
        from importlib import metadata  # slow to import, and seldom needed

        return {entry.name.casefold(): entry.value for entry in metadata.entry_points(group=self._group)}

    def names(self) -> list[str]:
        return list(self._built_in | self._added | self._installed())

    def __contains__(self, name: str) -> bool:
        return name in self._built_in or name in self._added or name in self._installed()

    def add(self, name: str, entry: Any) -> None:
        """A second entry under one name replaces the first, as when a notebook's cell is run again."""
        if name.casefold() in self._built_in:
            raise InputError(f"{name!r} is a built-in {self._what}; choose another name")
        self._added[name.casefold()] = entry

    def get(self, name: str, hint: str = "") -> Any:
        entry = self._built_in.get(name) or self._added.get(name) or self._installed().get(name)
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
