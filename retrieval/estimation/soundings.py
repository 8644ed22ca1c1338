"""A stack's forward model: from state vectors to scenes, and on to signals and their Jacobians."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lblrt_base.model import Array
from retrieval.estimation.covariance import rows_of, times
from retrieval.estimation.fields import (
    BASELINE,
    NUISANCES,
    OF_THE_LINE_SHAPE,
    OF_THE_SUN,
    OFFSET,
    SOLAR_STRENGTH,
    SUN_VELOCITY,
    SURFACE_TEMPERATURE,
    TEMPERATURE,
)
from retrieval.estimation.records.stacks import Observation, Stack
from retrieval.estimation.sensor import Sensor, interferometer_in
from retrieval.estimation.solver import Evaluation
from retrieval.estimation.state.changes import MOST_EXPONENT, Changed, changed, with_sun_changed
from retrieval.estimation.state.unknowns import Block, Setting, Unknown
from retrieval.estimation.state.vertical import Profile, refine

_SUN_NUDGES = {SUN_VELOCITY: 0.02, SOLAR_STRENGTH: 0.01}  # a solar line is some 5 km/s wide


class Linearisation(NamedTuple):
    """The forward model at one state of each of some rows."""

    rows: Array
    changed: Changed
    seen: Observation
    """Its derivatives are by a unit of each `Block`'s change."""

    def jacobian(self, blocks: Sequence[Block]) -> Array:
        """(record, measurement, element)"""
        jacobians = []
        for block in blocks:
            derivative, basis = self.seen.derivatives[block.field], rows_of(block.basis, self.rows)
            jacobians.append(derivative[..., None] * basis if block.field in NUISANCES else derivative @ basis)
        return np.concatenate(jacobians, axis=2)

    def per_ln_fraction(self, gas: str) -> Array:
        """(record, measurement, knot)"""
        return self.seen.derivatives[gas] / self.changed.log_slope[gas][:, None]

    def evaluation(self, blocks: Sequence[Block]) -> Evaluation:
        failures = {self.rows[place]: reason for place, reason in self.seen.failures.items()}
        return Evaluation(self.seen.signal, self.jacobian(blocks), failures)

    def unretrieved(self, parameter: Block, blocks: Sequence[Block], weights: dict[str, Array]) -> Block:
        """A parameter less the changes that the state can follow. ``weights`` are each retrieved gas's column's."""
        retrieved = next((block for block in blocks if block.field == parameter.field), None)
        if retrieved is None:
            return parameter
        # A scaling stands for the column, so what remains beside it leaves the column as it is.
        counts = ~self.changed.stack.air.repeats if retrieved.placement else weights[parameter.field]
        root = np.sqrt(counts.astype(float))[..., None]
        own, other = rows_of(retrieved.basis, self.rows), rows_of(parameter.basis, self.rows)
        rest = other - own @ (np.linalg.pinv(root * own) @ (root * other))
        if parameter.is_gas:  # its error is a share of the retrieved amount, and not of the prior
            rest = rest / self.changed.log_slope[parameter.field][..., None]
        return replace(parameter, basis=rest)

    def column_slopes(self, weights: dict[str, Array], blocks: Sequence[Block]) -> Array:
        """(record, gas, element): d column / d element, from each gas's column weights."""
        air, all_slopes = self.changed.stack.air, []
        for block in blocks:
            slopes = np.zeros((self.rows.size, len(weights), block.size))
            for place, (gas, own) in enumerate(weights.items()):
                if block.field == gas:
                    slopes[:, place] = times(rows_of(block.basis, self.rows).mT, own * self.changed.log_slope[gas])
                elif block.field == TEMPERATURE and air.thins:
                    slopes[:, place] = times(rows_of(block.basis, self.rows).mT, -own / air.temperature_k)
            all_slopes.append(slopes)
        return np.concatenate(all_slopes, axis=2)


class Soundings:
    def __init__(
        self, stack: Stack, sensor: Sensor, measured: Array, state: Sequence[Unknown], parameters: Sequence[Unknown]
    ) -> None:
        """``parameters`` stay at their priors, and matter only to the error budget."""
        parts: list[Any] = [*state, *parameters]
        profiles = [part for part in parts if isinstance(part, Profile)]
        stack = replace(stack, air=refine(stack.air.trimmed(), profiles))
        if any(part.field == SURFACE_TEMPERATURE for part in parts):  # or else it would follow the lowest air
            stack = replace(stack, surface_temperature_k=stack.ground_k)
        self.stack, self._sensor = stack, sensor
        setting = Setting(stack, sensor.wavenumber, sensor.window, measured, interferometer_in(sensor.instrument))
        self.blocks = [part.block(setting) for part in state]
        self.parameters = [part.block(setting) for part in parameters]
        ends = np.cumsum([0, *(block.size for block in self.blocks)])
        self.slices = list(map(slice, ends[:-1], ends[1:]))
        """Each block's elements in the state."""
        self.prior = np.hstack([block.prior for block in self.blocks])
        self.root = np.zeros((*self.prior.shape, self.prior.shape[1]))
        for block, elements in zip(self.blocks, self.slices, strict=True):
            self.root[:, elements, elements] = block.root

    def linearise(self, states: Array, rows: Array | None = None, *, parameters: bool = False) -> Linearisation:
        """At one state for each of these rows, or for each of all."""
        rows = np.arange(len(self.stack)) if rows is None else rows
        retrieved = {block.field for block in self.blocks}
        uncertain = [block for block in self.parameters if parameters and block.field not in retrieved]
        changes = {
            block.field: times(rows_of(block.basis, rows), states[:, elements] - block.prior[rows])
            for block, elements in zip(self.blocks, self.slices, strict=True)
        }
        changes |= {block.field: np.zeros((rows.size, block.basis.shape[1])) for block in uncertain}
        now = changed(self.stack.take(rows), self.blocks + uncertain, changes)
        seen = self._observed(now.stack, changes)
        signal, derivatives = seen.signal, dict(seen.derivatives)
        for gas, slope in now.log_slope.items():
            derivatives[gas] = derivatives[gas] * slope[:, None]
        for field, excess in now.excess.items():
            signal = signal + times(derivatives[field], excess)
        if BASELINE in changes:
            gain = np.exp(changes[BASELINE].clip(-MOST_EXPONENT, MOST_EXPONENT))
            derivatives = {field: (values.T * gain.T).T for field, values in derivatives.items()}
            signal = derivatives[BASELINE] = gain * signal
        if OFFSET in changes:
            signal = signal + changes[OFFSET]
            derivatives[OFFSET] = np.ones_like(signal)
        return Linearisation(rows, now, seen._replace(signal=signal, derivatives=derivatives))

    def _observed(self, stack: Stack, changes: dict[str, Array]) -> Observation:
        fields = [field for field in changes if field not in (*NUISANCES, *OF_THE_SUN)]
        line_shape = {field: changes[field] for field in OF_THE_LINE_SHAPE if field in changes}
        seen = stack.observe(self._sensor, fields, line_shape)
        for field, nudge in _SUN_NUDGES.items():
            if field in changes:  # the engine has no Jacobian for it; the same fields keep its rounding the same
                nudged = with_sun_changed(stack, field, nudge).observe(self._sensor, fields, line_shape)
                seen.derivatives[field] = (nudged.signal - seen.signal)[..., None] / nudge
                seen.failures.update(nudged.failures)
        return seen
