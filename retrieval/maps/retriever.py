"""The MAPS retriever: tape records in, CO and status words out."""

from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field, NonNegativeFloat

import lblrt
from instruments.maps import Maps, read_tape
from instruments.maps.radiometer import CHANNELS, CM2_PER_M2, RADIANCES
from instruments.maps.tape import CALIBRATING, ICE, LAND, OCEAN, SCENE, STATUSES, TERRAINS, Status, as_tape
from lblrt import Atmosphere, Layers, Nadir, Scene
from lblrt.results import BAND_UNITS, labelled
from lblrt_base.caveats import one_warning
from lblrt_base.cf import relabelled
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.netcdf import is_netcdf, read_netcdf
from lblrt_base.overrides import ColumnNames, Overrides, Units
from lblrt_base.progress import Progress
from lblrt_base.provenance import stamp
from retrieval.common.gas_filter import CO_NAME, PPBV, noisy
from retrieval.common.instrument_fields import AS_INSTRUMENT, instrument_field, origin
from retrieval.common.records import as_dataset, record_labels
from retrieval.common.retriever import Retriever
from retrieval.maps.atmospheres import with_model_gases
from retrieval.maps.regression import Inference, infer, matching_temperature
from retrieval.maps.training import CASES, CO_LIMIT_PPBV, case_scene, regression_sets

_WEIGHTED, _CO = ("DNSFT", "DNPSFT"), ("CO1", "CO2")
_NEEDED = (*CHANNELS, "TBB1", "TBB2", *_WEIGHTED, "SZN", "LW")
_LOW_SUN_DEG = 75.0
_LAND_AND_OCEAN = 5
_LAND_EMISSIVITY = 0.93  # midway between the two cases
_SIMULATED = {"TBB1": 318.35, "TBB2": 283.0, "STWD": SCENE}  # as in flight

_Test = tuple[Status, Any, str]
"""A status, the records that get it, and its reason where the status does not say enough."""


