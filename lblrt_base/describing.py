"""What a person sees of a model: its signature, the help for its fields, and a short repr."""

import inspect
import textwrap
import types
import typing
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
from pydantic import BaseModel
from pydantic.fields import FieldInfo

_WIDTH, _LONGEST_DEFAULT, _LONGEST_TEXT, _MOST_ITEMS = 100, 40, 70, 8
_MOST_LINES = 30
_UNITS = {
    "_km_s": "km/s",
    "_m_s2": "m/s²",
    "_g_mol": "g/mol",
    "_per_cm": "cm⁻¹",
    "_per_atm_cm": "per atm-cm",
    "_per_k": "per K",
    "_km": "km",
    "_cm": "cm",
    "_nm": "nm",
    "_hpa": "hPa",
    "_k": "K",
    "_deg": "degrees",
    "_mrad": "mrad",
    "_rad": "rad",
    "_au": "au",
    "_du": "Dobson units",
    "_ppbv": "ppbv",
    "_volts": "V",
    "_hours": "hours",
    "_m": "m",
}
_TYPE_WORDS: dict[type, str] = {np.ndarray: "array", types.NoneType: "None", PurePath: "path"}


class _Shown:
    """Stands for a default in a signature."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __repr__(self) -> str:
        return self._text


def unit_of(name: str) -> str:
    """The one that a name ends in."""
    return next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), "")


def default_of(field: FieldInfo) -> Any:
    return field.get_default(call_default_factory=True, validated_data={})


def fields_of(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """Those that are needed first."""
    return dict(sorted(model.model_fields.items(), key=lambda item: not item[1].is_required()))


def signature_of(model: type[BaseModel]) -> inspect.Signature:
    by_place = [] if model.__init__ is BaseModel.__init__ else list(inspect.signature(model.__init__).parameters)
    parameters = []
    for name, field in fields_of(model).items():
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD if name in by_place else inspect.Parameter.KEYWORD_ONLY
        default = inspect.Parameter.empty if field.is_required() else default_of(field)
        if not field.is_required() and len(brief(default)) > _LONGEST_DEFAULT:
            default = _Shown("...")
        parameters.append(inspect.Parameter(name, kind, default=default))
    return inspect.Signature(sorted(parameters, key=lambda parameter: parameter.kind))


def description_of(model: type[BaseModel], name: str) -> str:
    """A preset that only gives a field another default keeps its parent's words."""
    for parent in model.__mro__:
        field = getattr(parent, "__pydantic_fields__", {}).get(name)
        if field is not None and field.description:
            return " ".join(field.description.split())
    return "The name that run files know this by." if name in ("kind", "method") else ""


def type_words(annotation: Any) -> list[str]:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return type_words(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return list(dict.fromkeys(word for argument in arguments for word in type_words(argument)))
    if origin is typing.Literal:
        return [f'"{value}"' if isinstance(value, str) else str(value) for value in arguments]
    kind = origin or annotation
    if kind is Any or not isinstance(kind, type):
        return ["array"] if "NDArray" in str(kind) else []
    words = (word for known, word in _TYPE_WORDS.items() if issubclass(kind, known))
    return [next(words, "list" if kind is tuple else kind.__name__)]


def help_of(model: type[BaseModel], own: str) -> str:
    """The class's own docstring, with an entry for each field before its example."""
    entries = []
    for name, field in fields_of(model).items():
        words = type_words(field.annotation)
        facts = ", ".join(filter(None, [" or ".join(words) if words != ["None"] else "", unit_of(name)]))
        entry = f"{name}{facts and f' ({facts})'}: {description_of(model, name)}"
        entries += textwrap.wrap(entry, _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
    summary, heading, example = inspect.cleandoc(own).partition("\n\nExample:")
    return summary + "\n".join(["\n\nArgs:", *entries] if entries else []) + heading + example


def brief(value: Any, depth: int = 8) -> str:
    """On one line. Arrays and long collections are summarised, and so is all that lies more than ``depth`` deep."""
    if isinstance(value, BaseModel):
        items = [f"{name}={brief(one, depth - 1)}" for name, one in _shown_fields(value)] if depth else ["..."]
        return f"{type(value).__name__}({', '.join(items)})"
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        if value.size <= _MOST_ITEMS // 2:
            return f"[{', '.join(f'{number:g}' for number in value.flat)}]"
        return f"<{value.size:,} values, {value.flat[0]:.5g} to {value.flat[-1]:.5g}>"
    if isinstance(value, Mapping):
        items = [f"{key!r}: {brief(one, depth - 1)}" for key, one in value.items()] if depth else []
        if value and (not depth or len(value) > _MOST_ITEMS):
            return f"<{len(value):,} entries: {_shortened(', '.join(map(str, value)))}>"
        return f"{{{', '.join(items)}}}"
    if isinstance(value, tuple | list) and not hasattr(value, "_fields"):
        items = [brief(one, depth - 1) for one in value[:_MOST_ITEMS]] if depth else []
        more = [f"... {len(value):,} in all"] if len(value) > len(items) else []
        return f"[{', '.join(items + more)}]"
    return _shortened(repr(value))


def _shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 15]} ... {text[-10:]}"


def _shown_fields(model: BaseModel) -> list[tuple[str, Any]]:
    """Those that were given, unless they are None."""
    given = model.model_fields_set - {"kind"}
    return [(name, value) for name, value in model if name in given and value is not None]


def repr_of(model: BaseModel) -> str:
    """The deepest view that fits a screen."""
    for depth in (4, 3, 2, 1):
        lines = _laid_out("", model, depth)
        if len(lines) <= _MOST_LINES and max(map(len, lines)) <= 1.5 * _WIDTH:
            break
    return "\n".join(lines)


def _laid_out(prefix: str, value: Any, depth: int) -> list[str]:
    line = prefix + brief(value, depth)
    if len(line) <= _WIDTH or not depth:
        return [line]
    if isinstance(value, BaseModel):
        opening, closing = f"{type(value).__name__}(", ")"
        items = [(f"{name}=", one) for name, one in _shown_fields(value)]
    elif isinstance(value, Mapping) and len(value) <= _MOST_ITEMS:
        opening, closing, items = "{", "}", [(f"{key!r}: ", one) for key, one in value.items()]
    elif isinstance(value, tuple) and len(value) <= _MOST_ITEMS:
        opening, closing, items = "[", "]", [("", one) for one in value]
    else:
        return [line]
    lines = [prefix + opening]
    for label, one in items:
        *first, last = _laid_out(label, one, depth - 1)
        lines += [f"    {text}" for text in (*first, f"{last},")]
    return [*lines, closing]
