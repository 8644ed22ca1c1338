"""The radiances that MicroMAPS should see, as smooth functions of the state, and their inversion."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

import lblrt
from instruments.micromaps import MicroMaps
from lblrt import Options, Scene
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from retrieval.common.gas_filter import uniform_co

CHANNELS = ("L", "D266", "DN2O")
_NODES = chebyshev.chebpts1(6)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
_ROUNDING_K = 0.02  # of wheel temperatures: the filter moves by less than a tenth of a line's width
BAND_MIDDLE = 2160.0  # cm⁻¹
_STEPS, _TOLERANCE = 20, 1e-7  # of Newton's method, on axes from −1 to 1
_REACH = 1.3  # how far along those axes a step may lead


class Axis(NamedTuple):
    """A quantity's range, mapped onto −1 to 1 through a function in which the signals are nearly linear."""

    least: float
    most: float
    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]

    def _ends(self) -> Array:
        return self.forward(np.array([self.least, self.most]))

    def place(self, value: Array) -> Array:
        low, high = self._ends()
        return 2 * (self.forward(value) - low) / (high - low) - 1

    def value(self, place: Array) -> Array:
        low, high = self._ends()
        return self.backward(low + (place + 1) / 2 * (high - low))

    def slope(self, place: Array) -> Array:
        return (self.value(place + 1e-6) - self.value(place - 1e-6)) / 2e-6


def _temperatures(least: float, most: float) -> Axis:
    return Axis(least, most, partial(lblrt.planck, BAND_MIDDLE), partial(lblrt.brightness_temperature, BAND_MIDDLE))


SURFACE_K = _temperatures(260.0, 330.0)
CO_PPBV = Axis(20.0, 500.0, np.log, np.exp)


class Optics(NamedTuple):
    """The instrument, and how it is computed."""

    instrument: MicroMaps
    emission: bool
    options: Options

    def _swept(self, spectra: Callable[[lblrt.Grid], Array], chopper_k: Array, channels: int) -> Array:
        distinct, index = np.unique(np.round(chopper_k / _ROUNDING_K) * _ROUNDING_K, return_inverse=True)
        grid = self.instrument.grid_for(distinct)
        swept = self.instrument.sweep(grid, spectra(grid), distinct, CHANNELS[:channels], self.emission, self.options)
        return swept[index]

    def seen(self, scene: Scene, chopper_k: Array) -> Array:
        """(record, view, channel) for one scene."""

        def spectra(grid: lblrt.Grid) -> Array:
            return np.atleast_2d(lblrt.simulate(scene, grid, **self.options)["radiance"].values)

        return self._swept(spectra, chopper_k, len(CHANNELS))

    def laboratory(self, chopper_k: Array, blackbody_k: Array, external_cell: Array) -> Array:
        """(run, L and ΔL): equations 4 and 5."""
        axis = _temperatures(blackbody_k.min() - 1, blackbody_k.max() + 1)

        def spectra(grid: lblrt.Grid) -> Array:
            source = self.instrument.laboratory_spectra
            kelvin = axis.value(_NODES)
            return np.concatenate([source(grid, kelvin, cell, self.emission, self.options) for cell in (False, True)])

        values = self._swept(spectra, chopper_k, 2).reshape(-1, 2, _NODES.size, 2)
        values = values[np.arange(chopper_k.size), external_cell.astype(int)]
        node_weights = chebyshev.chebvander(axis.place(blackbody_k), _NODES.size - 1) @ _TO_SERIES
        return np.einsum("rn,rnc->rc", node_weights, values)

    def flight(self, scene: Scene, chopper_k: Array, channels: int) -> Array:
        """Equations 2 and 3 as Chebyshev series: (record, channel, CO, surface temperature).

        The radiance is linear in the surface's emission, so the engine runs once for each amount of CO.
        """

        def spectra(grid: lblrt.Grid) -> Array:
            surface = scene.surface.replace(temperature_k=SURFACE_K.least)
            given = surface.emissivity
            emissivity = given if isinstance(given, float) else given.at(grid.wavenumber)
            planck = lblrt.planck(grid.wavenumber, np.append(SURFACE_K.least, SURFACE_K.value(_NODES))[:, None])
            extra_emission = emissivity * (planck[1:] - planck[0])
            radiances = []
            for co_ppbv in CO_PPBV.value(_NODES):
                coldest = scene.replace(atmosphere=uniform_co(scene.atmosphere, co_ppbv), surface=surface)
                seen = lblrt.simulate(coldest, grid, **self.options)
                radiances.append(seen["radiance"].values + seen["transmittance"].values * extra_emission)
            return np.concatenate(radiances)

        values = self._swept(spectra, chopper_k, channels).reshape(-1, _NODES.size, _NODES.size, channels)
        return _TO_SERIES @ np.moveaxis(values, -1, 1) @ _TO_SERIES.T


