"""One record's forward model: from a state vector to a scene, and on to signals and their Jacobian."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lblrt import Atmosphere, Layers, Scene, Spectrum, column_weights
from lblrt.atmosphere.layers import OpenLayers
from lblrt_base.model import Array
from retrieval.estimation.sensor import Sensor
from retrieval.estimation.state.unknowns import (
    BASELINE,
    EMISSIVITY,
    NUISANCES,
    OFFSET,
    SHIFT,
    SUN_VELOCITY,
    SURFACE_TEMPERATURE,
    TEMPERATURE,
    Block,
    Setting,
    Unknown,
    surface_temperature,
)
from retrieval.estimation.state.vertical import Profile, refine

LEAST_FACTOR = 1e-3
_NUDGE_KM_S = 0.02  # a solar line is some 5 km/s wide


class Linearisation(NamedTuple):
    """The forward model at one state."""

    scene: Scene
    signal: Array
    noise: Array
    """The instrument's own, for these signals."""
    derivatives: dict[str, Array]
    """By field: (measurement, knot) for a unit of `Block`'s change; for a nuisance, the diagonal of that."""
    log_slope: dict[str, Array]
    """By gas: d ln(fraction) / d change, at each knot."""
    excess: dict[str, Array]
    """By field: the part of the change that the scene cannot hold. The signals follow it linearly."""
    attrs: dict[Any, Any]

    def jacobian(self, blocks: Sequence[Block]) -> Array:
        """(measurement, element)"""
        return np.hstack([self._by_element(self.derivatives[block.field], block.basis) for block in blocks])

    @staticmethod
    def _by_element(derivative: Array, basis: Array) -> Array:
        return derivative[:, None] * basis if derivative.ndim == 1 else derivative @ basis

    def column_weights(self, gas: str) -> Array:
        return column_weights(self.scene.atmosphere, gas, self.scene.layering, self.scene.top_km)

    def column_slope(self, gas: str, weights: Array, blocks: Sequence[Block]) -> Array:
        """d column / d element"""
        air, by_field = self.scene.atmosphere, {gas: weights * self.log_slope[gas]}
        if isinstance(air, Atmosphere | OpenLayers):  # warmer air between the same heights and pressures is thinner
            by_field[TEMPERATURE] = -weights / air.temperature_k
        slopes = [by_field[one.field] @ one.basis if one.field in by_field else 0 * one.prior for one in blocks]
        return np.concatenate(slopes)


