"""``result.lblrt``: any result's figure, chosen by its kind, and its other forms."""

import inspect
import logging
import warnings
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import xarray as xr

from lblrt import export
from lblrt.figure_choice import FIGURES, PLAIN, figure_of
from lblrt_base.errors import InputError, LblrtError, LblrtWarning, unknown_name
from lblrt_base.files import PathLike
from lblrt_base.provenance import RESULT_KIND
from lblrt_base.tables import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Some of our data has no "lblrt_version". It is known by the names of its variables and dimensions,
_OWN_NAMES = (
    {"line_shape", "offset"},  # an interferometer's line_shape
    {"filter", "cells", "response"},  # a radiometer's transmittances
    {"radiance", "position"},  # MicroMAPS's wheel
    {"signal", "record", "channel"},  # measurements from a file
    {"TBB1", "TBB2"},  # MAPS's records
    {"counts_360", "record"},  # SOI's pixels
    {"ozone_du", "station", "reading"},  # Dobson readings
)
# or by the end of a long name: a variable that is taken out of a result keeps its coordinates.
_OWN_LONG_NAMES = (
    "vacuum wavenumber",
    "vacuum wavelength",
    "nominal wavenumber",
    "middle of the filter",
    "middle of the cell",
    "height of the layer's base",
    "through the averaging kernel",  # a smoothed profile
    "that would be retrieved",  # a smoothed column
)

_log = logging.getLogger("lblrt")


class Accessor:
    """What ``result.lblrt`` offers, on a Dataset or a DataArray."""

    def __init__(self, result: xr.Dataset | xr.DataArray) -> None:
        self._result = result

    def on_wavelength(self, unit: str = "nm", *, densities: bool | Collection[str] | None = None) -> Any:
        """The same result along ascending vacuum wavelengths. What was per cm⁻¹, such as a radiance, is per ``unit``.

        Args:
            unit: "nm" or "um".
            densities: The variables that are per cm⁻¹: their names, True for all whose units say so, or False for none.
                Left out: those that lblrt made or a file held. One that you computed is left unchanged, with a warning.

        Example:
            >>> cell = lblrt.gas_cell(length_cm=10, pressure_hpa=1013, temperature_k=900, gases={"CO": 0.02})
            >>> spectrum = lblrt.simulate(cell, lblrt.Grid("4.6 um", "4.7 um")).lblrt.on_wavelength("um")
            >>> spectrum["radiance"].attrs["units"]
            'W m-2 sr-1 um-1'
        """
        converted = export.on_wavelength(_as_dataset(self._result), unit, densities)
        return next(iter(converted.values())) if isinstance(self._result, xr.DataArray) else converted

    def to_csv(self, path: PathLike) -> list[str]:
        """Write a table with units in its header: a row for each point or channel, or for each record of a retrieval.

        A profile or a Jacobian gets a column for each level. The result's attributes are not kept.

        Args:
            path: The file to write.

        Returns:
            The variables that do not fit those rows, such as the fluxes beside a spectrum. To write them, select
            them first: ``result[["upward_flux"]].lblrt.to_csv(path)``.
        """
        result = _as_dataset(self._result)
        if not result.data_vars:
            raise InputError("this result is empty, so there is nothing to write; check the selection")
        columns, left_out = export.table_of(result)
        write_table(path, columns)
        return left_out

    def plot(self, *, title: str | None = None, **choices: Any) -> "Figure":
        """The result's figure, with its largest caveats. Show it in a notebook, or write it with ``savefig``.

        A result without a figure of its own, or a selection that lacks what that figure shows, gets a panel for each
        variable.

        Args:
            title: In place of the result's own.
            **choices: For a level 3 map, ``variable`` and ``level``. For an instrument's signals, ``instrument``, and
                ``physics``: a `lblrt.Physics` with the lines for its gas cells.
        """
        result = _as_dataset(self._result)
        if not _is_ours(result):
            raise InputError(
                "this is not a result of lblrt, or it has lost its attributes; choose variables with "
                'result[["name"]], which keeps them, or use xarray\'s own .plot()'
            )
        if not any(variable.size for variable in result.values()):
            raise InputError("this result is empty, so there is nothing to draw; check the selection")
        if title is not None:
            result = result.assign_attrs(title=title)
        kind = figure_of(result)
        draw = FIGURES.get(kind)
        _check_choices(kind, draw, choices)
        try:
            return draw(result, **choices)
        except (LookupError, TypeError, ValueError) as error:
            # A selection can take away any variable or dimension that a figure relies on.
            if kind == PLAIN or isinstance(error, LblrtError):
                raise
            remark = f"The {kind} figure does not suit this result ({error!r}), so each variable is drawn."
            if kind in FIGURES.built_in:
                _log.info(remark)
            else:  # the fault may be in the user's function
                warnings.warn(remark, LblrtWarning, stacklevel=2)
            return FIGURES.get(PLAIN)(result)


def _as_dataset(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """With the provenance in its own attributes. A DataArray has that on its variable, also when read from a file."""
    if isinstance(result, xr.DataArray):
        name = result.name or "value"
        result = result.drop_vars([name], errors="ignore").to_dataset(name=name)
    if "lblrt_version" not in result.attrs:
        for variable in result.values():
            if "lblrt_version" in variable.attrs:
                return result.assign_attrs(variable.attrs | result.attrs)
    return result


def _is_ours(result: xr.Dataset) -> bool:
    names = {*result.variables, *result.dims}
    long_names = [str(variable.attrs.get("long_name")) for variable in result.variables.values()]
    return (
        "lblrt_version" in result.attrs
        or RESULT_KIND in result.attrs
        or any(own <= names for own in _OWN_NAMES)
        or any(long_name.endswith(_OWN_LONG_NAMES) for long_name in long_names)
    )


def _check_choices(kind: str, draw: Any, choices: dict[str, Any]) -> None:
    parameters = inspect.signature(draw).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return
    _, *known = parameters
    for name in choices:
        if name not in known:
            raise InputError(f"the {kind} figure: {unknown_name('choice', name, ['title', *known])}")


if not hasattr(xr.Dataset, "lblrt"):  # xarray warns of a second registration, as after a reload
    xr.register_dataset_accessor("lblrt")(Accessor)
    xr.register_dataarray_accessor("lblrt")(Accessor)
