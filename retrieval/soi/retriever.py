"""The SOI retriever: counts in, flagged ozone and reflectivity out."""

from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat, field_validator

from instruments.parts.response import resolved
from instruments.soi import Conversion, Soi
from lblrt import Scene
from lblrt_base.caveats import Caveat, caveat_attrs, warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.overrides import ColumnNames, Overrides, TableFile, Units
from lblrt_base.progress import Progress
from lblrt_base.provenance import stamp
from retrieval.common.instrument_fields import instrument_field
from retrieval.common.retriever import Retriever
from retrieval.soi.calibration import Calibration, fit_conversion
from retrieval.soi.dobson import read_dobson, station_means
from retrieval.soi.flags import SoiFlag, quality_variables, unusable
from retrieval.soi.inversion import Algorithm, Inversion
from retrieval.soi.mapping import grid_pixels
from retrieval.soi.pixels import as_records, completed, read_pixels
from retrieval.soi.simulation import Simulation

_OUTPUTS = {
    "albedo_317": {"units": "1", "long_name": "albedo at 317.5 nm"},
    "albedo_360": {"units": "1", "long_name": "albedo at 360 nm"},
    "reflectivity": {"units": "1", "long_name": "Lambertian reflectivity"},
    "ozone_du": {"units": "DU", "long_name": "total ozone", "standard_name": "atmosphere_mole_content_of_ozone"},
    "ozone_error_du": {"units": "DU", "long_name": "standard deviation of total ozone from counting noise"},
}
_PRINTED_K = Caveat(
    "K is the paper's equation 15, which was fitted with albedos lower than ours, so ozone from real counts reads high",
    "give the retriever a calibration, or the instrument a conversion from one",
    category=LblrtWarning,
)


