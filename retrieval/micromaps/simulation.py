"""Counts from a detector whose gain and stray light depend on its temperature."""

from typing import Annotated

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyval
from pydantic import Field

from instruments.micromaps.radiometer import COLDEST_K, WARMEST_K
from instruments.parts.arguments import generator
from lblrt import Scene, planck
from lblrt.paths.sights import aim_of
from lblrt_base.model import Array, Model
from retrieval.micromaps.counts import labelled_counts
from retrieval.micromaps.model import BAND_MIDDLE, CHANNELS, Optics

_Wheel = Annotated[float, Field(ge=COLDEST_K, le=WARMEST_K)]
_REFERENCE_K = 280.0


class Simulation(Model):
    """The flight and calibration that `simulate` makes. The paper prints no counts, so all defaults are assumed."""

    chopper_k: tuple[_Wheel, ...] | None = Field(None, min_length=1, max_length=100_000)
    """The wheel's temperature in each record. Left out: the instrument's."""
    gain: tuple[float, ...] = Field((-20_000.0, 160.0, -0.9), min_length=1, max_length=10)
    """Counts per W m⁻² sr⁻¹: the coefficients of a polynomial in the wheel's temperature less 280 K."""
    stray: float = 0.02
    """W m⁻² sr⁻¹ from the optics at 280 K, which follows Planck's law and is all that the cold reference shows."""
    calibration_chopper_k: tuple[_Wheel, ...] = Field((250.0, 265.0, 280.0, 300.0), min_length=1, max_length=100)
    """The wheel's temperatures in the laboratory."""
    calibration_blackbody_k: tuple[_Wheel, ...] = Field((280.0, 295.0, 310.0), min_length=1, max_length=100)
    """Each is viewed at each of those, with and without the external cell, and for long enough to have no noise."""

    def counts(self, optics: Optics, scene: Scene, seed: int | None) -> xr.Dataset:
        """A record for each wheel temperature, and for each view of a list."""
        instrument = optics.instrument
        chopper_k = np.array(self.chopper_k or [instrument.temperature_k])
        radiances = optics.seen(scene, chopper_k)
        roll_deg = np.tile(aim_of(scene)[1], chopper_k.size)
        chopper_k, radiances = np.repeat(chopper_k, radiances.shape[1]), radiances.reshape(-1, len(CHANNELS))
        if seed is not None:
            radiances = generator(seed).normal(radiances, instrument.noise_of(radiances, np.array(CHANNELS)))
        flight = self._detected(chopper_k, radiances) | {"altitude_km": scene.view.observer_km, "roll_deg": roll_deg}
        return labelled_counts(flight, self._runs(optics))

    def _runs(self, optics: Optics) -> dict[str, Array]:
        axes = self.calibration_chopper_k, (0, 1), self.calibration_blackbody_k
        chopper_k, external_cell, blackbody_k = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
        radiances = optics.laboratory(chopper_k, blackbody_k, external_cell)
        return self._detected(chopper_k, radiances) | {"blackbody_k": blackbody_k, "external_cell": external_cell}

    def _detected(self, chopper_k: Array, radiances: Array) -> dict[str, Array]:
        gain = polyval(chopper_k - _REFERENCE_K, self.gain)
        cold = gain * self.stray * planck(BAND_MIDDLE, chopper_k) / planck(BAND_MIDDLE, _REFERENCE_K)
        clear = cold + gain * radiances[:, 0]
        cells = {name: clear - gain * own for name, own in zip(("co266", "n2o"), radiances.T[1:], strict=False)}
        return {"chopper_k": chopper_k, "clear": clear, "cold": cold, **cells}
