"""Training one band against the line-by-line engine, and checking it on other scenes."""

import functools
import hashlib
import itertools
import json
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, field_validator

import lblrt
from instruments.fast.ensemble import Ensemble
from instruments.fast.selection import Regression
from instruments.fast.trained import VERSION, TrainedBand
from instruments.parts.band import Band
from lblrt import Options, Physics, Scene, Sun
from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt.absorption.smooth import has_data, smooth_absorbers
from lblrt.absorption.users_absorber import probed
from lblrt.atmosphere.layering import DEFAULT_TOP_KM
from lblrt.batch import identity
from lblrt.fast_model.sums import LADDER_KM, weighted_sums
from lblrt.fast_model.table import MOST_GASES, NITROGEN, TEMPERATURES_K, WATER, Absorbers, AbsorptionTable
from lblrt.kernels.vectors.lanes import WIDTH
from lblrt.line_by_line import LineByLine
from lblrt.paths.caveats import NON_LTE_BY_DAY
from lblrt.settings import LINE_OPTIONS
from lblrt.stack.scenes import Scenes
from lblrt.transfer.request import EMISSIVITY, SURFACE_TEMPERATURE
from lblrt_base.caveats import caveat_attrs, caveats_in
from lblrt_base.errors import InputError
from lblrt_base.model import Array, Model
from lblrt_base.provenance import lblrt_version
from spectroscopy import canonical_gas, default_lines
from spectroscopy.lines import gas_names
from spectroscopy.molecules import LINE_GASES, whole_gas

MOST_NODES = 512
DIFFERENCE_TOLERANCE = 3.0  # times the tolerance
_JACOBIAN_TOLERANCE = 20.0  # likewise, as a share of its peak
_SIGNAL_WEIGHT = 2.0  # of the equations for one value, beside the many of a profile
_SIGNAL_RMS, _JACOBIAN_QUANTILE = 0.17, 0.5  # shares of the tolerance: the rms error, and the 99th percentile
_RECIPE = 6  # of training: raise it to retire the models in users' caches
_USERS_RECIPE = b"2"  # likewise, for only those with an absorber of the user's own
_LAYERING_SHARE = 0.2  # of a Jacobian's tolerance, that thick upper layers may take
_CANDIDATES, _BLOCK = 2048, 256  # points to choose nodes from; and how many of them are computed at a time
_FAINT = 3e-6  # mean absorption of a gas that is left out
_PROFILE_EVERY = 3  # scenes: the others give only signals and the surface's Jacobians, which cost far less


