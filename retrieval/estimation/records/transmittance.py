"""Between a transmittance, which is fitted, and the absorbance or optical depth that may be measured."""

import numpy as np
import xarray as xr

from instruments.parts.spectra import DEPTH_PER_UNIT, Quantity, as_transmittance, check_transmittance
from lblrt_base.errors import InputError
from retrieval.estimation.records.measurements import in_units

_DARKEST = 0.01  # a darker point weighs no more, or saturated lines would rule the fit


def in_transmittance(records: xr.Dataset, noise: float | None) -> xr.Dataset:
    """From whichever such quantity was measured. ``noise`` is in that quantity, and replaces the records' own."""
    quantity = records["signal"].attrs["quantity"]
    if "wavenumber" not in records.coords:
        raise InputError(f"the {quantity} must be a spectrum, along the coordinate 'wavenumber'")
    if noise:
        records = records.assign(
            noise=(records["signal"].dims, np.full(records["signal"].shape, noise), {"units": "1"})
        )
    if "noise" not in records:
        raise InputError(
            f"the fit needs the noise of the {quantity}; set noise in the retriever, or add a column noise"
        )
    records = in_units(records, "1")
    measured, sigma = as_transmittance(records["signal"].values, quantity), records["noise"].values
    check_transmittance(measured, "the measurements")
    if quantity in DEPTH_PER_UNIT:
        sigma = DEPTH_PER_UNIT[quantity] * np.maximum(measured, _DARKEST) * sigma
    along = records["signal"].dims
    return records.assign(signal=(along, measured, {"units": "1"}), noise=(along, sigma, {"units": "1"}))


def as_measured(transmittance: xr.DataArray, quantity: Quantity) -> xr.DataArray:
    values = transmittance.values
    if quantity in DEPTH_PER_UNIT:
        values = -np.log(values.clip(np.finfo(float).tiny)) / DEPTH_PER_UNIT[quantity]
    return transmittance.copy(data=values).assign_attrs(units="1")
