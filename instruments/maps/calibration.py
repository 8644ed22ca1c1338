"""Volts to radiance and back (equations 13 and 14), and the fit of their constants (equations 8 to 10).

Radiances here are in W cm⁻² sr⁻¹, like the constants of the paper's appendix 1. T is the mainframe temperature, TBB2.
"""

from typing import Self

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval

from lblrt_base.errors import InputError
from lblrt_base.model import Array, Model

_SMALLEST_SINGULAR_VALUE = 1e-6
_LEAST_SPREAD_K = 0.5


class BroadbandConstants(Model):
    """V = R (L − L_BB1) + β. Each tuple holds the coefficients of 1, T, T²."""

    responsivity: tuple[float, float]
    """R: α1 and α2, in volts per W cm⁻² sr⁻¹."""
    offset: tuple[float, float]
    """β: β1 and β2, in volts."""


class DifferenceConstants(Model):
    """ΔV = R ΔL + A + B V. Each tuple holds the coefficients of 1, T, T²."""

    responsivity: tuple[float, float]
    """R1 and R2, in volts per W cm⁻² sr⁻¹."""
    offset: tuple[float, float]
    """A1 and A2, in volts."""
    imbalance: tuple[float, float, float]
    """B1 to B3, in volts per volt of V."""

    def zero(self, broadband_volts: Array, mainframe_k: Array) -> Array:
        """The zero reference, ΔV_ref."""
        return polyval(mainframe_k, self.offset) + broadband_volts * polyval(mainframe_k, self.imbalance)


class Calibration(Model):
    """The constants of the three channels. Left out: those of the flight of November 1981."""

    v: BroadbandConstants = BroadbandConstants(responsivity=(4.5092e5, -1.1965e3), offset=(-1.9602, 5.6953e-3))
    """The broadband channel."""
    dv: DifferenceConstants = DifferenceConstants(
        responsivity=(1.0832e7, -2.8409e4),
        offset=(3.62721, -0.011571),
        imbalance=(-84.98629459, 0.59887702, -1.05422e-3),
    )
    """The 266 torr channel."""
    dvp: DifferenceConstants = DifferenceConstants(
        responsivity=(1.0392e7, -2.7466e4), offset=(0.1479, 0.0), imbalance=(-55.08037, 0.3827556, -6.6488e-4)
    )
    """The 76 torr channel."""
    mainframe_range_k: tuple[float, float] = (272.0, 290.0)
    """The temperatures over which the constants hold."""
    saturation_volts: float = -5.11
    """The lowest V that the data system can record."""

    def radiances(self, volts: Array, reference: Array, mainframe_k: Array) -> Array:
        """The radiances in W cm⁻² sr⁻¹, as (channel, record).

        Args:
            volts: V, DV and DVP in volts, as (channel, record).
            reference: The radiance of the black body BB1, in W cm⁻² sr⁻¹.
            mainframe_k: The instrument's temperature, TBB2, in K.
        """
        signals = [volts[0] - polyval(mainframe_k, self.v.offset)]
        for output, constants in zip(volts[1:], self._differences, strict=True):
            signals.append(output - constants.zero(volts[0], mainframe_k))
        radiances = np.array(signals) / self._responsivities(mainframe_k)
        radiances[0] += reference
        return radiances

    def volts(self, radiances: Array, reference: Array, mainframe_k: Array) -> Array:
        """The inverse of `radiances`, without saturation.

        Args:
            radiances: In W cm⁻² sr⁻¹, as (channel, record).
            reference: The radiance of the black body BB1, in W cm⁻² sr⁻¹.
            mainframe_k: The instrument's temperature, TBB2, in K.
        """
        gains = self._responsivities(mainframe_k)
        broadband = gains[0] * (radiances[0] - reference) + polyval(mainframe_k, self.v.offset)
        zeros = np.array([constants.zero(broadband, mainframe_k) for constants in self._differences])
        return np.array([broadband, *(gains[1:] * radiances[1:] + zeros)])

    @property
    def _differences(self) -> tuple[DifferenceConstants, DifferenceConstants]:
        return self.dv, self.dvp

    def _responsivities(self, mainframe_k: Array) -> Array:
        return np.array([polyval(mainframe_k, constants.responsivity) for constants in (self.v, *self._differences)])

    def fitted(self, volts: Array, radiances: Array, reference: Array, mainframe_k: Array) -> Self:
        """The constants that fit runs of known radiance best, by least squares.

        Args:
            volts: V, DV and DVP of each run, in volts, as (channel, run).
            radiances: Of the same shape, in W cm⁻² sr⁻¹.
            reference: The radiance of the black body BB1, in W cm⁻² sr⁻¹.
            mainframe_k: The instrument's temperature, TBB2, in K.
        """
        # The runs of one setting differ by a tenth of a kelvin, which must not pass for another setting.
        settings = 1 + np.count_nonzero(np.diff(np.sort(mainframe_k)) > _LEAST_SPREAD_K)
        if settings < 3 and np.ptp(mainframe_k) < 5:
            raise InputError("the calibration needs runs at three or more mainframe temperatures (TBB2); add some")
        ones = np.ones_like(mainframe_k)
        gain, offset = _fit("V", volts[0], mainframe_k, [(radiances[0] - reference, 1), (ones, 1)])
        constants: dict[str, Model] = {"v": BroadbandConstants(responsivity=gain, offset=offset)}
        for row, name in enumerate(("DV", "DVP"), 1):
            gain, offset, slope = _fit(name, volts[row], mainframe_k, [(radiances[row], 1), (ones, 1), (volts[0], 2)])
            constants[name.lower()] = DifferenceConstants(responsivity=gain, offset=offset, imbalance=slope)
        return self.replace(**constants, mainframe_range_k=(mainframe_k.min(), mainframe_k.max()))


def _fit(channel: str, volts: Array, mainframe_k: Array, terms: list[tuple[Array, int]]) -> list[list[float]]:
    """Volts as a sum of terms, each a factor times a polynomial in T of the given degree."""
    span = [mainframe_k.min(), mainframe_k.max()]
    scaled = np.interp(mainframe_k, span, [-1, 1])  # raw powers of T are nearly parallel
    design = np.column_stack([factor * scaled**power for factor, degree in terms for power in range(degree + 1)])
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    solution, _, rank, _ = np.linalg.lstsq(design / norms, volts, rcond=_SMALLEST_SINGULAR_VALUE)
    if rank < design.shape[1]:
        raise InputError(
            f"the runs do not determine the constants of {channel}; at each of three or more mainframe temperatures, "
            "view two or more target temperatures, with and without CO in the cell"
        )
    ends = np.cumsum([degree + 1 for _, degree in terms])
    polynomials = []
    for coefficients in np.split(solution / norms, ends[:-1]):
        in_kelvin = Polynomial(coefficients, domain=span).convert().coef  # without any trailing zeros
        polynomials.append(np.pad(in_kelvin, (0, coefficients.size - in_kelvin.size)).tolist())
    return polynomials
