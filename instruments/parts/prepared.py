"""An instrument that is prepared for some scenes, and then gives their signals as arrays."""

import functools
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr

from instruments.parts.band import Band
from instruments.parts.legend import Legend
from instruments.parts.response import Response
from lblrt import Options, Scene
from lblrt.absorption.caveats import zero_jacobian_topic
from lblrt.line_by_line import LineByLine, LineRun, Reuse
from lblrt.results import scene_coordinates, sum_variables
from lblrt.stack.scenes import Scenes
from lblrt.transfer.request import OF_THE_SUN
from lblrt.transfer.run import SIGNAL
from lblrt_base.caveats import Caveat, caveat_attrs, caveats_in, collected, report
from lblrt_base.model import Array
from lblrt_base.progress import Progress

NOISE = "noise"
_PROGRESS_STEPS = 1000


class Wanted(NamedTuple):
    """The derivatives that an evaluation gives."""

    jacobians: Sequence[str] = ()
    line_shape: Mapping[str, Array] = {}
    """Changes to a spectrometer's line shape, one for each channel, by the names of their Jacobians, which it gives."""
    summed: Collection[str] = ()
    """Gases of which only the Jacobian's sum over the knots is needed. It may then come as one row."""
    weighting_functions: bool = False


SIGNALS_ONLY = Wanted()


class Seen(NamedTuple):
    """What an instrument sees of a stack of scenes."""

    values: dict[str, Array]
    """"signal", "noise" and each Jacobian by its name: (record × view, channel), or with knots before the channels."""
    provenance: Callable[[], dict[Any, Any]]
    """Makes a result's attributes, which only the last of many evaluations needs."""
    failures: Mapping[int, str] = {}
    """Why a record's signals are NaN. Only what takes many records at once reports this; the others raise."""
    outside: Mapping[int, str] = {}
    """Why a record is outside a fast model's range."""


class Prepared(Protocol):
    """The one way from scenes to signals. It may be called from several threads."""

    def sample(self, signal: Array | None = None) -> xr.Dataset:
        """One view's "signal" and "noise" with the labels of the channels. Left out, the signals are stand-ins."""

    def derives(self, name: str) -> bool:
        """Whether it has this Jacobian besides the engine's usual ones: one of the Sun, or of its line shape."""

    def evaluate(self, scenes: Scenes, wanted: Wanted = SIGNALS_ONLY) -> Seen:
        """The signals of a stack, with the derivatives that are wanted."""


def one_by_one(scenes: Scenes, see: Callable[[Scene], Seen]) -> Seen:
    """A stack's signals, from a function that takes one scene. The first gives the provenance."""
    each = [see(scenes.scene(row)) for row in range(len(scenes))]
    if len(each) == 1:
        return each[0]
    values = {name: np.concatenate([one.values[name] for one in each]) for name in each[0].values}
    return Seen(
        values, each[0].provenance, outside={row: one.outside[0] for row, one in enumerate(each) if one.outside}
    )


