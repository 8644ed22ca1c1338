"""Solving stacks of soundings, with their error budgets and quality flags."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lblrt import column_weights
from lblrt_base.caveats import caveats_in, ranked
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from retrieval.common.records import RECORD_ERRORS, Flag, reason_of
from retrieval.estimation import report
from retrieval.estimation.budget import CALIBRATION, FORWARD_MODEL, INSTRUMENT, Errors, Term, error_budget, source_of
from retrieval.estimation.covariance import Noise
from retrieval.estimation.result import solution_variables
from retrieval.estimation.search import Search, judge_information
from retrieval.estimation.sensor import Sensor
from retrieval.estimation.solver import Evaluation, Solution, solve
from retrieval.estimation.soundings import LEAST_FACTOR, Linearisation, Sounding
from retrieval.estimation.state.unknowns import Block
from retrieval.estimation.state.vertical import fraction, knots
from spectroscopy.constants import C2

PLAUSIBLE = 300
"""Measurements may be this many times the prior's signals, either way."""
_SOURCE_K = 300.0
_MOST_OWN_GAINS = 500


class Case(NamedTuple):
    """A record that is ready to be solved."""

    sounding: Sounding
    measured: Array
    sigma: Array
    start: Linearisation
    """At the prior."""


@dataclass(frozen=True)
class Fitter:
    sensor: Sensor
    search: Search
    errors: Errors
    decorrelator: Array | None = None
    variants: Sequence[Sensor] = field(default_factory=list)
    """The instrument as it is, and then with each of its 1σ changes."""
    targets: Collection[str] = ()
    """The fields that are wanted, and not merely fitted along."""

    def fit(self, cases: Sequence[Case]) -> xr.Dataset:
        measured, sigma = np.array([case.measured for case in cases]), np.array([case.sigma for case in cases])
        soundings = [case.sounding for case in cases]
        prior, root = np.array([one.prior for one in soundings]), np.array([one.root for one in soundings])
        solution = solve(
            lambda states, rows: _evaluate(cases, states, rows),
            measured,
            self.noise(measured, sigma),
            prior,
            root,
            max_iterations=self.search.max_iterations,
            tolerance=self.search.tolerance,
        )
        if (failed := solution.flag == Flag.FORWARD_MODEL_FAILED).any():
            raise ArithmeticError(solution.reason[failed][0])
        finals = [one.linearise(state, parameters=True) for one, state in zip(soundings, solution.state, strict=True)]
        labels = report.state_coordinates(soundings[0].blocks)
        self.judge(solution, prior, root, soundings[0])
        for row, (sounding, final) in enumerate(zip(soundings, finals, strict=True)):
            _judge_bounds(solution, row, sounding, final)
        variables = solution_variables(solution, measured, sigma, prior, self.sensor.units)
        variables |= self._described(soundings, finals, solution, root)
        attrs = {name: value for name, value in finals[0].attrs.items() if name != "outside_range"}
        attrs |= stamp(caveats=ranked(caveat for final in finals for caveat in caveats_in(final.attrs)))
        levels = np.arange(variables["altitude_km"][1].shape[1])
        return xr.Dataset(
            variables, labels | self.sensor.coordinates() | {"level": ("level", levels, report.LEVEL_ATTRS)}, attrs
        )

    def noise(self, measured: Array, sigma: Array) -> Noise:
        """What the fit allows for."""
        noise, errors = Noise(sigma, self.decorrelator), self.errors
        if not (errors.fit_allows_for_calibration and (errors.calibration or errors.calibration_k)):
            return noise
        causes = self._calibration(measured).signals
        if causes.ndim == 3:
            return noise.widened(causes)
        count = causes.shape[1]  # each point of a spectrum has a gain of its own
        return noise.widened(causes[..., None] * np.eye(count)) if count <= _MOST_OWN_GAINS else noise

    def judge(self, solution: Solution, prior: Array, root: Array, like: Sounding) -> None:
        """Flag what the search's limits reject. ``like`` is any sounding, for the layout of the state."""
        self.search.judge(solution, prior, root, report.state_coordinates(like.blocks)["element"][1])
        fields = [block.field for block in like.blocks]
        targets = {field: part for field, part in zip(fields, like.slices, strict=True) if field in self.targets}
        judge_information(solution, targets, self.search.min_dofs)

    def _described(
        self, soundings: Sequence[Sounding], finals: Sequence[Linearisation], solution: Solution, root: Array
    ) -> dict[str, Any]:
        pairs = list(zip(soundings, finals, strict=True))
        gases = [block.field for block in soundings[0].blocks if block.is_gas]
        columns = [[_column(gas, *pair) for gas in gases] for pair in pairs]
        slopes = np.reshape([[one.slope for one in row] for row in columns], (len(pairs), len(gases), root.shape[1]))
        terms = [
            self._terms(*pair, dict(zip(gases, row, strict=True))) for pair, row in zip(pairs, columns, strict=True)
        ]
        stacked = [
            Term(same[0].source, np.array([one.signals for one in same]), np.array([one.columns for one in same]))
            for same in zip(*terms, strict=True)
        ]
        covariance, variance = error_budget(solution, root, slopes, stacked)
        variables = report.budget_variables(covariance)
        for index, part in enumerate(soundings[0].slices):
            blocks = [one.blocks[index] for one in soundings]
            variables |= report.part_variables(blocks, part, solution, covariance, self.sensor.units)
        for index, gas in enumerate(gases):
            variables |= report.column_variables(gas, [row[index] for row in columns], solution, variance[..., index])
        altitude, pressure = map(report.padded, zip(*(knots(one.scene.atmosphere) for one in soundings), strict=True))
        return variables | report.level_variables(altitude, pressure)

    def signal_terms(self, signal: Array, per_ln_gas: Iterable[Array]) -> list[Term]:
        """The errors that follow from the signals and the retrieved gases' Jacobians, of one sounding or a stack."""
        errors, nothing = self.errors, np.zeros((1, 1))
        terms = [
            Term(FORWARD_MODEL, errors.forward_model * signal, nothing),
            Term(INSTRUMENT, errors.instrument * signal, nothing),
        ]
        # Stronger lines look like more gas at every height.
        terms += [
            Term(FORWARD_MODEL, errors.line_strength * jacobian.sum(axis=-1, keepdims=True), nothing)
            for jacobian in per_ln_gas
        ]
        return [*terms, self._calibration(signal)]

    def _calibration(self, signal: Array) -> Term:
        errors, nothing = self.errors, np.zeros((1, 1))
        gain: Any = errors.calibration
        if errors.calibration_k:  # d ln B / dT, by Wien's law
            gain = np.hypot(gain, errors.calibration_k * C2 * self.sensor.centres() / _SOURCE_K**2)
        if errors.shared_gain or self.sensor.wavenumber is None:
            return Term(CALIBRATION, (gain * signal)[..., None] * self.sensor.gain_errors(errors.shared_gain), nothing)
        return Term(CALIBRATION, gain * signal, nothing)

    def _terms(self, sounding: Sounding, final: Linearisation, columns: dict[str, report.Column]) -> list[Term]:
        terms = self.signal_terms(final.signal, [one.jacobian for one in columns.values()])
        if self.variants:
            seen = np.column_stack([variant.observe(final.scene).signal for variant in self.variants])
            terms.append(Term(INSTRUMENT, seen[:, 1:] - seen[:, :1], np.zeros((1, 1))))
        for block in sounding.parameters:
            direct = [final.column_slope(gas, column.weights, [block]) for gas, column in columns.items()]
            terms.append(
                Term(
                    source_of(block.field),
                    final.jacobian([block]) @ block.root,
                    np.reshape(direct, (-1, block.prior.size)) @ block.root,
                )
            )
        return terms


