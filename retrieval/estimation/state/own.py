"""The base of a user's own kind of unknown."""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from lblrt import Scene
from lblrt.stack.scenes import Scenes
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from retrieval.estimation.state.parts import Block, Effect, Setting, Unknown

_STEPS_PER_SIGMA = 20
_BUILT_IN_KINDS = {
    *("profile", "scaling", "temperature", "surface_temperature", "emissivity", "sun_velocity", "solar_strength"),
    *("shift", "phase_error", "modulation", "baseline", "offset"),
}


class SceneUnknown(Unknown):
    """Your own kind of unknown: any one number of a scene. Its Jacobian is found by a difference.

    A subclass gives ``kind`` a default, and says how to read the number and how to set it. An instance can stand in any
    state. After `register_unknown`, so can its ``kind``, in run files too.

    Example:
        >>> class CloudFraction(retrieval.SceneUnknown):
        ...     kind: str = "cloud_fraction"
        ...
        ...     def value_in(self, scene):
        ...         return scene.cloud.fraction
        ...
        ...     def set_in(self, scene, value):
        ...         return scene.replace(cloud=scene.cloud.replace(fraction=value))
        >>> state = ["CO", CloudFraction(sigma=0.2)]
    """

    _takes_stacks: ClassVar = False

    sigma: PositiveFloat
    """The prior's standard deviation."""
    step: PositiveFloat | None = None
    """Of the difference. Left out: a twentieth of ``sigma``."""
    units: str = "1"
    """Of the number, for results and figures."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.kind in _BUILT_IN_KINDS:
            raise InputError(f"{self.kind!r} is a built-in kind of unknown; choose another name")
        return self

    @abstractmethod
    def value_in(self, scene: Scene) -> float:
        """The number as a scene has it. That of each record's scene is the prior.

        Args:
            scene: The scene to read.
        """

    @abstractmethod
    def set_in(self, scene: Scene, value: float) -> Scene:
        """The same scene with another value of the number. A `ValueError` says that the value is impossible.

        Args:
            scene: The scene to change. The new one must have as many levels.
            value: The new value.
        """

    @property
    def field(self) -> str:
        return self.kind

    @property
    def _step(self) -> float:
        return self.step or self.sigma / _STEPS_PER_SIGMA

    def _block(self, setting: Setting) -> Block:
        """The number's part of the state, with its prior. The retriever calls this.

        Args:
            setting: The records that are fitted, with their scenes.
        """
        return Block.single(self, self.units, np.array([self.value_in(setting.scenes.scene(0))], float), self.sigma)

    def _on_scenes(self, scenes: Scenes, change: Array) -> Effect:
        scene = scenes.scene(0)
        changed = Scenes.of(self.set_in(scene, self.value_in(scene) + change.item()))
        if changed.air.altitude_km.shape != scenes.air.altitude_km.shape:
            raise InputError(f"{self.kind} changes the number of levels; let set_in move them instead")
        return Effect(changed)
