"""A gas's continuum as the sum of its bundled bands."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from lblrt_base.caveats import Caveat
from lblrt_base.model import Array
from spectroscopy.absorber import Absorption, Air
from spectroscopy.band_strengths import NOTICEABLE, band_depth, share_absorbed
from spectroscopy.constants import HPA_PER_ATM
from spectroscopy.coverage import Span, merge, uncovered
from spectroscopy.smooth.curves import Tabulated, nodes_of
from spectroscopy.smooth.mixture import fraction

_STEP = 1e-6  # cm⁻¹ within which a spectrum falls to zero where it ends


class Band(Tabulated, Protocol):
    def caveats(self, air: Air, start: float, stop: float) -> list[str]: ...


@dataclass(frozen=True, eq=False)
class BandedContinuum:
    gas: str
    bands: tuple[Band, ...]
    """Ascending, and apart."""
    source: str
    left_out: tuple[Span, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.gas} continuum"

    @property
    def gases(self) -> tuple[str, ...]:
        return (self.gas,)

    def without(self, spans: Iterable[Span]) -> Self:
        return replace(self, left_out=tuple(merge([*self.left_out, *spans])))

    def _pieces(self, start: float, stop: float) -> list[tuple[Band, float, float]]:
        """The stretches of its bands that are kept and that touch a window."""
        pieces = []
        for band in self.bands:
            first, last = band.knots[0], band.knots[-1]
            if first <= stop and last >= start:
                kept = uncovered(self.left_out, first, last)
                pieces += [(band, low, high) for low, high in kept if low <= stop and high >= start]
        return pieces

    def spans(self, start: float, stop: float) -> list[Span]:
        return [(low, high) for _, low, high in self._pieces(start, stop)]

    def nodes(self, start: float, stop: float) -> Array:
        parts = [np.empty(0)]
        for band, low, high in self._pieces(start, stop):
            nodes = nodes_of(band, start, stop)
            before = [low - _STEP, low] if nodes[0] <= low else []
            after = [high, high + _STEP] if nodes[-1] >= high else []
            parts += [np.array(before), nodes[(nodes > low) & (nodes < high)], np.array(after)]
        return np.concatenate(parts)

    def absorb(
        self, air: Air, wavenumber: Array, *, temperature: bool = False, gases: Collection[str] = ()
    ) -> Absorption:
        depth = np.zeros((air.air_column.size, wavenumber.size))
        total = Absorption(depth, np.zeros_like(depth) if temperature else None)
        for band, low, high in self._pieces(wavenumber.min(initial=np.inf), wavenumber.max(initial=0)):
            inside = (wavenumber >= low) & (wavenumber <= high)
            found = band.absorb(air, wavenumber[inside], temperature=temperature, gases=gases)
            if inside.all():
                return found
            depth[:, inside] = found.optical_depth
            if total.per_kelvin is not None:
                total.per_kelvin[:, inside] = found.per_kelvin
            for gas, values in found.per_ln_fraction.items():
                total.per_ln_fraction.setdefault(gas, np.zeros_like(depth))[:, inside] = values
        return total

    def caveats(self, air: Air, start: float, stop: float) -> list[str]:
        bands = dict.fromkeys(band for band, _, _ in self._pieces(start, stop))
        found = [caveat for band in bands for caveat in band.caveats(air, start, stop)]
        # The column that would absorb as much at the ground.
        column = float(air.air_column * fraction(air, self.gas).value @ air.pressure_hpa) / HPA_PER_ATM
        holes = uncovered(self.left_out, start, stop)
        depth = max((band_depth(self.name, column, *hole) for hole in holes), default=0)
        if depth >= NOTICEABLE:
            problem = f"the {self.name} lacks its visible and ultraviolet bands"
            remedy = f'list the continua by name, with HITRAN\'s "{self.gas}-{self.gas}.cia" among them'
            found.append(Caveat(problem, remedy, size=share_absorbed(depth), gases=[self.gas]))
        return found