class MapsRetriever(Retriever):
    """The uniform mixing ratio of CO that explains each difference channel, by the paper's regressions."""

    method: Literal["maps"] = "maps"
    instrument: Annotated[Maps, instrument_field("maps", Maps), AS_INSTRUMENT] = Field(default_factory=Maps)
    """Its optics and calibration constants."""
    radiance_threshold: NonNegativeFloat = 9e-6
    """The least N, in W cm⁻² sr⁻¹. The paper gives none; its tape keeps 9.35e-6 and rejects 8.96e-6."""
    max_terrain_m: float = 1000.0
    """Higher ground is rejected, as the model atmospheres start at sea level."""
    weighting: Literal["matched", "equation_12"] = "matched"
    """How `weighted_temperatures` reduces a temperature profile. A tape's own values are always used as they are."""

    def read(self, path: PathLike, *, columns: ColumnNames | None = None, units: Units | None = None) -> xr.Dataset:
        """A tape, whose damaged records are kept to be flagged; or netCDF with a tape's variables.

        Args:
            path: The file.
            columns: Our names for the file's columns or variables, or a list with a name for each column.
            units: Units that the file does not name, by column.
        """
        if is_netcdf(path):
            return relabelled(read_netcdf(path), str(path), Overrides(columns, units), _NEEDED)
        Overrides(columns, units).refuse(f"{path}: is a tape")
        return read_tape(path, strict=False)

    def train(self, *, progress: Progress | None = None, **options: Any) -> xr.Dataset:
        """The regression sets. `retrieve` calls this; they are computed once, and then read from disk.

        Args:
            progress: Called with (done, total).
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        return regression_sets(origin(self.instrument), progress, options)

    def weighted_temperatures(self, atmosphere: Atmosphere | Layers, **options: Any) -> Array:
        """DNSFT and DNPSFT, in K, from the pressure and temperature of an atmosphere; its gases are not used.

        Equation 12 weighs the air higher up than the inferred CO does, so another lapse rate than the models' costs
        several per cent. "matched" gives instead the value at which the models send up the same signals as this
        profile does with their gases. For the models themselves the two agree.

        Args:
            atmosphere: Levels or layers.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        if self.weighting == "equation_12":
            return self.instrument.weighted_temperatures(atmosphere, **options)
        sets, scene = self.train(**options), case_scene(with_model_gases(atmosphere))
        broadband, *differences = self.instrument.observe(scene, channels=CHANNELS, **options)["signal"].values
        channels = [sets.isel(channel=row) for row in range(len(differences))]
        pairs = zip(channels, differences, strict=True)
        return np.array([matching_temperature(channel, broadband, difference) for channel, difference in pairs])

    @one_warning()
    def simulate(self, scene: Scene, *, seed: int | None = None, **options: Any) -> xr.Dataset:
        """A tape record for each view, with the scene's own weighted temperatures.

        A surface whose emissivity is below 0.93 is marked as land. Nothing marks a cloud.

        Args:
            scene: The truth.
            seed: Of the noise. Left out: no noise.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        if not isinstance(scene, Scene) or not isinstance(scene.view, Nadir):
            raise InputError("MAPS looks down; give a Scene with a Nadir view")
        signals = noisy(self.instrument.observe(scene, channels=CHANNELS, **options), seed)
        emissivity = scene.surface.emissivity
        if not isinstance(emissivity, float):
            emissivity = float(emissivity.at(np.linspace(*self.instrument.filter.span, 50)).mean())
        air = scene.atmosphere
        records = {
            **_SIMULATED,
            **dict(zip(RADIANCES, signals.T / CM2_PER_M2, strict=True)),
            **dict(zip(_WEIGHTED, self.weighted_temperatures(air, **options), strict=True)),
            "SZN": scene.sun.zenith_deg if scene.sun else 180.0,
            "LW": LAND if emissivity < _LAND_EMISSIVITY else OCEAN,
            "TER": 1e3 * lblrt.to_layers(air).bottom_km[0],
        }
        return self.instrument.to_volts(records).assign_attrs(stamp(result_kind="measurements", simulated=air.source))

    @one_warning()
    def retrieve(self, measurements: xr.Dataset, *, progress: Progress | None = None, **options: Any) -> xr.Dataset:
        """CO for each record and channel. ``flag`` is the tape's status word, CDST.

        The result holds the tape's variables too, with our N, DN, DNP, CO1, CO2 and CDST, so `write_tape` takes it.

        Args:
            measurements: As `read` or `simulate` gives them.
            progress: Called with (done, total).
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        measurements = as_dataset(measurements)
        if lacking := [name for name in _NEEDED if name not in measurements]:
            raise InputError(f"the measurements have no {', '.join(lacking)}; give a tape's records, from read_tape")
        given = as_tape(measurements)
        if not given.sizes["record"]:
            raise InputError("there are no measurements; give at least one record")
        tape, sets = self.instrument.to_radiance(given), self.train(progress=progress, **options)
        signals = np.array([tape[name].values for name in RADIANCES]) * CM2_PER_M2
        case = (_is_land(tape) & (tape["SZN"].values < _LOW_SUN_DEG)).astype(int)  # the place in CASES
        both = self._inferred(sets, tape, case, signals)
        damage = np.ravel(measurements["damage"]) if "damage" in measurements else np.full(case.size, "")
        flag, reason = _first_failure(self._tests(tape, both, damage != ""))
        reason = np.where(damage != "", damage, reason)
        kept = (flag <= Status.CLOUD_CONTAMINATED)[:, None]
        co_ppbv, along = np.where(kept, both.co_ppbv, np.nan), ("record", "channel")
        result = as_tape({**tape, **dict(zip(_CO, co_ppbv.T * PPBV, strict=True)), "CDST": flag}).assign(
            co_ppbv=labelled(along, co_ppbv, "1e-9", "uniform mixing ratio of CO", CO_NAME),
            co_error_ppbv=labelled(along, np.where(kept, both.error_ppbv, np.nan), "1e-9", "its scatter from noise"),
            tape_co_ppbv=labelled(along, np.transpose([given[name] for name in _CO]) / PPBV, "1e-9", "the tape's CO"),
            broadband=labelled("record", signals[0], BAND_UNITS, "radiance L"),
            difference=labelled(along, signals[1:].T, BAND_UNITS, "radiance difference ΔL"),
            fine=labelled(along, kept & (both.fine > 0), "1", "whether the fine set gave the CO"),
            case=("record", np.array(list(CASES), object)[case], {"long_name": "the surface and Sun assumed"}),
            averaging_kernel=_kernel(sets, both.model[kept[:, 0], 0]),
            flag=("record", flag, _FLAG_ATTRS),
            reason=("record", reason, {"long_name": "the flag in words"}),
        )
        labels = {"latitude": result["LAT"].variable, "longitude": result["LONG"].variable}
        labels |= record_labels(measurements)
        physics = {name: value for name, value in sets.attrs.items() if name not in ("scene", "atmosphere")}
        attrs = (
            measurements.attrs
            | physics
            | stamp(result_kind="maps", method=self.method, retriever=self, summary=_summary(result))
        )
        return result.assign_coords(labels).assign_attrs(attrs)

    def _inferred(self, sets: xr.Dataset, tape: xr.Dataset, case: Array, signals: Array) -> Inference:
        """Both difference channels at once: each field is (record, channel), as floats."""
        noise = self.instrument.noise_of(signals.T, np.array(CHANNELS)).T
        found = []
        for row, weighted in enumerate(_WEIGHTED, 1):
            channel_sets = sets.sel(channel=CHANNELS[row])
            rows = [0, row]  # L, and this channel's ΔL
            with np.errstate(all="ignore"):  # of records that the tests reject
                found.append(infer(channel_sets, case, tape[weighted].values, signals[rows], noise[rows]))
        return Inference(*np.moveaxis(np.array(found, dtype=float), 0, -1))

    def _tests(self, tape: xr.Dataset, found: Inference, damaged: Array) -> list[_Test]:
        """In order of precedence."""
        value = {str(name): variable.values for name, variable in tape.items()}
        calibration, fallout = self.instrument.calibration, Status.FALLOUT
        coldest, warmest = calibration.mainframe_range_k
        within = (found.co_in_range > 0) & (found.co_ppbv >= 0) & (found.co_ppbv < CO_LIMIT_PPBV)
        no_sun = _is_land(tape) & ~((value["SZN"] >= 0) & (value["SZN"] <= 180))
        return [
            (fallout, damaged, ""),
            (Status.CALIBRATION_CYCLE, np.isin(value["STWD"], list(CALIBRATING)), ""),
            (fallout, value["mode"] == "mirror moving", "the mirror is moving"),
            (Status.V_SATURATED, value["V"] <= calibration.saturation_volts, ""),
            (fallout, ~np.isfinite([value[name] for name in RADIANCES]).all(axis=0), "volts, TBB1 or TBB2 are missing"),
            (fallout, (value["TBB2"] < coldest) | (value["TBB2"] > warmest), "TBB2 is outside the calibration"),
            (Status.NO_WEIGHTED_TEMPERATURE, ~(np.minimum(value["DNSFT"], value["DNPSFT"]) > 0), ""),
            (Status.RADIANCE_BELOW_THRESHOLD, value["N"] < self.radiance_threshold, ""),
            (Status.WEIGHTED_TEMPERATURE_OUT_OF_RANGE, np.isnan(found.model).any(axis=1), ""),
            (Status.ICE, np.isin(value["LW"], ICE), ""),
            (fallout, ~np.isin(value["LW"], list(TERRAINS)) | no_sun, "the terrain or the Sun's angle is unknown"),
            (fallout, value["TER"] > self.max_terrain_m, f"the ground is higher than {self.max_terrain_m:g} m"),
            (fallout, ~found.surface_in_range.all(axis=1), "the surface is too cold or too hot for the trained sets"),
            (Status.CO_OUT_OF_RANGE, ~within.all(axis=1), ""),
            (Status.CLOUD_CONTAMINATED, value["CDST"] == Status.CLOUD_CONTAMINATED, ""),
        ]


