"""A stack's forward model: from state vectors to scenes, and on to signals and their Jacobians."""

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt.atmosphere.layers import OpenLayers, is_a_cell
from lblrt.stack.scenes import Scenes
from lblrt.transfer.request import SURFACE_TEMPERATURE
from lblrt_base.model import Array
from retrieval.common.records import RECORD_ERRORS, reason_of
from retrieval.estimation.covariance import rows_of, times
from retrieval.estimation.sensor import Choice, Reading, Sensor
from retrieval.estimation.solver import Evaluation
from retrieval.estimation.state.parts import Block, Setting, Unknown
from retrieval.estimation.state.vertical import Profile, refine


def _fitting(by_knot: Array, derivative: Array) -> Array:
    """A scaling's values are the same at all knots, so the first serves for a derivative that is summed over them."""
    return by_knot[:, : derivative.shape[-1]]


class Linearisation(NamedTuple):
    """The forward model at one state of each of some rows."""

    rows: Array
    scenes: Scenes
    log_slope: dict[str, Array]
    excess: dict[str, Array]
    """These two are those of each `Effect` that has them, by its field."""
    seen: Reading
    """Its derivatives are by a unit of each `Block`'s change. That of a scaled gas may be summed over the knots."""

    def jacobian(self, blocks: Sequence[Block]) -> Array:
        """(record, measurement, element)"""
        jacobians = []
        for block in blocks:
            derivative, basis = self.seen.derivatives[block.field], rows_of(block.basis, self.rows)
            is_of_scenes = derivative.ndim == 3
            jacobians.append(
                derivative @ _fitting(basis, derivative) if is_of_scenes else derivative[..., None] * basis
            )
        return np.concatenate(jacobians, axis=2)

    def per_ln_fraction(self, gas: str) -> Array:
        """(record, measurement, knot)"""
        return self.seen.derivatives[gas] / self.log_slope[gas][:, None]

    def evaluation(self, blocks: Sequence[Block]) -> Evaluation:
        failures = {self.rows[place]: reason for place, reason in self.seen.failures.items()}
        return Evaluation(self.seen.signal, self.jacobian(blocks), failures)

    def unretrieved(self, parameter: Block, blocks: Sequence[Block], weights: dict[str, Array]) -> Block:
        """A parameter less the changes that the state can follow. ``weights`` are each retrieved gas's column's."""
        retrieved = next((block for block in blocks if block.field == parameter.field), None)
        if retrieved is None:
            return parameter
        # A scaling stands for the column, so what remains beside it leaves the column as it is.
        counts = ~self.scenes.air.repeats if retrieved.placement else weights[parameter.field]
        root = np.sqrt(counts.astype(float))[..., None]
        own, other = rows_of(retrieved.basis, self.rows), rows_of(parameter.basis, self.rows)
        rest = other - own @ (np.linalg.pinv(root * own) @ (root * other))
        if parameter.is_gas:  # its error is a share of the retrieved amount, and not of the prior
            rest = rest / self.log_slope[parameter.field][..., None]
        return replace(parameter, basis=rest)

    def column_slopes(self, weights: dict[str, Array], blocks: Sequence[Block]) -> Array:
        """(record, gas, element): d column / d element, from each gas's column weights."""
        air, all_slopes = self.scenes.air, []
        for block in blocks:
            slopes = np.zeros((self.rows.size, len(weights), block.size))
            for place, (gas, own) in enumerate(weights.items()):
                if block.field == gas:
                    slopes[:, place] = times(rows_of(block.basis, self.rows).mT, own * self.log_slope[gas])
                elif block.field == TEMPERATURE and air.thins:
                    slopes[:, place] = times(rows_of(block.basis, self.rows).mT, -own / air.temperature_k)
            all_slopes.append(slopes)
        return np.concatenate(all_slopes, axis=2)


