"""Solving a stack of records, with their checks, error budgets and quality flags."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from instruments.parts.spectra import MOST_MISSING
from lblrt.blackbody import brightness_temperature, radiance_per_kelvin
from lblrt.results import Variables
from lblrt.stack.scenes import Scenes
from lblrt_base.caveats import collected
from lblrt_base.limits import STATE_SIZE
from lblrt_base.model import Array
from retrieval.common.records import RECORD_ERRORS, Flag, reason_of
from retrieval.estimation import report
from retrieval.estimation.budget import Errors, Term, error_budget, source_of
from retrieval.estimation.covariance import Noise
from retrieval.estimation.rejection import BadRecordsError, reasons_where, reject, reject_where
from retrieval.estimation.result import diagonal, solution_variables
from retrieval.estimation.search import Search, judge_information
from retrieval.estimation.sensor import Choice, Reading, Sensor
from retrieval.estimation.solver import Solution, solve
from retrieval.estimation.soundings import Linearisation, Soundings
from retrieval.estimation.state.parts import CALIBRATION, FORWARD_MODEL, INSTRUMENT, Block, Unknown
from retrieval.estimation.state.unknowns import LEAST_FACTOR
from spectroscopy.constants import C2

_PLAUSIBLE = 300  # measurements may be this many times the prior's signals, either way
_SOURCE_K, _COLDEST_K = 300.0, 150.0
_MOST_OWN_GAINS = _MOST_GAPS = 500
_ERROR_OF_A_GAP = 1e9  # times the noise
_SMALL_EXCESS = 0.2  # of a gas's prior amount


@dataclass(frozen=True)
class Fitter:
    """What all records of a retrieval share."""

    choice: Choice
    state: Sequence[Unknown]
    parameters: Callable[[Collection[str]], Sequence[Unknown]]
    """Gives what is uncertain but not retrieved, in air that has these gases."""
    targets: Collection[str]
    """The fields that are wanted, and not merely fitted along."""
    search: Search
    errors: Errors
    noise: float | None
    """One standard deviation for all measurements."""
    model_error_k: float
    """Of each measurement, as a brightness temperature. It joins the noise."""
    variants: Sequence[Any]
    """The instrument as it is, and then with each of its 1σ changes."""
    decorrelator: Array | None = None

    def takes_stacks(self, scenes: Scenes) -> bool:
        """Whether many records like these are quicker together than one by one."""
        unknowns = (*self.state, *self.parameters(scenes.air.gases))
        is_fused = self.choice.fast_model is not None and scenes.is_plain
        return is_fused and not self.variants and all(one._takes_stacks for one in unknowns)

    def soundings(self, scenes: Scenes, records: xr.Dataset) -> Soundings:
        """The forward model of these records, tried at their priors."""
        parameters = self.parameters(scenes.air.gases)
        with collected():  # a result reports its own caveats, and these records may get none
            soundings = Soundings(scenes, self.choice, _flat(records, "signal"), self.state, parameters)
            STATE_SIZE.check(soundings.prior.shape[1])
            soundings.linearise(soundings.prior)
        return soundings

    def fit(self, scenes: Scenes, records: xr.Dataset, soundings: Soundings | None = None) -> xr.Dataset:
        """The results of all these records, or `BadRecordsError` for those that can have none."""
        measured = _flat(records, "signal")
        gaps = self._gaps(measured)
        try:
            soundings = soundings or self.soundings(scenes, records)
        except RECORD_ERRORS as error:
            if len(scenes) > 1 or isinstance(error, BadRecordsError):
                raise
            raise BadRecordsError({0: reason_of(error)}, Flag.BAD_INPUT) from None
        sensor, start = soundings.sensor, soundings.linearise(soundings.prior)
        _check_views(sensor, records)
        sigma = self._sigma(records, start.seen.noise)
        # A gap gets stand-ins here, and an error so large that they do not count.
        fitted_to = np.where(gaps, start.seen.signal, measured)
        sigma = np.where(gaps, np.max(sigma, axis=1, where=~gaps, initial=0, keepdims=True), sigma)
        if self.model_error_k:
            sigma = np.hypot(sigma, self._model_error(sensor, fitted_to))
        _check_start(sensor, fitted_to, sigma, start.seen)
        solution = solve(
            soundings.forward,
            fitted_to,
            self._allowed_errors(sensor, fitted_to, sigma, gaps),
            soundings.prior,
            soundings.root,
            max_iterations=self.search.max_iterations,
            tolerance=self.search.tolerance,
            late=np.concatenate([np.full(block.size, block.unknown._moves_lines) for block in soundings.blocks]),
        )
        failed = solution.flag == Flag.FORWARD_MODEL_FAILED
        reject(reasons_where(failed, solution.reason.__getitem__), Flag.FORWARD_MODEL_FAILED)
        final = soundings.in_full(solution.state)
        reject(dict(final.seen.failures), Flag.FORWARD_MODEL_FAILED)
        self._judge(solution, soundings, final)
        variables = solution_variables(solution, measured, sigma, soundings.prior, sensor.units)
        variables |= self._described(solution, soundings, final)
        coordinates = report.coordinates(soundings) | sensor.coordinates()
        return xr.Dataset(variables, coordinates, final.seen.provenance())

    def _gaps(self, measured: Array) -> Array:
        """The points that a spectrum lacks and can do without. A record that lacks more, or a channel, is rejected."""
        missing, count = ~np.isfinite(measured), measured.shape[1]
        most = min(max(1, MOST_MISSING * count), count - 1, _MOST_GAPS) if self.choice.chosen.dtype.kind == "f" else 0
        too_many = missing.sum(axis=1) > most
        reject_where(too_many, lambda row: f"{self.choice.name_of(missing[row].argmax(), count)} is missing")
        return missing

    def _sigma(self, records: xr.Dataset, of_instrument: Array) -> Array:
        if self.noise:
            return np.full(of_instrument.shape, self.noise)
        if "divisor" in records:
            of_instrument = of_instrument / _flat(records, "divisor")
        if "noise" not in records:
            return of_instrument
        given = _flat(records, "noise")
        return np.where(np.isnan(given), of_instrument, given)

    def _model_error(self, sensor: Sensor, measured: Array) -> Array:
        """The change in each signal that this many kelvin make."""
        wavenumber = sensor.centres()
        kelvin = brightness_temperature(wavenumber, abs(measured)).clip(_COLDEST_K)
        return self.model_error_k * radiance_per_kelvin(wavenumber, kelvin)

    def _allowed_errors(self, sensor: Sensor, measured: Array, sigma: Array, gaps: Array) -> Noise:
        """What the fit allows for."""
        noise, errors, causes = Noise(sigma, self.decorrelator), self.errors, []
        if errors.fit_allows_for_calibration and (errors.calibration or errors.calibration_k):
            gains, count = self._calibration(sensor, measured).signals, measured.shape[1]
            if gains.ndim == 3:
                causes.append(gains)
            elif count <= _MOST_OWN_GAINS:  # each point of a spectrum has a gain of its own
                causes.append(gains[..., None] * np.eye(count))
        if gaps.any():
            numbers = np.where(gaps, gaps.cumsum(axis=1), 0)
            causes.append(_ERROR_OF_A_GAP * sigma[..., None] * (numbers[..., None] == 1 + np.arange(numbers.max())))
        return noise.widened(np.concatenate(causes, axis=2)) if causes else noise

    def _judge(self, solution: Solution, soundings: Soundings, final: Linearisation) -> None:
        """Flag what is past the search's limits, a field's bounds or a fast model's range."""
        parts = list(zip(soundings.blocks, soundings.slices, strict=True))
        self.search.judge(solution, soundings.prior, soundings.root, report.element_labels(soundings.blocks))
        targets = {block.field: elements for block, elements in parts if block.field in self.targets}
        judge_information(solution, targets, self.search.min_dofs)
        for block, elements in parts:
            if block.field in final.excess:
                is_interfering = block.is_gas and block.field not in self.targets
                wanted = np.r_[tuple(targets.values())] if is_interfering and targets else None
                _judge_bounds(solution, block, elements, final.excess[block.field], wanted)
        for row, reason in final.seen.outside.items():
            solution.mark(row, Flag.OUT_OF_RANGE, reason)

    def _described(self, solution: Solution, soundings: Soundings, final: Linearisation) -> Variables:
        sensor, at_once = soundings.sensor, self.choice.fast_model is not None
        gases = [block.field for block in soundings.blocks if block.is_gas]
        weights = {gas: final.scenes.column_weights(gas, at_once) for gas in gases}
        slopes = final.column_slopes(weights, soundings.blocks)
        terms = self._signal_terms(sensor, final, gases) + self._variant_terms(final)
        for parameter in soundings.parameters:
            block = final.unretrieved(parameter, soundings.blocks, weights)
            on_signals, on_columns = final.jacobian([block]), final.column_slopes(weights, [block])
            terms.append(Term(source_of(block.unknown), on_signals @ block.root, on_columns @ block.root))
        covariance, column_variance = error_budget(solution, soundings.root, slopes, terms)
        variables = report.budget_variables(covariance)
        for block, elements in zip(soundings.blocks, soundings.slices, strict=True):
            variables |= report.part_variables(block, elements, solution, covariance, sensor.units)
        column_gains = slopes @ solution.gain
        for place, gas in enumerate(gases):
            gain, variance = column_gains[:, place], column_variance[..., place]
            prior = soundings.scenes.air, soundings.scenes.column_weights(gas, at_once)
            variables |= report.column_variables(gas, *prior, final, weights[gas], gain, variance)
        return variables | report.level_variables(soundings.scenes.air)

    def _signal_terms(self, sensor: Sensor, final: Linearisation, gases: Sequence[str]) -> list[Term]:
        errors, signal = self.errors, final.seen.signal
        terms = [Term(FORWARD_MODEL, errors.forward_model * signal), Term(INSTRUMENT, errors.instrument * signal)]
        for gas in gases:  # stronger lines look like more gas at every height
            terms.append(
                Term(FORWARD_MODEL, errors.line_strength * final.per_ln_fraction(gas).sum(axis=-1, keepdims=True))
            )
        return [*terms, self._calibration(sensor, signal)]

    def _calibration(self, sensor: Sensor, signal: Array) -> Term:
        errors = self.errors
        gain: Array | float = errors.calibration
        if errors.calibration_k:  # d ln B / dT, by Wien's law
            gain = np.hypot(gain, errors.calibration_k * C2 * sensor.centres() / _SOURCE_K**2)
        if errors.shared_gain or sensor.wavenumber is None:
            return Term(CALIBRATION, (gain * signal)[..., None] * sensor.gain_errors(errors.shared_gain))
        return Term(CALIBRATION, gain * signal)

    def _variant_terms(self, final: Linearisation) -> list[Term]:
        if not self.variants:
            return []
        choices = (self.choice._replace(instrument=variant, kept_bytes=0) for variant in self.variants)
        readings = [Sensor(choice, final.scenes, (), ()).observe(final.scenes) for choice in choices]
        signals = np.stack([seen.signal for seen in readings], axis=-1)
        return [Term(INSTRUMENT, signals[..., 1:] - signals[..., :1])]


