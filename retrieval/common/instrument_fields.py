"""The fields that hold a retriever's instrument, or a stand-in for it such as a fast model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, PlainSerializer, TypeAdapter, ValidationInfo, WrapSerializer, WrapValidator

from instruments.registry import InstrumentLike
from lblrt_base.errors import InputError
from lblrt_base.model import Array


class Rescaled(ABC):
    """A spectrometer whose signals are divided by a known spectrum."""

    instrument: Any

    @abstractmethod
    def unit_at(self, wavenumber: Any) -> Array:
        """The radiance that a signal of 1 stands for."""


def origin(instrument: Any) -> Any:
    """The instrument itself, or the one that a stand-in names as its ``instrument``."""
    return getattr(instrument, "instrument", instrument)


def _observer(value: Any, load: Any) -> Any:
    instrument = value if value is None or hasattr(value, "observe") else load(value)
    if instrument is not None and not hasattr(instrument, "observe"):
        raise InputError("this instrument has no spectral forward model; use its own method")
    return instrument


def _dumped(instrument: Any, info: Any) -> Any:
    if hasattr(instrument, "model_dump"):
        return instrument.model_dump(mode=info.mode)
    if instrument is None or info.mode == "python":
        return instrument
    return getattr(instrument, "source", None) or type(instrument).__name__


Observer = Annotated[InstrumentLike, WrapValidator(_observer), PlainSerializer(_dumped)]
"""A field for an instrument, or for anything with its ``observe``."""

AS_INSTRUMENT = WrapSerializer(lambda value, dump: dump(origin(value)))
"""Dumps a fast model as its instrument, for the retrievals that make their own tables from that."""


def instrument_field(kind: str, *suitable: type, schema: Any = None) -> WrapValidator:
    """Lets a field take all that `instruments.load` does, and a stand-in; a table without ``kind`` changes this one."""

    def load(value: Any, check: Any, info: ValidationInfo) -> Any:
        if isinstance(value, Mapping) and "file" not in value:
            value = {"kind": kind, **value}
        if not hasattr(value, "observe"):
            value = TypeAdapter(InstrumentLike).validate_python(value, context=info.context)
        instrument = origin(value)
        if isinstance(instrument, BaseModel) and not isinstance(instrument, suitable):
            given = getattr(instrument, "kind", type(instrument).__name__)
            raise InputError(f"this method cannot use the instrument {given!r}; give {kind!r}, or one like it")
        check(instrument)
        return value

    return WrapValidator(load, json_schema_input_type=str | (schema or suitable[0]))
