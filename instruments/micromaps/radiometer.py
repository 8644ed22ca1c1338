"""MicroMAPS, from Hopkins et al., "Carbon Monoxide and Sea Surface Retrieval Algorithm for MicroMAPS Missions".

Equations are numbered as there.
"""

import math
from collections.abc import Sequence
from typing import Literal, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat

import lblrt
from instruments.kinds.correlation import Beam, Channel, CorrelationRadiometer
from instruments.parts.band import covering_grid, resolving_step
from instruments.parts.cells import Cell
from instruments.parts.filters import Filter
from instruments.parts.noise import Noise, NoiseLike
from instruments.parts.response import resolved
from lblrt import Grid, Nadir, Options
from lblrt.results import BAND_UNITS
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from spectroscopy.constants import HPA_PER_TORR

CLEAR = "L"
DIFFERENCES = {"CO76": "D76", "CO266": "D266", "N2O": "DN2O"}
"""The cells of the wheel, and the channel that each gives."""
COLDEST_K, WARMEST_K = 200.0, 350.0
_FILLED_K = 296.0
_BIN_POINTS = 20  # of the grid, within which a sweep takes the filter as flat


def _sealed(gas: str, torr: float) -> Cell:
    return Cell(gas=gas, pressure_hpa=torr * HPA_PER_TORR, length_cm=1, sealed_at_k=_FILLED_K)