class PreparedBands:
    """A spectral instrument over the line-by-line engine."""

    def __init__(
        self,
        legend: Legend,
        response: Response,
        scene: Scene,
        options: Options,
        jacobians: Collection[str] = (),
        reuse: Reuse | None = None,
    ) -> None:
        """``jacobians`` are all that may be asked for. The bands share the memory that ``reuse`` allows."""
        self._legend, self._response, self._scene, self._options = legend, response, scene, options
        self._jacobians, self._reuse = jacobians, reuse
        self._engines: dict[int, LineByLine] = {}
        self._lock = threading.Lock()

    def sample(self, signal: Array | None = None) -> xr.Dataset:
        return self._legend.sample(self._response, np.ones(self._response.channels.size) if signal is None else signal)

    def derives(self, name: str) -> bool:
        return name in OF_THE_SUN or name in self._response.bands[0].derivatives

    def evaluate(self, scenes: Scenes, wanted: Wanted = SIGNALS_ONLY) -> Seen:
        def see(scene: Scene) -> Seen:
            values, runs = self._sums(scene, wanted)
            values[NOISE] = self._legend.deviations(self._response, values[SIGNAL])
            return Seen(values, functools.partial(self._provenance, runs, values))

        return one_by_one(scenes, see)

    def observe(self, scene: Scene, jacobians: Sequence[str], weighting_functions: bool) -> xr.Dataset:
        """One scene's labelled result."""
        values, runs = self._sums(scene, Wanted(jacobians, weighting_functions=weighting_functions))
        geometry, request = runs[-1].geometry, runs[-1].request
        variables = sum_variables(scene, geometry, request, values)
        along, signal, _ = variables[SIGNAL]
        for name in self._own(jacobians):
            variables[f"jacobian_{name}"] = along, values[name].reshape(signal.shape), {}
        coordinates = scene_coordinates(scene, geometry, request, False)
        return self._legend.result(self._response, variables, coordinates, self._provenance(runs, values))

    def _sums(self, scene: Scene, wanted: Wanted) -> tuple[dict[str, Array], list[LineRun]]:
        """The arrays that `Run.named` gives, with the Jacobians by the line shape; and each band's run."""
        own = self._own([*wanted.jacobians, *wanted.line_shape])
        by_scene = [name for name in wanted.jacobians if name not in own]
        finished, runs = [], []
        for number, band in enumerate(self._response.bands):
            shapes = self._shapes(band, wanted.line_shape)
            first = shapes[0][0]
            runs.append(self._engine(number, first).run(scene, by_scene, wanted.weighting_functions, wanted.summed))
            rows = runs[-1].sums(first.sampling.packed)
            # Derivatives have only the precision of the optics, and a transform in single precision is twice as quick.
            derivatives = rows[:, 2:].astype(runs[-1].optics.dtype if first.stage else float, copy=False)
            channels = np.empty((len(rows), rows.shape[1] + len(own), band.channels.size))
            for shape, chosen in shapes:
                channels[:, :2, chosen] = shape.finish(rows[:, :2])[..., chosen]
                channels[:, 2 : rows.shape[1], chosen] = shape.finish(derivatives)[..., chosen]
                for row, name in enumerate(own, rows.shape[1]):
                    channels[:, row, chosen] = shape.derivatives[name](rows[:, 0])[..., chosen]
            finished.append(channels)
        joined = self._response.join(finished)
        by_instrument = {name: joined[:, row] for row, name in enumerate(own, -len(own))}
        return runs[-1].named(joined) | by_instrument, runs

    def _provenance(self, runs: Sequence[LineRun], values: Mapping[str, Array]) -> dict[Any, Any]:
        """Report the bands' caveats, and return a result's attributes. A gas need not have lines in every band."""
        with collected() as found:
            records = [run.report() for run in runs]
        untrue = {zero_jacobian_topic(gas) for gas in runs[-1].request.fields if values[gas].any()}

        def kept(caveats: Collection[Caveat]) -> list[Caveat]:
            return [caveat for caveat in caveats if caveat.topic not in untrue]

        report(kept(found.caveats))
        records = [record | caveat_attrs(kept(caveats_in(record))) for record in records]
        return self._legend.provenance(self._response, records)

    def _own(self, jacobians: Collection[str]) -> list[str]:
        """The Jacobians by the instrument's own fields."""
        return [name for name in self._response.bands[0].derivatives if name in jacobians]

    def _shapes(self, band: Band, line_shape: Mapping[str, Array]) -> list[tuple[Band, slice]]:
        """The band with each line shape that its channels have, all on one grid; and those channels."""
        if not (line_shape and band.reshaped):
            return [(band, slice(None))]
        order = np.argsort(self._response.channels)
        places = order[self._response.channels.searchsorted(band.channels, sorter=order)]
        changes = np.array([values[places] for values in line_shape.values()])
        room = float(np.abs(line_shape["shift"][places]).max()) if "shift" in line_shape else 0.0
        starts = np.flatnonzero(np.diff(changes, prepend=np.nan).any(axis=0)).tolist()
        return [
            (band.reshaped(dict(zip(line_shape, changes[:, start].tolist(), strict=True)), room), slice(start, end))
            for start, end in zip(starts, [*starts[1:], None], strict=True)
        ]

    def _engine(self, number: int, band: Band) -> LineByLine:
        """That of one band. A large shift widens the band's grid, which then gets another."""
        with self._lock:
            engine = self._engines.get(number)
            if engine is None or engine.given_grid != band.grid:
                sizes = np.array([one.grid.size for one in self._response.bands])
                share = sizes[number] / sizes.sum()
                reuse = self._reuse and replace(self._reuse, most_bytes=self._reuse.most_bytes * share)
                options = self._options | Options(progress=_part_of(self._options.get("progress"), sizes, number))
                engine = LineByLine(self._scene, band.grid, options, self._jacobians, reuse)
            if self._reuse:
                self._engines[number] = engine
            return engine


def _part_of(progress: Progress | None, sizes: Array, number: int) -> Progress | None:
    """One band's callback. Those of all bands together count up once."""
    if progress is None:
        return None
    first, last = (_PROGRESS_STEPS * int(sizes[:end].sum()) // int(sizes.sum()) for end in (number, number + 1))
    return lambda done, total: progress(first + (last - first) * done // total, _PROGRESS_STEPS)
