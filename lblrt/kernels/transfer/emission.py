"""Planck's function, and what one layer absorbs and emits. Lanes run over wavenumbers."""

import math

from lblrt.kernels.vectors.jit import inline
from lblrt.kernels.vectors.lanes import (
    Lanes,
    all_below,
    exp,
    expm1,
    if_below,
    is_single,
    like,
    load,
    maximum,
    minimum,
    store,
)
from lblrt_base.model import Array
from spectroscopy.constants import C2

C1 = 1.191042972e-8  # W m⁻² sr⁻¹ (cm⁻¹)⁻⁴
COSMIC_K = 2.725
_COSMIC_END = 100.0  # cm⁻¹, where the cosmic background is 1e-25 W m⁻² sr⁻¹ (cm⁻¹)⁻¹
_SMOOTH = 0.12  # c₂ Δν / T within which a parabola follows a ratio of Planck functions to 1e-5


@inline
def planck(wavenumber: Lanes, temperature: float) -> Lanes:
    return C1 * wavenumber * wavenumber * wavenumber / expm1(wavenumber * (C2 / temperature))


@inline
def cosmic_background(wavenumber: Lanes) -> Lanes:
    """The radiance of space. It is zero in the infrared, where it would only cost time."""
    if all_below(-wavenumber, -_COSMIC_END):
        return like(0.0, wavenumber)
    return if_below(wavenumber, _COSMIC_END, planck(minimum(wavenumber, _COSMIC_END), COSMIC_K), 0.0)


@inline
def _planck_ratio(wavenumber: float, temperature: float, hottest: float) -> float:
    cold, hot = C2 * wavenumber / temperature, C2 * wavenumber / hottest
    return math.exp(hot - cold) * math.expm1(-hot) / math.expm1(-cold)


@inline
def fit_planck(wavenumber: Array, temperatures: Array, parabolas: Array) -> bool:
    """Fit B(T) / B(hottest) across a block, on −1 to 1. False if the block is too wide for that.

    The ratio is smoother than B, and stays within single precision where B does not.
    """
    low, high, hottest = wavenumber[0, 0], wavenumber[-1, -1], temperatures[0]
    if not 0 < C2 * (high - low) < _SMOOTH * temperatures[-1]:
        return False
    for row, temperature in enumerate(temperatures):
        left, right = _planck_ratio(low, temperature, hottest), _planck_ratio(high, temperature, hottest)
        middle = _planck_ratio(0.5 * (low + high), temperature, hottest)
        parabolas[row, 0], parabolas[row, 1] = middle, 0.5 * (right - left)
        parabolas[row, 2] = 0.5 * (right + left) - middle
    return True


@inline
def fill_planck(
    wavenumber: Array, vector: int, temperatures: Array, parabolas: Array, fitted: bool, out: Array
) -> Lanes:
    """Put B(T) / B(hottest) in the first rows of ``out`` and return B(hottest). ``temperatures`` descend."""
    here = load(wavenumber, vector)
    hottest = planck(here, temperatures[0])
    if fitted:
        low, high = wavenumber[0, 0], wavenumber[-1, -1]
        x = like((here - 0.5 * (low + high)) * (2 / (high - low)), load(out, 0))
        for row in range(len(temperatures)):
            store(out, row, parabolas[row, 0] + x * (parabolas[row, 1] + x * parabolas[row, 2]))
    else:
        for row, temperature in enumerate(temperatures):
            store(out, row, planck(here, temperature) / hottest)
    return hottest


@inline
def layer_terms(tau: Lanes, sums: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """1 − t; g, the share of it that comes from the near edge; dg/dτ; and t, in the precision of ``sums``.

    A layer emits (1 − t) B̄ + g (B_edge − B̄), g = (1 − t) − 2((1 − t)/τ − t): Clough, Iacono and Moncet, "Line-by-line
    calculations of atmospheric fluxes and cooling rates". Most layers are thin, and need only the series.
    """
    thin = 0.2 if is_single(sums) else 0.125 if is_single(tau) else 0.005
    absorbed = tau * (1.0 - tau * (1 / 2 - tau * (1 / 6 - tau * (1 / 24 - tau * (1 / 120)))))
    edge = tau * tau * (1 / 6 - tau * (1 / 12 - tau * (1 / 40 - tau * (1 / 180))))
    edge_slope = tau * (1 / 3 - tau * (1 / 4 - tau * (1 / 10 - tau * (1 / 36))))
    if all_below(tau, thin):
        return absorbed, edge, edge_slope, 1.0 - like(absorbed, sums)
    absorbed, per_tau = if_below(tau, thin, absorbed, -expm1(-tau)), 1.0 / maximum(tau, thin)
    opaque = 60.0 if is_single(tau) else 700.0
    # Sums in single precision could not show what a second exponential adds.
    passed = 1.0 - absorbed if is_single(sums) else if_below(tau, opaque, exp(-tau), 0.0)
    lag = 2.0 * (absorbed * per_tau - passed)
    # t is 1 − (1 − t) while that is above a half, since 1 − t is then the more precise of the two.
    return (
        absorbed,
        if_below(tau, thin, edge, absorbed - lag),
        if_below(tau, thin, edge_slope, lag * per_tau - passed),
        if_below(like(tau, sums), 0.7, 1.0 - like(absorbed, sums), like(passed, sums)),
    )
