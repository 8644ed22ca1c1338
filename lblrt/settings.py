"""The options that every engine call takes."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypedDict

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, PositiveInt, ValidationInfo, WithJsonSchema

from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import Model, locate
from lblrt_base.progress import Progress
from spectroscopy import Absorber, LineList, read_lines

_PATHS = [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]
_OPTION_BY_SUFFIX = {".par": "lines", ".f100": "lines", ".cia": "continuum", ".xsc": "cross_sections"}
_LEAST_ERROR, _MOST_ERROR = 1e-4, 1e-2
LINE_OPTIONS = ("line_shape", "cutoff", "subtract_pedestal", "line_mixing", "radiation_term")
"""Those that shape a line."""


class Options(TypedDict, total=False):
    """The keywords of every calculation: the fields of `Physics`, and ``progress``, a function of (done, total)."""

    lines: LineList | PathLike | Sequence[PathLike] | None
    continuum: bool | str | Sequence[str | PathLike | Absorber]
    cross_sections: PathLike | Sequence[PathLike | Absorber] | None
    line_shape: Literal["voigt", "lorentz"]
    cutoff: float
    subtract_pedestal: bool
    line_mixing: bool
    radiation_term: bool
    accuracy: float | Literal["exact"]
    threads: int | None
    progress: Progress | None


def _sources(value: Any, info: ValidationInfo) -> tuple[Any, ...]:
    """One or several names, files and absorbers, with files located."""
    sources: list[Any] = []
    for item in value if isinstance(value, Iterable) and not isinstance(value, str) else [value]:
        if isinstance(item, str | os.PathLike):
            path = locate(Path(item), info)
            option = _OPTION_BY_SUFFIX.get(path.suffix.casefold(), info.field_name)
            if option != info.field_name:
                raise InputError(f"{item}: a {path.suffix} file belongs under {option}; move it there")
            is_name = info.field_name == "continuum" and Path(item).stem == item and not os.path.isfile(path)  # noqa: PTH113
            sources.append(item if is_name else path)
        elif info.field_name != "lines" and isinstance(item, Absorber):
            sources.append(item)
        else:
            hint = "; join line lists with LineList.join" if isinstance(item, LineList) else ""
            if info.field_name == "continuum":
                hint = '; give true, false, or a list of all that are wanted, such as ["H2O", "N2", "O2-O2.cia"]'
            raise InputError(f"expected file names, not {type(item).__name__}{hint}")
    return tuple(sources)


def _lines(value: Any, info: ValidationInfo) -> Any:
    return value if value is None or isinstance(value, LineList) else _sources(value, info)


def _continuum(value: Any, info: ValidationInfo) -> Any:
    return bool(value) if isinstance(value, bool | np.bool_) else _sources(value, info)


def _cross_sections(value: Any, info: ValidationInfo) -> Any:
    return () if value is None else _sources(value, info)


def _accuracy(value: Any) -> Any:
    if value == "exact":
        return value
    if isinstance(value, float) and _LEAST_ERROR <= value <= _MOST_ERROR:
        return float(value)
    raise InputError(f'give a relative error from {_LEAST_ERROR:g} to {_MOST_ERROR:g}, or "exact", not {value!r}')


def _described(value: Any) -> Any:
    if isinstance(value, tuple):
        return [getattr(item, "source", None) or str(item) for item in value]
    return list(value.sources) if isinstance(value, LineList) else value


_AS_TEXT = PlainSerializer(_described, when_used="json")


class Physics(Model):
    """What absorbs, and how closely it is computed. Give these as keywords to any calculation, or as [physics].

    Example:
        >>> cell = lblrt.gas_cell(length_cm=1, pressure_hpa=355, temperature_k=296, gases={"CO": 1})
        >>> tau = lblrt.optical_depth(cell, lblrt.Grid(2140, 2150), line_shape="lorentz", continuum=False)
    """

    lines: Annotated[Any, PlainValidator(_lines), _AS_TEXT, WithJsonSchema({"anyOf": _PATHS})] = None
    """Line files, a folder of them, or a LineList. Left out: your catalogue, filled up with the bundled lines."""
    continuum: Annotated[
        Any, PlainValidator(_continuum), _AS_TEXT, WithJsonSchema({"anyOf": [{"type": "boolean"}, *_PATHS]})
    ] = True
    """All that are built in, none, or a list of files, absorbers and names: H2O, CO2, N2, O2, O3 and Rayleigh."""
    cross_sections: Annotated[Any, PlainValidator(_cross_sections), _AS_TEXT, WithJsonSchema({"anyOf": _PATHS})] = ()
    """HITRAN .xsc files, or absorbers."""
    line_shape: Literal["voigt", "lorentz"] = "voigt"
    """The profile of every line."""
    cutoff: float = Field(25.0, gt=0, le=1e5)
    """cm⁻¹ from its shifted centre at which a line ends."""
    subtract_pedestal: bool = True
    """Lower each line by its value at the cut-off, as MT_CKD expects."""
    line_mixing: bool = True
    """First-order mixing of labelled CO2 lines, with their pedestal and continuum, and of lines with coefficients."""
    radiation_term: bool = True
    """The shape of Van Vleck and Huber, which matters below about 200 cm⁻¹."""
    accuracy: Annotated[
        Any,
        PlainValidator(_accuracy),
        WithJsonSchema(
            {"anyOf": [{"type": "number", "minimum": _LEAST_ERROR, "maximum": _MOST_ERROR}, {"const": "exact"}]}
        ),
    ] = 1e-3
    """The relative error allowed in optical depth, or "exact" for the plain sum in double precision."""
    threads: PositiveInt | None = Field(None, le=1024)
    """Left out: LBLRT_THREADS, or all cores."""

    def options(self) -> Options:
        """The keywords for an engine call, with line files read."""
        options: Any = {name: getattr(self, name) for name in self.model_fields_set}
        if isinstance(self.lines, tuple):
            options["lines"] = read_lines(self.lines)
        return options


def physics_in(options: Options) -> Physics:
    """The keywords of an engine call, checked. Its progress is no part of the physics."""
    return Physics.model_validate({name: value for name, value in options.items() if name != "progress"})
