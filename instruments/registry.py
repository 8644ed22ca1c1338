"""Instruments by name, from a file, or from a table of fields."""

import os
import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, PlainSerializer, PlainValidator, ValidationError, ValidationInfo, WithJsonSchema

from lblrt_base.errors import InputError, unknown_name
from lblrt_base.files import PathLike
from lblrt_base.model import explain
from lblrt_base.toml import read_toml

ENTRY_POINTS = "lblrt.instruments"
_BUILT_IN = {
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
}


def _installed() -> dict[str, str]:
    from importlib import metadata

    return {entry.name.casefold(): entry.value for entry in metadata.entry_points(group=ENTRY_POINTS)}


def available() -> list[str]:
    """The kinds that `load` knows: ours, and those of installed packages."""
    return list(_BUILT_IN | _installed())


def _class_of(kind: str) -> type[BaseModel]:
    target = _BUILT_IN.get(kind) or _installed().get(kind)
    if target is None:
        raise InputError(f"{unknown_name('instrument', kind, available())} (or give a .toml file)")
    try:
        found = pkgutil.resolve_name(target)
    except (ImportError, AttributeError) as error:
        raise InputError(f"the instrument {kind!r} ({target}) cannot be imported: {error}; reinstall it") from error
    if not (isinstance(found, type) and issubclass(found, BaseModel)):
        raise InputError(f"the instrument {kind!r} ({target}) must be a subclass of instruments.SpectralInstrument")
    return found


def load(source: PathLike | Mapping[str, Any] | BaseModel, /, **overrides: Any) -> Any:
    """An instrument: a preset, perhaps with changes, or your own.

    Args:
        source: A kind such as "mopitt" or "iasi" (see `available`), a TOML file, a dict with ``kind``, or another
            instrument.
        **overrides: Its fields. Tables are merged into the preset's, so only what differs need be given. None (false in
            TOML) removes an entry of a table.

    Example:
        >>> shifted = instruments.load("mopitt", filters={"thermal": {"shift": 0.5}})
    """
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
        return _class_of(source.strip().casefold())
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
    return _class_of(str(fields.pop("kind")).strip().casefold())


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
