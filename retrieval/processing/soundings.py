"""Retrieved soundings, from memory, from our netCDF files or from MOPITT's level 2 files."""

import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lblrt.batch.items import open_netcdf
from lblrt.results import labelled
from lblrt_base.errors import InputError, LblrtError, LblrtWarning
from lblrt_base.files import PathLike, read_start
from lblrt_base.limits import Limit
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from retrieval.common.records import Flag, flag_variables

Soundings = xr.Dataset | PathLike | Iterable[xr.Dataset | PathLike]

LEVEL2_RECORDS = Limit(2_000_000, "soundings in one level 2 file", "split the file")
_HDF4_START = b"\x0e\x03\x13\x01"
_SWATH = "HDFEOS/SWATHS/MOP02"
_FILL, _PPBV = -9999, 1e-9
_LEVELS_HPA = np.arange(900.0, 0, -100)
_TOP_HPA = 50.0
_TURNED = 1e-3  # row sums are stored in single precision
_EXTRAS = {
    "solar_zenith_deg": ("SolarZenithAngle", "degree", "solar zenith angle"),
    "view_zenith_deg": ("SatelliteZenithAngle", "degree", "zenith angle of the view"),
    "surface_temperature": ("RetrievedSurfaceTemperature", "K", "retrieved surface temperature"),
    "surface_index": ("SurfaceIndex", "1", "the file's SurfaceIndex"),
    "cloud_description": ("CloudDescription", "1", "the file's CloudDescription"),
    "stated_dofs": ("DegreesofFreedomforSignal", "1", "degrees of freedom, as the file states them"),
}


def each_file(soundings: Soundings, *, skip_anomalies: bool = False) -> Iterator[xr.Dataset]:
    """One after the other, each open only for its turn."""
    seen: set[Path] = set()
    for source in [soundings] if isinstance(soundings, xr.Dataset | str | os.PathLike) else soundings:
        if isinstance(source, xr.Dataset):
            yield _checked(source)
            continue
        if (path := Path(source).resolve()) in seen:
            raise InputError(f"{source}: is given twice, and would count twice; give it once")
        seen.add(path)
        if _is_level2(source):
            yield read_level2(source, skip_anomalies=skip_anomalies)
        else:
            with open_netcdf(source) as result:
                yield _checked(result)


def _checked(result: xr.Dataset) -> xr.Dataset:
    if "flag" not in result.variables or result["flag"].dims != ("record",):
        where = result.encoding.get("source", "the soundings")
        raise InputError(f"{where}: has no flag for each record; give a retrieval's result or a MOPITT level 2 file")
    return result


def _is_level2(path: PathLike) -> bool:
    import h5py

    if read_start(path, 4) == _HDF4_START:
        raise InputError(f"{path}: is HDF4, as MOPITT's oldest versions are; get the .he5 file of a recent one")
    try:
        with h5py.File(path) as file:
            return "HDFEOS" in file
    except OSError:
        return False


