"""Mole fractions for the absorbers, with dry air's share of what the atmosphere leaves unnamed."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from lblrt_base.model import Array
from spectroscopy.absorber import Air
from spectroscopy.isotopologues import natural_abundance
from spectroscopy.molecules import is_counted_in_its_gas, isotopologue_name, members, whole_gas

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
    """A gas's mole fraction, which is the sum of its isotopologues if only those are listed.

    Unlisted, it is 1 for "Air", a share of the remainder for N2 and O2, and else zero.
    """
    if listed := members(gas, air.fractions):
        total = np.asarray(sum(air.fractions[name] for name in listed))
        return Fraction(total, {name: air.fractions[name] for name in listed if name in gases})
    ones = np.ones_like(air.air_column, dtype=float)
    if gas not in DRY_AIR:
        return Fraction(ones if gas == "Air" else np.zeros_like(ones), {})
    present = {name: x for name, x in air.fractions.items() if not is_counted_in_its_gas(name, air.fractions)}
    bulk = [name for name in present if whole_gas(name) in DRY_AIR]
    dry = ones - sum(values for name, values in present.items() if name not in bulk)
    as_on_earth = DRY_AIR[gas] * dry
    room = dry - sum(present[name] for name in bulk)  # the smaller of the two in, say, pure O2
    value = np.maximum(np.minimum(as_on_earth, room), 0)
    per_ln = {}
    for name in gases:
        if name in present:
            # How much of this gas a molecule of the named one displaces.
            displaced_on_earth = 0.0 if name in bulk else DRY_AIR[gas]
            displaced = np.where(room < as_on_earth, 1, displaced_on_earth)
            per_ln[name] = -present[name] * np.where(value > 0, displaced, 0)
    return Fraction(value, per_ln)


def product(air: Air, names: Iterable[str], gases: Collection[str] = ()) -> Fraction:
    first, *others = (fraction(air, name, gases) for name in names)
    for other in others:
        first = first.times(other)
    return first


def absorbing(air: Air, gas: str, gases: Collection[str] = ()) -> Fraction:
    """The mole fraction that a gas's continuum follows.

    A continuum lies around the bands of the main isotopologue. So where only isotopologues are listed, this is the
    fraction of natural gas that holds as much of the main one.
    """
    if members(gas, air.fractions) in ([], [gas]):
        return fraction(air, gas, gases)
    main = isotopologue_name(gas, 1)
    if main not in air.fractions:
        return Fraction(np.zeros_like(air.air_column, dtype=float), {})
    value = air.fractions[main] / natural_abundance(main)
    return Fraction(value, {main: value} if main in gases else {})


def colliding(air: Air, names: Iterable[str], gases: Collection[str] = ()) -> Fraction:
    """The product of the fractions of a continuum's gas, which is named first, and of its partners."""
    gas, *partners = names
    own = absorbing(air, gas, gases)
    return own.times(product(air, partners, gases)) if partners else own


def weighted_sum(air: Air, weights: Mapping[tuple[str, ...], float], gases: Collection[str] = ()) -> Fraction:
    """The sum of the weights, each times `colliding` of its gases."""
    total, per_ln = np.zeros_like(air.air_column, dtype=float), dict[str, Array]()
    for names, weight in weights.items():
        term = colliding(air, names, gases)
        total = total + weight * term.value
        for gas, change in term.per_ln.items():
            per_ln[gas] = per_ln.get(gas, 0) + weight * change
    return Fraction(total, per_ln)
