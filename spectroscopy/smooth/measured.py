"""Absorption from spectra measured at several temperatures and pressures: cross sections and collision pairs."""

import functools
import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lblrt_base.caveats import Caveat
from lblrt_base.errors import InputError
from lblrt_base.limits import Limit
from lblrt_base.model import Array
from spectroscopy.absorber import Absorption, Air
from spectroscopy.band_strengths import NOTICEABLE, band_depth, share_absorbed
from spectroscopy.constants import BOLTZMANN
from spectroscopy.coverage import merge, uncovered
from spectroscopy.smooth.curves import around
from spectroscopy.smooth.mixture import product

SPECTRA = Limit(2_000, "measured spectra of one absorber", "give those of the band and temperatures that you need")
_STEP = 1e-6  # cm⁻¹; how sharp the edge of a measured range is
_ISOTHERM_K = 1.5  # laboratories repeat a temperature to about this
_MARGIN_K, _MARGIN_PRESSURE = 5.0, 1.5  # holding the nearest spectrum this far out earns no caveat
_HELD_ERROR = 0.3  # the share by which a spectrum that is held may be wrong at its peaks
_HELD_SHARE = 0.05  # of the absorber; with less outside the measured conditions there is no caveat
_SLIVER_SHARE = 0.01  # of the measured part of a window


class Measurement(NamedTuple):
    """One spectrum: cm²/molecule for a gas, cm⁵/molecule² for a pair. NaN is a condition that was not stated."""

    wavenumber: Array
    values: Array
    temperature_k: float
    pressure_hpa: float = np.nan

    def checked(self, where: str, pair: bool) -> "Measurement":
        if self.wavenumber.size < 2 or self.wavenumber[0] < 0 or not (np.diff(self.wavenumber) > 0).all():
            raise InputError(f"{where}: a spectrum needs two or more wavenumbers, ascending and not negative")
        if self.temperature_k <= 0 or self.pressure_hpa < 0:
            raise InputError(f"{where}: the temperature must be in kelvin, and the pressure not negative")
        most, unit = (1e-36, "cm5/molecule2") if pair else (1e-13, "cm2/molecule")
        if (peak := abs(self.values).max()) > most:
            raise InputError(f"{where}: {peak:g} is too large to be in {unit}; convert the values")
        # Noise about a zero baseline would give negative optical depths.
        return self._replace(values=np.maximum(self.values, 0))


def _hat_weights(knots: Array, x: Array) -> tuple[Array, Array]:
    """Weights (x, knot) of linear interpolation that holds its end values, and their derivatives by x."""
    if knots.size == 1:
        return np.ones((x.size, 1)), np.zeros((x.size, 1))
    unit, step = np.eye(knots.size), np.diff(knots)
    slopes = np.pad(np.diff(unit, axis=0) / step[:, None], ((1, 1), (0, 0)))
    left, right = knots.searchsorted(x), knots.searchsorted(x, side="right")
    below = np.maximum(left - 1, 0)
    # Exactly on a knot, the derivative is the mean of its two sides.
    return unit[below] + slopes[left] * (x - knots[below])[:, None], (slopes[left] + slopes[right]) / 2


def _isotherms(measurements: Sequence[Measurement]) -> list[list[Measurement]]:
    """Grouped by temperature, the coldest first."""
    isotherms: list[list[Measurement]] = []
    for measured in sorted(measurements, key=lambda measured: measured.temperature_k):
        if not isotherms or measured.temperature_k - isotherms[-1][0].temperature_k > _ISOTHERM_K:
            isotherms.append([])
        isotherms[-1].append(measured)
    return isotherms