def _evaluate(cases: Sequence[Case], states: Array, rows: Array) -> Evaluation:
    shape = rows.size, cases[0].measured.size, states.shape[1]
    signal, jacobian, failures = np.full(shape[:2], np.nan), np.full(shape, np.nan), {}
    for place, (row, state) in enumerate(zip(rows, states, strict=True)):
        sounding = cases[row].sounding
        try:
            model = cases[row].start if np.array_equal(state, sounding.prior) else sounding.linearise(state)
        except RECORD_ERRORS as error:
            failures[row] = reason_of(error)
        else:
            signal[place], jacobian[place] = model.signal, model.jacobian(sounding.blocks)
    return Evaluation(signal, jacobian, failures)


def _column(gas: str, sounding: Sounding, final: Linearisation) -> report.Column:
    weights, prior, log_slope = final.column_weights(gas), sounding.scene, final.log_slope[gas]
    beyond = 1 + log_slope * final.excess.get(gas, 0)
    return report.Column(
        amount=float(weights @ beyond),
        prior_amount=column_weights(prior.atmosphere, gas, prior.layering, prior.top_km).sum(),
        slope=final.column_slope(gas, weights, sounding.blocks),
        weights=weights,
        jacobian=final.derivatives[gas] / log_slope,
        fraction=fraction(final.scene.atmosphere, gas) * beyond,
        prior_fraction=fraction(prior.atmosphere, gas),
    )


def _judge_bounds(solution: Solution, row: int, sounding: Sounding, final: Linearisation) -> None:
    for block, part in zip(sounding.blocks, sounding.slices, strict=True):
        if beyond_bounds(block, block.basis, solution.covariance[row, part, part], final.excess.get(block.field, 0)):
            solution.mark(row, Flag.OUT_OF_RANGE, bounds_reason(block))
    if outside := final.attrs.get("outside_range"):  # of a fast model
        solution.mark(row, Flag.OUT_OF_RANGE, outside)


def beyond_bounds(block: Block, basis: Array, covariance: Array, excess: Array | float) -> Array:
    """Noise may take an amount below zero or an emissivity above 1, but not by more than three times the error."""
    slack = 3 * np.sqrt((basis @ covariance * basis).sum(axis=-1).clip(0)) + block.is_gas * 2 * LEAST_FACTOR
    return (np.abs(excess) > slack).any(axis=-1)


def bounds_reason(block: Block) -> str:
    return f"{block.field} is {'negative' if block.is_gas else 'outside 0 to 1'}"
