"""The collision-induced fundamental of N2, as LBLRTM computes it (Lafferty et al. 1996; Baranov and Lafferty 2012)."""

from collections.abc import Collection

import numpy as np

from lblrt_base.caveats import Caveat
from lblrt_base.model import Array
from spectroscopy.absorber import Absorption, Air
from spectroscopy.band_strengths import NOTICEABLE, share_absorbed
from spectroscopy.constants import BOLTZMANN, LOSCHMIDT, REFERENCE_K
from spectroscopy.smooth.curves import Curves, nodes_of, stimulated
from spectroscopy.smooth.mixture import colliding, fraction

_WARM_K, _COLD_K = 272.0, 228.0  # of the two tables
_TRUSTED_K = (150.0, 400.0)
_PEAK = 2e-6  # of the band, cm⁻¹ amagat⁻²
_O2_EFFICIENCY, _O2_EFFICIENCY_PER_KELVIN = 1.294, -0.4545 / REFERENCE_K  # as a collision partner, relative to N2
_H2O_SCALE = 9 / 7  # LBLRTM's factor on the tabulated efficiency of water


class NitrogenFundamental:
    """τ = path · ρ(N2) · [ρ(N2) + e(O2) ρ(O2) + e(H2O) ρ(H2O)] · B(ν, T), with densities in amagat."""

    extremes = Air(np.ones(4), np.array([180.0, 330.0] * 2), np.ones(4), {"H2O": np.array([0, 0, 0.5, 0.5])})

    def __init__(self, table: Array) -> None:
        """Rows of ``table``: wavenumber, B at 272 K and at 228 K (cm⁻¹ amagat⁻²), and water's efficiency."""
        table = table[:, table[1] > 0]
        self._curves = Curves(table[0], np.log(table[1:]))
        self.knots = table[0]

    def absorb(
        self, air: Air, wavenumber: Array, *, temperature: bool = False, gases: Collection[str] = ()
    ) -> Absorption:
        log_warm, log_cold, log_water = self._curves(wavenumber)
        kelvin, span = air.temperature_k, 1 / _COLD_K - 1 / _WARM_K
        # ln B is linear in 1/T.
        band, emission_per_kelvin = stimulated(wavenumber, kelvin, temperature)
        band *= np.exp(np.outer((1 / kelvin - 1 / _WARM_K) / span, log_cold - log_warm))
        band *= np.outer(_amagats_squared_cm(air), np.exp(log_warm) * self._curves.inside(wavenumber))

        n2, o2, h2o = (colliding(air, ("N2", partner), gases) for partner in ("N2", "O2", "H2O"))
        o2_efficiency = np.maximum(_O2_EFFICIENCY + _O2_EFFICIENCY_PER_KELVIN * kelvin, 0)
        shapes = np.array([np.ones_like(log_water), _H2O_SCALE * np.exp(log_water)])

        def collide(with_n2: Array, with_o2: Array, with_h2o: Array) -> Array:
            return band * (np.array([with_n2 + o2_efficiency * with_o2, with_h2o]).T @ shapes)

        depth = collide(n2.value, o2.value, h2o.value)
        per_kelvin = None
        if emission_per_kelvin is not None:
            log_slope = emission_per_kelvin - np.outer(1 / (span * kelvin**2), log_cold - log_warm)
            per_kelvin = depth * (log_slope - 1 / kelvin[:, None])
            per_kelvin += band * (_O2_EFFICIENCY_PER_KELVIN * o2.value * (o2_efficiency > 0))[:, None]
        unmoved = np.zeros_like(kelvin)
        per_ln = {
            gas: collide(*(pair.per_ln.get(gas, unmoved) for pair in (n2, o2, h2o)))
            for gas in n2.per_ln | o2.per_ln | h2o.per_ln
        }
        return Absorption(depth, per_kelvin, per_ln)

    def caveats(self, air: Air, start: float, stop: float) -> list[str]:
        columns = _amagats_squared_cm(air) * fraction(air, "N2").value ** 2
        found: list[str] = []
        outside = (air.temperature_k < _TRUSTED_K[0]) | (air.temperature_k > _TRUSTED_K[1])
        depth = _PEAK * float(columns[outside].sum())
        if depth > 0.1 * NOTICEABLE and nodes_of(self, start, stop).size:
            problem = (
                f"the N2 continuum is extrapolated beyond {_TRUSTED_K[0]:g}-{_TRUSTED_K[1]:g} K from tables at "
                f"{_COLD_K:g} and {_WARM_K:g} K"
            )
            remedy = "give a .cia file for these temperatures in its place"
            found.append(Caveat(problem, remedy, size=share_absorbed(depth), gases=["N2"]))
        return found


def _amagats_squared_cm(air: Air) -> Array:
    return air.air_column * air.pressure_hpa / (BOLTZMANN * air.temperature_k * LOSCHMIDT**2)
