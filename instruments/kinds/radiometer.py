"""A radiometer made of named filters, cells and modulators."""

from typing import ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from instruments.kinds.correlation import Beam, Channel, CorrelationRadiometer
from instruments.parts.cells import Cell, Modulator
from instruments.parts.filters import Filter
from instruments.parts.noise import Noise, NoiseLike
from lblrt import Spectrum
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.model import Model

CLEAR = "clear"
_MOST_SIGNALS = 1000
_STATE_WEIGHTS = {"average": (0.5, 0.5), "difference": (1.0, -1.0)}


class Signal(Model):
    """One output: the light through a filter alone, through a modulator, or through a weighted sum of cells."""

    alternatives: ClassVar = (("modulator", "output"), ("cells",))

    filter: str | None = None
    """The name of its filter; it may be left out if there is only one."""
    modulator: str | None = None
    """The name of a modulator."""
    output: Literal["average", "difference"] | None = None
    """Of the modulator's states: their mean, or the thin one minus the thick one."""
    cells: dict[str, float] | None = Field(None, min_length=1)
    """Instead of a modulator: names of cells, or "clear", with the weight of each."""
    balance_k: tuple[PositiveFloat, PositiveFloat] | None = None
    """Give the first cell or state the gain that makes the signal equal for black bodies of these temperatures."""
    noise: NoiseLike = Noise()
    """In W m⁻² sr⁻¹."""
    solar: bool = False
    """It measures sunlight, and so is left out at night."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.modulator is None) != (self.output is None) or (self.modulator and self.cells):
            raise InputError(
                'give either a modulator with its output ("average" or "difference"), or cells, or neither'
            )
        if isinstance(self.noise.floor, Spectrum):
            raise InputError("a radiometer's noise is one number, in W m-2 sr-1, not a table")
        return self


class AssembledRadiometer(CorrelationRadiometer):
    """The fields that `Radiometer` shares with its presets."""

    filters: dict[str, Filter]
    """By name."""
    cells: dict[str, Cell] = Field(default_factory=dict)
    """By name."""
    modulators: dict[str, Modulator] = Field(default_factory=dict)
    """By name."""
    signals: dict[str, Signal] = Field(default_factory=dict, max_length=_MOST_SIGNALS)
    """By the channel's label. Left out: one for each filter, with no gas cell."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if CLEAR in self.cells:
            raise InputError(f'"{CLEAR}" stands for the path without gas; give that cell another name')
        if not self.filters or (not self.signals and (self.cells or self.modulators)):
            raise InputError("give at least one filter, and signals that say how any cells and modulators are used")
        self._layout()
        self._check_added_filters()
        return self

    def _check_added_filters(self) -> None:
        """A change to a preset's filter under a misspelt name would otherwise add one, and change nothing."""
        field = type(self).model_fields["filters"]
        used = {signal.filter for signal in self.signals.values()}
        unused = self.filters.keys() - used
        if field.is_required() or not self.signals or None in used or not unused:
            return
        preset = field.get_default(call_default_factory=True)
        if added := sorted(unused - preset.keys()):
            raise InputError(f"no signal uses it: {unknown_name('filter', added[0], preset)}")

    def layout(self) -> dict[str, Channel]:
        signals = self.signals or {name: Signal(filter=name) for name in self.filters}
        states = {name: [one.state("thin"), one.state("thick")] for name, one in self.modulators.items()}
        return {label: self._channel(label, signal, states) for label, signal in signals.items()}

    def _channel(self, label: str, signal: Signal, states: dict[str, list[Cell | None]]) -> Channel:
        def known(kind: str, name: str, valid: list[str]) -> str:
            if name not in valid:
                raise InputError(f"signals.{label}: {unknown_name(kind, name, valid)}")
            return name

        only = next(iter(self.filters)) if len(self.filters) == 1 else ""
        passband = self.filters[known("filter", signal.filter or only, list(self.filters))]
        if signal.modulator and signal.output:
            weights = list(_STATE_WEIGHTS[signal.output])
            cells = states[known("modulator", signal.modulator, list(states))]
        else:
            weighted = signal.cells or {CLEAR: 1.0}
            weights = list(weighted.values())
            cells = [self.cells.get(known("cell", name, [*self.cells, CLEAR])) for name in weighted]
        beams = tuple(Beam(weight, (cell,) if cell else ()) for weight, cell in zip(weights, cells, strict=True))
        return Channel(passband, beams, signal.noise, signal.solar, signal.balance_k)


class Radiometer(AssembledRadiometer):
    """Your own filter or gas-correlation radiometer.

    Example:
        >>> radiometer = instruments.Radiometer(
        ...     filters={"main": {"centre": 2166, "width": 52}},
        ...     cells={"sealed": {"gas": "CO", "pressure_hpa": 300, "length_cm": 1}},
        ...     signals={"broad": {}, "difference": {"cells": {"clear": 1, "sealed": -1}}},
        ... )
    """

    kind: Literal["radiometer"] = "radiometer"
