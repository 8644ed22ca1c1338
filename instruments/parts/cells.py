"""Gas cells, and the modulators that switch one between a thin and a thick state."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from lblrt import Layers, gas_cell
from lblrt_base.errors import InputError
from lblrt_base.model import Model
from spectroscopy import canonical_gas


class _Filling(Model):
    gas: Annotated[str, AfterValidator(canonical_gas)]
    """What absorbs."""
    fraction: float = Field(1.0, gt=0, le=1)
    """Its mole fraction; the rest is air."""
    temperature_k: PositiveFloat = 296.0
    """Of the gas."""


class Cell(_Filling):
    """A cell of gas with perfect windows."""

    pressure_hpa: PositiveFloat
    """The total pressure; for a sealed cell, at ``sealed_at_k``."""
    length_cm: PositiveFloat
    """Of the path through the gas."""
    sealed_at_k: PositiveFloat | None = None
    """The temperature of filling. A sealed cell keeps its amount of gas, so its pressure follows its temperature."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.layers()
        return self

    def layers(self) -> Layers:
        """The cell as a path for the engine."""
        warming = self.temperature_k / (self.sealed_at_k or self.temperature_k)
        return gas_cell(
            length_cm=self.length_cm,
            pressure_hpa=self.pressure_hpa * warming,
            temperature_k=self.temperature_k,
            gases={self.gas: self.fraction},
        )


class Modulator(_Filling):
    """A cell with two states. Give two lengths (length modulation) or two pressures (pressure modulation)."""

    pressure_hpa: PositiveFloat | tuple[NonNegativeFloat, PositiveFloat]
    """One pressure, or the low and the high one."""
    length_cm: PositiveFloat | tuple[NonNegativeFloat, PositiveFloat]
    """One length, or the short and the long one."""
    sealed_at_k: PositiveFloat | None = None
    """As for a Cell."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        pairs = [value for value in (self.pressure_hpa, self.length_cm) if isinstance(value, tuple)]
        if len(pairs) != 1 or pairs[0][0] >= pairs[0][1]:
            raise InputError("give two ascending values for either pressure_hpa or length_cm, and one for the other")
        self.state("thick")
        return self

    def state(self, which: Literal["thin", "thick"]) -> Cell | None:
        """The cell in one of its two states, or None if its path is then empty.

        Args:
            which: "thin" or "thick".
        """
        place = 1 if which == "thick" else 0
        fields = {name: value[place] if isinstance(value, tuple) else value for name, value in self}
        return Cell(**fields) if fields["pressure_hpa"] and fields["length_cm"] else None
