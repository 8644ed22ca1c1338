"""The error budget: equations 6.1 to 6.10 of Wang et al., "MOPITT Data Validation Plan"."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat

from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt_base.model import Array, Model
from retrieval.estimation.solver import Solution
from retrieval.estimation.state.parts import CALIBRATION, FORWARD_MODEL, INSTRUMENT, WATER_VAPOUR, Unknown
from retrieval.estimation.state.unknowns import GasProfile, Parts, TemperatureProfile

SOURCES = (FORWARD_MODEL, CALIBRATION, INSTRUMENT, TEMPERATURE, WATER_VAPOUR, "smoothing", "noise", "total")
EQUATIONS = ("6.1", "6.2", "6.3", "6.5", "6.7", "6.8", "6.9", "6.10")

Share = Annotated[float, Field(ge=0, lt=1)]


def _or_none(value: Any) -> Any:
    return None if value is False else value


def _of_water(value: Any) -> Any:
    return {"gas": "H2O", **value} if isinstance(value, Mapping) else _or_none(value)


class Errors(Model):
    """What is uncertain but not retrieved. Shares are 1σ fractions."""

    line_strength: Share = 0.02
    """The relative error of all the line strengths of each retrieved gas."""
    forward_model: Share = 0.0
    """The forward model's relative error, in each signal independently."""
    parameters: Parts = ()
    """Other uncertain gases, the surface and the like, written as in a state."""
    calibration: Share = 0.0
    """The relative error of the gain, which a channel's signals or a window's points share."""
    calibration_k: NonNegativeFloat = 0.0
    """The same as an error in the temperature of the calibration source, which is taken to be at 300 K."""
    shared_gain: bool = True
    """False gives each signal a gain error of its own."""
    fit_allows_for_calibration: bool = True
    """The fit then does not lean on differences that the gains hide. False only counts them in the budget."""
    instrument: Share = 0.0
    """The instrument model's relative error, in each signal independently."""
    instrument_changes: tuple[dict[str, Any], ...] = ()
    """Independent 1σ changes to the instrument, each as `instruments.load` takes them."""
    temperature: Annotated[TemperatureProfile | None, BeforeValidator(_or_none)] = TemperatureProfile(sigma_k=1.0)
    """The error of the temperatures, as far as they are not retrieved. None (false in TOML) leaves the term out."""
    water_vapour: Annotated[GasProfile | None, BeforeValidator(_of_water)] = GasProfile(gas="H2O", sigma=0.2)
    """The error of the water vapour, likewise. Beside a retrieved scaling, that of the profile's shape remains."""

    def unknowns(self, retrieved: Collection[str], gases: Collection[str]) -> list[Unknown]:
        """The model parameters whose Jacobians the budget needs, beside the fields that are ``retrieved`` whole."""
        taken = {*retrieved, *(part.field for part in self.parameters)}
        usual = [part for part in (self.temperature, self.water_vapour) if part and part.field in {TEMPERATURE, *gases}]
        return [part for part in usual if part.field not in taken] + [
            part for part in self.parameters if part.field not in retrieved
        ]


def source_of(parameter: Unknown) -> str:
    return WATER_VAPOUR if parameter.field == "H2O" else parameter._source


class Term(NamedTuple):
    """Independent 1σ causes of error, with a leading axis of soundings."""

    source: str
    signals: Array
    """(measurement, cause): what each does to the signals; or (measurement) if each has a cause of its own."""
    columns: Array | float = 0.0
    """(gas, cause): what each does to the true columns."""


def error_budget(solution: Solution, prior_root: Array, slopes: Array, terms: list[Term]) -> tuple[Array, Array]:
    """Covariances (sounding, source, element, element) and the columns' variances (sounding, source, gas).

    ``slopes`` is d column / d element: (sounding, gas, element).
    """
    count, size = solution.state.shape
    covariance = np.zeros((count, len(SOURCES), size, size))
    variance = np.zeros((count, len(SOURCES), slopes.shape[1]))

    def add(source: str, errors: Array, true_columns: Array | float = 0.0) -> None:
        covariance[:, SOURCES.index(source)] += errors @ errors.mT
        variance[:, SOURCES.index(source)] += ((slopes @ errors - true_columns) ** 2).sum(axis=-1)

    for source, signals, columns in terms:
        add(source, solution.gain @ signals if signals.ndim == 3 else solution.gain * signals[:, None], columns)
    add("smoothing", (solution.averaging_kernel - np.eye(size)) @ prior_root)
    covariance[:, SOURCES.index("noise")] = solution.noise_covariance
    variance[:, SOURCES.index("noise")] = (slopes @ solution.noise_covariance * slopes).sum(axis=-1).clip(0)
    covariance[:, -1], variance[:, -1] = covariance.sum(axis=1), variance.sum(axis=1)
    return covariance, variance