_FLAG_ATTRS = {
    "units": "1",
    "long_name": "status word; 0 is good",
    "flag_values": np.array(list(Status), np.int32),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


def _is_land(tape: xr.Dataset) -> Array:
    """On a coast, the mean elevation decides."""
    terrain = tape["LW"].values
    return np.where(terrain == _LAND_AND_OCEAN, tape["TER"].values >= 0, terrain != OCEAN)


def _first_failure(tests: list[_Test]) -> tuple[Array, Array]:
    """Each record's status and reason."""
    flags = np.full(len(tests[0][1]), Status.CLOUD_FREE, np.int32)
    reasons = np.full(flags.size, "", object)
    for status, failed, text in reversed(tests):  # an earlier test overwrites a later one
        flags[failed] = status
        reasons[failed] = text or STATUSES[status]
    return flags, reasons


def _kernel(sets: xr.Dataset, models: Array) -> xr.DataArray:
    """That of the model nearest to the median record."""
    kernel = sets["averaging_kernel"].isel(model=round(np.median(models)) if models.size else sets.sizes["model"] // 2)
    return kernel.drop_vars("model").assign_attrs(comment=f"for {kernel['model'].item()} with 110 ppbv")


def _summary(result: xr.Dataset) -> str:
    gives_co = np.isfinite(result["co_ppbv"].values[:, 0])
    if not gives_co.any():
        return "No record gives CO."
    high, low = np.median(result["co_ppbv"].values[gives_co], axis=0)
    lines = [
        f"Median CO of the {gives_co.sum():,} record(s) with values: {high:.1f} ppbv (266 torr), {low:.1f} (76 torr)."
    ]
    on_tape = result["tape_co_ppbv"].values[gives_co]
    if np.isfinite(on_tape).all():
        lines.append("The tape itself gives {:.1f} and {:.1f}.".format(*np.median(on_tape, axis=0)))
    if cloudy := (result["flag"].values[gives_co] != 0).sum():
        lines.append(f"The tape marks {cloudy:,} of them as cloudy, which is a flag but leaves the values.")
    return "\n".join(lines)
