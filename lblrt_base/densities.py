"""Which variables of a result are known to be per cm⁻¹.

Their units do not say: xarray keeps attributes through arithmetic, so a ratio of radiances is labelled as a radiance.
It drops a variable's encoding, though, and keeps that through a selection. So the fact is kept there.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

PER_WAVENUMBER = "(cm-1)-1"
_KNOWN = "lblrt_density"


def with_known_densities(result: "xr.Dataset") -> "xr.Dataset":
    """Vouch for the units of a result that has just been made, and return it."""
    for variable in result.variables.values():
        if claims_density(variable):
            variable.encoding = variable.encoding | {_KNOWN: True}
    return result


def claims_density(variable: "xr.Variable") -> bool:
    """Whether its units are per cm⁻¹."""
    return PER_WAVENUMBER in str(variable.attrs.get("units"))


def has_own_units(variable: "xr.Variable") -> bool:
    """Whether it is as lblrt made it or as a file held it, so that no arithmetic has left its units stale."""
    return _KNOWN in variable.encoding or "dtype" in variable.encoding
