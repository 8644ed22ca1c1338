"""Homogeneous layers, and the gas cell, which is one of them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat, ValidationInfo, field_validator, model_validator

from lblrt.atmosphere.checks import (
    by_canonical_gas,
    check_fractions,
    check_sizes,
    check_state,
    isotopologue_amounts,
    kept_gases,
    noted,
    only_note,
    present_gas,
    scale_amounts,
)
from lblrt.atmosphere.hydrostatics import BULK_GASES, WeighedAir
from lblrt_base.arguments import in_our_units
from lblrt_base.errors import InputError
from lblrt_base.limits import LAYERS
from lblrt_base.model import Array, Model, Vector, frozen_vector
from spectroscopy import Air
from spectroscopy.constants import BOLTZMANN

CM_PER_KM = 1e5
_THINNEST_AIR_KM = 0.5  # a thinner stack is a train of cells
_STATE = {"bottom_km", "top_km", "pressure_hpa", "temperature_k", "air_column"}
_EDGE_TEMPERATURES = ("bottom_temperature_k", "top_temperature_k")


def number_density(pressure_hpa: ArrayLike, temperature_k: ArrayLike) -> Array:
    """Molecules/cm³ of an ideal gas."""
    return np.asarray(pressure_hpa) / (BOLTZMANN * np.asarray(temperature_k))


class Layers(WeighedAir):
    """Homogeneous layers, bottom first, each resting on the one before."""

    bottom_km: Vector
    """Height of each layer's lower edge."""
    top_km: Vector
    """Height of each layer's upper edge."""
    pressure_hpa: Vector
    """Mean pressure, which sets line widths and shifts."""
    temperature_k: Vector
    """Mean temperature."""
    bottom_temperature_k: Vector
    """Temperature at the lower edge."""
    top_temperature_k: Vector
    """Temperature at the upper edge."""
    air_column: Vector
    """Molecules/cm² of moist air."""
    columns: dict[str, Vector] = Field(default_factory=dict)
    """Molecules/cm² by gas."""
    source: str = ""
    """Where the layers came from and what was done to them."""

    @field_validator("columns")
    @classmethod
    def _name_gases(cls, columns: dict[str, Array], info: ValidationInfo) -> dict[str, Array]:
        bottom = info.data.get("bottom_km")
        return by_canonical_gas(columns, None if bottom is None else bottom.size)

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = self.bottom_km.size
        LAYERS.check(size)
        if not size:
            raise InputError("there are no layers; give at least one")
        check_sizes(size, **{name: value for name, value in self if isinstance(value, np.ndarray)})
        check_state(self.pressure_hpa, self.temperature_k, self.bottom_temperature_k, self.top_temperature_k)
        if self.air_column.min() <= 0:
            raise InputError(f"an air column of {self.air_column.min():g} molecules/cm² is not positive")
        self._check_order()
        self._check_units()
        check_fractions({gas: column / self.air_column for gas, column in self.columns.items()})
        return self

    @classmethod
    def model_convert_units(cls, fields: Mapping[str, Any]) -> Mapping[str, Any]:
        if isinstance(columns := fields.get("columns"), Mapping):
            amounts = {gas: in_our_units(values, f"the column of {gas}", "cm-2") for gas, values in columns.items()}
            fields = {**fields, "columns": amounts}
        return super().model_convert_units(fields)

    def _check_order(self) -> None:
        bottom, top = self.bottom_km, self.top_km
        if (wrong := top <= bottom).any():
            layer = wrong.argmax()
            raise InputError(f"a layer goes from {bottom[layer]:g} to {top[layer]:g} km; its top must be the higher")
        if (wrong := abs(bottom[1:] - top[:-1]) > 1e-3 * (top - bottom)[1:]).any():
            layer = wrong.argmax()
            raise InputError(
                f"a layer ends at {top[layer]:g} km and the next starts at {bottom[layer + 1]:g} km; "
                "list them bottom first, without gaps"
            )

    def _check_units(self) -> None:
        """In a stack whose pressure falls, the gas law shows a wrong unit as the same factor in every layer."""
        if self.top_km[-1] > 2000:
            raise InputError(f"a height of {self.top_km[-1]:g} km: is it in metres? Give km, or name the unit")
        if self.pressure_hpa[0] <= 20_000 or self.pressure_hpa[-1] >= self.pressure_hpa[0]:
            return
        if (abs(self._ideal_air_column() / self.air_column - 100) < 30).all():
            raise InputError(
                f"{self.pressure_hpa[0]:g} hPa is 100 times what the air column implies: is it in Pa? "
                "Give hPa, or name the unit"
            )

    def _ideal_air_column(self) -> Array:
        return number_density(self.pressure_hpa, self.temperature_k) * (self.top_km - self.bottom_km) * CM_PER_KM

    def _fractions(self) -> dict[str, Array]:
        return {gas: self.columns[gas] / self.air_column for gas in BULK_GASES if gas in self.columns}

    def _highest_km(self) -> float:
        return float(self.top_km[-1])

    def _is_air_under_gravity(self) -> bool:
        falls = np.diff(self.pressure_hpa) < 0
        return bool(falls.size and falls.all() and self.top_km[-1] - self.bottom_km[0] >= _THINNEST_AIR_KM)

    def _is_a_cell(self) -> bool:
        """Whether the layers are set by their lengths, and hold what the gas law gives."""
        if self._is_air_under_gravity():
            return False
        return bool(np.allclose(self._ideal_air_column(), self.air_column, rtol=1e-3, atol=0))

    def _is_isothermal(self) -> bool:
        """Within each layer."""
        return bool(np.allclose([self.bottom_temperature_k, self.top_temperature_k], self.temperature_k, rtol=1e-9))

    @property
    def air(self) -> Air:
        """The layers as absorbers see them."""
        return Air(
            pressure_hpa=self.pressure_hpa,
            temperature_k=self.temperature_k,
            air_column=self.air_column,
            fractions={gas: column / self.air_column for gas, column in self.columns.items()},
        )

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed. What follows from them changes too, unless you give it.

        A layer's edges warm with its ``temperature_k``, and its gases keep their shares of its ``air_column``. A gas
        cell holds what the gas law gives for its new state; the layers of an atmosphere keep their air.

        Args:
            **changes: The new value of each field.
        """
        changes = {name: in_our_units(value, name) if name in _STATE else value for name, value in changes.items()}
        return super().replace(**self._following(changes) | changes)

    def _following(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The fields that these changes would leave stale."""
        try:
            new = {name: frozen_vector(changes[name]) for name in changes.keys() & _STATE}
        except ValueError:  # validation says what is wrong, and where
            return {}
        if not new or any(values.shape != self.air_column.shape for values in new.values()):
            return {}
        state = {name: getattr(self, name) for name in _STATE} | new
        check_state(state["pressure_hpa"], state["temperature_k"])
        warming = state["temperature_k"] - self.temperature_k
        following: dict[str, Any] = {name: getattr(self, name) + warming for name in _EDGE_TEMPERATURES}
        if "air_column" not in new and self._is_a_cell():
            density = number_density(state["pressure_hpa"], state["temperature_k"])
            ideal = density * (state["top_km"] - state["bottom_km"]) * CM_PER_KM
            state["air_column"] = following["air_column"] = self.air_column * (ideal / self._ideal_air_column())
            following["source"] = _renamed_cell(self.source, state)
        growth = state["air_column"] / self.air_column
        return following | {"columns": {gas: column * growth for gas, column in self.columns.items()}}

    def with_isotopologue(self, name: str, ratio: ArrayLike = 1.0) -> Self:
        """Give an isotopologue amounts of its own.

        Args:
            name: Such as "HDO" or "CO2_iso2".
            ratio: Its share of its gas over the natural share. One for all layers, or one for each.
        """
        added, step = isotopologue_amounts(name, self.columns, ratio)
        return self.replace(columns=self.columns | added, source=noted(self.source, step))

    def scaled(self, gas: str, factor: ArrayLike) -> Self:
        """Multiply a gas by one factor, or by one for each layer.

        Args:
            gas: Its name, such as "CO".
            factor: 1 leaves it as it is.
        """
        gas = present_gas(gas, self.columns)
        amounts, step = scale_amounts(gas, self.columns[gas], factor)
        return self.replace(columns=self.columns | {gas: amounts}, source=noted(self.source, step))

    def only(self, *gases: str | Iterable[str]) -> Self:
        """Keep these gases and drop the rest.

        Args:
            *gases: Their names, such as "H2O".
        """
        kept = kept_gases(gases, self.columns)
        columns = {gas: self.columns[gas] for gas in kept}
        return self.replace(columns=columns, source=noted(self.source, only_note(kept)), **self._weight_fields())


