"""A stack's forward model, solution and report: the batched form of `Sounding` and `Fitter`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from instruments.fast import FastModel
from instruments.fast.validity import Verdict
from lblrt import Scene
from lblrt_base.caveats import caveats_in, ranked
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from retrieval.common.records import Flag
from retrieval.estimation import report
from retrieval.estimation.budget import Term, error_budget, source_of
from retrieval.estimation.covariance import times
from retrieval.estimation.fitting import PLAUSIBLE, Fitter, beyond_bounds, bounds_reason
from retrieval.estimation.records.air import Profiles
from retrieval.estimation.records.arrays import Stack, stack_of
from retrieval.estimation.result import solution_variables
from retrieval.estimation.solver import Evaluation, Solution, solve
from retrieval.estimation.soundings import LEAST_FACTOR, Sounding
from retrieval.estimation.state.unknowns import EMISSIVITY, SURFACE_TEMPERATURE, TEMPERATURE, Block, Unknown
from retrieval.stack.blocks import block_of, each_block, refined


class Linearisations(NamedTuple):
    """As `Linearisation`, with a leading axis of records."""

    air: Profiles
    signal: Array
    noise: Array
    derivatives: dict[str, Array]
    log_slope: dict[str, Array]
    excess: dict[str, Array]
    verdict: Verdict

    def jacobian(self, blocks: Sequence[Block], rows: Array) -> Array:
        return np.concatenate([self.derivatives[block.field] @ block.basis[rows] for block in blocks], axis=2)


@dataclass(frozen=True)
class StackFitter:
    model: FastModel
    fitter: Fitter
    scene: Scene
    state: Sequence[Unknown]
    parameters: Sequence[Unknown]
    like: Sounding
    """Any one, for the labels of its blocks."""
    noise: float | None

    def fit(self, records: xr.Dataset) -> xr.Dataset | None:
        """The results of those records that are in order, with their places as the coordinate "record"."""
        parts, likes = [*self.state, *self.parameters], [*self.like.blocks, *self.like.parameters]
        gases = dict.fromkeys([*self.model.gases, *(block.field for block in likes if block.is_gas)])
        stack, good = stack_of(self.scene, records, gases)
        if any(block.is_gas and block.field not in stack.air.gases for block in likes):
            return None
        numbers = dict(stack.numbers)
        if any(block.field == SURFACE_TEMPERATURE for block in likes):  # or else it would follow the lowest air
            numbers.setdefault("surface_temperature_k", stack.air.temperature_k[:, 0])
        stack = Stack(self.scene, refined(stack.air, parts), numbers)
        blocks, fitting = zip(
            *(block_of(part, like, stack) for part, like in zip(parts, likes, strict=True)), strict=True
        )
        soundings = _Soundings(self, stack, blocks)
        measured = records["signal"].values.astype(float)
        rows = np.flatnonzero(good & np.all(fitting, axis=0) & np.isfinite(measured).all(axis=1))
        if not rows.size:
            return None
        start = soundings.linearise(soundings.prior[rows], rows)
        sigma = self._sigma(records, rows, start.noise)
        largest, expected = np.abs(measured[rows]).max(axis=1), np.abs(start.signal).max(axis=1)
        usable = (np.isfinite(sigma) & (sigma > 0)).all(axis=1)
        usable &= (largest <= PLAUSIBLE * (expected + sigma.max(axis=1))) & (expected <= PLAUSIBLE * largest)
        first = Evaluation(start.signal[usable], start.jacobian(soundings.blocks, rows)[usable])
        rows = rows[usable]
        return soundings.solved(rows, measured[rows], sigma[usable], first) if rows.size else None

    def _sigma(self, records: xr.Dataset, rows: Array, usual: Array) -> Array:
        def given(name: str, absent: float) -> Any:
            return np.broadcast_to(records[name].values, records["signal"].shape)[rows] if name in records else absent

        own = given("noise", np.nan)
        return (
            np.full(usual.shape, self.noise)
            if self.noise
            else np.where(np.isnan(own), usual / given("divisor", 1), own)
        )


class _Soundings:
    def __init__(self, setup: StackFitter, stack: Stack, blocks: Sequence[Block]) -> None:
        self._model, self._fitter, self._like, self._stack = setup.model, setup.fitter, setup.like, stack
        self.blocks, self._parameters = list(blocks[: len(setup.state)]), list(blocks[len(setup.state) :])
        self.prior = np.hstack([block.prior for block in self.blocks])
        self._root = np.zeros((*self.prior.shape, self.prior.shape[1]))
        for block, part in zip(self.blocks, self._like.slices, strict=True):
            self._root[:, part, part] = block.root

    def linearise(self, states: Array, rows: Array, *, parameters: bool = False) -> Linearisations:
        stack, sensor = self._stack.take(rows), self._fitter.sensor
        air, numbers, log_slope, excess = stack.air, stack.numbers, {}, {}
        for block, part in zip(self.blocks, self._like.slices, strict=True):
            field, change = block.field, times(block.basis[rows], states[:, part] - block.prior[rows])
            if field == SURFACE_TEMPERATURE:
                numbers["surface_temperature_k"] += change[:, 0]
            elif field == EMISSIVITY:
                possible = change[:, 0].clip(-stack.emissivity.min(axis=1), 1 - stack.emissivity.max(axis=1))
                numbers[field], excess[field] = np.minimum(numbers[field] + possible, 1), change - possible[:, None]
            elif field == TEMPERATURE:
                air = replace(air, temperature_k=air.temperature_k + change)
            else:
                factor = np.exp(change.clip(-100, 100)) if block.log else np.maximum(1 + change, LEAST_FACTOR)
                air.gases[field] *= factor
                log_slope[field] = np.ones_like(factor) if block.log else 1 / factor
                if not block.log:
                    excess[field] = 1 + change - factor
        fields = [block.field for block in self.blocks + (self._parameters if parameters else [])]
        values, verdict = self._model.compute(replace(stack, air=air).scenes(), fields, sensor.signals, 1)
        parts = [values[name].reshape(rows.size, -1, sensor.signals.size) for name in ("signal", *fields)]
        noise = self._model.noise_of(values["signal"].astype(float), sensor.signals)
        picked, sigma = sensor.measurements(np.concatenate(parts, axis=1, dtype=float), noise)
        signal, *jacobians = np.split(picked.mT, np.cumsum([part.shape[1] for part in parts])[:-1], axis=2)
        derivatives = dict(zip(fields, jacobians, strict=True))
        for gas, slope in log_slope.items():
            derivatives[gas] = derivatives[gas] * slope[:, None]
        signal = signal[..., 0] + sum(times(derivatives[field], beyond) for field, beyond in excess.items())
        return Linearisations(air, signal, sigma, derivatives, log_slope, excess, verdict)

    def solved(self, rows: Array, measured: Array, sigma: Array, first: Evaluation) -> xr.Dataset:
        fitter, prior, root, waiting = self._fitter, self.prior[rows], self._root[rows], [first]

        def forward(states: Array, active: Array) -> Evaluation:
            if waiting:  # the search starts at the prior
                return waiting.pop()
            model = self.linearise(states, rows[active])
            return Evaluation(model.signal, model.jacobian(self.blocks, rows[active]))

        limits: Any = fitter.search.model_dump(include={"max_iterations", "tolerance"})
        solution = solve(forward, measured, fitter.noise(measured, sigma), prior, root, **limits)
        final = self.linearise(solution.state, rows, parameters=True)
        labels = report.state_coordinates(self._like.blocks)
        fitter.judge(solution, prior, root, self._like)
        self._judge_bounds(solution, rows, final)
        variables = solution_variables(solution, measured, sigma, prior, fitter.sensor.units)
        variables |= self._described(solution, rows, final)
        levels = np.arange(variables["altitude_km"][1].shape[1])
        labels |= {"level": ("level", levels, report.LEVEL_ATTRS), "record": rows}
        caveats = [*caveats_in(fitter.sensor.attrs), *self._stack.scenes().caveats(rows)]
        attrs = fitter.sensor.attrs | stamp(caveats=ranked(caveats))
        return xr.Dataset(variables, labels | fitter.sensor.coordinates(), attrs)

    def _judge_bounds(self, solution: Solution, rows: Array, final: Linearisations) -> None:
        for block, part in zip(self.blocks, self._like.slices, strict=True):
            if block.field in final.excess:
                covariance, excess = solution.covariance[:, part, part], final.excess[block.field]
                for row in np.flatnonzero(beyond_bounds(block, block.basis[rows], covariance, excess)):
                    solution.mark(row, Flag.OUT_OF_RANGE, bounds_reason(block))
        for row in np.flatnonzero(final.verdict.flag):
            solution.mark(row, Flag.OUT_OF_RANGE, final.verdict.reason[row])

    def _described(self, solution: Solution, rows: Array, final: Linearisations) -> dict[str, Any]:
        prior, top_km, units = self._stack.air.take(rows), self._stack.scene.top_km, self._fitter.sensor.units
        gases, sizes = list(final.log_slope), prior.sizes
        weights = {gas: final.air.column_weights(gas, top_km) for gas in gases}
        per_ln = {gas: final.derivatives[gas] / final.log_slope[gas][:, None] for gas in gases}

        def column_slopes(blocks: Sequence[Block]) -> Array:
            """(record, gas, element). Warmer air between the same heights and pressures is thinner."""
            slopes = [np.zeros((rows.size, len(gases), block.prior.shape[1])) for block in blocks]
            for place, gas in enumerate(gases):
                by_field = {
                    gas: weights[gas] * final.log_slope[gas],
                    TEMPERATURE: -weights[gas] / final.air.temperature_k,
                }
                for slope, block in zip(slopes, blocks, strict=True):
                    if block.field in by_field:
                        slope[:, place] = times(block.basis[rows].mT, by_field[block.field])
            return np.concatenate(slopes, axis=2)

        terms, slopes = self._fitter.signal_terms(final.signal, per_ln.values()), column_slopes(self.blocks)
        for block in self._parameters:
            root = block.root[rows]
            terms.append(
                Term(source_of(block.field), final.jacobian([block], rows) @ root, column_slopes([block]) @ root)
            )
        covariance, variance = error_budget(solution, self._root[rows], slopes, terms)
        variables = report.budget_variables(covariance)
        for block, part in zip(self.blocks, self._like.slices, strict=True):
            variables |= report.part_variables(each_block(block, rows), part, solution, covariance, units)
        for place, gas in enumerate(gases):
            beyond = 1 + final.log_slope[gas] * final.excess.get(gas, 0)
            totals = (
                (weights[gas] * beyond).sum(axis=1),
                prior.column_weights(gas, top_km).sum(axis=1),
                slopes[:, place],
            )
            on_levels = weights[gas], per_ln[gas], final.air.gases[gas] * beyond, prior.gases[gas]
            columns = [
                report.Column(*(one[row] for one in totals), *(one[row, ..., :size] for one in on_levels))
                for row, size in enumerate(sizes.tolist())
            ]
            variables |= report.column_variables(gas, columns, solution, variance[..., place])
        own = np.where(np.arange(sizes.max()) < sizes[:, None], 1, np.nan)
        return variables | report.level_variables(
            prior.altitude_km[:, : sizes.max()] * own, prior.pressure_hpa[:, : sizes.max()] * own
        )
