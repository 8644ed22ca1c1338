"""The MT_CKD water vapour continuum (Mlawer et al. 2012; in the variables of its version 4)."""

from collections.abc import Collection

import numpy as np

from lblrt_base.caveats import Caveat
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from spectroscopy.absorber import Absorption, Air
from spectroscopy.band_strengths import NOTICEABLE, band_depth, share_absorbed
from spectroscopy.constants import REFERENCE_K
from spectroscopy.coverage import uncovered
from spectroscopy.smooth.curves import Curves, nodes_of, stimulated
from spectroscopy.smooth.mixture import absorbing, fraction

OFFICIAL_FILE = "absco-ref_wv-mt-ckd.nc"
VARIABLES = ("wavenumbers", "self_absco_ref", "for_absco_ref", "self_texp")
MT_CKD_CUTOFF = 25.0  # cm⁻¹


class WaterContinuum:
    """τ = N(H2O) · ρ/ρ₀ · ν tanh(c₂ν/2T) · [x C_self (T₀/T)ⁿ + (1 − x) C_foreign], with x the fraction of water."""

    name = "H2O continuum"
    gases = ("H2O",)
    extremes = Air(np.ones(3), np.array([150.0, 400.0, 296.0]), np.ones(3), {"H2O": np.array([1, 1, 1e-9])})

    def __init__(
        self, table: Array, source: str, reference_hpa: float = 1013.0, reference_k: float = REFERENCE_K
    ) -> None:
        """``table`` has the four VARIABLES as its rows."""
        self.source, self._reference_hpa, self._reference_k = source, reference_hpa, reference_k
        knots, coefficients, exponent = table[0], table[1:3], table[3:]
        if not (np.isfinite(table).all() and reference_hpa > 0 and reference_k > 0):
            raise InputError(f"{source}: holds a missing or impossible value")
        if knots.size < 2 or (np.diff(knots) <= 0).any() or knots[-2] < 0:
            raise InputError(f"{source}: needs two or more wavenumbers in ascending order")
        if not ((coefficients > 0) & (coefficients < 1e-17)).all() or abs(exponent).max() > 50:
            raise InputError(f"{source}: coefficients must be above zero, and in MT_CKD's cm2/molecule per cm-1")
        # Logarithms keep the cubics positive where the table falls steeply.
        self._curves = Curves(knots, np.vstack([np.log(coefficients), exponent]))
        self.knots = knots[knots >= 0]

    def nodes(self, start: float, stop: float) -> Array:
        return nodes_of(self, start, stop)

    def absorb(
        self, air: Air, wavenumber: Array, *, temperature: bool = False, gases: Collection[str] = ()
    ) -> Absorption:
        log_self, log_foreign, exponent = self._curves(wavenumber)
        (x, x_per_ln), cooling = fraction(air, "H2O", gases), self._reference_k / air.temperature_k
        own, own_per_ln = absorbing(air, "H2O", gases)
        amount = air.air_column * own * air.pressure_hpa / self._reference_hpa * cooling
        spectral = wavenumber * self._curves.inside(wavenumber)
        emission, emission_per_kelvin = stimulated(wavenumber, air.temperature_k, temperature)
        self_depth = np.exp(np.outer(np.log(cooling), exponent))
        self_depth *= np.outer(amount * x, np.exp(log_self) * spectral)
        self_depth *= emission
        foreign = np.outer(amount, np.exp(log_foreign) * spectral)
        foreign *= emission
        depth = self_depth + foreign * (1 - x)[:, None]
        per_kelvin = None
        if emission_per_kelvin is not None:
            per_kelvin = depth * emission_per_kelvin - (depth + self_depth * exponent) / air.temperature_k[:, None]
        # Any isotopologue is a partner in collisions, and one may be the absorber too.
        per_ln = {
            gas: (self_depth - foreign * x[:, None]) * (change / np.maximum(x, 1e-300))[:, None]
            for gas, change in x_per_ln.items()
        }
        for gas in own_per_ln:
            per_ln[gas] += depth
        return Absorption(depth, per_kelvin, per_ln)

    def caveats(self, air: Air, start: float, stop: float) -> list[str]:
        first, last = self.knots[[0, -1]]
        gaps = uncovered([(first, last)], start, stop)
        depth = max((self._rough_depth(air, *gap) for gap in gaps), default=0)
        if depth < NOTICEABLE:
            return []
        problem = f"the H2O continuum is left out beyond {first:g}-{last:g} cm-1"
        remedy = f"give a table that covers the window, such as AER's {OFFICIAL_FILE}"
        return [Caveat(problem, remedy, size=share_absorbed(depth), gases=["H2O"])]

    def convention_caveats(self, air: Air, start: float, stop: float, cutoff: float, pedestal: bool) -> list[str]:
        """MT_CKD is what the lines leave when they are cut off in its own way."""
        if cutoff == MT_CKD_CUTOFF and pedestal:
            return []
        layer_depths = self.absorb(air, self.nodes(start, stop)).optical_depth
        depth = float(layer_depths.sum(axis=0).max())
        if depth < NOTICEABLE:
            return []
        problem = f"the H2O continuum is made for lines that are cut off at {MT_CKD_CUTOFF:g} cm-1, less their pedestal"
        remedy = "keep the default cutoff and subtract_pedestal, or leave H2O out of continuum"
        return [Caveat(problem, remedy, size=share_absorbed(depth), gases=["H2O"])]

    def _rough_depth(self, air: Air, start: float, stop: float) -> float:
        # The column that would absorb as much at the ground.
        column = float(air.air_column * fraction(air, "H2O").value @ air.pressure_hpa) / self._reference_hpa
        return band_depth(self.name, column, start, stop)
