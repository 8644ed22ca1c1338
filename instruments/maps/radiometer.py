"""MAPS, from Reichle et al., "Middle and Upper Tropospheric Carbon Monoxide Mixing Ratios as Measured by a Satellite
Borne Remote Sensor During November 1981". Equations are numbered as there."""

from collections.abc import Mapping
from typing import Any, Literal, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import PositiveFloat

import lblrt
from instruments.kinds.correlation import Beam, Channel, CorrelationRadiometer
from instruments.maps.calibration import Calibration
from instruments.maps.runs import read_runs
from instruments.maps.tape import as_tape
from instruments.parts.cells import Cell
from instruments.parts.filters import Filter
from instruments.parts.noise import Noise, NoiseLike
from instruments.parts.response import resolved
from lblrt import Atmosphere, Grid, Layers, Options, Scene, Spectrum
from lblrt.results import BAND_UNITS
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from spectroscopy.constants import HPA_PER_TORR

CHANNELS = ("V", "DV", "DVP")
RADIANCES = ("N", "DN", "DNP")
CM2_PER_M2 = 1e4
NOMINAL_CO = 110e-9
_BLACKBODY_POINTS = 300
_HPA_PER_MOLECULE = 4.7166e-23  # the weight of one molecule of air on a cm²


class Maps(CorrelationRadiometer):
    """The broadband signal "V", and the balanced differences "DV" (266 torr of CO) and "DVP" (76 torr)."""

    kind: Literal["maps"] = "maps"
    name: str = "MAPS"
    filter: Filter = Filter(start=2080, stop=2220, throughput=0.4685)
    """The whole response F. The measured curve is lost; this throughput gives the tape's N from its volts."""
    dv_cell: Cell = Cell(gas="CO", pressure_hpa=266 * HPA_PER_TORR, length_cm=1)
    """The high-pressure cell."""
    dvp_cell: Cell = Cell(gas="CO", pressure_hpa=76 * HPA_PER_TORR, length_cm=1)
    """The low-pressure cell."""
    balance_k: tuple[PositiveFloat, PositiveFloat] = (280.0, 320.0)
    """The gain behind each gas cell makes its difference signal equal for black bodies of these temperatures."""
    v_noise: NoiseLike = Noise(floor=1.7e-3)
    """In W m⁻² sr⁻¹, from table 1."""
    dv_noise: NoiseLike = Noise(floor=5.7e-5)
    """In W m⁻² sr⁻¹, from table 1."""
    dvp_noise: NoiseLike = Noise(floor=5.7e-5)
    """In W m⁻² sr⁻¹, from table 1."""
    calibration: Calibration = Calibration()
    """Between volts and radiances."""

    def layout(self) -> dict[str, Channel]:
        def difference(cell: Cell, noise: Noise) -> Channel:
            return Channel(self.filter, (Beam(1.0, (cell,)), Beam(-1.0)), noise, balance_k=self.balance_k)

        return {
            "V": Channel(self.filter, noise=self.v_noise),
            "DV": difference(self.dv_cell, self.dv_noise),
            "DVP": difference(self.dvp_cell, self.dvp_noise),
        }

    def signal_functions(self, scene: Scene, **options: Unpack[Options]) -> xr.Dataset:
        """Where DV and DVP come from, by layer, and their "weighted_temperature" in K.

        These are equations 7 and 12 of Reichle et al. As there, CO is the only absorber, and the surface only emits.

        Args:
            scene: With a clear view down.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        if not isinstance(scene, Scene) or not isinstance(scene.view, lblrt.Nadir) or scene.cloud:
            raise InputError("signal functions are for a Scene that looks down through a clear sky")
        layers = lblrt.to_layers(scene.atmosphere.only("CO"), scene.layering, scene.top_km)
        if not layers.columns["CO"].any():
            raise InputError("signal functions need some CO in the atmosphere; add it with .with_gas")
        band = self.response(CHANNELS[1:], **options).bands[0]
        wavenumber, weights, emissivity = band.grid.wavenumber, -band.weights(), scene.surface.emissivity
        ground = lblrt.planck(wavenumber, scene.surface.temperature_k or layers.bottom_temperature_k[0])
        ground *= emissivity.at(wavenumber) if isinstance(emissivity, Spectrum) else emissivity
        sums = lblrt.integrate(
            scene.replace(atmosphere=layers, sun=None),
            band.grid,
            np.vstack([weights * ground, weights]),
            weighting_functions=True,
            **(options | Options(continuum=False, cross_sections=())),
        )
        thickness = sums["top_km"] - sums["bottom_km"]
        # The first two sums are the ground's light in DV and DVP; the other two are their plain weights.
        absorbed = (sums["weighting_function"] * thickness).isel(channel=slice(2))
        emitted = sums["contribution"].isel(channel=slice(2, 4))
        signal = (absorbed - emitted).assign_coords(channel=band.channels)
        log_thickness = xr.DataArray(layers.air_column * _HPA_PER_MOLECULE / layers.pressure_hpa, dims="layer")
        weight = signal * sums["layer_pressure_hpa"]  # SF dP
        weighted = (weight * xr.DataArray(layers.temperature_k, dims="layer")).sum("layer") / weight.sum("layer")
        function = signal / log_thickness
        variables = {
            "signal_function": function.assign_attrs(units=BAND_UNITS, long_name="signal per unit of ln pressure"),
            "weighted_temperature": weighted.assign_attrs(units="K", long_name="signal-weighted temperature"),
        }
        return xr.Dataset(variables, attrs=sums.attrs).assign_attrs(result_kind="signal_functions")

    def weighted_temperatures(self, atmosphere: Atmosphere | Layers, **options: Unpack[Options]) -> Array:
        """The tape's DNSFT and DNPSFT, in K, from a temperature profile alone.

        The signal functions are those of 110 ppbv of CO over a black surface at the temperature of the lowest air.

        Args:
            atmosphere: Levels or layers.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        layers = lblrt.to_layers(atmosphere)
        scene = Scene(atmosphere=layers.replace(columns={"CO": NOMINAL_CO * layers.air_column}))
        return self.signal_functions(scene, **options)["weighted_temperature"].values

    def to_radiance(self, records: xr.Dataset | Mapping[str, Any]) -> xr.Dataset:
        """The records with the radiances N, DN and DNP added, in W cm⁻² sr⁻¹ (equations 13 and 14 of Reichle et al.).

        Args:
            records: V, DV and DVP in volts, and TBB1 and TBB2 in K, as `read_tape` gives them.
        """
        return self._converted(records, CHANNELS, RADIANCES, self.calibration.radiances)

    def to_volts(self, records: xr.Dataset | Mapping[str, Any]) -> xr.Dataset:
        """The inverse of `to_radiance`.

        Args:
            records: N, DN and DNP in W cm⁻² sr⁻¹, and TBB1 and TBB2 in K.
        """
        return self._converted(records, RADIANCES, CHANNELS, self.calibration.volts)

    def _converted(self, records: Any, given: tuple[str, ...], wanted: tuple[str, ...], conversion: Any) -> xr.Dataset:
        if lacking := [name for name in (*given, "TBB1", "TBB2") if name not in records]:
            raise InputError(f"the records have no {', '.join(lacking)}; give them under the tape's names")
        tape = as_tape(records)
        with np.errstate(all="ignore"):
            values = np.array([tape[name].values for name in given])
            values = conversion(values, self._blackbody(tape["TBB1"].values), tape["TBB2"].values)
        result = records if isinstance(records, xr.Dataset) else tape
        return result.assign(
            {name: tape[name].variable.copy(data=row) for name, row in zip(wanted, values, strict=True)}
        )

    def _blackbody(self, temperature_k: ArrayLike) -> Array:
        """The radiance within the filter, in W cm⁻² sr⁻¹."""
        start, stop = self.filter.span
        grid = Grid(start, stop, (stop - start) / _BLACKBODY_POINTS)
        distinct, index = np.unique(np.where(np.greater(temperature_k, 0), temperature_k, np.nan), return_inverse=True)
        weights, wavenumber = self.filter.weights(grid) / CM2_PER_M2, grid.wavenumber
        return np.array([weights @ lblrt.planck(wavenumber, kelvin) for kelvin in distinct])[index]

    def fit_calibration(self, runs: PathLike | Mapping[str, Any], **options: Unpack[Options]) -> Calibration:
        """Fit the calibration constants (equations 8 to 10 of Reichle et al.) to runs with a black body.

        Args:
            runs: A table, as a file or as arrays by name. Each run has V, DV and DVP in volts, and TBB1, TBB2 and
                target_k in K. For CO in nitrogen between the target and the instrument, it also has co_fraction (0: no
                cell), cell_hpa, cell_k and perhaps cell_cm (left out: 2.12). A file may come with its ``columns``
                and ``units``, as ``{"file": ..., "units": ...}``.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        table = read_runs(runs)
        band = self.response(CHANNELS, **options).bands[0]
        radiances = np.empty((len(CHANNELS), table["V"].size))
        names = ("target_k", "co_fraction", "cell_hpa", "cell_k", "cell_cm")
        settings, index = np.unique([table[name] for name in names], axis=1, return_inverse=True)
        for number, (target_k, fraction, cell_hpa, cell_k, cell_cm) in enumerate(settings.T):
            spectrum = lblrt.planck(band.grid.wavenumber, target_k)
            if fraction:
                cell = Cell(gas="CO", fraction=fraction, pressure_hpa=cell_hpa, temperature_k=cell_k, length_cm=cell_cm)
                passed = self._transmittance(cell, band.grid, resolved(options))
                spectrum = spectrum * passed + lblrt.planck(band.grid.wavenumber, cell_k) * (1 - passed)
            radiances[:, index.ravel() == number] = band.apply(spectrum)[:, None] / CM2_PER_M2
        volts = np.array([table[name] for name in CHANNELS])
        return self.calibration.fitted(volts, radiances, self._blackbody(table["TBB1"]), table["TBB2"])