class OpenLayers(Layers):
    """Layers that keep their length, pressure and mole fractions as they warm, so that their amounts fall.

    Their temperature Jacobian includes that. A retrieval sees a gas cell in this way.
    """


def is_a_cell(air: object) -> bool:
    """Whether it is a gas cell or a train of them, and no atmosphere."""
    return isinstance(air, Layers) and air._is_a_cell()


class GasCell(Model):
    """A homogeneous path: a cell, or a laboratory or horizontal path."""

    length_cm: PositiveFloat
    """Length of the path."""
    pressure_hpa: PositiveFloat
    """Total pressure."""
    temperature_k: float
    """Temperature of the gas."""
    gases: dict[str, float]
    """Mole fractions by gas; the rest is air."""

    def layers(self) -> Layers:
        check_state(np.array([self.pressure_hpa]), np.array([self.temperature_k]))
        air_column = number_density(self.pressure_hpa, self.temperature_k) * self.length_cm
        return Layers(
            bottom_km=0,
            top_km=self.length_cm / CM_PER_KM,
            pressure_hpa=self.pressure_hpa,
            temperature_k=self.temperature_k,
            bottom_temperature_k=self.temperature_k,
            top_temperature_k=self.temperature_k,
            air_column=air_column,
            columns={gas: fraction * air_column for gas, fraction in self.gases.items()},
            source=_cell_source(self.length_cm, self.pressure_hpa, self.temperature_k),
        )