class Gain:
    """Counts per radiance, the S_c / L_c of equations 6 and 7: quadratic in the wheel's temperature and linear in the
    source's, as far as the runs allow."""

    def __init__(self, counts: Array, radiance: Array, chopper_k: Array, blackbody_k: Array) -> None:
        self.chopper_range_k = chopper_k.min(), chopper_k.max()
        self._blackbody_range_k = blackbody_k.min(), blackbody_k.max()
        # Runs within two kelvin of each other are one setting.
        settings = [np.unique((kelvin - kelvin.min()) // 2).size for kelvin in (chopper_k, blackbody_k)]
        self._degrees = [min(settings[0] - 1, 2), min(settings[1] - 1, 1)]
        design = self._terms(chopper_k, blackbody_k) * radiance[:, None]
        self._coefficients, _, rank, _ = np.linalg.lstsq(design, counts, rcond=1e-3)
        if rank < design.shape[1] or not counts.any():
            raise InputError(
                "the calibration does not determine the gain; view each blackbody at each wheel temperature"
            )
        self.misfit = float(np.linalg.norm(design @ self._coefficients - counts) / np.linalg.norm(counts))

    def _terms(self, chopper_k: Array, source_k: Array) -> Array:
        (low, high), ends = self.chopper_range_k, self._blackbody_range_k
        wheel = (2 * chopper_k - low - high) / max(high - low, 1)
        return chebyshev.chebvander2d(wheel, np.interp(source_k, ends, [-1, 1]), self._degrees)

    def __call__(self, chopper_k: Array, source_k: Array) -> Array:
        return self._terms(chopper_k, source_k) @ self._coefficients


class Solution(NamedTuple):
    state: Array
    """(record, CO in ppbv and surface temperature in K)"""
    per_radiance: Array
    """(record, state, L and ΔL): the state's derivatives."""
    radiances: Array
    """(record, channel): the model's."""
    found: Array
    """Whether the tables hold a solution."""


def solve(series: Array, radiances_for: Callable[[Array], Array]) -> Solution:
    """Equations 6 and 7 together, by Newton's method. ``radiances_for`` gives the measured (record, L and ΔL) from
    the surface temperature, on which the gains depend a little.

    The paper solves one after the other; but L depends on CO, so a single pass misses the surface temperature.
    """
    place = np.zeros((len(series), 2))
    slopes = [chebyshev.chebder(series[:, :2], axis=axis) for axis in (2, 3)]

    def at(terms: Array) -> Array:
        first, second = (chebyshev.chebvander(place[:, axis], terms.shape[2 + axis] - 1) for axis in (0, 1))
        return np.einsum("rcij,ri,rj->rc", terms, first, second)

    for _ in range(_STEPS):
        inverse = np.linalg.pinv(np.stack([at(slope) for slope in slopes], axis=-1))
        misfit = radiances_for(SURFACE_K.value(place[:, 1].clip(-1, 1))) - at(series[:, :2])
        step = np.einsum("rsc,rc->rs", inverse, misfit)
        place = (place + step).clip(-_REACH, _REACH)
        if (settled := np.abs(step).max(axis=1) < _TOLERANCE).all():
            break
    found = settled & (np.abs(place) <= 1).all(axis=1)
    place = place.clip(-1, 1)
    co, surface = place.T
    state = np.transpose([CO_PPBV.value(co), SURFACE_K.value(surface)])
    scale = np.transpose([CO_PPBV.slope(co), SURFACE_K.slope(surface)])
    return Solution(state, inverse * scale[:, :, None], at(series), found)
