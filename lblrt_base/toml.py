"""TOML files, and schemas filled from them."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError

from lblrt_base.errors import InputError, LimitError
from lblrt_base.files import PathLike
from lblrt_base.limits import RUN_FILE_BYTES
from lblrt_base.model import explain
from lblrt_base.text import read_text

Loaded = TypeVar("Loaded")

_MOST_KEY_PARTS = 16  # tomllib's memory and time grow with their square
# Closing quotes are optional throughout, so that no match fails and is tried again from the next character.
_KEY_PART = r"""(?:[\w-]+|"(?:[^"\\\n]+|\\.)*"?|'[^'\n]*'?)"""
_TOKENS = (
    r"#.*",
    r'"{3}(?:[^"\\]+|\\[\s\S]|"(?!""))*"{0,5}',
    r"'{3}(?:[^']+|'(?!''))*'{0,5}",
    rf"{_KEY_PART}(?:[ \t]*\.[ \t]*{_KEY_PART}){{0,{_MOST_KEY_PARTS - 1}}}(?P<more>[ \t]*\.[ \t]*[\w\"'-])?",
)


def read_toml(path: PathLike) -> dict[str, Any]:
    text = read_text(path, RUN_FILE_BYTES)
    _check_dotted_keys(text, path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_hint(str(error), text)}") from None


def _check_dotted_keys(text: str, path: PathLike) -> None:
    for token in re.finditer("|".join(_TOKENS), text):
        if token["more"]:
            line = text.count("\n", 0, token.start()) + 1
            raise LimitError(f"{path}, line {line}: a key has over {_MOST_KEY_PARTS} dotted parts; shorten it")


def _hint(error: str, text: str) -> str:
    if "\\" in text and ("scape" in error or "hex value" in error):
        return "; write a Windows path with / or in single quotes"
    if any(quote in text for quote in "“”‘’"):
        return '; use straight quotes (")'
    if "```" in text:
        return "; delete the ``` lines"
    if "\xa0" in text:
        return "; replace its non-breaking spaces with plain ones"
    return "; text goes in quotes, and numbers take a decimal point with a digit on each side"


def load_model(schema: type[Loaded] | TypeAdapter[Loaded], path: PathLike) -> Loaded:
    """A file's content as a model. Paths in it are relative to the file."""
    content, context = read_toml(path), {"folder": Path(path).parent}
    try:
        if isinstance(schema, TypeAdapter):
            return schema.validate_python(content, context=context)
        if issubclass(schema, BaseModel):
            return schema.model_validate(content, context=context)
        return TypeAdapter(schema).validate_python(content, context=context)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}{_misplaced(schema, error)}") from None


def _misplaced(schema: Any, error: ValidationError) -> str:
    """In TOML, a key typed at the end of the file lands in the last table."""
    inner = " ".join(finding["msg"] for finding in error.errors() if finding["loc"])
    key = next((key for key in getattr(schema, "model_fields", ()) if f"unknown key {key!r}" in inner), None)
    return f" ({key} is a top-level key: move it above the first [table])" if key else ""
