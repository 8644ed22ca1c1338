"""Checks that levels and layers share. Each names the slip that it suspects."""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from lblrt_base.arguments import in_our_units
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.model import Array
from spectroscopy import canonical_gas, natural_abundance
from spectroscopy.molecules import is_counted_in_its_gas, whole_gas

# Colder than any planet's air, and warmer than a reading of ours in °C.
_COLDEST_K = 50.0
# Published profiles give N2 and O2 for dry air and add water on top, so real sums pass 1.
_LARGEST_SUM = 1.15
_SCALE_HEIGHT_KM = 7  # of Earth's air, roughly


def by_canonical_gas(amounts: Mapping[str, Array], size: int | None) -> dict[str, Array]:
    """The amounts under their gases' usual names, a single value repeated to ``size``."""
    named: dict[str, Array] = {}
    for name, values in amounts.items():
        gas = canonical_gas(name)
        if gas in named:
            raise InputError(f"{gas} is given twice; keep one")
        if size is not None and values.size not in (1, size):
            raise InputError(f"{gas} has {values.size} values where {size} are needed; give that many, or one for all")
        named[gas] = values if size is None or values.size == size else np.broadcast_to(values, size or 1)
    return named


def present_gas(name: str, present: Iterable[str]) -> str:
    """The usual name of a gas that must be among those present."""
    gas = canonical_gas(name)
    if gas not in present:
        if whole_gas(gas) in present:
            raise InputError(
                f"{gas} has no profile apart from {whole_gas(gas)}; give it one with .with_isotopologue({gas!r}), "
                f"or in a run file with isotopologues = {{ {gas} = 1.0 }} in the atmosphere"
            )
        raise InputError(f"the atmosphere has no {gas}: {unknown_name('gas', gas, present)}")
    return gas


def kept_gases(names: Iterable[str | Iterable[str]], present: Iterable[str]) -> list[str]:
    """The usual names of gases given one by one or in lists."""
    kept = []
    for entry in names:
        group = entry if isinstance(entry, Iterable) and not isinstance(entry, str) else [entry]
        kept += [present_gas(gas, present) for gas in group]
    return kept


def check_sizes(size: int, **vectors: Array) -> None:
    for name, values in vectors.items():
        if values.size != size:
            raise InputError(f"{name} has {values.size} values where {size} are needed")


def check_state(pressure_hpa: Array, *temperatures_k: Array) -> None:
    if pressure_hpa.min() <= 0:
        raise InputError(f"a pressure of {pressure_hpa.min():g} hPa is not positive; drop missing values")
    coldest = min(values.min() for values in temperatures_k)
    if coldest < _COLDEST_K:
        raise InputError(f"a temperature of {coldest:g} K is too cold: is it in °C? Give kelvin, or name the unit")


def looks_like_pascals(pressure_hpa: float, altitude_km: float, temperature_k: float) -> bool:
    """Earth's pressure reduced to sea level reads about 100,000 in Pa. Air that dense for real (Venus) is hot."""
    if altitude_km > 120:
        return False
    at_sea_level = pressure_hpa * math.exp(altitude_km / _SCALE_HEIGHT_KM)
    return 20_000 < at_sea_level < 250_000 and temperature_k < 400


def check_fractions(fractions: Mapping[str, Array]) -> None:
    if not fractions:
        return
    stacked = np.array(list(fractions.values()))
    total = stacked[[not is_counted_in_its_gas(gas, fractions) for gas in fractions]].sum(axis=0).max()
    if stacked.min() >= 0 and stacked.max() <= 1 + 1e-6 and total <= _LARGEST_SUM:
        return
    for gas, values in fractions.items():
        if values.min() < 0:
            raise InputError(f"{gas} has a negative amount (mole fraction {values.min():g}); give 0 or more")
        if values.max() > 1 + 1e-6:
            raise InputError(
                f"{gas} has a mole fraction of {values.max():g}, above 1: is it in ppmv? "
                "Give a fraction (1 ppmv is 1e-6), or name the unit"
            )
    raise InputError(
        f"the mole fractions add up to {total:.3g}: are some in ppmv? Give fractions (1 ppmv is 1e-6), or name the unit"
    )


def noted(source: str, step: str) -> str:
    """A provenance line with one more step."""
    return f"{source}; {step}" if source else step


def only_note(gases: list[str]) -> str:
    return f"only {' '.join(gases)}" if gases else "no gases"


def scale_amounts(gas: str, amounts: Array, factor: ArrayLike) -> tuple[Array, str]:
    """The scaled amounts, and the step for the provenance line."""
    factors = np.array(in_our_units(factor, "factor"), dtype=float, ndmin=1)
    if factors.shape not in ((1,), amounts.shape):
        raise InputError(f"{factors.size} factors for {gas}; give one, or {amounts.size}")
    step = f"{gas} x {factors[0]:g}" if factors.size == 1 else f"{gas} scaled by height"
    return amounts * factors, step


def isotopologue_amounts(name: str, amounts: Mapping[str, Array], ratio: ArrayLike) -> tuple[dict[str, Array], str]:
    """An isotopologue at ``ratio`` times its natural share of its gas, and the step for the provenance line."""
    name = canonical_gas(name)
    if name == whole_gas(name):
        raise InputError(f"{name} is a whole gas; name an isotopologue, such as HDO, 13CO2 or {name}_iso2")
    gas = present_gas(whole_gas(name), amounts)
    values, step = scale_amounts(name, amounts[gas] * natural_abundance(name), ratio)
    return {name: values}, f"natural {step}"


def refuse_gaps(where: Callable[[int], str], quantities: Mapping[str, Array], remedy: str) -> None:
    for name, values in quantities.items():
        if (gaps := np.isnan(values)).any():
            raise InputError(f"{where(int(gaps.argmax()))}: {name} is missing; {remedy}")