def _check_views(sensor: Sensor, records: xr.Dataset) -> None:
    given, expected = records.sizes.get("view", 1), sensor.window.size // records.sizes["channel"]
    if given != expected:
        reason = f"the record has {given} view(s), and the scene {expected}; give each view's angle or tangent height"
        reject(dict.fromkeys(range(records.sizes["record"]), reason))


def _check_start(sensor: Sensor, measured: Array, sigma: Array, start: Reading) -> None:
    """All in one rejection, since each costs the other records another call of the forward model."""
    unusable = ~(np.isfinite(sigma) & (sigma > 0))
    largest, expected = np.abs(measured).max(axis=1), np.abs(start.signal).max(axis=1)
    implausible = (largest / _PLAUSIBLE > expected + sigma.max(axis=1)) | (expected / _PLAUSIBLE > largest)

    def of_noise(row: int) -> str:
        place = unusable[row].argmax()
        return (
            f"the noise of {sensor.choice.name_of(place, sigma.shape[1])} is {sigma[row, place]:g}; give one above "
            "zero with the measurements, in the instrument, or as noise"
        )

    def of_size(row: int) -> str:
        return (
            f"the signals reach {largest[row]:.3g} and the prior's {expected[row]:.3g}: a fill value, or units "
            f"other than {sensor.units}?"
        )

    # A record with several faults keeps the last of these, which is the most basic.
    reject(reasons_where(implausible, of_size) | reasons_where(unusable.any(axis=1), of_noise) | dict(start.failures))


