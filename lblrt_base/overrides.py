"""What a user says of a file that the file does not say itself: the options ``columns`` and ``units``."""

import json
import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import ValidationInfo, WrapValidator

from lblrt_base.errors import InputError
from lblrt_base.model import InputPath, Model

ColumnNames = Mapping[str, str] | Sequence[str]
"""Our names for the file's own, or a list with a name for each column. A name may bring a unit, in brackets."""
Units = Mapping[str, str]
"""By the file's name of a column, or by ours."""


@dataclass(frozen=True)
class Overrides:
    columns: ColumnNames | None = None
    units: Units | None = None
    unit: str | None = None
    """Of a curve's axis."""
    column: str | int | None = None
    """That of a curve's values."""
    file: str | None = None
    """As the user wrote it, where the options stand beside it in one table and are not keywords."""
    naming: ClassVar[str] = "name its column with the option columns"

    def __post_init__(self) -> None:
        if isinstance(self.columns, str) or not isinstance(self.columns, Mapping | Sequence | None):
            raise InputError('columns must be a list of names, or such as {"PRS": "pressure [hPa]"}')
        if not isinstance(self.units, Mapping | None):
            raise InputError('units must name the column of each unit, as in {"pressure": "Pa"}')
        pairs = (*self.names.items(), *(self.units or {}).items())
        if not all(isinstance(text, str) for pair in pairs for text in pair):
            raise InputError('columns and units hold only text; the first column is "column 1"')

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def names(self) -> dict[str, str]:
        """Our name for each of the file's columns that has one."""
        if isinstance(self.columns, Mapping):
            return dict(self.columns)
        return {f"column {number}": name for number, name in enumerate(self.columns or (), 1)}

    def keywords(self) -> dict[str, Any]:
        """``columns`` and ``units``, if they are given."""
        return {name: given for name, given in (("columns", self.columns), ("units", self.units)) if given}

    def refuse(self, fixed_format: str) -> None:
        """Raises if any is given for a file whose format fixes its names and units."""
        if self.keywords():
            raise InputError(f"{fixed_format}, which fixes its names and units; leave out columns and units")

    def adding(self, columns: Mapping[str, str] | None = None, units: Units | None = None) -> Self:
        return replace(self, columns={**self.names, **(columns or {})}, units={**(self.units or {}), **(units or {})})

    def as_typed(self) -> str:
        """What to type to give these, in Python and in a run file."""
        given = self.keywords()
        if self.file is None:
            python = ", ".join(f"{name}={_literal(value, ': ')}" for name, value in given.items())
            toml = " and ".join(f"{name} = {_literal(value, ' = ')}" for name, value in given.items())
            return f"{python} (in a run file: {toml})"
        beside = {"file": self.file, "unit": self.unit, "column": self.column}
        table = {name: value for name, value in beside.items() if value is not None} | given
        return f"{_literal(table, ': ')} (in a run file: {_literal(table, ' = ')})"


class Flags(Overrides):
    """Overrides that come from the flags --columns and --units of a command."""

    @classmethod
    def parse(cls, columns: Sequence[str], units: Sequence[str]) -> Self:
        """Each flag's text is a column, an equals sign, and its name or unit."""
        if wrong := [text for text in (*columns, *units) if "=" not in text]:
            raise InputError(f"{wrong[0]!r} has no '='; write as in --columns PRS=pressure or --units CO=ppbv")
        return cls(dict(text.rsplit("=", 1) for text in columns), dict(text.rsplit("=", 1) for text in units))

    def as_typed(self) -> str:
        flags = {"--columns": self.names, "--units": self.units or {}}
        return shlex.join(word for flag in flags for pair in flags[flag].items() for word in (flag, "=".join(pair)))


class Headings(Overrides):
    """Stands in for the overrides of a reader that takes none, so that a remedy is a change to the file itself."""

    naming = "head its column so"

    def as_typed(self) -> str:
        changes = [f"{column!r} the heading {name!r}" for column, name in self.names.items()]
        changes += [f"{column!r} the unit [{unit}] in its heading" for column, unit in (self.units or {}).items()]
        return " and ".join(changes)


def _literal(value: Any, between: str) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(", ", between))


class TableFile(Model):
    """A file, with what it does not say itself."""

    file: InputPath
    """The table."""
    columns: dict[str, str] | list[str] | None = None
    """Our names for the file's columns, or a list with a name for each."""
    units: dict[str, str] | None = None
    """Units that the file does not name, by column."""

    @classmethod
    def named_by(cls, given: Any, context: Any = None) -> tuple[Path, Overrides]:
        """The path and the options in a file's name, or in a table of these fields."""
        fields = {"file": given} if isinstance(given, str | os.PathLike) else dict(given)
        options = dict(cls.model_validate(fields, context=context))
        path = options.pop("file")
        # A field has located its file already, and a relative path would be located again when it is pasted.
        shown = path.absolute() if isinstance(given, Path | TableFile) else fields["file"]
        return path, Overrides(file=str(shown), **options)


def _path_or_table(value: Any, handler: Callable[[Any], Any], info: ValidationInfo) -> Any:
    """Reports a misspelt key against the table alone, and not against each member of the union."""
    return TableFile.model_validate(value, context=info.context) if isinstance(value, dict) else handler(value)


TableField = Annotated[InputPath | TableFile, WrapValidator(_path_or_table)]
"""A field that takes a file's name, or a table of ``file``, ``columns`` and ``units``."""
TableLike = str | os.PathLike[str] | dict[str, Any] | TableFile
"""An argument that takes the same."""