def read_level2(path: PathLike, *, skip_anomalies: bool = False) -> xr.Dataset:
    """A MOPITT level 2 file (MOP02T, N or J; HDF-EOS5) in the layout of our own retrievals.

    Each level stands for the layer above it. Over high ground the levels under it are NaN, and the surface takes the
    place of the last of them. ``CO_dofs`` and ``CO_kernel_row_sum`` are computed from the kernels. "anomaly" says if
    the file raises any of its anomaly diagnostics.

    Args:
        path: The file.
        skip_anomalies: Flag the soundings that have an anomaly.
    """
    import h5py

    read_start(path, 1)
    try:
        with h5py.File(path) as file:
            if _SWATH not in file:
                raise InputError(f"{path}: has no swath MOP02; give a MOPITT level 2 file, named MOP02….he5")
            result = _soundings(_Swath(file[_SWATH], path), skip_anomalies)
    except LblrtError:
        raise
    except (OSError, KeyError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be read as MOPITT level 2 ({error}); check that the file is whole") from None
    result.encoding["source"] = str(path)
    return result.assign_attrs(
        stamp(result_kind="soundings", source=f"MOPITT level 2 (NASA and NCAR): {Path(path).name}")
    )


class _Swath:
    def __init__(self, group: Any, path: PathLike) -> None:
        self.path = path
        self._fields = dict(group["Data Fields"].items()) | dict(group["Geolocation Fields"].items())
        self.count = len(self._fields["Latitude"])
        LEVEL2_RECORDS.check(self.count, str(path))

    def __contains__(self, name: str) -> bool:
        return name in self._fields

    def read(self, name: str, *shape: int) -> Array:
        """(record, *shape), with NaN for fill. A last axis of (value, error) that is not asked for gives the value."""
        if name not in self:
            raise InputError(f"{self.path}: has no field {name}; get the whole file of a recent version, not a subset")
        field, wanted = self._fields[name], (self.count, *shape)
        if field.shape not in (wanted, (*wanted, 2)):
            raise InputError(f"{self.path}: {name} has the shape {field.shape}, not {wanted}; is it a level 2 file?")
        values = (field[()] if field.shape == wanted else field[()][..., 0]).astype(float)
        values[values == _FILL] = np.nan
        return values


def _soundings(swath: _Swath, skip_anomalies: bool) -> xr.Dataset:
    surface_hpa, records = swath.read("SurfacePressure"), np.arange(swath.count)
    buried = (surface_hpa[:, None] <= _LEVELS_HPA).sum(axis=1)
    present = np.arange(10) >= buried[:, None]

    def profile(surface: Array, levels: Array) -> Array:
        layers = np.concatenate([surface[:, None], levels], axis=1)
        layers[records, buried] = surface
        layers[~present] = np.nan
        return layers

    retrieved, prior = (
        _PPBV * profile(swath.read(f"{kind}COSurfaceMixingRatio", 2), swath.read(f"{kind}COMixingRatioProfile", 9, 2))
        for kind in ("Retrieved", "APriori")
    )
    base = profile(surface_hpa, np.tile(_LEVELS_HPA, (swath.count, 1)))
    top = np.where(present, np.append(_LEVELS_HPA, _TOP_HPA), np.nan)
    # The file is in Fortran's order. A kernel of log10 is also that of ln.
    kernel = swath.read("RetrievalAveragingKernelMatrix", 10, 10).mT
    row_sums = np.where(present, np.nansum(kernel, axis=2), np.nan)
    _check_orientation(swath, row_sums)
    column = swath.read("RetrievedCOTotalColumn", 2)
    response = swath.read("TotalColumnAveragingKernel", 10) / np.log(10)

    # A complete sounding has values in just the layers above its ground.
    has_kernel = np.isfinite(kernel) == (present[:, None] & present[..., None])
    has_values = (retrieved[..., 0] > 0) & (prior[..., 0] > 0) & np.isfinite(response + base)
    complete = has_kernel.all(axis=(1, 2)) & (has_values == present).all(axis=1) & np.isfinite(column[:, 0])
    anomaly: Any = np.zeros(swath.count, bool)
    if skip_anomalies or "RetrievalAnomalyDiagnostic" in swath:
        anomaly = (swath.read("RetrievalAnomalyDiagnostic", 5) > 0).any(axis=1)
    faults = [~complete, anomaly & skip_anomalies]
    reasons = ["values are missing, or do not fit the surface pressure", "the file marks an anomaly"]
    dofs = np.where(complete, np.nansum(kernel.diagonal(axis1=1, axis2=2), axis=1), np.nan)

    along, fraction = ("record", "CO_level"), "mol mol-1"
    variables = {
        "CO": labelled(along, retrieved[..., 0], fraction, "retrieved CO"),
        "CO_error": labelled(along, retrieved[..., 1], fraction, "error of CO"),
        "CO_prior": labelled(along, prior[..., 0], fraction, "prior CO"),
        "CO_pressure_hpa": labelled(along, base, "hPa", "pressure at each layer's base"),
        "CO_top_hpa": labelled(along, top, "hPa", "pressure at each layer's top"),
        "CO_kernel": labelled((*along, "CO_true_level"), kernel, "1", "averaging kernel of ln CO"),
        "CO_kernel_row_sum": labelled(along, row_sums, "1", "sum of each row of the averaging kernel"),
        "CO_dofs": labelled("record", dofs, "1", "degrees of freedom for CO"),
        "CO_column": labelled("record", column[:, 0], "cm-2", "retrieved vertical column of CO"),
        "CO_column_error": labelled("record", column[:, 1], "cm-2", "error of the vertical column of CO"),
        "CO_column_prior": labelled("record", swath.read("APrioriCOTotalColumn"), "cm-2", "prior column of CO"),
        "CO_column_response": labelled(along, response, "cm-2", "change of the column with ln CO in each layer"),
        "surface_pressure_hpa": labelled("record", surface_hpa, "hPa", "surface pressure", "surface_air_pressure"),
        "anomaly": ("record", anomaly, {"long_name": "the file raises an anomaly diagnostic"}),
    }
    variables |= {
        name: labelled("record", swath.read(own), *text) for name, (own, *text) in _EXTRAS.items() if own in swath
    }
    variables |= flag_variables(np.select(faults, [Flag.BAD_INPUT, Flag.POOR_FIT], 0), np.select(faults, reasons, ""))
    coordinates = {
        "latitude": labelled("record", swath.read("Latitude"), "degrees_north", "latitude", "latitude"),
        "longitude": labelled("record", swath.read("Longitude"), "degrees_east", "longitude", "longitude"),
        "time": ("record", _times(swath), {"long_name": "time (UTC)"}),
    }
    return xr.Dataset(variables, coordinates)


def _check_orientation(swath: _Swath, row_sums: Array) -> None:
    name = "AveragingKernelRowSums"
    if name in swath and (np.abs(swath.read(name, 10) - row_sums) > _TURNED).any():
        warnings.warn(
            f"{swath.path}: its kernels do not give its {name}; if a tool rewrote the file, they may be transposed",
            LblrtWarning,
            stacklevel=4,
        )


def _times(swath: _Swath) -> Array:
    """Time counts from 1993 with leap seconds, so it gives only the day."""
    in_day = swath.read("SecondsinDay")
    seconds = 86400 * np.round((swath.read("Time") - in_day) / 86400) + in_day
    return (np.datetime64("1993-01-01") + (1e3 * seconds).astype("timedelta64[ms]")).astype("datetime64[ns]")
