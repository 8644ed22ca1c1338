"""A user's own absorber: its results are checked, and the derivatives that it leaves out are found by differences."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from lblrt.absorption.line_absorber import LineAbsorber
from lblrt.atmosphere.levels import Atmosphere
from lblrt.grid import Grid
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from spectroscopy import Absorber, Absorption, Air
from spectroscopy.smooth.banded import BandedContinuum
from spectroscopy.smooth.measured import MeasuredAbsorber
from spectroscopy.smooth.rayleigh import RayleighExtinction
from spectroscopy.smooth.water import WaterContinuum

_OURS = (BandedContinuum, LineAbsorber, MeasuredAbsorber, RayleighExtinction, WaterContinuum)
# Half the span of a difference: wide enough for an absorber that computes in single precision.
_KELVIN, _LN_FRACTION = 0.05, 0.002
_PROBES, _PROBED_COLUMN = 257, 1e24  # wavenumbers, and molecules/cm² of air


def completed(absorber: Absorber) -> Absorber:
    """An absorber that gives every derivative that is asked of it."""
    return absorber if isinstance(absorber, _OURS) else UsersAbsorber(absorber)


def probed(absorbers: Iterable[Absorber], air: Atmosphere, grid: Grid) -> list[Array]:
    """A sample of what each of the user's absorbers gives at these levels, to tell it from another.

    Its code and attributes may not, since it can read its numbers from anywhere.
    """
    levels = Air(air.pressure_hpa, air.temperature_k, np.full(air.pressure_hpa.size, _PROBED_COLUMN), air.gases)
    wavenumber = np.linspace(grid.start, grid.stop, _PROBES)
    return [one.absorb(levels, wavenumber).optical_depth for one in absorbers if isinstance(one, UsersAbsorber)]


class UsersAbsorber:
    def __init__(self, given: Absorber) -> None:
        self._given = given
        self.name, self.gases, self.source = given.name, given.gases, given.source

    def nodes(self, start: float, stop: float) -> Array | None:
        return self._given.nodes(start, stop)

    def caveats(self, air: Air, start: float, stop: float) -> list[str]:
        return self._given.caveats(air, start, stop)

    def absorb(
        self, air: Air, wavenumber: Array, *, temperature: bool = False, gases: Collection[str] = ()
    ) -> Absorption:
        found = self._given.absorb(air, wavenumber, temperature=temperature, gases=gases)
        per_kelvin, per_ln = found.per_kelvin, dict(found.per_ln_fraction)
        for values in (found.optical_depth, per_kelvin, *per_ln.values()):
            if values is not None:
                self._check(values, (air.air_column.size, wavenumber.size))
        if temperature and per_kelvin is None:
            warmer, colder = (replace(air, temperature_k=air.temperature_k + step) for step in (_KELVIN, -_KELVIN))
            per_kelvin = self._growth(colder, warmer, wavenumber) / (2 * _KELVIN)
        for gas in gases:
            if gas not in per_ln:
                more, less = (_scaled(air, gas, math.exp(step)) for step in (_LN_FRACTION, -_LN_FRACTION))
                per_ln[gas] = self._growth(less, more, wavenumber) / (2 * _LN_FRACTION)
        return Absorption(found.optical_depth, per_kelvin, per_ln)

    def _growth(self, before: Air, after: Air, wavenumber: Array) -> Array:
        old, new = (self.absorb(air, wavenumber).optical_depth for air in (before, after))
        return new - old

    def _check(self, values: Array, shape: tuple[int, int]) -> None:
        if np.shape(values) != shape:
            raise InputError(
                f"the absorber {self.name!r} gave an array of shape {np.shape(values)}; "
                f"give (layer, wavenumber), which is {shape} here"
            )
        if not np.isfinite(values).all():
            raise InputError(f"the absorber {self.name!r} gave a value that is not finite; give 0 where it has no data")


def _scaled(air: Air, gas: str, factor: float) -> Air:
    return replace(air, fractions=air.fractions | {gas: air.fractions[gas] * factor})