class SoiRetriever(Retriever):
    """Reflectivity from the counts at 360 nm, then total ozone from those at 317.5 nm."""

    method: Literal["soi"] = "soi"
    instrument: Annotated[Soi, instrument_field("soi", Soi)] = Soi()
    """Its filters, table and calibration constants: a table of changes, or an instrument file."""
    algorithm: Algorithm = "paper"
    """Equations 9 and 14 over the ozone-free table, or "full_physics", which inverts the table with ozone in it."""
    absorption_per_atm_cm: PositiveFloat = 0.82
    """Ozone's absorption coefficient in equation 9."""
    calibration: Calibration | None = None
    """Refit K against Dobson stations first."""
    max_solar_zenith_deg: float = Field(default=70.0, gt=0, le=90)
    """A lower Sun is flagged."""
    max_view_zenith_deg: float = Field(default=70.0, gt=0, le=90)
    """A more oblique view is flagged."""
    min_counts: PositiveFloat = 25.0
    """Fewer in either channel, summed over a record's pixels, are flagged."""
    reflectivity_range: tuple[float, float] = (-0.05, 1.05)
    """A reflectivity outside it is flagged. It leaves room for noise."""
    map_step_deg: float | None = Field(default=None, ge=1e-3, le=90)
    """Add maps with cells of this size; the pixels then need latitude and longitude."""
    simulation: Simulation = Simulation()
    """What ``simulate`` needs beyond the scene."""

    @field_validator("reflectivity_range")
    @classmethod
    def _ascending(cls, limits: tuple[float, float]) -> tuple[float, float]:
        if limits[0] >= limits[1]:
            raise InputError("give [least, most]")
        return limits

    def read(self, path: PathLike, *, columns: ColumnNames | None = None, units: Units | None = None) -> xr.Dataset:
        """A table of pixels: the three angles, counts_360, and for ozone counts_317 and scan_line.

        Args:
            path: The file.
            columns: Our names for the file's columns or variables, or a list with a name for each column.
            units: Units that the file does not name, by column.
        """
        return read_pixels(path, Overrides(columns, units))

    def simulate(self, scene: Scene, *, seed: int | None = None, **options: Any) -> xr.Dataset:
        """Counts for a sunlit scene seen from space, with a record for each view.

        Args:
            scene: The truth.
            seed: Of the noise. Left out: no noise.
            **options: Not used: SOI is not computed line by line.
        """
        resolved(options)  # type: ignore[arg-type]  # to refuse a setting that was given here by mistake
        return as_records(self.simulation.counts(self.instrument, scene, seed))

    def retrieve(self, measurements: xr.Dataset, *, progress: Progress | None = None, **options: Any) -> xr.Dataset:
        """Ozone and reflectivity for each record; reflectivity alone where there is no counts_317.

        Args:
            measurements: As `read` or `simulate` gives them.
            progress: Called with (done, total).
            **options: Not used: SOI is not computed line by line.
        """
        resolved(options)  # type: ignore[arg-type]
        records = as_records(measurements)
        instrument = self.instrument
        inversion = Inversion(instrument.albedo_table(), self.algorithm, self.absorption_per_atm_cm)
        with_ozone = "counts_317" in records
        attrs, extras = dict(records.attrs), []
        if self.calibration:
            fit = self._calibrate(self.calibration, records, inversion)
            conversion = Conversion(intercept=fit["k_intercept"].item(), slope=fit["k_slope"].item())
            instrument = instrument.replace(conversion=conversion)
            attrs |= fit.attrs
            extras.append(fit)
        if with_ozone and instrument.conversion.slope and "scan_line" not in records:
            raise InputError("K depends on the scan line; add scan_line to the pixels (62 is nadir), or zero K's slope")
        if with_ozone and instrument.conversion == Conversion() and "simulated" not in attrs:
            warn(_PRINTED_K, _PRINTED_K.category)
            attrs |= stamp(**caveat_attrs([_PRINTED_K]))

        result = self._process(completed(records), instrument, inversion, with_ozone, progress)
        if self.map_step_deg:
            extras.append(grid_pixels(result, self.map_step_deg))
        attrs |= stamp(
            result_kind="soi", method=self.method, retriever=self, instrument=instrument, source=inversion.table.source
        )
        return xr.merge([result, *extras], combine_attrs="override").assign_attrs(attrs, summary=_summary(result))

    def _calibrate(self, settings: Calibration, measured: xr.Dataset, inversion: Inversion) -> xr.Dataset:
        records, place = measured, "the measurements"
        if settings.overpasses:
            path, overrides = TableFile.named_by(settings.overpasses)
            records, place = read_pixels(path, overrides), str(path)
        if lacking := [name for name in ("counts_317", "time", "scan_line") if name not in records]:
            raise InputError(f"{place}: the calibration needs {' and '.join(lacking)}; add them to the pixels")
        records, dobson = completed(records), read_dobson(settings.dobson)
        if "station" not in records:
            records = station_means(records, dobson, settings.box_deg)
        # Ozone stays out of the screening, which must not depend on the K that is being replaced.
        overpasses = self._process(records, self.instrument, inversion, with_ozone=False)
        return fit_conversion(settings, self.instrument, inversion, overpasses, dobson)

    def _process(
        self,
        records: xr.Dataset,
        instrument: Soi,
        inversion: Inversion,
        with_ozone: bool,
        progress: Progress | None = None,
    ) -> xr.Dataset:
        bad_inputs, table = unusable(records), inversion.table
        sun, view = records["solar_zenith_deg"].values, records["view_zenith_deg"].values
        bad = np.any([*bad_inputs.values()], axis=0)
        outside = ~bad & ((sun > table.most("solar_zenith_deg")) | (view > table.most("view_zenith_deg")))
        solvable = ~bad & ~outside
        values = {}
        for name, found in _invert(records.isel(record=solvable), instrument, inversion, with_ozone, progress).items():
            values[name] = np.full(solvable.size, np.nan)
            values[name][solvable] = found

        def beyond(name: str, least: float, most: float) -> Array:
            return solvable & ~((values[name] >= least) & (values[name] <= most))

        fewest = np.minimum(records["counts_360"].values, records.get("counts_317", records["counts_360"]).values)
        raised = {
            SoiFlag.BAD_INPUT: bad,
            SoiFlag.OUTSIDE_TABLE: outside,
            SoiFlag.LOW_SUN: ~bad & (sun > self.max_solar_zenith_deg),
            SoiFlag.OBLIQUE_VIEW: ~bad & (view > self.max_view_zenith_deg),
            SoiFlag.FEW_COUNTS: ~bad & (fewest < self.min_counts / np.fmax(records["pixels"].values, 1)),
            SoiFlag.REFLECTIVITY_OUT_OF_RANGE: beyond("reflectivity", *self.reflectivity_range),
        }
        if with_ozone:
            raised[SoiFlag.OZONE_OUT_OF_RANGE] = beyond("ozone_du", 0, table.most("ozone_du"))
        outputs = {name: xr.Variable("record", found, _OUTPUTS[name]) for name, found in values.items()}
        return records.assign(outputs | quality_variables(raised, bad_inputs))


def _summary(result: xr.Dataset) -> str:
    if not (good := result["flag"].values == 0).any():
        return "no record is good"
    ozone = f"{np.median(result['ozone_du'].values[good]):.1f} DU of ozone, " if "ozone_du" in result else ""
    return f"medians of the good records: {ozone}reflectivity {np.median(result['reflectivity'].values[good]):.3f}"


def _invert(
    records: xr.Dataset, instrument: Soi, inversion: Inversion, with_ozone: bool, progress: Progress | None
) -> dict[str, Array]:
    per_count = instrument.albedo_per_count(records["scan_line"].values, records["sun_distance_au"].values)
    counts_360 = records["counts_360"].values
    albedo_360 = counts_360 * per_count[:, 1]
    if not with_ozone:
        return {"albedo_360": albedo_360, "reflectivity": inversion.reflectivity(records, albedo_360)}
    counts_317 = records["counts_317"].values
    albedo_317 = counts_317 * per_count[:, 0]
    reflectivity, ozone, per_ln_317, per_ln_360 = inversion.solve(records, albedo_317, albedo_360, progress)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt((per_ln_317**2 / counts_317 + per_ln_360**2 / counts_360) / records["pixels"].values)
    return {
        "albedo_317": albedo_317,
        "albedo_360": albedo_360,
        "reflectivity": reflectivity,
        "ozone_du": np.where(np.isfinite(ozone), ozone, np.nan),
        "ozone_error_du": np.where(np.isfinite(error), error, np.nan),
    }
