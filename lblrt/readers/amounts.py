"""Gas amounts and humidity, in their usual forms, as mole fractions of moist air."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from lblrt.atmosphere.hydrostatics import DRY_AIR_G_MOL, WATER_G_MOL, moist_air_mass, molar_mass
from lblrt.atmosphere.layers import number_density
from lblrt.atmosphere.standard import standard_atmosphere
from lblrt.readers.profile import Profile
from lblrt.readers.quantities import quantity_of
from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.model import Array
from lblrt_base.sheets import Column
from lblrt_base.units import AVOGADRO, convertible
from spectroscopy import natural_abundance
from spectroscopy.molecules import is_counted_in_its_gas, whole_gas

# The most direct first. A sounding's mixing ratio has one digit left in cold air, where its dew point has three.
_HUMIDITY_FORMS = (
    *("specific humidity", "vapour pressure", "dew point", "mixing ratio", "frost point"),
    *("relative humidity", "ice humidity", "mixed humidity", "absolute humidity"),
)
_ALL_ICE_K, _ALL_WATER_K = 250.16, 273.16
_BY_VOLUME = re.compile(r"pp[mbt]v|mole?\b|vmr|ppv")
_RARE = 0.1  # natural abundance below which an amount shows whether it was divided by it


def saturation_over_water(temperature_k: Array) -> Array:
    """hPa. Murphy and Koop (2005), equation 10."""
    t, log_t = temperature_k, np.log(temperature_k)
    supercooled = np.tanh(0.0415 * (t - 218.8)) * (53.878 - 1331.22 / t - 9.44523 * log_t + 0.014025 * t)
    return np.exp(54.842763 - 6763.22 / t - 4.210 * log_t + 0.000367 * t + supercooled) / 100


def saturation_over_ice(temperature_k: Array) -> Array:
    """hPa. Murphy and Koop (2005), equation 7."""
    t = temperature_k
    return np.exp(9.550426 - 5723.265 / t + 3.53068 * np.log(t) - 0.00728332 * t) / 100


def saturation_over_both(temperature_k: Array) -> Array:
    """hPa. As in ECMWF's models: IFS Documentation, Part IV, "Physical processes"."""
    liquid = ((temperature_k - _ALL_ICE_K) / (_ALL_WATER_K - _ALL_ICE_K)).clip(0, 1) ** 2
    return liquid * saturation_over_water(temperature_k) + (1 - liquid) * saturation_over_ice(temperature_k)


def humidity_form(profile: Profile) -> str | None:
    """The best form of humidity that has values."""
    for form in _HUMIDITY_FORMS:
        if (column := profile.find(form)) and not np.isnan(column.read()).all():
            return form
    return None


def gases_to_read(wanted: Iterable[str] | None) -> list[str] | None:
    """With those that their amounts depend on: water, and the gas of an isotopologue."""
    return None if wanted is None else [*wanted, *map(whole_gas, wanted), "H2O"]


def true_amounts(amounts: dict[str, Array], source: str, filling: dict[str, Array] | None = None) -> dict[str, Array]:
    """SFIT4 and GGG divide an isotopologue by its natural abundance, so that HDO reads about as H2O does.

    ``filling`` has the gases that will be added where the file lacks them.
    """
    found, present = dict(amounts), (filling or {}) | amounts
    for name, values in amounts.items():
        if is_counted_in_its_gas(name, present) and (abundance := natural_abundance(name)) < _RARE:
            gas = whole_gas(name)
            if np.nansum(values) > abundance**0.5 * np.nansum(present[gas]):
                found[name] = values * abundance
                message = (
                    f"{source}: {name} is nearly as plentiful as {gas}, so it is taken as divided by its natural "
                    f"abundance, and is multiplied by {abundance:.6g}; for a gas so enriched, set {name} after reading"
                )
                warn(message, LblrtWarning)
    return found


