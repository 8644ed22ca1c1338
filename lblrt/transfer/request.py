"""The profiles and derivatives that a caller asks for, as rows of one array."""

from collections.abc import Collection, Iterable
from contextlib import suppress

from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt.atmosphere.checks import present_gas
from lblrt.paths.column import Column
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.model import Array
from spectroscopy import canonical_gas
from spectroscopy.molecules import is_counted_in_its_gas

SURFACE_TEMPERATURE, EMISSIVITY = "surface_temperature", "emissivity"
WEIGHTING_FUNCTION, CONTRIBUTION = "weighting_function", "contribution"
SUN_VELOCITY, SOLAR_STRENGTH = "sun_velocity", "solar_strength"
OF_THE_SUN = (SUN_VELOCITY, SOLAR_STRENGTH)
_NOT_GASES = (TEMPERATURE, SURFACE_TEMPERATURE, EMISSIVITY)


class Request:
    def __init__(
        self,
        column: Column,
        jacobians: Iterable[str],
        weighting_functions: bool,
        of_sun: Iterable[str] = (),
        summed: Collection[str] = (),
    ) -> None:
        """Only retrievals ask for the last two: derivatives among `OF_THE_SUN`, and gases' sums over all knots."""
        self.summed = summed
        names = dict.fromkeys(jacobian_name(name, column.air.fractions) for name in jacobians)
        self.fields = [name for name in names if name not in (SURFACE_TEMPERATURE, EMISSIVITY)]
        """Those that need a derivative of the optical depth."""
        sizes = {name: column.knots_km.size if name in self.fields and name not in summed else 1 for name in names}
        self.of_sun = list(of_sun)
        sizes |= dict.fromkeys(self.of_sun, 1)
        if weighting_functions:
            sizes |= dict.fromkeys((WEIGHTING_FUNCTION, CONTRIBUTION), int(column.owner[-1]) + 1)
        self.rows: dict[str, slice] = {}
        self.size = 0
        for name, size in sizes.items():
            self.rows[name] = slice(self.size, self.size + size)
            self.size += size

    def named(self, rows: Array) -> dict[str, Array]:
        """(view, row, channel) as an array for each name. Only profiles keep the axis of rows."""
        profiles = (*self.fields, WEIGHTING_FUNCTION, CONTRIBUTION)
        return {name: rows[:, own if name in profiles else own.start] for name, own in self.rows.items()}


def as_names(jacobians: Iterable[str] | None) -> list[str]:
    """One name, several or none, as a list."""
    return [jacobians] if isinstance(jacobians, str) else list(() if jacobians is None else jacobians)


def _is_part_of_one(name: str, gases: Collection[str]) -> bool:
    with suppress(InputError):
        return is_counted_in_its_gas(canonical_gas(name), gases)
    return False


def jacobian_name(name: str, gases: Collection[str]) -> str:
    if not isinstance(name, str):
        raise InputError(f"a Jacobian is named by a gas or one of {', '.join(_NOT_GASES)}, not by {name!r}")
    if name.casefold() in _NOT_GASES:
        return name.casefold()
    try:
        return present_gas(name, gases)
    except InputError:
        if _is_part_of_one(name, gases):
            raise
        valid = [*_NOT_GASES, *gases]
        raise InputError(f"{unknown_name('Jacobian', name, valid)} (a gas must be in the atmosphere)") from None