def _ready_for(parts: Sequence[Unknown], scenes: Scenes) -> Scenes:
    """The same scenes, in the form in which these parts can change them."""
    profiles: list[Any] = [part for part in parts if isinstance(part, Profile)]
    air = refine(scenes.air.trimmed(), profiles)
    shared = scenes.shared
    if is_a_cell(shared.atmosphere):
        cell = OpenLayers(**dict(shared.atmosphere))
        shared, air = shared.replace(atmosphere=cell), replace(air, layers=cell)
    scenes = replace(scenes, shared=shared, air=air)
    if any(part.field == SURFACE_TEMPERATURE for part in parts):  # or else it would follow the lowest air
        return scenes.with_number("surface_temperature_k", scenes.ground_k)
    return scenes


class Soundings:
    """Prepared once for the prior scenes of a stack, and then evaluated at any states."""

    def __init__(
        self,
        scenes: Scenes,
        choice: Choice,
        measured: Array | None,
        state: Sequence[Unknown],
        parameters: Sequence[Unknown] = (),
    ) -> None:
        """``parameters`` matter only to the error budget. Without ``measured``, the prior's signals stand for them."""
        parts = [*state, *parameters]
        self.scenes = scenes = _ready_for(parts, scenes)
        self.sensor = sensor = Sensor(choice, scenes, [part.field for part in parts], [part.field for part in state])
        measured = sensor.observe(scenes).signal if measured is None else measured
        setting = Setting(scenes, sensor.wavenumber, sensor.window, measured, sensor.interferometer)
        self.blocks = [part._block(setting) for part in state]
        self.parameters = [part._block(setting) for part in parameters]
        ends = np.cumsum([0, *(block.size for block in self.blocks)])
        self.slices = list(map(slice, ends[:-1], ends[1:]))
        """Each block's elements in the state."""
        self.prior = np.hstack([block.prior for block in self.blocks])
        # One row for a scaled gas saves time in each iteration, but costs an evaluation at the end.
        self._is_line_by_line = choice.fast_model is None
        has_kept_sums = self._is_line_by_line and all(part.field != TEMPERATURE for part in state)
        self._summed = [part.field for part in state if part.kind == "scaling" and has_kept_sums]
        self._all_rows = np.arange(len(scenes))
        self._last: tuple[Array, Linearisation] | None = None

    @functools.cached_property
    def root(self) -> Array:
        """(record, element, element): L, with LLᵀ the prior covariance."""
        root = np.zeros((*self.prior.shape, self.prior.shape[1]))
        for block, elements in zip(self.blocks, self.slices, strict=True):
            root[:, elements, elements] = block.root
        return root

    def forward(self, states: Array, rows: Array) -> Evaluation:
        """For the search, to which an impossible state is only a step too far."""
        try:
            return self.linearise(states, rows).evaluation(self.blocks)
        except RECORD_ERRORS as error:
            if rows.size > 1:  # it does not say whose fault it is
                raise
            nothing = np.full((1, self.sensor.window.size, states.shape[1]), np.nan)
            return Evaluation(nothing[..., 0], nothing, {rows[0]: reason_of(error)})

    def linearise(self, states: Array, rows: Array | None = None) -> Linearisation:
        """At one state for each of these rows, or for each of all. The last answer is kept."""
        rows, last = self._all_rows if rows is None else rows, self._last
        if not (last and np.array_equal(last[0], states) and np.array_equal(last[1].rows, rows)):
            last = self._last = states.copy(), self._at(states, rows, self.blocks, self._summed)
        return last[1]

    def in_full(self, states: Array) -> Linearisation:
        """For all rows, with the derivatives at every knot, and by the parameters too."""
        retrieved = {block.field for block in self.blocks}
        uncertain = [block for block in self.parameters if block.field not in retrieved]
        if not (uncertain or self._summed):
            return self.linearise(states)
        if not self._is_line_by_line:
            return self._at(states, self._all_rows, self.blocks + uncertain, ())
        # Each gas's derivative costs a pass over the lines, and the search has left those of the profiles.
        last = self.linearise(states)
        known = last.log_slope.keys() - self._summed
        full = self._at(states, self._all_rows, self.blocks + uncertain, (), skipped=known)
        derivatives = full.seen.derivatives | {gas: last.seen.derivatives[gas] for gas in known}
        return full._replace(seen=full.seen._replace(derivatives=derivatives, provenance=last.seen.provenance))

    def without_derivatives(self, states: Array) -> Linearisation:
        return self._at(states, self._all_rows, self.blocks, self._summed, [block.field for block in self.blocks])

    def _at(
        self, states: Array, rows: Array, blocks: Sequence[Block], summed: Collection[str], skipped: Iterable[str] = ()
    ) -> Linearisation:
        """Any ``blocks`` past those of the state stay at their priors. The ``skipped`` fields need no derivative."""
        unknowns = [block.unknown for block in blocks]
        changes = self._changes(states, rows)
        changes |= {block.field: np.zeros((rows.size, block.basis.shape[1])) for block in blocks[len(self.blocks) :]}
        scenes, log_slope, excess = self._changed(rows, unknowns, changes)
        past_bounds = [field for field, values in excess.items() if values.any()]
        unneeded = set(skipped).difference(past_bounds)
        line_shape = {one.field: changes[one.field] for one in unknowns if one._acts_on == "line shape"}
        derived = [one for one in unknowns if one._acts_on == "scenes" and one.field not in unneeded]
        seen = self._observed(scenes, derived, line_shape, summed)
        signal, derivatives = seen.signal, dict(seen.derivatives)
        for gas in log_slope.keys() - unneeded:
            derivatives[gas] = derivatives[gas] * _fitting(log_slope[gas], derivatives[gas])[:, None]
        for field in past_bounds:
            signal = signal + times(derivatives[field], _fitting(excess[field], derivatives[field]))
        # In this order a baseline comes before an offset, which it must not scale.
        for one in sorted((one for one in unknowns if one._acts_on == "signals"), key=lambda one: one.kind):
            signal = one._on_signals(signal, derivatives, changes[one.field])
        return Linearisation(rows, scenes, log_slope, excess, seen._replace(signal=signal, derivatives=derivatives))

    def scenes_at(self, states: Array) -> Scenes:
        rows = self._all_rows
        return self._changed(rows, [block.unknown for block in self.blocks], self._changes(states, rows))[0]

    def _changes(self, states: Array, rows: Array) -> dict[str, Array]:
        return {
            block.field: times(rows_of(block.basis, rows), states[:, elements] - block.prior[rows])
            for block, elements in zip(self.blocks, self.slices, strict=True)
        }

    def _changed(
        self, rows: Array, unknowns: Sequence[Unknown], changes: Mapping[str, Array]
    ) -> tuple[Scenes, dict[str, Array], dict[str, Array]]:
        scenes = self.scenes if rows.size == len(self.scenes) else self.scenes.take(rows)
        log_slope, excess = {}, {}
        for one in unknowns:
            if one._acts_on != "scenes":
                continue
            effect = one._on_scenes(scenes, changes[one.field])
            scenes = effect.scenes
            if effect.log_slope is not None:
                log_slope[one.field] = effect.log_slope
            if effect.excess is not None:
                excess[one.field] = effect.excess
        return scenes, log_slope, excess

    def _observed(
        self, scenes: Scenes, derived: Sequence[Unknown], line_shape: Mapping[str, Array], summed: Collection[str]
    ) -> Reading:
        by_difference = [one for one in derived if one._step and not self.sensor.derives(one.field)]
        fields = [one.field for one in derived if one not in by_difference]
        seen = self.sensor.observe(scenes, fields, line_shape, summed)

        def slope(one: Unknown, step: float) -> Array:
            # The same fields keep the rounding the same.
            nudged = self.sensor.observe(
                one._on_scenes(scenes, np.full((1, 1), step)).scenes, fields, line_shape, summed
            )
            if nudged.failures:
                raise ValueError(nudged.failures[0])
            return (nudged.signal - seen.signal)[..., None] / step

        for one in by_difference:
            try:
                seen.derivatives[one.field] = slope(one, one._step or 0)
            except RECORD_ERRORS:  # it may lie at its upper bound
                seen.derivatives[one.field] = slope(one, -(one._step or 0))
        return seen
