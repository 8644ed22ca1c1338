"""Prepares whatever can observe a scene: an instrument, its fast model, a bare grid, or a user's stand-in."""

import functools
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import lblrt
from instruments.fast import FastModel
from instruments.kinds.base import SpectralInstrument
from instruments.parts.prepared import NOISE, SIGNALS_ONLY, Prepared, PreparedBands, Seen, Wanted, one_by_one
from instruments.parts.response import Channels
from lblrt import Grid, Options, Scene
from lblrt.engine import spectrum_of
from lblrt.line_by_line import LineByLine, Reuse
from lblrt.results import RADIANCE_UNITS
from lblrt.stack.scenes import Scenes
from lblrt.transfer.request import OF_THE_SUN
from lblrt.transfer.run import SIGNAL
from lblrt_base.model import Array


@dataclass(frozen=True)
class Monochromatic:
    """The spectrum itself, with an instrument's ``observe``."""

    grid: Grid

    def observe(self, scene: Scene, jacobians: Iterable[str] = (), channels: Any = None, **options: Any) -> xr.Dataset:
        spectrum = lblrt.simulate(scene, self.grid, jacobians=jacobians, **options)
        spectrum = spectrum.rename_vars(radiance=SIGNAL).swap_dims(wavenumber="channel")
        return spectrum.assign(noise=xr.zeros_like(spectrum[SIGNAL]))


def is_line_by_line(observer: Any) -> bool:
    """Whether it is a spectral instrument. One with an `observe` of its own means that to be used, and so is not."""
    return getattr(type(observer), "observe", None) is SpectralInstrument.observe


def prepare(
    observer: Any, scenes: Scenes, channels: Channels, options: Options, jacobians: Collection[str], reuse: Reuse
) -> Prepared:
    """Ready for the first of these scenes, and for any like it. ``jacobians`` are all that may be asked for."""
    if isinstance(observer, FastModel):
        return observer._prepare_for(scenes, channels, **options)
    scene = scenes.scene(0)
    if isinstance(observer, Monochromatic):
        return _PreparedSpectrum(LineByLine(scene, observer.grid, options, jacobians, reuse))
    if is_line_by_line(observer):
        response = observer.response(channels, scene=scene, **options)
        return PreparedBands(observer.legend(), response, scene, options, jacobians, reuse)
    return _PreparedStandIn(functools.partial(observer.observe, channels=channels, **options), scene)


def prepared_results(
    observer: SpectralInstrument | Grid, first: Scene, options: Options, wanted: Wanted, reuse: Reuse
) -> Callable[[Scene], xr.Dataset]:
    """An instrument's `observe`, or `lblrt.simulate` on a grid, for scenes that differ little from the first."""
    jacobians, weighting_functions = wanted.jacobians, wanted.weighting_functions
    if isinstance(observer, Grid):
        engine = LineByLine(first, observer, options, jacobians, reuse)
        return lambda scene: spectrum_of(engine.run(scene, jacobians, weighting_functions), np.empty(0))
    bands = PreparedBands(
        observer.legend(), observer.response(scene=first, **options), first, options, jacobians, reuse
    )
    return lambda scene: bands.observe(scene, jacobians, weighting_functions)


def observe_at_once(
    model: FastModel, scenes: Scenes, valid: Array, jacobians: Sequence[str], channels: Channels, options: Options
) -> xr.Dataset:
    """A plain stack's result, as `FastModel.observe_batch` gives it. Some of its records must be ``valid``."""
    return model._prepare_for(scenes.take(np.flatnonzero(valid)), channels, **options).observe_stack(scenes, jacobians)


class _PreparedSpectrum:
    def __init__(self, engine: LineByLine) -> None:
        self._engine, self._grid = engine, engine.given_grid

    def sample(self, signal: Array | None = None) -> xr.Dataset:
        values = np.ones(self._grid.size) if signal is None else signal
        variables = {SIGNAL: ("channel", values, {"units": RADIANCE_UNITS}), NOISE: ("channel", 0 * values)}
        return xr.Dataset(variables, {"wavenumber": ("channel", self._grid.wavenumber)})

    def derives(self, name: str) -> bool:
        return name in OF_THE_SUN

    def evaluate(self, scenes: Scenes, wanted: Wanted = SIGNALS_ONLY) -> Seen:
        def see(scene: Scene) -> Seen:
            run = self._engine.run(scene, wanted.jacobians, summed=wanted.summed)
            spectra, derivatives = run.spectra(self._grid.size)
            values = {SIGNAL: spectra[:, 0], NOISE: np.zeros_like(spectra[:, 0])}
            return Seen(values | run.request.named(derivatives), run.report)

        return one_by_one(scenes, see)


class _PreparedStandIn:
    """Anything with an instrument's ``observe``. Nothing can be kept for it."""

    def __init__(self, observe: Any, scene: Scene) -> None:
        self._observe, first = observe, observe(scene)
        self._sample = first.isel(view=0) if "view" in first.dims else first

    def sample(self, signal: Array | None = None) -> xr.Dataset:
        return self._sample

    def derives(self, name: str) -> bool:
        return False

    def evaluate(self, scenes: Scenes, wanted: Wanted = SIGNALS_ONLY) -> Seen:
        def see(scene: Scene) -> Seen:
            result = self._observe(scene, jacobians=wanted.jacobians)
            names = {SIGNAL: SIGNAL, NOISE: NOISE} | {name: f"jacobian_{name}" for name in wanted.jacobians}
            found = {name: result[variable] for name, variable in names.items()}
            values = {name: one.values if "view" in one.dims else one.values[None] for name, one in found.items()}
            attrs = dict(result.attrs)
            outside = {0: attrs.pop("outside_range")} if "outside_range" in attrs else {}
            return Seen(values, lambda: attrs, outside=outside)

        return one_by_one(scenes, see)
