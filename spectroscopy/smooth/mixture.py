"""Mole fractions for the absorbers, with dry air's share of what the atmosphere leaves unnamed."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from lblrt_base.model import Array
from spectroscopy.absorber import Air

DRY_AIR = {"N2": 0.7811, "O2": 0.2096}
"""Shares of air without its water and CO2; the rest is argon."""


class Fraction(NamedTuple):
    """A value for each layer, and its derivatives by ln(mole fraction) of the gases asked for that move it."""

    value: Array
    per_ln: dict[str, Array]

    def times(self, other: "Fraction") -> "Fraction":
        per_ln = {
            gas: self.per_ln.get(gas, 0) * other.value + self.value * other.per_ln.get(gas, 0)
            for gas in self.per_ln | other.per_ln
        }
        return Fraction(self.value * other.value, per_ln)


def fraction(air: Air, gas: str, gases: Collection[str] = ()) -> Fraction:
    """A gas's mole fraction. Unlisted, it is 1 for "Air", a share of the remainder for N2 and O2, and else zero."""
    if gas in air.fractions:
        return Fraction(air.fractions[gas], {gas: air.fractions[gas]} if gas in gases else {})
    ones = np.ones_like(air.air_column, dtype=float)
    if gas not in DRY_AIR:
        return Fraction(ones if gas == "Air" else np.zeros_like(ones), {})
    dry = ones - sum(values for name, values in air.fractions.items() if name not in DRY_AIR)
    as_on_earth = DRY_AIR[gas] * dry
    room = dry - sum(air.fractions.get(name, 0) for name in DRY_AIR)  # the smaller of the two in, say, pure O2
    value = np.maximum(np.minimum(as_on_earth, room), 0)
    per_ln = {}
    for name in gases:
        if name in air.fractions:
            # How much of this gas a molecule of the named one displaces.
            displaced_on_earth = 0.0 if name in DRY_AIR else DRY_AIR[gas]
            displaced = np.where(room < as_on_earth, 1, displaced_on_earth)
            per_ln[name] = -air.fractions[name] * np.where(value > 0, displaced, 0)
    return Fraction(value, per_ln)


def product(air: Air, names: Iterable[str], gases: Collection[str] = ()) -> Fraction:
    first, *others = (fraction(air, name, gases) for name in names)
    for other in others:
        first = first.times(other)
    return first
