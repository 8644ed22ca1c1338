"""From a profile's columns to homogeneous layers."""

import numpy as np

from lblrt.layers import CM_PER_KM, Layers, number_density
from lblrt.profiles.amounts import Amounts, humidity_form
from lblrt.profiles.checks import check_state, refuse_gaps
from lblrt.profiles.columns import Column, Profile
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from lblrt_base.units import convertible


def to_stack(profile: Profile, gases: list[str] | None) -> Layers:
    needed = {"bottom": "km", "top": "km", "pressure": "hPa", "temperature": "K"}
    state = {name: profile.values(profile.require(name, unit), unit) for name, unit in needed.items()}
    for name, unit in {"bottom temperature": "K", "top temperature": "K", "air": "cm-2"}.items():
        if column := profile.find(name):
            state[name] = profile.values(column, unit)
    refuse_gaps(profile.where, state, "fill it in")
    pressure, temperature = state["pressure"], state["temperature"]
    check_state(pressure, temperature)
    air = state.get("air", number_density(pressure, temperature) * abs(state["top"] - state["bottom"]) * CM_PER_KM)
    amounts = Amounts(profile, pressure, temperature)
    found = profile.gases(None if gases is None else [*gases, "H2O"])
    columns = {}
    if "H2O" in found:
        columns["H2O"] = _gas_column("H2O", found.pop("H2O"), amounts, air, 0.0)
    elif form := humidity_form(profile):
        columns["H2O"] = amounts.of_humidity(form) * air
    water = columns.get("H2O", 0.0) / air
    columns |= {gas: _gas_column(gas, column, amounts, air, water) for gas, column in found.items()}
    refuse_gaps(profile.where, columns, "fill it in")
    order = slice(None, None, -1 if state["bottom"][0] > state["bottom"][-1] else 1)
    return Layers(
        bottom_km=state["bottom"][order],
        top_km=state["top"][order],
        pressure_hpa=pressure[order],
        temperature_k=temperature[order],
        bottom_temperature_k=state.get("bottom temperature", temperature)[order],
        top_temperature_k=state.get("top temperature", temperature)[order],
        air_column=air[order],
        columns={gas: values[order] for gas, values in columns.items()},
        source=profile.source,
    )


def _gas_column(gas: str, column: Column, amounts: Amounts, air: Array, water: Array | float) -> Array:
    if column.unit and not convertible(column.unit, "cm-2"):
        return amounts.of_gas(gas, column, water) * air
    values = amounts.profile.values(column, "cm-2")
    if column.unit is None and 0 < np.nan_to_num(values).max() <= 1e6:
        raise InputError(
            f"{gas} is at most {np.nanmax(values):g} without a unit, too little for molecules/cm²: is it a fraction "
            f'or in ppmv? Name the unit, as "{column.name} [ppmv]"'
        )
    return values