class Sounding:
    def __init__(
        self, scene: Scene, sensor: Sensor, measured: Array, state: Sequence[Unknown], parameters: Sequence[Unknown]
    ) -> None:
        """``parameters`` stay at their priors, and matter only to the error budget."""
        parts: list[Any] = [*state, *parameters]
        air = refine(scene.atmosphere, [part for part in parts if isinstance(part, Profile)])
        if isinstance(air, Layers) and air._is_a_cell():
            air = OpenLayers(**dict(air))
        surface = scene.surface
        if any(part.kind == SURFACE_TEMPERATURE for part in parts):  # or else it would follow the lowest air
            surface = surface.replace(temperature_k=surface_temperature(scene))
        self.scene, self._sensor = scene.replace(atmosphere=air, surface=surface), sensor
        setting = Setting(self.scene, sensor.wavenumber, sensor.window, measured)
        self.blocks = [part.block(setting) for part in state]
        self.parameters = [part.block(setting) for part in parameters]
        self.prior = np.concatenate([block.prior for block in self.blocks])
        ends = np.cumsum([0, *(block.prior.size for block in self.blocks)])
        self.slices = list(map(slice, ends[:-1], ends[1:]))
        self.root = np.zeros((self.prior.size, self.prior.size))
        for block, part in zip(self.blocks, self.slices, strict=True):
            self.root[part, part] = block.root

    def linearise(self, state: Array, *, parameters: bool = False) -> Linearisation:
        blocks = self.blocks + (self.parameters if parameters else [])
        changes = {block.field: np.zeros(len(block.basis)) for block in blocks}
        for block, part in zip(self.blocks, self.slices, strict=True):
            changes[block.field] = block.basis @ (state[part] - block.prior)
        scene, log_slope, excess = self._changed(blocks, changes)
        fields = [field for field in changes if field not in (*NUISANCES, SUN_VELOCITY)]
        signal, noise, derivatives, attrs = self._sensor.observe(scene, fields, changes.get(SHIFT))
        if SUN_VELOCITY in changes:  # the engine has no Jacobian for it
            nudged = self._sensor.observe(_receding(scene, _NUDGE_KM_S), fields, changes.get(SHIFT)).signal
            derivatives[SUN_VELOCITY] = (nudged - signal)[:, None] / _NUDGE_KM_S
        for gas, slope in log_slope.items():
            derivatives[gas] = derivatives[gas] * slope
        for field, beyond in excess.items():
            signal = signal + derivatives[field] @ beyond
        gain = np.exp(changes.get(BASELINE, np.zeros(signal.size)).clip(-100, 100))
        derivatives = {field: (values.T * gain).T for field, values in derivatives.items()}
        derivatives |= {BASELINE: gain * signal, OFFSET: np.ones(signal.size)}
        signal = gain * signal + changes.get(OFFSET, 0)
        return Linearisation(scene, signal, noise, derivatives, log_slope, excess, attrs)

    def _changed(
        self, blocks: Sequence[Block], changes: dict[str, Array]
    ) -> tuple[Scene, dict[str, Array], dict[str, Array]]:
        """Noise can ask for a negative amount or an emissivity above 1, and a bound there would bias the mean."""
        surface: dict[str, Any] = {}
        factors, log_slope, excess = {}, {}, {}
        for block in blocks:
            field, change = block.field, changes[block.field]
            if field == SURFACE_TEMPERATURE:
                surface["temperature_k"] = block.prior[0] + change[0]
            elif field == EMISSIVITY:
                surface["emissivity"], excess[field] = _shifted(self.scene.surface.emissivity, change)
            elif block.is_gas and block.log:
                factors[field], log_slope[field] = np.exp(change.clip(-100, 100)), np.ones(change.size)
            elif block.is_gas:
                factors[field] = np.maximum(1 + change, LEAST_FACTOR)
                log_slope[field], excess[field] = 1 / factors[field], 1 + change - factors[field]
        air = _with(self.scene.atmosphere, factors, changes.get(TEMPERATURE, 0.0))
        scene = self.scene.replace(atmosphere=air, surface=self.scene.surface.replace(**surface))
        return _receding(scene, changes[SUN_VELOCITY][0]) if SUN_VELOCITY in changes else scene, log_slope, excess


def _receding(scene: Scene, faster_km_s: float) -> Scene:
    return scene.replace(sun=scene.sun and scene.sun.replace(velocity_km_s=scene.sun.velocity_km_s + faster_km_s))


def _shifted(emissivity: float | Spectrum, change: Array) -> tuple[float | Spectrum, Array]:
    values = emissivity.values if isinstance(emissivity, Spectrum) else np.array([emissivity])
    possible = change.clip(-values.min(), 1 - values.max())
    values = (values + possible).clip(0, 1)
    return emissivity.replace(values=values) if isinstance(emissivity, Spectrum) else values[0], change - possible


def _with(air: Atmosphere | Layers, factors: dict[str, Array], warming: Array | float) -> Atmosphere | Layers:
    amounts = "gases" if isinstance(air, Atmosphere) else "columns"
    warmed = {name: values + warming for name, values in air if name.endswith("temperature_k")}
    scaled = {gas: values * factors.get(gas, 1) for gas, values in getattr(air, amounts).items()}
    if isinstance(air, OpenLayers):
        thinning = air.temperature_k / warmed["temperature_k"]
        warmed["air_column"] = air.air_column * thinning
        scaled = {gas: values * thinning for gas, values in scaled.items()}
    return air.replace(**warmed, **{amounts: scaled})