def _flat(records: xr.Dataset, name: str) -> Array:
    """(record, measurement)"""
    return records[name].values.astype(float).reshape(records.sizes["record"], -1)


def _judge_bounds(solution: Solution, block: Block, elements: slice, excess: Array, wanted: Array | None) -> None:
    """Noise may take an amount below zero or an emissivity above 1, but not by more than three times the error.

    A gas that only interferes may go further. It counts when it is far below zero, and holding it at zero would move a
    ``wanted`` element past its error.
    """
    variance = (block.basis @ solution.covariance[:, elements, elements] * block.basis).sum(axis=-1)
    slack = 3 * np.sqrt(variance.clip(0)) + (2 * LEAST_FACTOR if block.is_gas else 0)
    too_far = np.abs(excess) > slack
    if wanted is not None and too_far.any():
        too_far &= np.abs(excess) > _SMALL_EXCESS
        shared = block.basis @ solution.covariance[:, elements][..., wanted]
        moves = shared * (excess / np.maximum(variance, 1e-300))[..., None]
        too_far &= (moves**2 > diagonal(solution.covariance)[:, None, wanted]).any(axis=-1)
    for row in np.flatnonzero(too_far.any(axis=-1)):
        solution.mark(row, Flag.OUT_OF_RANGE, f"{block.field} is {'negative' if block.is_gas else 'outside 0 to 1'}")
