"""The least amount of a gas that spectral correlation (a matched filter) can detect.

The contrast spectrum, target minus background, is correlated with the one that the gas would cause, each channel
weighted by its noise. In units of its own noise the result is Gaussian, with mean 0 without the gas, and with the
contrast's signal-to-noise ratio as its mean with it. The two probabilities fix the ratio that is needed.
"""

import math
from collections.abc import Callable, Iterable
from statistics import NormalDist
from typing import Any, Unpack

import numpy as np
import xarray as xr

from instruments import SpectralInstrument, load
from instruments.parts.response import Channels, resolved
from lblrt import Layers, Limb, Options, Scene, to_layers
from lblrt.atmosphere.layering import boundaries, with_cuts
from lblrt.results import Variables, labelled
from lblrt_base.arguments import converts_units
from lblrt_base.caveats import one_warning
from lblrt_base.errors import InputError
from lblrt_base.limits import Limit
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from retrieval.estimation.state.vertical import overlap
from spectroscopy import canonical_gas

CHANNELS = Limit(5000, "channels in one correlation", "choose those of the gas's band with channels=")
_TRACE = 1e-15  # added to a layer without the gas, so that it has a Jacobian
_BULK_GASES = ("N2", "O2")
_RICHEST = 0.5  # of the air that other gases leave
_GROWTH = 2.0
_ABOVE_TANGENT_KM = np.linspace(0, 2, 9) ** 2  # equal steps along a limb ray, so that homogeneous layers serve
_NEARLY_LINEAR = 0.05  # change of the slope, below which the trapezoid rule is good to 2e-4
_LEAST_VARIANCE = 1e-4  # of a combination of channels; an oversampled spectrum has some that hold only rounding


@one_warning()
@converts_units
def detection_limit(
    instrument: Any,
    scene: Scene,
    gas: str,
    *,
    layer_km: tuple[float, float] | None = None,
    detection_probability: float = 0.95,
    false_alarm_probability: float = 0.01,
    channels: Channels = None,
    unknowns: Iterable[str] = (),
    **options: Unpack[Options],
) -> xr.Dataset:
    """The least amount of a gas that an instrument can detect, as a cloud added to a scene.

    The cloud fills the view and has the temperature of the air. The instrument's noise is that of the contrast between
    target and background.

    Args:
        instrument: An instrument, or what `instruments.load` takes.
        scene: The background.
        gas: Its name, such as "NO2".
        layer_km: The cloud's bottom and top, in km. Left out: all the air.
        detection_probability: For one trial, from 0 to 1.
        false_alarm_probability: For one trial, from 0 to 1.
        channels: Compute only these: labels, or for a spectrometer numbers, names of windows or slices in cm⁻¹. Left
            out: the instrument's.
        unknowns: What else may differ between target and background, by its Jacobian, such as "surface_temperature" or
            "H2O". The test is made blind to these.
        **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.

    Returns:
        The mole "fraction", which is infinite if no amount is enough, and "thin_fraction", which ignores saturation. A
        measured contrast times "weights", summed, is a detection if it exceeds "threshold".
    """
    instrument, gas = load(instrument), canonical_gas(gas)
    if not isinstance(instrument, SpectralInstrument) or not isinstance(scene, Scene):
        raise InputError("expected a spectral instrument, a Scene and a gas, in that order")
    threshold, needed = _thresholds(detection_probability, false_alarm_probability)
    unknowns = [unknowns] if isinstance(unknowns, str) else list(unknowns)
    cloud = _Cloud(instrument, scene, gas, layer_km, unknowns, channels, resolved(options))
    CHANNELS.check(cloud.slope.size)
    whiten = _whitener(instrument.noise_covariance(cloud.background), cloud.nuisances)
    if not (per_fraction := np.linalg.norm(whiten @ cloud.slope)):
        raise InputError(
            f"the signals do not respond to {gas} there; check that it has lines or cross sections in these channels, "
            "and that the layer is in view"
        )
    thin = needed / float(per_fraction)

    def signal_to_noise(added: float) -> Any:
        return np.linalg.norm(whiten @ cloud.contrast(added))

    fraction, tried = _first_crossing(signal_to_noise, needed, thin, cloud.richest)
    contrast = cloud.contrast(tried)
    white = whiten @ contrast
    ratio = float(np.linalg.norm(white))
    units = cloud.background["signal"].attrs["units"]
    scalars = {
        "fraction": (fraction, "mol mol-1", f"least detectable mole fraction of added {gas}"),
        "path_amount": (fraction * cloud.path_air, "cm-2", "least detectable molecules along the line of sight"),
        "thin_fraction": (thin, "mol mol-1", "least detectable mole fraction if the signal stayed linear"),
        "signal_to_noise": (ratio, "1", "of the correlation, at the limit or else at its highest"),
        "detection_probability": (NormalDist().cdf(ratio - threshold), "1", "at the limit, or else at its highest"),
        "threshold": (threshold, "1", "correlation above which the gas is reported"),
    }
    variables: Variables = {
        name: labelled((), np.array(one), unit, text) for name, (one, unit, text) in scalars.items()
    }
    variables |= {
        "background": cloud.background["signal"].variable,
        "noise": cloud.background["noise"].variable,
        "contrast": labelled("channel", contrast, units, "target minus background"),
        "weights": labelled("channel", white @ whiten / (ratio or 1), f"({units})-1", "weights of the correlation"),
    }
    settings = stamp(
        result_kind="detection_limit",
        gas=gas,
        layer_km=layer_km,
        false_alarm_probability=false_alarm_probability,
        unknowns=unknowns,
    )
    return xr.Dataset(variables, cloud.background["signal"].coords, cloud.background.attrs | settings)