class _Stretch:
    """A range of wavenumbers that the same measurements cover throughout."""

    def __init__(self, start: float, stop: float, measurements: Sequence[Measurement]) -> None:
        self.start, self.stop = start, stop
        self.measurements: list[Measurement] = []
        self._pressures: list[Array] = []
        temperatures = []
        for isotherm in _isotherms(measurements):
            # Of spectra at one temperature and pressure, the last stands.
            by_pressure = {float(np.nan_to_num(measured.pressure_hpa)): measured for measured in isotherm}
            pressures = sorted(by_pressure)
            self.measurements += [by_pressure[pressure] for pressure in pressures]
            self._pressures.append(np.array(pressures))
            temperatures.append(np.mean([measured.temperature_k for measured in by_pressure.values()]))
        self._temperatures = np.array(temperatures)

    @functools.cached_property
    def nodes(self) -> Array:
        """The points of the finest measurement, between the two ends."""
        finest = max((around(one.wavenumber, self.start, self.stop) for one in self.measurements), key=len)
        return np.concatenate([[self.start], finest[(finest > self.start) & (finest < self.stop)], [self.stop]])

    def spectra(self, wavenumber: Array) -> Array:
        """(measurement, wavenumber); all pass through the nodes, so that linear interpolation there is exact."""
        nodes = around(self.nodes, wavenumber.min(), wavenumber.max())
        on_nodes = (np.interp(nodes, one.wavenumber, one.values) for one in self.measurements)
        return np.array([np.interp(wavenumber, nodes, values) for values in on_nodes])

    def weights(self, air: Air) -> tuple[Array, Array]:
        """(layer, measurement): linear in pressure along each isotherm, then linear in temperature; and per kelvin."""
        along = np.hstack([_hat_weights(pressures, air.pressure_hpa)[0] for pressures in self._pressures])
        counts = [pressures.size for pressures in self._pressures]
        across, per_kelvin = _hat_weights(self._temperatures, air.temperature_k)
        return along * across.repeat(counts, axis=1), along * per_kelvin.repeat(counts, axis=1)