@dataclass(frozen=True)
class Amounts:
    """Converts the columns of a profile whose pressure and temperature are known."""

    profile: Profile
    pressure_hpa: Array
    temperature_k: Array
    dry_air_g_mol: float = DRY_AIR_G_MOL

    def of_gas(self, gas: str, column: Column, water: Array | float = 0.0) -> Array:
        """``water`` is the mole fraction of H2O, for amounts that are given against dry air or by mass."""
        unit = self._kind(column)
        values = self.profile.values(column, unit)
        by_mass = unit in ("1", "kg/kg") and self._is_by_mass(column)
        if by_mass and "fraction" in column.words and "dry" not in column.words:
            return self._from_mass_fraction(gas, values, water)
        if by_mass:
            return _from_dry(gas, values * self.dry_air_g_mol / molar_mass(gas), water)
        if unit == "hPa":
            return values / self.pressure_hpa
        if unit == "g/m3":
            values = values * 1e-6 * AVOGADRO / molar_mass(gas)
        if unit != "1":
            return values / number_density(self.pressure_hpa, self.temperature_k)
        if column.unit is None:
            self._refuse_parts_per_million(gas, column, values)
        return _from_dry(gas, values, water) if "dry" in column.words else values

    def _is_by_mass(self, column: Column, otherwise: bool = False) -> bool:
        """The unit decides, if it tells; and else the name or description."""
        unit, words = (column.unit or "").casefold(), set(column.words)
        says_mass, says_volume = bool(words & {"mass", "mmr"}), bool(words & {"mole", "molar", "volume", "vmr"})
        if not (convertible(unit, "kg/kg") or _BY_VOLUME.search(unit)):
            is_parts_of_a_ratio = unit.startswith("pp") and quantity_of(column) == "mixing ratio"
            return says_mass or (otherwise and not says_volume and not is_parts_of_a_ratio)
        by_mass = convertible(unit, "kg/kg")
        if says_mass != says_volume and says_mass != by_mass:
            problem = (
                f"{column.label!r} is described as by {'mass' if says_mass else 'volume'}, but is in {column.unit}"
            )
            remedy = self.profile.remedy(units={column: "kg/kg" if says_mass else "mol/mol"})
            warn(f"{self.profile.source}: {problem}, and that unit is taken; name another as in {remedy}", LblrtWarning)
        return by_mass

    def _kind(self, column: Column) -> str:
        for unit in ("1", "kg/kg", "cm-3", "g/m3", "hPa"):
            if convertible(column.unit or "1", unit):
                return unit
        raise InputError(
            f"{self.profile.source}, {column.name}: {column.unit!r} is no unit of a gas on levels; "
            f"name one such as mol/mol, kg/kg or cm-3, as with {self.profile.remedy(units={column: 'ppmv'})}"
        )

    def _refuse_parts_per_million(self, gas: str, column: Column, values: Array) -> None:
        standard = standard_atmosphere().gases.get(whole_gas(gas), np.array([1e-9]))
        finite = values[np.isfinite(values)]
        typical = np.median(finite) if finite.size else 0
        if typical > max(1e-5, 1000 * np.median(standard)) and whole_gas(gas) not in ("H2O", "CO2", "H2", "He", "Ar"):
            raise InputError(
                f"{self.profile.source}: {gas} is about {typical:.3g} without a unit, too much for a mole fraction: "
                "is it in ppmv? Name the unit"
            )

    def of_humidity(self, form: str) -> Array:
        column = self.profile.require(form, "")
        if form in ("specific humidity", "mixing ratio") and not self._is_by_mass(column, otherwise=True):
            return self.of_gas("H2O", column)
        if form == "specific humidity":
            return self._from_mass_fraction("H2O", self._mass_ratio(column), 0.0)
        if form == "mixing ratio":
            return _from_dry("H2O", self._mass_ratio(column) * self.dry_air_g_mol / WATER_G_MOL, 0.0)
        if form == "absolute humidity":
            return self.of_gas("H2O", replace(column, unit=column.unit or "g/m3", about=""))
        if form == "vapour pressure":
            return self.profile.values(column, "hPa") / self.pressure_hpa
        saturation = saturation_over_ice if form in ("frost point", "ice humidity") else saturation_over_water
        if form == "mixed humidity":
            saturation = saturation_over_both
        if form in ("dew point", "frost point"):
            return saturation(self._condensation_point(column)) / self.pressure_hpa
        return self._relative(column) * saturation(self.temperature_k) / self.pressure_hpa

    def _from_mass_fraction(self, gas: str, share: Array, water: Array | float) -> Array:
        if gas == "H2O":
            return share / (share + (1 - share) * WATER_G_MOL / self.dry_air_g_mol)
        return share * moist_air_mass(water, self.dry_air_g_mol) / molar_mass(gas)

    def _mass_ratio(self, column: Column) -> Array:
        values = self.profile.values(column, "1" if convertible(column.unit or "1", "1") else "kg/kg")
        self.profile.refuse(values > 0.1, f"{column.name} is above 0.1 kg/kg: is it in g/kg? Name the unit")
        return values

    def _condensation_point(self, column: Column) -> Array:
        kelvin = self.profile.values(column, "K")
        self.profile.refuse(kelvin < 100, f"{column.name} is below 100 K: is it in °C? Name the unit")
        self.profile.refuse(kelvin > self.temperature_k + 10, f"{column.name} is far above the temperature; check both")
        return kelvin

    def _relative(self, column: Column) -> Array:
        percent = self.profile.values(column, "%")
        if column.unit is None and (percent > 0).any() and not (percent > 2).any():
            raise InputError(f"{column.name} has no unit and never passes 2: is it a fraction? Name the unit")
        self.profile.refuse(percent > 200, f"{column.name} is above 200%; check the value and its unit")
        return percent / 100


def _from_dry(gas: str, per_dry_air: Array, water: Array | float) -> Array:
    return per_dry_air / (1 + per_dry_air) if gas == "H2O" else per_dry_air * (1 - water)
