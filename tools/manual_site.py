"""A Sphinx extension: the site's contents from index.md, and the reference from docstrings and schemas."""

import enum
import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from instruments import SpectralInstrument
from lblrt.accessor import Accessor
from lblrt_base.describing import brief, default_of, description_of, fields_of, type_words, unit_of
from lblrt_cli.main import build_app
from retrieval import Retriever
from tools import public_names

_ROOT = Path(__file__).resolve().parents[1]
_DATA_NOTES = ("spectroscopy/data/README.md", "spectroscopy/data/uv/README.md", "lblrt/data/afgl/README.md")
_LONGEST_DEFAULT = 60
_INSTRUMENT_KEYS = ("instrument", "interferometer", "radiometer")
_TOML_WORDS = {"str": "text", "float": "number", "int": "whole number", "bool": "true or false", "dict": "table"}
_TOML_WORDS |= {"array": "list"}


def setup(app: Any) -> dict[str, Any]:
    app.connect("source-read", _extend)
    app.connect("env-get-outdated", lambda *_: list(_ADDITIONS))
    return {"parallel_read_safe": True}


def _extend(app: Any, name: str, source: list[str]) -> None:
    if name in _ADDITIONS:
        source[0] = "\n\n".join([source[0], *_ADDITIONS[name]()])


def _contents() -> Iterator[str]:
    """Each section of index.md lists its pages as links, which also serve in the repository."""
    for section in (_ROOT / "docs/index.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        pages = re.findall(r"^[-|] \[(.*?)\]\((.*?)\.md\)", section, re.MULTILINE)
        entries = "\n".join(f"{title} <{page}>" for title, page in pages)
        yield f"```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{entries}\n```"


def _python() -> Iterator[str]:
    shown: set[Any] = set()
    for package in public_names.PACKAGES:
        yield f"## {package}"
        for name, thing in public_names.names_in(package).items():
            yield _entry(name, thing, shown)
        if package == "lblrt":
            yield "## result.lblrt"
            yield _entry("lblrt.accessor.Accessor()", Accessor, shown)
    yield "## Presets and methods"
    yield "These are the other classes that `instruments.load` and `retrieval.load` give."
    for thing in [thing for thing in public_names.objects() if thing not in shown]:
        yield _entry(f"{thing.__module__}.{thing.__name__}", thing, shown)


def _entry(name: str, thing: Any, shown: set[Any]) -> str:
    shown.add(thing)
    if not callable(thing):
        return f"`{name}` is `{brief(thing)}`."
    if not inspect.isclass(thing):
        return f"```{{eval-rst}}\n.. autofunction:: {name}\n```"
    members = public_names.members_of(thing)
    # What many classes inherit is described once, with the class that has it first.
    base = {} if thing is SpectralInstrument or not issubclass(thing, SpectralInstrument) else _OF_ANY_INSTRUMENT
    own = [key for key, member in members.items() if key != "replace" and member is not base.get(key)]
    lines = [f".. autoclass:: {name}"]
    if issubclass(thing, enum.Enum):
        lines += ["   :members:", "   :undoc-members:"]
    elif own:
        lines += [f"   :members: {', '.join(own)}"]
    if base:
        lines += ["", "   It has the methods of `instruments.SpectralInstrument`."]
    return "\n".join(["```{eval-rst}", *lines, "```"])


def _keys() -> Iterator[str]:
    titles = {model: f"lblrt {command}" for command, model in public_names.RUN_FILES.items()}
    kinds = {model: f'kind = "{kind}"' for kind, model in public_names.instrument_kinds().items()}
    methods = {model: f'method = "{name}"' for name, model in public_names.retriever_methods().items()}
    tables = {model: _title(model) for model in public_names.tables() if model not in titles | kinds | methods}
    groups = {"Top-level keys": titles, "Instruments": kinds, "Retrievers": methods}
    for heading, group in (groups | {"Tables": dict(sorted(tables.items(), key=lambda item: item[1]))}).items():
        yield f"(keys-{heading.split()[0].lower()})=\n## {heading}"
        for model, title in group.items():
            yield f"({_label(model)})=\n### {title}"
            yield (model.__doc__ or "").split("\n\nArgs:")[0]
            rows = [_row(model, name, field) for name, field in fields_of(model).items()]
            yield "\n".join(["| Key | Takes | Default | Meaning |", "|---|---|---|---|", *rows])


def _title(model: type[BaseModel]) -> str:
    """Two packages may each have a table of one name."""
    namesakes = [other for other in public_names.tables() if other.__name__ == model.__name__]
    return f"{model.__name__} ({model.__module__.split('.')[1]})" if len(namesakes) > 1 else model.__name__


def _label(model: type[BaseModel]) -> str:
    return f"keys-{model.__module__}-{model.__name__}".replace(".", "-").lower()


def _row(model: type[BaseModel], name: str, field: FieldInfo) -> str:
    links = {inner.__name__: f"[{inner.__name__}](#{_label(inner)})" for inner in public_names.tables_in(field)}
    words = [_TOML_WORDS.get(word, word) for word in type_words(field.annotation) if word not in (*links, "None")]
    takes = ", ".join([*words, *links.values()])
    if Retriever.__name__ in words:
        takes = "[a retriever](#keys-retrievers)"
    elif not takes and name in _INSTRUMENT_KEYS:
        takes = "[an instrument](#keys-instruments)"
    unit = f" ({unit_of(name)})" if unit_of(name) else ""
    cells = [f"`{name}`", takes + unit, _default(field), description_of(model, name)]
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "needed"
    value = default_of(field)
    text = json.dumps(value) if isinstance(value, bool | str) else brief(value)
    if value is None or text in ("[]", "{}", '""') or text.endswith("()"):
        return ""
    return f"`{text}`" if len(text) <= _LONGEST_DEFAULT else "built in"


def _commands(group: Any = None, prefix: str = "lblrt") -> Iterator[str]:
    group = group or typer.main.get_command(build_app())
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix} {name}")
            continue
        yield f"## {prefix} {name}"
        yield command.help or ""
        rows = ["| Argument | Default | Meaning |", "|---|---|---|"]
        for one in command.params:
            spellings = [*one.opts, *one.secondary_opts] if one.opts[0].startswith("-") else [one.name.upper()]
            default = "needed" if one.required else "" if one.default is None or one.default is False else one.default
            rows.append(f"| {', '.join(f'`{text}`' for text in spellings)} | {default} | {one.help or ''} |")
        yield "\n".join(rows) if command.params else ""


def _data_notes() -> Iterator[str]:
    for path in _DATA_NOTES:
        text = (_ROOT / path).read_text(encoding="utf-8")
        yield f"## {Path(path).parent}"
        yield re.sub(r"^#+ (.*)", r"**\1**", text, flags=re.MULTILINE)
    yield f"## Terms\n\n```text\n{(_ROOT / 'NOTICE').read_text(encoding='utf-8')}```"


_OF_ANY_INSTRUMENT = public_names.members_of(SpectralInstrument)
_ADDITIONS = {
    "index": _contents,
    "reference/python": _python,
    "reference/keys": _keys,
    "reference/commands": _commands,
    "appendix/data": _data_notes,
}
