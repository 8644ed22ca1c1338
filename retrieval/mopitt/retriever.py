"""MOPITT's retrieval: section 4.2.1 of Wang et al., "MOPITT Data Validation Plan"."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from instruments.dgc import DigitalCorrelation
from instruments.kinds.correlation import CorrelationRadiometer
from instruments.mopitt import THERMAL
from lblrt import Scene, Spectrum, Surface, standard_atmosphere
from lblrt_base.caveats import one_warning
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.overrides import ColumnNames, Units
from lblrt_base.progress import Progress
from lblrt_base.provenance import stamp
from retrieval.common.instrument_fields import Observer, instrument_field, origin
from retrieval.common.retriever import Retriever
from retrieval.estimation.budget import Errors
from retrieval.estimation.records.measurements import as_records
from retrieval.estimation.records.scenes import Supplied
from retrieval.estimation.records.selection import Labels
from retrieval.estimation.retriever import OptimalEstimationRetriever
from retrieval.estimation.search import Search
from retrieval.estimation.sensor import signals_in
from retrieval.estimation.state.unknowns import Emissivity, GasProfile, GasScaling, Parts, SurfaceTemperature
from retrieval.mopitt.spectra import correlated, simulated_spectrum

_GROUND_HPA = 2000  # below any ground, so that the first layer starts on it
LAYERS_HPA = {
    "five_layers": (_GROUND_HPA, 700, 500, 400, 300, 200),
    "ten_levels": (_GROUND_HPA, 900, 800, 700, 600, 500, 400, 300, 200, 100, 50),
}
"""Boundaries. Each of the ten levels stands for the layer above it, as in today's level 2 files."""
SIGNALS = {
    "thermal": THERMAL,
    "operational": ("5A", "5D", "7D"),
    "solar_co": ("2D/2A", "6D/6A"),
    "solar": ("2D/2A", "6D/6A", "4D/4A", "8D/8A"),
}
_SOLAR_GASES = {"2": "CO", "6": "CO", "4": "CH4", "8": "CH4"}
# cm⁻¹: the thermal band lies in the first span, and the solar ones in the last.
_BAND_EDGES = (1000.0, 3000.0, 4000.0, 6000.0)
_MOPITT = instrument_field("mopitt", CorrelationRadiometer, DigitalCorrelation, schema=dict)


def _default_scene() -> Scene:
    return Scene(atmosphere=standard_atmosphere("us_standard"), surface=Surface(emissivity=0.98))