class MeasuredAbsorber:
    """A gas (one partner) or a collision pair (two). Outside the measured conditions the nearest spectrum holds."""

    def __init__(self, partners: tuple[str, ...], measurements: Sequence[Measurement], source: str) -> None:
        SPECTRA.check(len(measurements), source)
        self.partners, self.source = partners, source
        self.name = f"{'-'.join(partners)} {'cross sections' if len(partners) == 1 else 'collision-induced absorption'}"
        self.gases = tuple(dict.fromkeys(gas for gas in partners if gas != "Air"))
        spans = [(float(one.wavenumber[0]), float(one.wavenumber[-1])) for one in measurements]
        self.spans = merge(spans)
        self._stretches: list[_Stretch] = []
        for start, stop in itertools.pairwise(sorted({edge for span in spans for edge in span})):
            present = [one for one, span in zip(measurements, spans, strict=True) if span[0] <= start < span[1]]
            if self._stretches and start - self._stretches[-1].stop < _STEP:
                start = self._stretches[-1].stop + _STEP
            if present and start < stop:
                self._stretches.append(_Stretch(start, stop, present))

    @functools.cached_property
    def _nodes(self) -> Array:
        # A node just inside each hole between bands brings the spectrum down to zero there.
        holes = [(before[1] + _STEP, after[0] - _STEP) for before, after in itertools.pairwise(self.spans)]
        nodes = np.unique(np.concatenate([*(stretch.nodes for stretch in self._stretches), *holes]))
        nodes.flags.writeable = False
        return nodes

    def nodes(self, start: float, stop: float) -> Array:
        return around(self._nodes, start, stop) if self._within(start, stop) else np.empty(0)

    def _within(self, start: float, stop: float) -> list[_Stretch]:
        return [stretch for stretch in self._stretches if stretch.start <= stop and stretch.stop >= start]

    def _amount(self, air: Air) -> Array:
        """What multiplies a spectrum, before the mole fractions."""
        density = air.pressure_hpa / (BOLTZMANN * air.temperature_k)
        return air.air_column * density ** (len(self.partners) - 1)

    def absorb(
        self, air: Air, wavenumber: Array, *, temperature: bool = False, gases: Collection[str] = ()
    ) -> Absorption:
        amount, share = self._amount(air)[:, None], product(air, self.partners, gases)
        pure = np.zeros((amount.size, wavenumber.size))
        per_kelvin = np.zeros_like(pure) if temperature else None
        for stretch in self._stretches:
            inside = np.flatnonzero((wavenumber >= stretch.start) & (wavenumber < stretch.stop + _STEP / 2))
            if not inside.size:
                continue
            is_contiguous = inside[-1] - inside[0] < inside.size
            columns = slice(inside[0], inside[-1] + 1) if is_contiguous else inside
            spectra = stretch.spectra(np.minimum(wavenumber[columns], stretch.stop))
            weights, slopes = stretch.weights(air)
            pure[:, columns] = (amount * weights.clip(0)) @ spectra
            if per_kelvin is not None:
                slopes -= weights * (len(self.partners) - 1) / air.temperature_k[:, None]
                per_kelvin[:, columns] = (amount * share.value[:, None] * slopes) @ spectra
        per_ln = {gas: pure * change[:, None] for gas, change in share.per_ln.items()}
        pure *= share.value[:, None]
        return Absorption(pure, per_kelvin, per_ln)

    def caveats(self, air: Air, start: float, stop: float) -> list[str]:
        amounts = self._amount(air) * product(air, self.partners).value
        if not amounts.any():
            absent = [gas for gas in self.gases if gas not in air.fractions]
            if absent and len(self.partners) == 1:
                return [Caveat(f"{self.name} are unused: the atmosphere has no {absent[0]}", "add its profile")]
            return []
        last_by_unit = dict(self._held(air, amounts, start, stop))
        found = list(last_by_unit.values())
        for low, high in uncovered(self.spans, start, stop):
            if high > low and (depth := self._lost_depth(air, amounts, low, high)) > NOTICEABLE:
                problem = f"{self.name}: no data for {low:g}-{high:g} cm-1, where it absorbs"
                found.append(Caveat(problem, "add a file for that range", size=share_absorbed(depth), gases=self.gases))
        return found

    def _lost_depth(self, air: Air, amounts: Array, low: float, high: float) -> float:
        """What a range without data should absorb: as high as the spectrum stops, or as a band apart there."""
        edges = np.array([edge for span in self.spans for edge in span if low <= edge <= high])
        depth = float(self.absorb(air, edges).optical_depth.sum(axis=0).max(initial=0))
        clear = 20.0 * edges.size  # cm⁻¹; the table of bands is no more precise than this
        if len(self.partners) == 1 and high - low > 2 * clear:
            return max(depth, band_depth(self.gases[0], float(amounts.sum()), low + clear, high - clear))
        return depth

    def _held(self, air: Air, amounts: Array, start: float, stop: float) -> Iterator[tuple[str, str]]:
        """Caveats, each with its unit, where some of the absorber lies well outside the measured conditions."""
        stretches = self._within(start, stop)
        widths = [min(stretch.stop, stop) - max(stretch.start, start) for stretch in stretches]
        for stretch, width in zip(stretches, widths, strict=True):
            # Spectra of one band seldom end at quite the same point; the slivers between their ends do not count.
            if width < _SLIVER_SHARE * sum(widths):
                continue
            ends = max(start, stretch.start), min(stop, stretch.stop)
            peak = stretch.spectra(around(stretch.nodes, *ends)).max()
            kelvin, hpa = np.array([(one.temperature_k, one.pressure_hpa) for one in stretch.measurements]).T
            for unit, measured, layers, low, high in (
                ("K", kelvin, air.temperature_k, kelvin.min() - _MARGIN_K, kelvin.max() + _MARGIN_K),
                ("hPa", hpa, air.pressure_hpa, hpa.min() / _MARGIN_PRESSURE, hpa.max() * _MARGIN_PRESSURE),
            ):
                outside = amounts[(layers < low) | (layers > high)].sum()
                if outside > _HELD_SHARE * amounts.sum() and outside * peak > 0.1 * NOTICEABLE:
                    span = "-".join(f"{edge:.4g}" for edge in np.unique([measured.min(), measured.max()]))
                    # No figure: a text that changed with the air would be shown anew at each step of a loop.
                    share = "most" if outside > 0.5 * amounts.sum() else "part"
                    problem = (
                        f"{self.name}: measured at {span} {unit} only; the nearest spectrum is extrapolated unchanged "
                        f"to {share} of the amount"
                    )
                    size = _HELD_ERROR * share_absorbed(outside * peak)
                    yield unit, Caveat(problem, "add spectra for the path's conditions", size=size, gases=self.gases)