def _thresholds(detection: float, false_alarm: float) -> tuple[float, float]:
    """The correlation that counts as a detection, and the mean that passes it often enough."""
    if not 0 < false_alarm < detection < 1:
        raise InputError(
            f"the probabilities are {detection:g} for detection and {false_alarm:g} for a false alarm; give fractions "
            "between 0 and 1, not per cent, with detection the larger"
        )
    threshold = -NormalDist().inv_cdf(false_alarm)
    return threshold, threshold + NormalDist().inv_cdf(detection)


def _whitener(covariance: Array, nuisances: list[Array]) -> Array:
    """The matrix that makes the noise independent and of unit variance, and removes these spectra."""
    sigma = np.sqrt(np.diag(covariance))
    if not sigma.all():
        raise InputError("a channel has no noise, so any amount could be detected; give the instrument's noise")
    values, vectors = np.linalg.eigh(covariance / sigma / sigma[:, None])
    kept = values > _LEAST_VARIANCE
    whiten = (vectors[:, kept] / np.sqrt(values[kept])).T / sigma
    whitened = [whiten @ nuisance for nuisance in nuisances]
    shapes = [shape / np.linalg.norm(shape) for shape in whitened if shape.any()]
    if shapes:
        if len(shapes) >= len(whiten):
            raise InputError("the unknowns leave no information on the gas; use more channels than unknowns")
        whiten = whiten - np.transpose(shapes) @ np.linalg.lstsq(np.transpose(shapes), whiten)[0]
    return whiten


def _first_crossing(ratio: Callable[[float], Any], needed: float, guess: float, richest: float) -> tuple[float, float]:
    """The limit; and the limit again, or the best of the amounts tried if it is infinite."""
    from scipy.optimize import brentq

    low, high, tried = 0.0, min(guess, richest / 100), {}
    while low < richest:
        tried[high] = ratio(high)
        if tried[high] >= needed:
            limit = brentq(lambda added: ratio(added) - needed, low, high, xtol=1e-5 * high)
            return limit, limit
        low, high = high, min(_GROWTH * high, richest)
    return math.inf, max(tried, key=tried.__getitem__)