class MicroMaps(CorrelationRadiometer):
    """The radiance "L" through the clear cells (equation 2), and the clear signal less that through each gas cell
    (equation 3): "D76" and "D266" for CO, and "DN2O"."""

    kind: Literal["micromaps"] = "micromaps"
    name: str = "MicroMAPS"
    temperature_k: float = Field(_FILLED_K, ge=COLDEST_K, le=WARMEST_K)
    """Of the chopper wheel, and so of its cells and the filter."""
    filter: Filter = Filter(start=2080, stop=2280)
    """At 296 K. The paper's curve is not tabulated; this is the range that it computes."""
    filter_shift_per_k: float = Field(2e-4, ge=-2e-3, le=2e-3)
    """The share by which the filter's wavelengths shorten for each kelvin (equation 1)."""
    co76: Cell = _sealed("CO", 76)
    """Its temperature is the wheel's."""
    co266: Cell = _sealed("CO", 266)
    """Its temperature is the wheel's."""
    n2o: Cell = _sealed("N2O", 115)
    """Its temperature is the wheel's."""
    external_cell: Cell = Cell(
        gas="CO", fraction=0.1246, pressure_hpa=250 * HPA_PER_TORR, length_cm=3.1, temperature_k=298
    )
    """In the laboratory, between the blackbody and the instrument."""
    noise: NoiseLike = Noise(floor=5.7e-5)
    """Of each signal, in W m⁻² sr⁻¹. The paper gives none; this is that of MAPS's difference signals."""
    altitude_km: PositiveFloat = 15.0
    """Of the aircraft."""

    def layout(self) -> dict[str, Channel]:
        passband = self.filter_at(self.temperature_k)
        return {CLEAR: Channel(passband, noise=self.noise)} | {
            label: Channel(passband, (Beam(1.0), Beam(-1.0, (cell,))), self.noise)
            for label, cell in self._cells(self.temperature_k).items()
        }

    def filter_at(self, temperature_k: float) -> Filter:
        """The filter, which shifts as it warms (equation 1 of Hopkins et al.).

        Args:
            temperature_k: Of the wheel, in K.
        """
        factor = 1 / (1 - self.filter_shift_per_k * (temperature_k - _FILLED_K))
        return self.filter.replace(stretch=self.filter.stretch * factor, shift=self.filter.shift * factor)

    def _cells(self, temperature_k: float) -> dict[str, Cell]:
        cells = {label: getattr(self, name.lower()) for name, label in DIFFERENCES.items()}
        return {label: cell.replace(temperature_k=temperature_k) for label, cell in cells.items()}

    def aircraft_view(self) -> Nadir:
        """Straight down from ``altitude_km``, for a Scene."""
        return Nadir(observer_km=self.altitude_km)

    def laboratory(
        self, blackbody_k: float, *, external_cell: bool = True, emission: bool = False, **options: Unpack[Options]
    ) -> xr.Dataset:
        """The signals of a black body in the laboratory (equations 4 and 5 of Hopkins et al.).

        Args:
            blackbody_k: Its temperature, in K.
            external_cell: Look through the external cell of CO.
            emission: Add the external cell's own emission, which the paper leaves out.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        if np.ndim(blackbody_k):
            raise InputError("blackbody_k is one temperature; call once for each")
        if not 60 <= blackbody_k <= 2000:
            raise InputError(f"a blackbody of {blackbody_k:g} K is outside 60 to 2000; give kelvin")
        grid = self.grid_for([self.temperature_k])
        spectrum = self.laboratory_spectra(grid, [blackbody_k], external_cell, emission, options)[0]
        return self.apply((grid.wavenumber, spectrum), **options)

    def wheel(self, signals: xr.Dataset, *, emission: bool = False, **options: Unpack[Options]) -> xr.DataArray:
        """The radiance at each position of the wheel, in W m⁻² sr⁻¹.

        The cold reference gives none, and the black patch is at the wheel's temperature.

        Args:
            signals: A result of `observe`, `apply` or `laboratory`.
            emission: Add the gas cells' own emission, which the paper leaves out.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        if CLEAR not in signals["channel"]:
            raise InputError(f'the wheel\'s radiances need the channel "{CLEAR}"; add it to channels')
        patch = self.replace(channels=None).laboratory(self.temperature_k, external_cell=False, **options)["signal"]
        seen = signals["signal"].drop_vars("centre", errors="ignore")
        patch = patch.drop_vars("centre", errors="ignore")
        clear = seen.sel(channel=CLEAR, drop=True)
        positions = {"clear": clear, "cold": 0 * clear, "blackbody": 0 * clear + patch.sel(channel=CLEAR, drop=True)}
        # A cell emits what it would absorb from a blackbody at its own temperature, as the patch is.
        lost = seen - patch if emission else seen
        for name, label in DIFFERENCES.items():
            if label in seen["channel"]:
                positions[name] = clear - lost.sel(channel=label, drop=True)
        radiance = xr.concat(list(positions.values()), "position").transpose(..., "position")
        radiance.attrs = {"units": BAND_UNITS, "long_name": "radiance behind the wheel"}
        return radiance.assign_coords(position=list(positions)).rename("radiance")

    def grid_for(self, temperatures_k: ArrayLike) -> Grid:
        """A grid that holds the filter at all these temperatures.

        Args:
            temperatures_k: Of the wheel, in K.
        """
        spans = np.array([self.filter_at(kelvin).span for kelvin in (np.min(temperatures_k), np.max(temperatures_k))])
        return covering_grid(spans.min(), spans.max(), self.step or resolving_step(spans.min()))

    def laboratory_spectra(
        self, grid: Grid, blackbody_k: ArrayLike, external_cell: bool, emission: bool, options: Options
    ) -> Array:
        """The radiance that enters the instrument, in W m⁻² sr⁻¹ (cm⁻¹)⁻¹, as (black body, point).

        Args:
            grid: It needs a step.
            blackbody_k: The temperatures of the black bodies, in K.
            external_cell: Look through the external cell of CO.
            emission: Add that cell's own emission.
            options: A dict of the fields of `lblrt.Physics`.
        """
        spectra = lblrt.planck(grid.wavenumber, np.reshape(blackbody_k, (-1, 1)))
        if not external_cell:
            return spectra
        passed = self._transmittance(self.external_cell, grid, resolved(options))
        if not emission:
            return spectra * passed
        return spectra * passed + lblrt.planck(grid.wavenumber, self.external_cell.temperature_k) * (1 - passed)

    def sweep(
        self,
        grid: Grid,
        spectra: Array,
        temperatures_k: Array,
        channels: Sequence[str],
        emission: bool,
        options: Options,
    ) -> Array:
        """The signals in W m⁻² sr⁻¹ at many wheel temperatures, as (temperature, spectrum, channel).

        The filter's edges cross lines as it warms, so the signals cannot be interpolated in temperature. The cells'
        transmittance can: it is taken as quadratic, and the filter is applied to sums over short bins.

        Args:
            grid: As `grid_for` gives it.
            spectra: Radiances in W m⁻² sr⁻¹ (cm⁻¹)⁻¹, as (spectrum, point).
            temperatures_k: Of the wheel, in K.
            channels: Their labels.
            emission: Add the gas cells' own emission.
            options: A dict of the fields of `lblrt.Physics`.
        """
        low, high = temperatures_k.min(), temperatures_k.max()
        nodes = np.array([low]) if low == high else np.linspace(low - 0.5, high + 0.5, 3)
        shares = np.vander(temperatures_k - low, nodes.size) @ np.linalg.inv(np.vander(nodes - low))
        bins = math.ceil(grid.size / _BIN_POINTS)
        first, width = grid.start + (_BIN_POINTS - 1) / 2 * grid.spacing, _BIN_POINTS * grid.spacing
        coarse = Grid(first, first + (bins - 1) * width, width)

        def binned(values: Array) -> Array:
            padded = np.pad(values, [(0, 0), (0, bins * _BIN_POINTS - grid.size)], mode="edge")
            return padded.reshape(-1, bins, _BIN_POINTS).swapaxes(0, 1)

        def absorbed(label: str, kelvin: float) -> Array:
            if label == CLEAR:
                return np.ones(grid.size)
            return 1 - self._transmittance(self._cells(kelvin)[label], grid, resolved(options))

        responses = binned(np.array([absorbed(label, kelvin) for kelvin in nodes for label in channels]))
        sums = (binned(spectra) @ responses.swapaxes(1, 2)).reshape(bins, -1) / _BIN_POINTS
        emitting = responses.mean(axis=2) * np.tile(np.not_equal(channels, CLEAR), nodes.size)
        signals = np.empty((temperatures_k.size, len(spectra), len(channels)))
        for row, kelvin in enumerate(temperatures_k):
            weights = self.filter_at(kelvin).weights(coarse)
            at_nodes = (weights @ sums).reshape(len(spectra), -1)
            if emission:
                at_nodes -= (weights * lblrt.planck(coarse.wavenumber, kelvin)) @ emitting
            signals[row] = shares[row] @ at_nodes.reshape(len(spectra), nodes.size, -1)
        return signals
