"""The base of every input schema, and the field types that run files and Python share."""

import re
from collections.abc import Mapping
from inspect import Signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from lblrt_base.arguments import in_our_units
from lblrt_base.arrays import Array as Array
from lblrt_base.describing import description_of, help_of, repr_of, signature_of
from lblrt_base.errors import unknown_name
from lblrt_base.inputs import note_input

_MOST_FINDINGS = 5


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _Described(ModelMetaclass):
    # Makes help() show a model's fields and its own methods, and none of pydantic's.

    def __dir__(cls) -> list[str]:
        ours = [parent for parent in cls.__mro__ if parent not in BaseModel.__mro__]
        return sorted({name for parent in ours for name in vars(parent) if not name.startswith(("_", "model_"))})

    def _signature(cls: Any) -> Signature:
        return signature_of(cls)

    def _help(cls: Any) -> str:
        return help_of(cls, next(vars(parent)["__doc__"] for parent in cls.__mro__ if vars(parent).get("__doc__")))

    # Pydantic assigns its own signature when it first builds the model, and cloudpickle a docstring when it sends a
    # user's class to a worker.
    __signature__ = property(_signature, lambda cls, value: None)
    __doc__ = property(_help, lambda cls, value: None)  # type: ignore[assignment]


def _without_field_help(schema: dict[str, Any], model: type[BaseModel]) -> None:
    schema["description"] = re.split(r"\n\n(?:Args|Example):", schema.get("description", ""))[0]
    for name, field in schema.get("properties", {}).items():
        if description := description_of(model, name):
            field["description"] = description


class Model(BaseModel, metaclass=_Described):
    """Settings that are frozen, finite, and strict about their keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        hide_input_in_errors=True,
        use_attribute_docstrings=True,
        json_schema_extra=_without_field_help,
    )

    @model_validator(mode="before")
    @classmethod
    def _prepare_fields(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(unknown_name("key", str(key), cls.model_fields))
            return cls.model_convert_units(data)
        return data

    @classmethod
    def model_convert_units(cls, fields: Mapping[str, Any]) -> Mapping[str, Any]:
        """The fields, with arrays that have units converted, and with NaN for what is masked."""
        # A table is left to the model that it makes, which may know more of its units.
        return {name: value if _is_table(name, value) else in_our_units(value, name) for name, value in fields.items()}

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed.

        Args:
            **changes: The new value of each field.
        """
        return type(self).model_validate({name: getattr(self, name) for name in self.model_fields_set} | changes)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Give the fields that are newer than the pickle their defaults."""
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():
            if name not in self.__dict__ and not field.is_required():
                self.__dict__[name] = field.get_default(call_default_factory=True, validated_data=self.__dict__)

    def __repr__(self) -> str:
        return repr_of(self)

    __str__ = __repr__

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            _same(getattr(self, name), getattr(other, name)) for name in type(self).model_fields
        )


def _is_table(name: str, value: Any) -> bool:
    return isinstance(value, Mapping) and name != "gases"


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_same(first[key], second[key]) for key in first)
    return bool(first == second)


def frozen_vector(value: Any) -> Array:
    try:
        vector = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("expected a list of numbers") from None
    if vector.ndim != 1:
        raise ValueError(f"expected a flat list of numbers, not shape {vector.shape}")
    if not np.isfinite(vector).all():
        place = np.argmin(np.isfinite(vector)) + 1
        raise ValueError(f"value {place} is not a finite number; if it is missing or masked, fill it in")
    vector.flags.writeable = False
    return vector


Vector = Annotated[
    Array,
    PlainValidator(frozen_vector),
    PlainSerializer(np.ndarray.tolist, when_used="json"),
    WithJsonSchema({"type": "array", "items": {"type": "number"}}),
]
"""A read-only, finite, one-dimensional float64 array."""


def locate(path: str | Path, info: ValidationInfo) -> Path:
    """A path in a run file is relative to that file, whose folder comes as ``context={"folder": ...}``."""
    located = Path((info.context or {}).get("folder", "")) / Path(path).expanduser()
    note_input(located)
    return located


InputPath = Annotated[Path, AfterValidator(locate)]


def explain(error: ValidationError) -> str:
    """Pydantic's findings as "key.key: problem", without its type names and links."""
    findings = []
    for finding in error.errors(include_url=False):
        # A union adds the name of each member that it tried to the place.
        keys = [key for key in finding["loc"] if not (isinstance(key, str) and _is_type_name(key))]
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")
        problem = finding["msg"].removeprefix("Value error, ").replace("Input should", "should")
        problem = problem.replace("a valid tuple", "a list, in [brackets]")
        if finding["type"] == "missing":
            problem = "is missing"
        findings.append(f"{place}: {problem}" if place else problem)
    findings = list(dict.fromkeys(findings))
    if len(findings) > _MOST_FINDINGS:
        findings[_MOST_FINDINGS:] = [f"and {len(findings) - _MOST_FINDINGS} more"]
    return "\n  ".join(findings)


def _is_type_name(key: str) -> bool:
    return "[" in key or key.startswith("constrained-") or key in ("bool", "float", "int", "str")
