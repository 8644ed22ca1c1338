"""The Voigt profile, three ways, from cheap to precise.

All take the distance x from the centre, the Lorentz half-width gamma and the Gaussian sigma in any one unit, and have
unit area. With z = (x + i gamma) / (sigma √2), the profile is Re w(z) / (sigma √(2π)), w being the Faddeeva function.
"""

import math
from typing import Any

from lblrt.kernels.vectors.jit import inline, routine
from lblrt.kernels.vectors.lanes import Lanes, exp, if_below, is_single, lane_min, like, minimum, nearest_whole

_ROOT_2 = math.sqrt(2)

# w(z) ≈ Σ i c / (z − p) + i c̄ / (z + p̄): a minimax fit of three pole pairs along the real axis.
# Each row is Re p, −Im p, Re c, Im c.
_POLES = (
    (0.38187181149594684, 1.4099900193673016, 0.7184696909669479, 1.36398545683645),
    (1.169815338611589, 1.3948478431223092, -0.4595174172467061, -0.07026247444972061),
    (2.0609508996670685, 1.3563369410718333, 0.023142473994861187, -0.017077191683543852),
)
RATIONAL_ERROR = 1.1e-5
"""Of the rational form, as a share of the peak. As a share of the value it is below 4e-5 / Im z."""


@inline
def wing(x_squared: Lanes, gamma: Lanes, sigma: Lanes, area: Lanes) -> Lanes:
    """Two Lorentzians at ±sigma (Gauss-Hermite). The relative error is 10 sigma⁴ / (x² + gamma²)²."""
    s = x_squared + (gamma * gamma + sigma * sigma)
    return area * gamma * (1 / math.pi) * (s / (s * s - 4.0 * sigma * sigma * x_squared))


@inline
def _pole_pair(pole: tuple[float, float, float, float], gamma: Lanes, doppler: Lanes) -> Any:
    """Coefficients of (n0 + n1 x²) / (d0 + d1 x² + x⁴)."""
    across, below = pole[0] * doppler, pole[1] * doppler + gamma
    radius = across * across + below * below
    even, odd = pole[2] * below, pole[3] * across
    return (even + odd) * radius, even - odd, radius * radius, 2.0 * (below * below - across * across)


@inline
def rational_terms(gamma: Lanes, sigma: Lanes, area: Lanes) -> Any:
    """What `rational` needs of a line. Lengths are scaled by its width, so that x¹² stays in single precision."""
    scale = 1.0 / (gamma + _ROOT_2 * sigma)
    gamma, doppler = gamma * scale, _ROOT_2 * sigma * scale
    return (
        scale * scale,
        area * scale * (2 / math.sqrt(math.pi)),
        _pole_pair(_POLES[0], gamma, doppler),
        _pole_pair(_POLES[1], gamma, doppler),
        _pole_pair(_POLES[2], gamma, doppler),
    )


@inline
def rational(x_squared: Lanes, terms: Any) -> Lanes:
    """Six poles over one division, for the core of a line."""
    scale_squared, height, a, b, c = terms
    s = minimum(x_squared * scale_squared, 1e4)
    below_a, below_b, below_c = (s + a[3]) * s + a[2], (s + b[3]) * s + b[2], (s + c[3]) * s + c[2]
    both = below_a * below_b
    above = ((a[0] + a[1] * s) * below_b + (b[0] + b[1] * s) * below_a) * below_c + (c[0] + c[1] * s) * both
    return height * (above / (both * below_c))


@inline
def _cosine(angle: Lanes) -> Lanes:
    turns = angle * (0.5 / math.pi)
    reduced = (turns - nearest_whole(turns)) * (2 * math.pi)
    square, series = reduced * reduced, like(1.0, angle)
    for power in range(18 if is_single(angle) else 28, 0, -2):
        series = 1.0 - series * square * (1.0 / (power * (power - 1)))
    return series


@inline
def _trapezoid(x: Lanes, y: Lanes) -> Lanes:
    """Re w by the trapezoidal rule with its pole term (Chiarella and Reichel), on nodes that straddle x.

    Every term is positive where y is small, so a Gaussian core keeps its relative accuracy far down its flanks.
    """
    step, terms = (0.8, 5) if is_single(x) else (0.5, 13)
    below = nearest_whole(x * (1 / step) - 0.5) + 0.5
    distance = below * step
    node = x - distance
    growth = exp(2 * step * node)
    decay = 1.0 / growth
    total = 1.0 / (distance * distance + y * y)
    left, right, gauss, ratio = like(1.0, growth), like(1.0, growth), 1.0, math.exp(-step * step)
    for k in range(1, terms + 1):
        gauss *= ratio
        ratio *= math.exp(-2 * step * step)
        left, right = left * growth, right * decay
        far, near = distance + k * step, distance - k * step
        total += gauss * (left / (far * far + y * y) + right / (near * near + y * y))
    low = minimum(y, math.pi / step)
    pole = 2.0 * exp(low * low - x * x) * _cosine(2.0 * x * low) / (1.0 + exp(2 * math.pi / step * low))
    return (step / math.pi) * y * exp(-node * node) * total + if_below(y, math.pi / step, pole, 0.0)


@inline
def _continued_fraction(x: Lanes, gamma: Lanes, sigma: Lanes, terms: int) -> Lanes:
    """Laplace's fraction for w, written in lengths so that it holds at sigma = 0."""
    real, imaginary = like(x, gamma), gamma
    for k in range(terms, 0, -1):
        factor = k * sigma * sigma / (real * real + imaginary * imaginary)
        real, imaginary = x - factor * real, gamma + factor * imaginary
    return imaginary * (1 / math.pi) / (real * real + imaginary * imaginary)


@routine
def precise(x: Lanes, gamma: Lanes, sigma: Lanes) -> Lanes:
    """To about 1e-5 of the value in single precision, and 1e-11 in double."""
    distance = (x * x + gamma * gamma) / (sigma * sigma)
    nearest = lane_min(distance)
    core = 72.0 if is_single(x) else 200.0  # 2|z|², within which the fraction converges too slowly
    if is_single(x):
        terms = 4
    elif nearest > 4e4:
        terms = 2
    elif nearest > 2e3:
        terms = 4
    else:
        terms = 10
    outside = _continued_fraction(x, gamma, sigma, terms)
    if nearest >= core:
        return outside
    scale = (1 / _ROOT_2) / sigma
    inside = _trapezoid(if_below(distance, core, x * scale, 0.0), if_below(distance, core, gamma * scale, 1.0))
    return if_below(distance, core, inside * scale * (1 / math.sqrt(math.pi)), outside)
