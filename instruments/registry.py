"""Instruments by name, from a file, or from a table of fields."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, PlainSerializer, PlainValidator, ValidationError, ValidationInfo, WithJsonSchema

from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import explain
from lblrt_base.registry import Registry
from lblrt_base.toml import read_toml

KINDS = Registry(
    "instrument",
    "lblrt.instruments",
    {
        "maps": "instruments.maps:Maps",
        "micromaps": "instruments.micromaps:MicroMaps",
        "mopitt": "instruments.mopitt:Mopitt",
        "img": "instruments.img:Img",
        "iasi": "instruments.iasi:Iasi",
        "cris": "instruments.cris:Cris",
        "cris_nsr": "instruments.cris:NormalResolutionCris",
        "aeri": "instruments.aeri:Aeri",
        "ftir": "instruments.ftir:SolarFtir",
        "spirit3_2": "instruments.spirit:SpiritChannel2",
        "spirit3_5": "instruments.spirit:SpiritChannel5",
        "dgc": "instruments.dgc:DigitalCorrelation",
        "soi": "instruments.soi:Soi",
        "radiometer": "instruments.kinds.radiometer:Radiometer",
        "interferometer": "instruments.kinds.interferometer:Interferometer",
        "spectrometer": "instruments.kinds.slit_spectrometer:SlitSpectrometer",
    },
)
Kind = TypeVar("Kind", bound=BaseModel)


def available() -> list[str]:
    """The kinds that `load` knows: ours, those that you registered, and those of installed packages."""
    return KINDS.names()


def register_instrument(instrument: type[Kind]) -> type[Kind]:
    """Let `load`, run files and saved fast models name your own class by its ``kind``. It serves as a decorator.

    Args:
        instrument: A subclass of one of our instruments, whose ``kind`` has a default of its own.
    """
    if not _is_model(instrument):
        raise InputError("register a class, not one instrument: a subclass of instruments.Radiometer, for example")
    KINDS.add_model(instrument, "kind")
    return instrument


def instrument_class(kind: str) -> type[BaseModel]:
    found = KINDS.get(kind, " (or give a .toml file, or pass your own class to instruments.register_instrument)")
    if not _is_model(found):
        raise InputError(f"the instrument {kind!r} ({found!r}) must be a subclass of instruments.SpectralInstrument")
    return found


def _is_model(candidate: Any) -> bool:
    return isinstance(candidate, type) and issubclass(candidate, BaseModel)


def instrument_from(source: PathLike | Mapping[str, Any] | BaseModel, /, **overrides: Any) -> Any:
    """The work of `instruments.load`, for the modules that the instruments' own classes import."""
    if isinstance(source, Mapping):
        source = {**source, **{key: _merged(source.get(key), new) for key, new in overrides.items()}}
        overrides = {}
    try:
        instrument = _load(source, Path())
        return _changed(instrument, overrides, Path()) if overrides else _instance(instrument)
    except ValidationError as error:
        raise InputError(f"instrument: {explain(error)}") from None


def _instance(instrument: Any) -> Any:
    return instrument if isinstance(instrument, BaseModel) else instrument.model_validate({})


def _load(source: Any, folder: Path) -> Any:
    """An instrument, or its class if only its name is known."""
    if isinstance(source, BaseModel):
        return source
    if isinstance(source, Mapping):
        fields = dict(source)
        start = _load(fields.pop("file"), folder) if "file" in fields else _pop_kind(fields)
        return _changed(start, fields, folder)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"an instrument is a name, a TOML file or a table with its kind, not {type(source).__name__}")
    if isinstance(source, str) and Path(source).stem == source:
        return instrument_class(source.strip().casefold())
    path = folder / Path(source).expanduser()
    fields = read_toml(path)
    try:
        return _changed(_pop_kind(fields), fields, path.parent)
    except (InputError, ValidationError) as error:
        raise InputError(f"{path}: {explain(error) if isinstance(error, ValidationError) else error}") from None


def _pop_kind(fields: dict[str, Any]) -> type[BaseModel]:
    if "kind" not in fields:
        raise InputError(
            f"say first which instrument it is or starts from, with kind = one of {', '.join(available())}"
        )
    return instrument_class(str(fields.pop("kind")).strip().casefold())


def _changed(start: Any, changes: Mapping[str, Any], folder: Path) -> Any:
    """An instrument from another one, or from a class's defaults, with ``changes`` merged in."""
    is_class = isinstance(start, type)
    schema = start if is_class else type(start)
    old = _defaults_under(changes, schema) if is_class else dict(start)
    new = {name: _merged(old.get(name), value) for name, value in changes.items()}
    changed = schema.model_validate(old | new, context={"folder": folder})
    if not is_class and hasattr(start, "_parts"):
        changed._parts = start._parts
    return changed


def _defaults_under(changes: Mapping[str, Any], schema: type[BaseModel]) -> dict[str, Any]:
    """The defaults that ``changes`` are merged into."""
    if schema.model_fields.keys() - {"kind"} <= changes.keys():  # a dump, which must come back unchanged
        return {}
    return {
        name: field.get_default(call_default_factory=True)
        for name, field in schema.model_fields.items()
        if name in changes and not field.is_required()
    }


def _merged(old: Any, new: Any) -> Any:
    if not isinstance(new, Mapping) or not isinstance(old, BaseModel | Mapping):
        return new
    kept = dict(old)
    if new.get("kind", kept.get("kind")) != kept.get("kind"):
        return new
    if isinstance(old, Mapping):
        dropped = {key for key, value in new.items() if key in kept and (value is None or value is False)}
    else:
        dropped = _displaced(old, new)
    merged = kept | {key: _merged(kept.get(key), value) for key, value in new.items()}
    return {key: value for key, value in merged.items() if key not in dropped}


def _displaced(old: BaseModel, new: Mapping[str, Any]) -> set[str]:
    """The fields that ``new`` replaces by an alternative: a filter's curve, say, replaces its centre and width."""
    alternatives = getattr(old, "alternatives", ())
    unused = [names for names in alternatives if all(new.get(name) is None for name in names)]
    if len(unused) == len(alternatives):
        return set()
    return set().union(*unused).difference(*(names for names in alternatives if names not in unused))


def _validated(value: Any, info: ValidationInfo) -> Any:
    return _instance(_load(value, Path((info.context or {}).get("folder", ""))))


def _dumped(instrument: BaseModel, info: Any) -> Any:
    return instrument.model_dump(mode=info.mode)


InstrumentLike = Annotated[
    Any,
    PlainValidator(_validated),
    PlainSerializer(_dumped),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "object"}]}),
]
"""A field that takes an instrument, its kind, its TOML file, or a table with ``kind`` or ``file`` and changes."""
