"""An atmosphere given on levels."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, ValidationInfo, field_validator, model_validator

from lblrt.atmosphere import afgl, hydrostatics
from lblrt.atmosphere.checks import (
    by_canonical_gas,
    check_fractions,
    check_sizes,
    check_state,
    isotopologue_amounts,
    kept_gases,
    looks_like_pascals,
    noted,
    only_note,
    present_gas,
    scale_amounts,
)
from lblrt.atmosphere.given_gases import as_mole_fractions
from lblrt_base.arguments import converts_units
from lblrt_base.errors import InputError
from lblrt_base.limits import LAYERS
from lblrt_base.model import Array, Vector
from spectroscopy import canonical_gas
from spectroscopy.molecules import is_counted_in_its_gas, whole_gas

_LEAST_FALL = 0.99  # of the pressure from bottom to top, in air that is no horizontal path


class Atmosphere(hydrostatics.WeighedAir):
    """Levels, bottom first. Between them temperature is linear in height, pressure and fractions log-linear.

    Example:
        >>> air = lblrt.Atmosphere(
        ...     altitude_km=[0, 10], pressure_hpa=[1013, 265], temperature_k=[288, 223], gases={"CO": [1.5e-7, 1e-7]}
        ... )
        >>> whole = air.extended("us_standard")
    """

    altitude_km: Vector
    """Geometric height above sea level, increasing."""
    pressure_hpa: Vector
    """Total pressure at each level."""
    temperature_k: Vector
    """Temperature at each level."""
    gases: dict[str, Vector] = Field(default_factory=dict)
    """Mole fractions of moist air by gas: a value for each level, or one for all."""
    source: str = ""
    """Where the profile came from and what was done to it."""

    @classmethod
    def model_convert_units(cls, fields: Mapping[str, Any]) -> Mapping[str, Any]:
        if isinstance(gases := fields.get("gases"), Mapping):
            fields = {**fields, "gases": as_mole_fractions(gases, fields.get("molar_mass_g_mol"))}
        return super().model_convert_units(fields)

    @field_validator("gases")
    @classmethod
    def _name_gases(cls, gases: dict[str, Array], info: ValidationInfo) -> dict[str, Array]:
        altitude = info.data.get("altitude_km")
        return by_canonical_gas(gases, None if altitude is None else altitude.size)

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = self.altitude_km.size
        LAYERS.check(size)
        if size < 2:
            raise InputError("an atmosphere needs at least two levels; for one homogeneous path use gas_cell")
        check_sizes(size, pressure_hpa=self.pressure_hpa, temperature_k=self.temperature_k)
        check_state(self.pressure_hpa, self.temperature_k)
        self._check_order()
        self._check_units()
        check_fractions(self.gases)
        self._check_trace_gases()
        return self

    def _check_order(self) -> None:
        altitude, pressure = self.altitude_km, self.pressure_hpa
        if (wrong := altitude[1:] <= altitude[:-1]).any():
            level = wrong.argmax()
            raise InputError(
                f"altitude goes from {altitude[level]:g} to {altitude[level + 1]:g} km; "
                "list each level once, bottom first"
            )
        if (wrong := pressure[1:] > pressure[:-1]).any():
            level = wrong.argmax()
            raise InputError(
                f"pressure rises from {pressure[level]:g} to {pressure[level + 1]:g} hPa above {altitude[level]:g} km; "
                "it must fall with height"
            )

    def _check_units(self) -> None:
        bottom, top = self.altitude_km[0], self.altitude_km[-1]
        scale_heights = math.log(self.pressure_hpa[0]) - math.log(self.pressure_hpa[-1])
        if top > 2000 or bottom < -100 or (top > 100 and top - bottom > 1000 * scale_heights):
            raise InputError(f"altitudes from {bottom:g} to {top:g} km: are they in metres? Give km, or name the unit")
        if looks_like_pascals(self.pressure_hpa[0], bottom, self.temperature_k[0]):
            raise InputError(
                f"a pressure of {self.pressure_hpa[0]:g} hPa at {bottom:g} km: is it in Pa? Give hPa, or name the unit "
                "(for compressed gas use gas_cell or Layers)"
            )

    def _check_trace_gases(self) -> None:
        """Per cent of a trace gas through most of a deep, Earth-like atmosphere is ppmv below 1."""
        if not 300 < self.pressure_hpa[0] < 1200 or self.pressure_hpa[-1] > self.pressure_hpa[0] / 2:
            return
        middle = self.altitude_km.size // 2
        for gas, values in self.gases.items():
            if values[0] > 0.01 and values[middle] > 0.01 and whole_gas(gas) not in ("H2O", *hydrostatics.BULK_GASES):
                raise InputError(
                    f"{gas} makes up {values[0]:.0%} of the air: is {values[0]:g} in ppmv? Give a fraction "
                    "(1 ppmv is 1e-6), or name the unit (for so rich a mixture use gas_cell or Layers)"
                )

    def _fractions(self) -> dict[str, Array]:
        return self.gases

    def _highest_km(self) -> float:
        return float(self.altitude_km[-1])

    def _is_air_under_gravity(self) -> bool:
        return bool(self.pressure_hpa[-1] < _LEAST_FALL * self.pressure_hpa[0])

    def hydrostatic(self) -> Self:
        """The same levels at the heights that their pressures and temperatures imply, from the same ground."""
        mass = hydrostatics.moist_air_mass(self.gases.get("H2O", 0.0), self._dry_air_g_mol())
        thickness = hydrostatics.thickness_km(self.pressure_hpa, self.temperature_k, mass, self._gravity())
        altitude = hydrostatics.altitudes_km(self.altitude_km[0], thickness)
        return self.replace(altitude_km=altitude, source=noted(self.source, "hydrostatic heights"))

    def with_gas(self, gas: str, fraction: ArrayLike) -> Self:
        """Set or add a gas: one mole fraction for all levels, or one for each.

        Args:
            gas: Its name, such as "CO2".
            fraction: Of moist air, in mol/mol: 420 ppmv is 420e-6. An xarray may name other units, also by mass.
        """
        gas = canonical_gas(gas)
        step = f"{gas} set to {fraction}" if np.isscalar(fraction) else f"{gas} replaced"  # type: ignore[str-bytes-safe]
        return self.replace(gases=self.gases | {gas: fraction}, source=noted(self.source, step))

    def with_isotopologue(self, name: str, ratio: ArrayLike = 1.0) -> Self:
        """Give an isotopologue a profile of its own.

        Args:
            name: Such as "HDO" or "CO2_iso2".
            ratio: Its share of its gas over the natural share: 1 + δ / 1000 for a δ in per mil. One for all levels, or
                one for each.
        """
        added, step = isotopologue_amounts(name, self.gases, ratio)
        return self.replace(gases=self.gases | added, source=noted(self.source, step))

    def scaled(self, gas: str, factor: ArrayLike) -> Self:
        """Multiply a gas by one factor, or by one for each level.

        Args:
            gas: Its name, such as "CO".
            factor: 1 leaves it as it is.
        """
        gas = present_gas(gas, self.gases)
        amounts, step = scale_amounts(gas, self.gases[gas], factor)
        return self.replace(gases=self.gases | {gas: amounts}, source=noted(self.source, step))

    def only(self, *gases: str | Iterable[str]) -> Self:
        """Keep these gases and drop the rest.

        Args:
            *gases: Their names, such as "H2O".
        """
        kept = kept_gases(gases, self.gases)
        fractions = {gas: self.gases[gas] for gas in kept}
        return self.replace(gases=fractions, source=noted(self.source, only_note(kept)), **self._weight_fields())

    @converts_units
    def at(self, altitude_km: ArrayLike) -> Self:
        """The same air on other levels, which must lie within these.

        Args:
            altitude_km: The heights of the new levels in km, ascending.
        """
        altitude = np.array(altitude_km, dtype=float, ndmin=1)
        bottom, top = self.altitude_km[0], self.altitude_km[-1]
        if (outside := ~((altitude >= bottom - 1e-9) & (altitude <= top + 1e-9))).any():
            raise InputError(
                f"{altitude[outside][0]:g} km is outside the atmosphere ({bottom:g} to {top:g} km); "
                "choose levels within it, or add upper levels with .extended(name)"
            )
        return self.replace(
            altitude_km=altitude,
            pressure_hpa=log_linear(altitude, self.altitude_km, self.pressure_hpa),
            temperature_k=np.interp(altitude, self.altitude_km, self.temperature_k),
            gases={gas: log_linear(altitude, self.altitude_km, values) for gas, values in self.gases.items()},
            source=noted(self.source, f"put on {altitude.size} levels from {altitude.min(initial=top):g} km"),
        )

    @converts_units
    def altitude_at(self, pressure_hpa: float) -> float:
        """The height in km of a pressure within the atmosphere.

        Args:
            pressure_hpa: In hPa.
        """
        bottom, top = self.pressure_hpa[0], self.pressure_hpa[-1]
        if not top * (1 - 1e-9) <= pressure_hpa <= bottom * (1 + 1e-9):
            raise InputError(f"{pressure_hpa:g} hPa is outside the atmosphere; choose from {bottom:g} to {top:g} hPa")
        return float(np.interp(-math.log(pressure_hpa), -np.log(self.pressure_hpa), self.altitude_km))

    @converts_units
    def above(self, *, pressure_hpa: float | None = None, altitude_km: float | None = None) -> Self:
        """The air over high ground or a cloud top, with a new lowest level there.

        Args:
            pressure_hpa: Pressure at the new ground, in hPa.
            altitude_km: Its height in km, instead.
        """
        if pressure_hpa is not None and altitude_km is None:
            altitude_km = self.altitude_at(pressure_hpa)
        elif pressure_hpa is not None or altitude_km is None:
            raise InputError("give either pressure_hpa or altitude_km")
        higher = self.altitude_km[self.altitude_km > altitude_km + 1e-6]
        if not higher.size:
            raise InputError(f"there is no air above {altitude_km:g} km; the top is at {self.altitude_km[-1]:g} km")
        return self.at(np.append(altitude_km, higher))

    def filled(self, name: str, gases: Iterable[str] | None = None) -> Self:
        """Add the gases of a standard atmosphere that this one lacks (or those listed), matched by pressure.

        Args:
            name: The standard atmosphere, such as "tropical".
            gases: Add only these. Left out: all that are missing.
        """
        standard = _standard(name)
        wanted = standard.gases if gases is None else [canonical_gas(gas) for gas in gases]
        lacking = [present_gas(gas, standard.gases) for gas in wanted if gas not in self.gases]
        if not lacking:
            return self
        height, standard_height = -np.log(self.pressure_hpa), -np.log(standard.pressure_hpa)
        added = {gas: log_linear(height, standard_height, standard.gases[gas]) for gas in lacking}
        return self.replace(gases=self.gases | added, source=noted(self.source, f"{' '.join(added)} from {name}"))

    def extended(self, name: str) -> Self:
        """Add a standard atmosphere's levels above the top. A gas that it lacks keeps its top fraction.

        An isotopologue keeps its top share of its gas.

        Args:
            name: The standard atmosphere, such as "tropical".
        """
        standard, top_hpa = _standard(name), self.pressure_hpa[-1]
        upper = standard.pressure_hpa < 0.99 * top_hpa
        if not upper.any():
            return self
        # Joined at equal pressure, so that the added air has the right mass. Under the standard's own ground
        # the join is a scale height of 8 km away.
        ground_hpa = standard.pressure_hpa[0]
        join_km = standard.altitude_at(top_hpa) if top_hpa <= ground_hpa else 8 * math.log(ground_hpa / top_hpa)
        held = {gas: np.full(upper.size, values[-1]) for gas, values in self.gases.items() if gas not in standard.gases}
        upper_gases = standard.gases | held
        for gas in held:
            if is_counted_in_its_gas(gas, self.gases) and (whole := self.gases[whole_gas(gas)][-1]):
                upper_gases[gas] = held[gas] / whole * upper_gases[whole_gas(gas)]
        step = f"extended above {self.altitude_km[-1]:g} km with {name}"
        return self.replace(
            altitude_km=np.append(self.altitude_km, standard.altitude_km[upper] + self.altitude_km[-1] - join_km),
            pressure_hpa=np.append(self.pressure_hpa, standard.pressure_hpa[upper]),
            temperature_k=np.append(self.temperature_k, standard.temperature_k[upper]),
            gases={gas: np.append(values, upper_gases[gas][upper]) for gas, values in self.gases.items()},
            source=noted(self.source, f"{step} ({' '.join(held)} held constant)" if held else step),
        )


def log_linear(height: Array, known_height: Array, values: Array) -> Array:
    """Interpolate in the logarithm, linearly beside a zero, and hold the end values outside."""
    below = np.clip(np.searchsorted(known_height, height, side="right") - 1, 0, known_height.size - 2)
    weight = np.clip((height - known_height[below]) / (known_height[below + 1] - known_height[below]), 0, 1)
    lower, upper = values[below], values[below + 1]
    curved = (lower > 0) & (upper > 0) & (lower != upper)
    return np.where(curved, lower ** (1 - weight) * upper**weight, lower + weight * (upper - lower))


def _standard(name: str) -> Atmosphere:
    return Atmosphere(**afgl.atmosphere_fields(name))