class _Cloud:
    """The signals as a function of the mole fraction added to a layer."""

    def __init__(
        self,
        instrument: SpectralInstrument,
        scene: Scene,
        gas: str,
        layer_km: tuple[float, float] | None,
        unknowns: list[str],
        channels: Channels,
        options: Options,
    ) -> None:
        self._instrument, self._scene, self._gas = instrument, scene, gas
        self._channels, self._options, self._unknowns = channels, options, unknowns
        self._air, share = _layered(scene, layer_km)
        self._room = share * self._air.air_column
        self._contrasts: dict[float, Array] = {}
        self.background, self.slope = self._observe(0.0)
        """The slope is by mole fraction."""
        jacobians = {str(name).casefold(): values for name, values in self.background.items()}
        rows = [jacobians[f"jacobian_{name.casefold()}"].values for name in unknowns]
        self.nuisances = [row.reshape(-1, self.slope.size).sum(axis=0) for row in rows]
        self.path_air = float(self.background["air_mass_factor"].values @ self._room)
        taken = sum(column for name, column in self._air.columns.items() if name not in _BULK_GASES)
        free = 1 - taken / self._air.air_column
        self.richest = _RICHEST * float(np.min(free, where=share > 0, initial=1))
        if self.richest < 1e-6:
            raise InputError(f"the scene's gases leave no room for more {gas}; lower their fractions")

    def _observe(self, added: float) -> tuple[xr.Dataset, Array]:
        air = self._air
        column = air.columns.get(self._gas, 0) + (added + _TRACE) * self._room
        # The cloud displaces air, so that the fractions do not add up to more than 1.
        remaining = 1 - added * self._room / air.air_column
        bulk = {gas: air.columns[gas] * remaining for gas in _BULK_GASES if gas in air.columns}
        scene = self._scene.replace(atmosphere=air.replace(columns=air.columns | bulk | {self._gas: column}))
        names = [self._gas, *(name for name in self._unknowns if name.casefold() != self._gas.casefold())]
        seen = self._instrument.observe(scene, names, channels=self._channels, **self._options)
        if "view" in seen.dims:
            raise InputError("a detection limit is for one view; give one angle or tangent height, not a list")
        per_fraction = np.divide(self._room, column, out=np.zeros(column.size), where=column > 0)
        return seen, per_fraction @ seen[f"jacobian_{self._gas}"].values

    def contrast(self, added: float) -> Array:
        if added not in self._contrasts:
            seen, slope = self._observe(added)
            # A faint contrast would drown in the rounding of a difference.
            faint = np.linalg.norm(slope - self.slope) < _NEARLY_LINEAR * np.linalg.norm(self.slope)
            difference = seen["signal"].values - self.background["signal"].values
            self._contrasts[added] = added * (slope + self.slope) / 2 if faint else difference
        return self._contrasts[added]


def _layered(scene: Scene, layer_km: tuple[float, float] | None) -> tuple[Layers, Array]:
    """Layers that end where the cloud does, and the share of each that it fills."""
    air = scene.atmosphere
    if layer_km is not None and (np.shape(layer_km) != (2,) or not layer_km[0] < layer_km[1]):
        raise InputError(f"layer_km is {layer_km!r}; give the cloud's bottom and top, in that order")
    if not isinstance(air, Layers):
        edges = boundaries(air.altitude_km, scene.layering, scene.top_km)
        cuts = [] if layer_km is None else list(layer_km)
        if isinstance(scene.view, Limb):
            cuts += list(np.min(scene.view.tangent_km) + _ABOVE_TANGENT_KM)
        air = to_layers(air, tuple(with_cuts(edges, cuts)))
    edges = np.append(air.bottom_km, air.top_km[-1])
    span = edges[[0, -1]] if layer_km is None else np.array(layer_km, dtype=float)
    if span[0] < edges[0] - 1e-6 or span[1] > edges[-1] + 1e-6:
        raise InputError(
            f"the layer from {span[0]:g} to {span[1]:g} km is not within the atmosphere ({edges[0]:g} to "
            f"{edges[-1]:g} km); give it in km"
        )
    return air, overlap(span, edges)[:, 0]
