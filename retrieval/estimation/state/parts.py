"""What every kind of unknown is: a prior as plain matrices, and what a change does to the scenes or the signals."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from instruments.kinds.interferometer import FourierSpectrometer
from lblrt.stack.scenes import Scenes
from lblrt_base.model import Array, Model
from retrieval.estimation.state.vertical import Placement

FORWARD_MODEL, CALIBRATION, INSTRUMENT, WATER_VAPOUR = "forward_model", "calibration", "instrument", "water_vapour"


class Setting(NamedTuple):
    """What a part needs to know of the records."""

    scenes: Scenes
    """With the levels that the profiles need."""
    wavenumber: Array | None
    """Of each measurement, if they make a spectrum."""
    window: Array
    """The number of the window that each measurement is in."""
    measured: Array
    """(record, measurement)"""
    interferometer: FourierSpectrometer | None
    """If its line shape can be changed."""


class Effect(NamedTuple):
    """What a change does to the scenes."""

    scenes: Scenes
    log_slope: Array | None = None
    """Of a gas: d ln(fraction) / d change, at each knot."""
    excess: Array | None = None
    """The part of the change that a scene cannot hold. The signals follow it linearly.

    Noise can ask for a negative amount or an emissivity above 1, and a bound there would bias the mean.
    """


class Unknown(Model, ABC):
    kind: str

    _acts_on: ClassVar[Literal["scenes", "line shape", "signals"]] = "scenes"
    _source: ClassVar[str] = FORWARD_MODEL
    """The term of the error budget that counts it, if it is not retrieved."""
    _moves_lines: ClassVar[bool] = False
    """It waits while a fit is far off, where it would lead to a false minimum."""
    _takes_stacks: ClassVar[bool] = True

    @property
    def name(self) -> str:
        """Of its variables in a result."""
        return self.kind

    @property
    def field(self) -> str:
        """What it changes."""
        return getattr(self, "gas", self.kind)

    @property
    def _step(self) -> float | None:
        """Of a difference, for when the forward model has no Jacobian by its field."""
        return None

    @abstractmethod
    def _block(self, setting: Setting) -> "Block": ...

    def _on_scenes(self, scenes: Scenes, change: Array) -> Effect:
        """``change`` is (record, knot or 1)."""
        raise NotImplementedError

    def _on_signals(self, signal: Array, derivatives: dict[str, Array], change: Array) -> Array:
        """The new signals, each of (record, measurement). It updates the ``derivatives``, and adds its own."""
        raise NotImplementedError


@dataclass(frozen=True)
class Block:
    """One part's elements x in each record, as plain matrices: its field changes by ``basis @ (x − prior)``.

    That change is in the field's own unit; for a gas it is relative, or in the logarithm if ``log``.
    """

    unknown: Unknown
    units: str
    """Of x, or of exp(x) if ``log``. Empty for the measurements' own."""
    prior: Array
    """(record, element)"""
    root: Array
    """(record, element, element): L, with LLᵀ the prior covariance."""
    basis: Array
    """(record, knot or 1, element); or (record, measurement, element) for what does not act on the scenes."""
    placement: Placement | None = None

    @classmethod
    def single(cls, unknown: Unknown, units: str, prior: Array, sigma: float) -> "Block":
        """Of one number for each record."""
        ones = np.ones((prior.size, 1, 1))
        return cls(unknown, units, prior[:, None], sigma * ones, ones)

    @property
    def name(self) -> str:
        return self.unknown.name

    @property
    def field(self) -> str:
        return self.unknown.field

    @property
    def size(self) -> int:
        return self.prior.shape[1]

    @property
    def is_gas(self) -> bool:
        return self.unknown.kind in ("profile", "scaling")

    @property
    def log(self) -> bool:
        return self.is_gas and getattr(self.unknown, "log", False)
