"""From a profile's columns to homogeneous layers."""

import re

import numpy as np

from lblrt.atmosphere.checks import check_state, looks_like_pascals, refuse_gaps
from lblrt.atmosphere.layers import CM_PER_KM, Layers, number_density
from lblrt.readers.amounts import Amounts, gases_to_read, humidity_form, true_amounts
from lblrt.readers.profile import Profile
from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.limits import LAYERS
from lblrt_base.model import Array
from lblrt_base.sheets import Column
from lblrt_base.units import convertible

_SCALE_HEIGHTS_KM = (4.0, 12.0)  # of Earth's air
_TEMPERATURE_LIKE = re.compile(r"t[\W_\d]|.*temp", re.IGNORECASE)


def build_layers(profile: Profile, gases: list[str] | None) -> Layers:
    needed = {"bottom": "km", "top": "km", "pressure": "hPa", "temperature": "K"}
    state = {name: profile.values(profile.require(name, unit), unit) for name, unit in needed.items()}
    for name, unit in {"bottom temperature": "K", "top temperature": "K", "air": "cm-2"}.items():
        if column := profile.find(name):
            state[name] = profile.values(column, unit)
    refuse_gaps(profile.where, state, "fill it in")
    pressure, temperature = state["pressure"], state["temperature"]
    check_state(pressure, temperature)
    thickness_km = abs(state["top"] - state["bottom"])
    air = state.get("air", number_density(pressure, temperature) * thickness_km * CM_PER_KM)
    _check_unnamed_units(profile, state)
    _check_edge_temperatures(profile, state)
    amounts = Amounts(profile, pressure, temperature)
    LAYERS.check(pressure.size, profile.source)
    profile.report_unread_gases(gases)
    found = profile.gases(gases_to_read(gases))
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
        columns={gas: values[order] for gas, values in true_amounts(columns, profile.source).items()},
        source=profile.source,
    )


def _check_unnamed_units(profile: Profile, state: dict[str, Array]) -> None:
    """Layers may hold any gas, so only a stack whose pressure falls, and a slip of one known factor, is refused."""
    pressure, temperature, middle = state["pressure"], state["temperature"], (state["bottom"] + state["top"]) / 2
    low, high = middle.argmin(), middle.argmax()
    if pressure[high] >= pressure[low]:
        return

    def refuse(quantity: str, suspicion: str, unit: str) -> None:
        if (column := profile.find(quantity)) and column.unit is None:
            raise InputError(f'{suspicion} name the unit, as "{column.name} [{unit}]"')

    scale_height = (middle[high] - middle[low]) / np.log(pressure[low] / pressure[high])
    if 1000 * _SCALE_HEIGHTS_KM[0] < scale_height < 1000 * _SCALE_HEIGHTS_KM[1] and middle[high] > 100:
        refuse("top", f"a height of {state['top'][high]:g} km: is it in metres? Then", "m")
    if not _SCALE_HEIGHTS_KM[0] < scale_height < _SCALE_HEIGHTS_KM[1]:
        return
    if looks_like_pascals(pressure[low], middle[low], temperature[low]):
        refuse("pressure", f"a pressure of {pressure[low]:g} hPa at {middle[low]:g} km: is it in Pa? Then", "Pa")
    if "air" in state:
        implied_cm = state["air"] / number_density(pressure, temperature)
        thickness_cm = abs(state["top"] - state["bottom"]) * CM_PER_KM
        if (abs(implied_cm - 1) < 0.3).all():
            refuse("air", "the air looks like a number density: leave it out, or if it is a column", "cm-2")
        if (abs(implied_cm / thickness_cm / 1e4 - 1) < 0.3).all():
            refuse("air", "the air column is 10,000 times what the gas law gives: are the columns per m²? Then", "m-2")


def _check_edge_temperatures(profile: Profile, state: dict[str, Array]) -> None:
    """A layer without them is isothermal, which must not come from a name that was not understood."""
    lacking = [name for name in ("bottom temperature", "top temperature") if name not in state]
    strays = [column.name for column in profile.unknown() if _TEMPERATURE_LIKE.match(column.name)]
    if len(lacking) == 1 or (lacking and strays):
        unused = f" ({', '.join(map(repr, strays[:4]))} passed over)" if strays else ""
        warn(
            f"{profile.source}: has no {' or '.join(lacking)}{unused}, so each layer's mean is taken there; "
            "call the columns bottom_temperature and top_temperature",
            LblrtWarning,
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