def _cell_source(length_cm: float, pressure_hpa: float, temperature_k: float) -> str:
    return f"gas cell of {length_cm:g} cm at {pressure_hpa:g} hPa and {temperature_k:g} K"


def _renamed_cell(source: str, state: Mapping[str, Array]) -> str:
    """The provenance of a gas cell, with its new state in place of the old."""
    length_cm = (state["top_km"][0] - state["bottom_km"][0]) * CM_PER_KM
    name = _cell_source(length_cm, state["pressure_hpa"][0], state["temperature_k"][0])
    return re.sub(r"^gas cell of [^;]*", name, source)


def gas_cell(*, length_cm: float, pressure_hpa: float, temperature_k: float, gases: Mapping[str, float]) -> Layers:
    """One homogeneous path: a laboratory cell, or a horizontal path through the air.

    It serves wherever an atmosphere does. Unless its `Surface` is given a temperature or an emissivity, it has nothing
    behind it, so its radiance is its own emission.

    Args:
        length_cm: Length of the path, in cm.
        pressure_hpa: Total pressure, in hPa.
        temperature_k: Temperature of the gas, in K.
        gases: The mole fraction of each gas, which is 1 for a pure gas. The rest is air.

    Example:
        >>> cell = lblrt.gas_cell(length_cm=10, pressure_hpa=1013.25, temperature_k=296, gases={"CO": 0.02})
        >>> transmittance = lblrt.simulate(cell, lblrt.Grid(2050, 2230))["transmittance"]
    """
    return GasCell(length_cm=length_cm, pressure_hpa=pressure_hpa, temperature_k=temperature_k, gases=gases).layers()