class Training(Model):
    """The options of `fast_model`, besides those of the engine."""

    tolerance: float = Field(default=1e-3, ge=1e-4, le=0.05)
    """The largest relative error aimed at; three times this for difference signals. Nodes are added until it is met."""
    nodes: int | None = Field(default=None, ge=WIDTH, le=MOST_NODES, multiple_of=WIDTH)
    """Instead: their number in each band."""
    scenes: int = Field(default=300, ge=12, le=3000)
    """To train on. A fifth as many more are drawn to measure the error."""
    seed: NonNegativeInt = 0
    """Of those scenes."""
    gases: dict[str, PositiveFloat] = Field(default_factory=dict)
    """Usual mole fractions of gases that the AFGL atmospheres lack, or have in other amounts than your scenes."""
    isotopologues: tuple[str, ...] = ()
    """Those, such as HDO, that have profiles of their own in your scenes."""
    sun: Sun = Field(default_factory=Sun)
    """For its spectrum and lines."""

    @field_validator("gases")
    @classmethod
    def _name_gases(cls, gases: dict[str, float]) -> dict[str, float]:
        named = {canonical_gas(gas): fraction for gas, fraction in gases.items()}
        if parts := [name for name in named if name != whole_gas(name)]:
            raise InputError(f"{parts[0]} is an isotopologue; list it under isotopologues")
        return named

    @field_validator("isotopologues")
    @classmethod
    def _name_isotopologues(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return gas_names(names)

    @property
    def checks(self) -> int:
        """The number of further scenes on which the error is measured."""
        return max(self.scenes // 5, 6)

    @property
    def steps(self) -> int:
        """The number of steps that a progress report counts for one band."""
        return self.scenes + self.checks + TEMPERATURES_K.size


class Example(NamedTuple):
    """One scene, with what the engine gives for it."""

    scenes: Scenes
    truth: dict[str, Array]
    """The engine's (row, channel) values, named as the fast model's."""

    @property
    def jacobians(self) -> list[str]:
        return [name for name in self.truth if name not in ("signal", "transmittance")]


class Trainer:
    def __init__(self, band: Band, differences: Array, training: Training, options: Options) -> None:
        """``differences`` marks the channels that get the wider tolerance. ``options`` have their line files read."""
        self._band, self._training, self._weights = band, training, band.weights()
        self._tolerance = training.tolerance * np.where(differences, DIFFERENCE_TOLERANCE, 1)
        self._physics = physics = Physics.model_validate(options)
        start, stop, reach = band.grid.start, band.grid.stop, physics.cutoff + 1
        self._ensemble = Ensemble(training.gases, training.isotopologues, (start, stop), training.sun)
        span = math.floor(start - reach), math.ceil(stop + reach)
        self._lines = default_lines(*span, LINE_GASES) if physics.lines is None else physics.lines.select(*span)
        self._smooth = [*itertools.chain(*smooth_absorbers(physics, self._lines, start, stop))]
        self._options: Any = options | Options(lines=self._lines)
        self._absorbers = Absorbers(band.grid, self._lines, self._smooth, self._ensemble.usual, self._options)

    @functools.cached_property
    def key(self) -> str:
        """A hash of all that the result depends on: by content, not by the names of files."""
        band, digest = self._band, hashlib.sha256()
        settings = self._physics.model_dump(include={*LINE_OPTIONS, "accuracy"})
        facts = [VERSION, _RECIPE, lblrt_version(), self._lines.fingerprint, settings, dict(band.grid)]
        facts += [band.channels.tolist(), self._training.model_dump(mode="json"), self._tolerance.tolist()]
        digest.update(json.dumps(facts).encode())
        digest.update(identity.digest(self._smooth).encode())
        probes = probed(self._smooth, self._ensemble.usual, band.grid)
        if probes:
            digest.update(_USERS_RECIPE)
        for values in (self._weights, self._training.sun.light().irradiance(band.grid.wavenumber), *probes):
            digest.update(values.astype(np.float32).tobytes())
        return digest.hexdigest()[:24]

    def train(self, advance: Callable[[], None]) -> TrainedBand:
        """``advance`` is called ``Training.steps`` times."""
        training, grid = self._training, self._band.grid
        absorbed = self._absorption()
        strength = {
            gas: float((np.abs(self._weights) @ values / np.abs(self._weights).sum(axis=1)).max())
            for gas, values in absorbed.items()
        }
        ranked = sorted(strength, key=strength.__getitem__, reverse=True)
        gases = tuple(gas for gas in ranked if strength[gas] > _FAINT or gas == WATER)[:MOST_GASES]
        points = self._candidates([absorbed[gas] for gas in gases])
        pool = self._tabulated(gases, points, advance)
        examples = self._examples(training.scenes, gases, 2 * training.seed, advance)
        nodes, weights = self._regress(pool, examples)
        # Nodes of like opacity share a vector, so that whole vectors can take the kernel's path for thin layers.
        order = np.argsort(sum(absorbed[gas][points[nodes]] for gas in gases))
        table, weights = pool.at(nodes[order]), weights[:, order]
        checks = self._examples(training.checks, gases, 2 * training.seed + 1, advance)
        facts = {
            "channels": self._band.channels.tolist(),
            "grid": dict(grid),
            "sun": sunlight_of(training.sun),
            "attrs": self._provenance(),
            "most": self._most_fractions(strength, gases),
            "all_layers": self._needs_all_layers,
            "errors": self._errors(table, weights, examples, checks) | {"tolerance": self._tolerance.tolist()},
        }
        if self._band.channels.dtype.kind == "U":
            facts["means"] = [np.asarray(values).tolist() for values in self._band.means]
        return TrainedBand(table, weights, facts)

    def _most_fractions(self, strength: dict[str, float], tabulated: tuple[str, ...]) -> dict[str, float]:
        """The largest mean mole fraction of each gas that the model holds for."""
        absent = self._gases_with_data() - strength.keys()
        most = dict.fromkeys(sorted(absent), 0.0)
        for gas in strength:
            most[gas] = self._ensemble.most(gas)
            if gas not in tabulated:  # it may grow until it absorbs a tenth of the tolerance
                most[gas] = most[gas] * 0.1 * self._training.tolerance / max(strength[gas], 1e-30)
        return most

    def _gases_with_data(self) -> set[str]:
        start, stop = self._band.grid.start, self._band.grid.stop
        in_band = [absorber for absorber in self._smooth if has_data(absorber, start, stop)]
        gases = {*self._lines.gases, *(gas for absorber in in_band for gas in absorber.gases)}
        gases |= self._absorbers.users_gases
        return gases | {name for name in self._training.isotopologues if whole_gas(name) in self._lines.gases}

    def _provenance(self) -> dict[Any, Any]:
        """Of a usual scene by day, without what concerns only that scene."""
        scene = Scene(atmosphere=self._ensemble.usual, sun=self._training.sun.replace(zenith_deg=0))
        attrs = LineByLine(scene, self._band.grid, self._options).run(scene).report()
        attrs = {name: value for name, value in attrs.items() if name not in ("atmosphere", "scene")}
        return attrs | caveat_attrs(caveat for caveat in caveats_in(attrs) if caveat.topic != NON_LTE_BY_DAY)

    @functools.cached_property
    def _needs_all_layers(self) -> bool:
        """Whether thick upper layers would distort the Jacobians, as behind a cell at low pressure."""
        air = self._ensemble.usual.scaled("CO", 4)
        names = [TEMPERATURE, *(gas for gas in self._lines.gases if gas in ("CO", WATER))]
        usual = Scene(atmosphere=air, view=lblrt.Nadir(zenith_deg=45))
        coarse = usual.replace(layering=[*LADDER_KM[LADDER_KM >= 0], DEFAULT_TOP_KM])
        truth, rough = (self._sums(scene, names) for scene in (usual, coarse))
        scale = np.abs(truth["signal"][0])
        return any(
            (np.abs(rough[name] - truth[name]) > _LAYERING_SHARE * self._allowed(name, truth[name], scale)).any()
            for name in names
        )

    def _absorption(self) -> dict[str, Array]:
        """Of a vertical path through each gas that has data here."""
        present = {WATER, NITROGEN, *self._gases_with_data()}
        gases = sorted(present & self._absorbers.usual.keys())
        return {gas: -np.expm1(-self._absorbers.vertical_depth(gas, 270.0).clip(0)) for gas in gases}

    def _candidates(self, absorbed: Sequence[Array]) -> Array:
        """Points drawn where the channels respond, and where each gas absorbs within that."""
        response = np.abs(self._weights)
        response = (response / response.sum(axis=1, keepdims=True)).mean(axis=0)
        chance = response.copy()
        for values in absorbed:
            if (mean := response @ values) > 0:
                chance += response * values / mean * min(1.0, math.sqrt(30 * mean)) / 2
        count = min(_CANDIDATES, max(8 * self._training.scenes, 2 * (self._training.nodes or 0)))
        count = max(WIDTH, min(count, int(np.count_nonzero(chance))) // WIDTH * WIDTH)
        random = np.random.default_rng(self._training.seed)
        chance = chance + 1e-12
        return np.sort(random.choice(chance.size, count, replace=count > chance.size, p=chance / chance.sum()))

    def _tabulated(self, gases: tuple[str, ...], points: Array, advance: Callable[[], None]) -> AbsorptionTable:
        pressure, wavenumber = self._absorbers.pressure_hpa, self._band.grid.wavenumber[points]
        usual, irradiance = self._ensemble.usual_k(pressure), self._training.sun.light().irradiance(wavenumber)
        terms, values = self._absorbers.tabulate(gases, points, self._training.tolerance, advance)
        return AbsorptionTable(gases, terms, values, pressure, TEMPERATURES_K, usual, wavenumber, irradiance)

    def _examples(self, count: int, gases: tuple[str, ...], seed: int, advance: Callable[[], None]) -> list[Example]:
        """Each gas has its turn at a Jacobian, and CO, where it absorbs, has every turn."""
        always = [gas for gas in gases if gas == "CO"]
        turns = itertools.cycle([gas for gas in gases if gas not in (*always, NITROGEN)] or [WATER])
        examples = []
        for number, scene in enumerate(self._ensemble.scenes(count, gases, seed)):
            profiles = [] if number % _PROFILE_EVERY else [TEMPERATURE, *always, next(turns)]
            truth = self._sums(scene, [SURFACE_TEMPERATURE, EMISSIVITY, *profiles])
            examples.append(Example(Scenes.of(scene), truth))
            advance()
        return examples

    def _sums(self, scene: Scene, jacobians: list[str]) -> dict[str, Array]:
        """The engine's values, each as (row, channel)."""
        band = self._band
        run = LineByLine(scene, band.grid, self._options, jacobians).run(scene, jacobians)
        sums = run.named(band.finish(run.sums(band.sampling.packed)))
        return {name: np.atleast_2d(values[0]) for name, values in sums.items()}

    def _values(self, table: AbsorptionTable, weights: Array, example: Example) -> dict[str, Array]:
        sums = weighted_sums(table, weights, example.scenes, example.jacobians, self._needs_all_layers, threads=1)
        return {name: np.atleast_2d(values[0]) for name, values in sums.values.items()}

    def _scales(self, examples: Sequence[Example], judged: Sequence[Example]) -> Array:
        """(judged, channel): what errors are relative to. That is the signal, unless it is near a change of sign.

        There it is half of what the channel usually gives, among ``examples``, for a scene of that brightness.
        """
        width = np.abs(self._weights).sum(axis=1)

        def signals_and_brightness(group: Sequence[Example]) -> tuple[Array, Array]:
            signals = np.abs([example.truth["signal"][0] for example in group])
            return signals, (signals / width).max(axis=1, keepdims=True)

        signals, brightness = signals_and_brightness(examples)
        usual_share = np.median(signals / brightness, axis=0)
        has_both_signs = np.abs(self._weights.sum(axis=1)) < 0.9 * width
        signals, brightness = signals_and_brightness(judged)
        least = np.where(has_both_signs, 0.5, 0.0) * usual_share * brightness
        return np.maximum(signals, least).clip(1e-30)

    def _allowed(self, name: str, truth: Array, scale: Array) -> Array:
        """(channel): the error of a value that is as bad as the tolerance in the signal."""
        if name == "signal":
            return self._tolerance * scale
        if name == "transmittance":
            return 3 * self._tolerance * np.abs(self._weights).sum(axis=1)
        peak = np.abs(truth).max(axis=0)
        if name in (SURFACE_TEMPERATURE, EMISSIVITY):  # as for a change of 10 K, or of 0.3
            return self._tolerance * np.maximum(scale / (10 if name == SURFACE_TEMPERATURE else 0.3), 3 * peak)
        return _JACOBIAN_TOLERANCE * self._training.tolerance * np.maximum(peak, _least_peak(name) * scale)

    def _regress(self, pool: AbsorptionTable, examples: Sequence[Example]) -> tuple[Array, Array]:
        blocks = [pool.at(slice(first, first + _BLOCK)) for first in range(0, pool.wavenumber.size, _BLOCK)]
        design, targets, precision, is_signal = [], [], [], []
        for example, scale in zip(examples, self._scales(examples, examples), strict=True):
            by_block = [self._values(block, np.eye(block.wavenumber.size), example) for block in blocks]
            for name, truth in example.truth.items():
                allowed = self._allowed(name, truth, scale)
                is_one_value = len(truth) == 1
                rows = (np.abs(truth) > 0.1 * allowed).any(axis=1) | is_one_value
                design.append(np.hstack([values[name][rows] for values in by_block]))
                targets.append(truth[rows])
                precision.append(np.tile(1 / allowed, (rows.sum(), 1)) * (_SIGNAL_WEIGHT if is_one_value else 1))
                is_signal += [name == "signal"] * rows.sum()
        regression = Regression(np.vstack(design), np.vstack(targets), np.vstack(precision))
        return self._fewest(regression, np.array(is_signal), pool.wavenumber.size)

    def _fewest(self, regression: Regression, is_signal: Array, candidates: int) -> tuple[Array, Array]:
        """The nodes and weights that first meet the tolerance with a margin, or after which more bring little."""
        most = min(self._training.nodes or MOST_NODES, candidates)
        count = most if self._training.nodes else WIDTH
        nodes = np.empty(0, int)
        fits, scores = [], []  # a score under 1 meets the tolerance
        while True:
            nodes = regression.choose(count, nodes)
            weights, errors = regression.fit(nodes)
            signal_error = np.sqrt((errors[is_signal] ** 2).mean(axis=0)).max() / _SIGNAL_WEIGHT
            jacobian_error = np.quantile(np.abs(errors[~is_signal]), 0.99, axis=0).max()
            fits.append((nodes, weights))
            scores.append(max(signal_error / _SIGNAL_RMS, jacobian_error / _JACOBIAN_QUANTILE))
            stalled = min(scores[-2:]) > 0.9 * min(scores[:-2], default=np.inf)
            if count == most or scores[-1] < 1 or stalled:
                nearly_best = 1.05 * min(scores)
                return next(fit for fit, score in zip(fits, scores, strict=True) if score <= nearly_best)
            count = min(most, count + WIDTH * (1 + count // 128))

    def _errors(
        self, table: AbsorptionTable, weights: Array, examples: Sequence[Example], checks: Sequence[Example]
    ) -> dict[str, list[float]]:
        signals, jacobians = [], []
        for check, scale in zip(checks, self._scales(examples, checks), strict=True):
            values = self._values(table, weights, check)
            signals.append((values["signal"] - check.truth["signal"])[0] / scale)
            for name in check.jacobians:
                peak = np.maximum(np.abs(check.truth[name]).max(axis=0), _least_peak(name) * scale)
                jacobians.append(np.abs(values[name] - check.truth[name]).max(axis=0) / peak)
        return {
            "signal_rms": np.sqrt(np.mean(np.square(signals), axis=0)).tolist(),
            "signal_worst": np.abs(signals).max(axis=0).tolist(),
            "jacobian_worst": np.max(jacobians, axis=0).tolist(),
        }


def sunlight_of(sun: Sun) -> dict[str, Any]:
    """What shapes its spectrum."""
    usual = {"line_strength"} if sun.line_strength == 1 else set()  # stored models may be older than this field
    return sun.model_dump(mode="json", exclude={"zenith_deg", "distance_au", *usual})


def _least_peak(name: str) -> float:
    """Of a Jacobian, as a share of the signal: one that is smaller is judged as if it were this large."""
    return {TEMPERATURE: 2e-4, SURFACE_TEMPERATURE: 2e-3, EMISSIVITY: 0.05, "CO": 3e-4}.get(name, 1e-3)