class MopittRetriever(Retriever):
    """A CO profile from the thermal signals, columns of CO and CH4 from the solar channels' D/A, or both at once."""

    method: Literal["mopitt"] = "mopitt"
    instrument: Annotated[Observer, _MOPITT] = Field(default="mopitt", validate_default=True)
    """MOPITT, its fast model, or "dgc" for the spectra of IMG."""
    signals: Literal["thermal", "operational", "solar_co", "solar"] | Labels = "thermal"
    """"thermal" is A and D of channels 1, 3, 5 and 7, and "operational" is 5A, 5D and 7D. "solar_co" is D/A of channels
    2 and 6, and "solar" adds 4 and 8. Or give a list of signals and ratios, such as "6D/6A"."""
    vertical: Literal["five_layers", "ten_levels"] = "ten_levels"
    """Five layers up to 200 hPa, or the ten levels of MOPITT's own product."""
    scene: Scene = Field(default_factory=_default_scene)
    """The prior, and all that a record does not bring itself. Left out: US standard, with an emissivity of 0.98."""
    co_sigma: PositiveFloat = 0.3
    """The prior's standard deviation of ln CO in each layer."""
    correlation_hpa: PositiveFloat = 100.0
    """The prior's correlation is exp(−(Δp / this)²)."""
    column_sigma: NonNegativeFloat = 0.4
    """Of one more factor on all layers. 0 gives today's operational prior, which suits a local climatology."""
    surface_sigma_k: PositiveFloat = 5.0
    """The prior's standard deviation of the surface temperature."""
    emissivity_sigma: PositiveFloat = 0.05
    """And of the emissivity."""
    albedo: float = Field(default=0.2, gt=0, le=1)
    """At 2.3 µm, unless the scene's emissivity is a spectrum. It nearly cancels in D/A."""
    extra_state: Parts = ()
    """More unknowns, such as water vapour."""
    errors: Errors = Errors(calibration_k=0.2, instrument=1e-4)
    """What the error budget counts."""
    search: Search = Search()
    """The limits of the iteration, and of a good result."""
    supplied: tuple[Supplied, ...] = ("geometry", "meteorology")
    """What `simulate` tells the retrieval of the true scene."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for label in self.channels:
            if not re.fullmatch(r"[1357][AD](/[1357][AD])?|([2468])D/\2A", label):
                raise InputError(f'signals: {label!r} is neither a thermal one, as "5A", nor a solar ratio, as "6D/6A"')
        self.general()
        return self

    @property
    def channels(self) -> tuple[str, ...]:
        """The labels of the signals that are fitted."""
        return SIGNALS[self.signals] if isinstance(self.signals, str) else self.signals

    def general(self) -> OptimalEstimationRetriever:
        """The same retrieval, written out for the general retriever."""
        solar = {_SOLAR_GASES[label[0]] for label in self.channels if label[0] in _SOLAR_GASES}
        state: list[Any] = [GasScaling(gas=gas, log=True) for gas in sorted(solar, reverse=True)]
        if any(label[0] not in _SOLAR_GASES for label in self.channels):
            # One more layer takes up the air above the reported ones, which the signals also see.
            profile = GasProfile(
                gas="CO",
                layers_hpa=np.array([*LAYERS_HPA[self.vertical], 0]),
                sigma=np.array([self.co_sigma]),
                column_sigma=self.column_sigma,
                correlation="gaussian",
                correlation_hpa=self.correlation_hpa,
            )
            surface = [SurfaceTemperature(sigma_k=self.surface_sigma_k), Emissivity(sigma=self.emissivity_sigma)]
            state = [profile, *surface, *(part for part in state if part.gas != "CO")]
        return OptimalEstimationRetriever(
            scene=self._sunlit() if solar else self.scene,
            state=(*state, *self.extra_state),
            targets=tuple(part.field for part in state if hasattr(part, "gas")),
            instrument=self.instrument,
            channels=self.channels,
            errors=self.errors,
            search=self.search,
            supplied=self.supplied,
        )

    def _sunlit(self) -> Scene:
        surface = self.scene.surface
        if not isinstance(thermal := surface.emissivity, Spectrum):
            values = np.repeat([thermal, 1 - self.albedo], 2)
            surface = surface.replace(emissivity=Spectrum(wavenumber=np.array(_BAND_EDGES), values=values))
        return self.scene.replace(surface=surface)

    def _dark(self, records: xr.Dataset) -> Array:
        """The records whose solar channels have no sunlight."""
        if not any(label[0] in _SOLAR_GASES for label in self.channels):
            return np.zeros(records.sizes["record"], bool)
        zenith = records.get("solar_zenith_deg", self.scene.sun.zenith_deg if self.scene.sun else None)
        if zenith is None:
            raise InputError(
                "the solar channels need the Sun: give the measurements solar_zenith_deg, or the scene a sun"
            )
        return np.broadcast_to(np.asarray(zenith) >= 90, records.sizes["record"])

    def read(self, path: PathLike, *, columns: ColumnNames | None = None, units: Units | None = None) -> xr.Dataset:
        """A table with a column for each signal, netCDF, or for "dgc" also spectra.

        Args:
            path: The file.
            columns: Our names for the file's columns or variables, or a list with a name for each column.
            units: Units that the file does not name, by column.
        """
        return self.general().read(path, columns=columns, units=units)

    @one_warning()
    def simulate(self, scene: Scene, *, seed: int | None = None, **options: Any) -> xr.Dataset:
        """One record of signals; for "dgc", of the interferometer's spectrum.

        Args:
            scene: The truth.
            seed: Of the noise. Left out: no noise.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        if isinstance(origin(self.instrument), DigitalCorrelation):
            return simulated_spectrum(self.general(), scene, seed, options)
        return self.general().simulate(scene, seed=seed, **options)

    @one_warning()
    def retrieve(self, measurements: xr.Dataset, *, progress: Progress | None = None, **options: Any) -> xr.Dataset:
        """The general retriever's result, with CO on the chosen layers.

        Args:
            measurements: As `read` or `simulate` gives them.
            progress: Called with (done, total).
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        records, general = as_records(measurements), self.general()
        if "wavenumber" in records.coords:
            records = correlated(origin(self.instrument), records, signals_in(self.channels), options)
        dark = self._dark(records)
        signal = records["signal"].where(xr.DataArray(~dark, dims="record"))
        result = general.retrieve(records.assign(signal=signal), progress=progress, **options)
        result["reason"].values[dark] = "the Sun is down, and the solar channels need it"
        if "CO_level" in result.dims:
            # The last layer only takes up the air above the reported ones.
            result = result.isel(CO_level=slice(-1), CO_true_level=slice(-1))
            trace = np.nansum(result["CO_kernel"].values.diagonal(axis1=1, axis2=2), axis=1)
            result["CO_dofs"].values[:] = np.where(result["dofs"].isnull(), np.nan, trace)
        return result.assign_attrs(stamp(method=self.method, retriever=self.model_dump_json()))
