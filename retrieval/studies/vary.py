"""What a study changes, and by how much."""

import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, ValidationInfo, WithJsonSchema, model_validator

from lblrt_base.errors import InputError
from lblrt_base.limits import Limit
from lblrt_base.model import Model, locate

CASES = Limit(100_000, "cases in one study", "use fewer values, or split the study")
Operation = Literal["set", "add", "multiply"]
_NEUTRAL = {"add": 0.0, "multiply": 1.0}
_DIGITS = 12  # so that a label such as 0.3 can be selected


class Span(Model):
    """Evenly spaced values; for Monte Carlo, a uniform distribution."""

    start: float
    """The first value."""
    stop: float
    """The last value."""
    count: int = Field(5, ge=2, le=CASES.most)
    """Monte Carlo does not use it."""
    log: bool = False
    """Even in the logarithm."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start == self.stop or (self.log and min(self.start, self.stop) <= 0):
            raise InputError("start and stop must differ, and with log both must be above zero")
        return self

    def at(self, shares: Any) -> Any:
        if self.log:
            return self.start * (self.stop / self.start) ** shares
        return self.start * (1 - shares) + self.stop * shares


class Normal(Model):
    """One standard deviation to either side; for Monte Carlo, a normal distribution."""

    sigma: PositiveFloat
    """The standard deviation."""
    mean: float | None = None
    """Left out: 0 to add, and 1 to multiply."""


def _values(value: Any) -> Any:
    if value is None or isinstance(value, Span | Normal):
        return value
    if isinstance(value, Mapping):
        return (Normal if value.keys() & {"sigma", "mean"} else Span).model_validate(value)
    value = np.asarray(value).tolist() if hasattr(value, "dtype") else value
    if isinstance(value, str | Model) or not isinstance(value, Iterable):
        value = [value]
    if not hasattr(value, "__len__"):
        raise InputError(f"give a list of values, not a {type(value).__name__}")
    CASES.check(len(value))
    if not len(value):
        raise InputError("the list is empty; give at least one value")
    return tuple(one.tolist() if isinstance(one, np.ndarray | np.generic) else one for one in value)


Values = Annotated[
    Any,
    BeforeValidator(_values),
    WithJsonSchema({"type": ["array", "object", "number", "string", "boolean"]}),
]


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_one_or_more, json_schema_input_type=str | list[str])]


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class Vary(Model):
    """One parameter of a study. Give one of ``set``, ``add`` and ``multiply``.

    Each takes a list of values, ``{start, stop, count, log}`` or ``{sigma, mean}``.
    """

    field: Names = Field(min_length=1)
    """A dotted name, such as "scene.atmosphere.gases.CO", or several that change together. * is every key."""
    set: Values = None
    """Values in place of the nominal one: anything that the field takes."""
    add: Values = None
    """Offsets, in the field's unit."""
    multiply: Values = None
    """Factors."""
    between_km: tuple[float, float] | None = None
    """For a profile of the atmosphere: change only the levels, or the layers' middles, within these heights."""
    known: bool = False
    """The retrieval is told of the change. Left out: it goes on with the nominal model, as in an error budget."""
    name: str = ""
    """In results and plots. Left out: the field."""

    def __init__(self, field: Any = None, **other: Any) -> None:
        super().__init__(**({} if field is None else {"field": field}), **other)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.set, self.add, self.multiply].count(None) != 2:
            raise InputError(f"{self.label}: give one of set, add and multiply")
        if isinstance(self.values, Normal) and self.values.mean is None and self.operation == "set":
            raise InputError(f"{self.label}: give a mean with sigma, or use add or multiply")
        if isinstance(self.values, tuple) and self.operation != "set":
            for value in self.values:
                if not is_number(value) or not abs(value) < 1e300:
                    raise InputError(f"{self.label}: {self.operation} takes finite numbers, not {value!r}; use set")
        if self.between_km and self.between_km[0] >= self.between_km[1]:
            raise InputError(f"{self.label}: between_km takes the lower height first")
        return self

    @property
    def label(self) -> str:
        """Its name in results: ``name``, or else its field."""
        return self.name or self.field[0]

    @property
    def operation(self) -> Operation:
        """One of "set", "add" and "multiply"."""
        if self.set is not None:
            return "set"
        return "add" if self.add is not None else "multiply"

    @property
    def values(self) -> tuple[Any, ...] | Span | Normal:
        """Those that were given to ``set``, ``add`` or ``multiply``."""
        return getattr(self, self.operation)

    def _mean(self, normal: Normal) -> float:
        return _NEUTRAL[self.operation] if normal.mean is None else normal.mean

    def steps(self) -> list[Any]:
        """The values of a sweep."""
        if isinstance(values := self.values, tuple):
            return list(values)
        if isinstance(values, Normal):
            numbers = self._mean(values) + np.array([-1, 1]) * values.sigma
        else:
            numbers = values.at(np.linspace(0, 1, values.count))
        return [float(f"{number:.{_DIGITS}g}") for number in numbers]

    def draws(self, count: int, generator: np.random.Generator) -> list[Any]:
        """The values of a Monte Carlo study.

        Args:
            count: How many to draw.
            generator: NumPy's random generator.
        """
        if isinstance(values := self.values, tuple):
            return [values[place] for place in generator.integers(len(values), size=count)]
        if isinstance(values, Normal):
            return generator.normal(self._mean(values), values.sigma, count).tolist()
        return values.at(generator.random(count)).tolist()

    def describe(self, value: Any) -> str:
        """One of its values in words: "+2", "×1.1" or "tropical".

        Args:
            value: One of `values`.
        """
        if self.operation != "set":
            return f"{value:+g}" if self.operation == "add" else f"×{value:g}"
        if is_number(value):
            return f"{value:g}" if isinstance(value, float) else str(value)
        sources = "+".join(getattr(value, "sources", ()))
        return str(getattr(value, "source", "") or getattr(value, "name", "") or sources or value)


def with_files_located(vary: Vary, info: ValidationInfo) -> Vary:
    """The files among a run file's values are found from its folder. Only lines come in folders."""
    found = os.path.exists if vary.field[0].startswith("physics.") else os.path.isfile  # they never raise

    def located(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: located(one) for key, one in value.items()}
        if isinstance(value, list | tuple):
            return [located(one) for one in value]
        if isinstance(value, str) and value and found(locate(value, info)):
            return str(locate(value, info))
        return value

    return vary.replace(set=located(vary.set)) if info.context and isinstance(vary.set, tuple) else vary
