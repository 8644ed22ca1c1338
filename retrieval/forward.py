"""The forward model of a retrieval, for the user's own search or sampler."""

import functools
from collections.abc import Iterable
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from instruments.observing import prepare
from instruments.parts.response import resolved
from lblrt import Grid, Options, Scene
from lblrt.line_by_line import KEPT_BYTES, Reuse
from lblrt.scene import Backlit, SceneLike
from lblrt.stack.scenes import Scenes
from lblrt_base.arguments import unmasked
from lblrt_base.caveats import Caveat, caveats_in, collected, one_warning, report
from lblrt_base.errors import InputError
from lblrt_base.limits import STATE_SIZE
from lblrt_base.model import Array
from retrieval.estimation.records.selection import within
from retrieval.estimation.report import element_labels
from retrieval.estimation.retriever import OptimalEstimationRetriever
from retrieval.estimation.sensor import Choice
from retrieval.estimation.soundings import Linearisation, Soundings

_MEGABYTE = 1 << 20


class ForwardModel:
    """A function from a state vector to signals and their Jacobian, as plain arrays.

    It is prepared once, and keeps its line sums while only amounts change. The same state always gives the same
    numbers. It can be pickled, and called from several threads. The signals are the channels of the first view, then
    those of the second, and so on.

    Args:
        scene: The prior, and all that the state does not change. An atmosphere or a gas cell alone will do.
        state: The unknowns, written as for a retriever: "CO", {"kind": "scaling", "gas": "H2O"} and so on.
        instrument: An instrument, its name or its fast model. Give this or ``grid``.
        grid: The wavenumbers of a monochromatic spectrum. It needs a step.
        channels: Those of a radiometer that are wanted; "2D/2A" is a ratio. Left out: all.
        windows: The [start, stop] of each part of a spectrum that is wanted. Left out: all of it.
        masks: Likewise: parts to leave out.
        quantity: What the signals are.
        memory_mb: The most memory that the kept line sums may take. Past it, the lines are summed at every call.
        **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.

    Example:
        >>> air = lblrt.standard_atmosphere("tropical").only("H2O", "CO")
        >>> model = retrieval.ForwardModel(air, [{"kind": "scaling", "gas": "CO"}], "mopitt", channels=["5A", "5D"])
        >>> model.elements, model.prior
        (['CO_scale'], array([1.]))
        >>> model([1.2]).shape, model.jacobian([1.2]).shape
        ((2,), (2, 1))
    """

    @one_warning()
    def __init__(
        self,
        scene: SceneLike,
        state: Iterable[Any],
        instrument: Any = None,
        *,
        grid: Grid | None = None,
        channels: Iterable[str] | None = None,
        windows: Any = (),
        masks: Any = (),
        quantity: Literal["radiance", "transmittance"] = "radiance",
        memory_mb: float = KEPT_BYTES / _MEGABYTE,
        **options: Unpack[Options],
    ) -> None:
        if quantity not in ("radiance", "transmittance"):
            raise InputError(f'quantity must be "radiance" or "transmittance", not {quantity!r}')
        if not memory_mb >= 0:
            raise InputError(f"memory_mb is {memory_mb!r}; give 0 or more")
        given = {"instrument": instrument, "grid": grid, "channels": channels, "windows": windows, "masks": masks}
        settings = OptimalEstimationRetriever.model_validate({"scene": scene, "state": state} | given)
        # Another process gets the lines themselves: it may not see the files.
        options = resolved(options) | Options(progress=None)
        self._arguments = dict(given, instrument=settings.instrument, quantity=quantity, memory_mb=memory_mb, **options)
        self._arguments |= {"scene": settings.scene, "state": settings.state, "channels": settings.channels}
        scenes = Scenes.of(settings.scene if quantity == "radiance" else Backlit(**dict(settings.scene)))
        choice = Choice(settings._observer, *_wanted(settings, scenes, options), options, memory_mb * _MEGABYTE)
        self._soundings = soundings = Soundings(scenes, choice, None, settings._anchored(settings.state))
        STATE_SIZE.check(soundings.prior.size)
        start = _checked(soundings.linearise(soundings.prior))

        self.elements: list[str] = element_labels(soundings.blocks)
        """The name of each element of the state. One that starts with "ln" is a logarithm."""
        self.prior: Array = soundings.prior[0].copy()
        """The state that stands for the scene as it was given."""
        labels = soundings.sensor.coordinates()
        self.measurements: Array = labels["wavenumber" if "wavenumber" in labels else "channel"][1]
        """The wavenumber in cm⁻¹ of each signal, or its channel's label."""
        self.attrs: dict[Any, Any] = start.seen.provenance()
        """The settings, data sources and caveats at the prior, as a result has them."""
        report(caveats_in(self.attrs))

    def __repr__(self) -> str:
        return f"<ForwardModel: {self.prior.size:,} elements to {self.measurements.size:,} signals>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _prepared_again, (self._arguments,)

    @functools.cached_property
    def prior_covariance(self) -> Array:
        """The covariance of the prior, as (element, element)."""
        return self._soundings.root[0] @ self._soundings.root[0].T

    def __call__(self, state: ArrayLike) -> Array:
        """The signals at a state. An impossible one, such as a temperature below zero, raises `ValueError`.

        Args:
            state: One number for each of the ``elements``.
        """
        return _checked(self._soundings.without_derivatives(self._vector(state))).seen.signal[0].copy()

    def jacobian(self, state: ArrayLike) -> Array:
        """The derivatives of the signals at a state, as (signal, element).

        Args:
            state: One number for each of the ``elements``.
        """
        return self.evaluate(state)[1]

    def evaluate(self, state: ArrayLike) -> tuple[Array, Array]:
        """The signals and their Jacobian at a state, for the cost of the Jacobian alone.

        Args:
            state: One number for each of the ``elements``.
        """
        found = _checked(self._soundings.linearise(self._vector(state)))
        return found.seen.signal[0].copy(), found.jacobian(self._soundings.blocks)[0]

    def scene_at(self, state: ArrayLike) -> Scene:
        """The scene that a state stands for.

        Args:
            state: One number for each of the ``elements``.
        """
        return Scene(**dict(self._soundings.scenes_at(self._vector(state)).scene(0)))

    def _vector(self, state: ArrayLike) -> Array:
        vector = np.array(unmasked(state), float, ndmin=1)
        if vector.shape != self.prior.shape or not np.isfinite(vector).all():
            raise InputError(
                f"a state is {self.prior.size} finite number(s), for {self.elements[0]} and so on; "
                f"this one has the shape {vector.shape}, or a value that is missing"
            )
        return vector[None]


def _wanted(settings: OptimalEstimationRetriever, scenes: Scenes, options: Options) -> tuple[Array, Array]:
    """The labels or wavenumbers of the signals, and their windows."""
    if settings.channels:
        return np.array(settings.channels), np.zeros(len(settings.channels), int)
    sample = prepare(settings._observer, scenes, None, options, (), Reuse((), 0)).sample()
    if "wavenumber" not in sample.coords:
        if settings.windows or settings.masks:
            raise InputError("windows and masks are a spectrum's; choose a radiometer's signals with channels")
        return sample["channel"].values.astype(str), np.zeros(sample.sizes["channel"], int)
    sample, window = within(sample, settings.windows, settings.masks)
    return sample["wavenumber"].values, window


def _checked(found: Linearisation) -> Linearisation:
    if found.seen.failures:
        raise InputError(found.seen.failures[0])
    report(Caveat(reason, "use the instrument itself") for reason in found.seen.outside.values())
    return found


def _prepared_again(arguments: dict[str, Any]) -> ForwardModel:
    with collected():  # the first one has warned of its caveats
        return ForwardModel(**arguments)
