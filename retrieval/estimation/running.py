"""All records of a retrieval, divided into stacks and fitted. A bad record costs the others nothing but time."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from lblrt import Scene
from lblrt.stack.scenes import Scenes
from lblrt.threads import Workers, default_threads
from lblrt_base.errors import InputError
from lblrt_base.limits import RESULT_VALUES
from lblrt_base.model import Array
from lblrt_base.progress import Progress
from retrieval.common.records import RECORD_ERRORS, Flag, reason_of
from retrieval.estimation.budget import SOURCES
from retrieval.estimation.fitting import Fitter
from retrieval.estimation.records.stack import Faults, stack_of
from retrieval.estimation.rejection import BadRecordsError
from retrieval.estimation.soundings import Soundings

_FEWEST, _MOST = 100, 500  # records in a stack of a fast model
_MATRIX_VALUES = 10_000_000  # in a stack of levels by levels


class Run:
    def __init__(self, fitter: Fitter, scene: Scene, records: xr.Dataset, correlated: bool) -> None:
        """Faults of the settings are raised here, once, so that later ones can be laid to a record."""
        self._fitter, self._scene, self._records = fitter, scene, records.compute()
        count = records.sizes["record"]
        self.flags, self.reasons = np.zeros(count, int), np.full(count, "", object)
        place, first = self._rehearsal()
        size, measurements = first.prior.shape[1], first.sensor.window.size
        values = count * size * (2 * measurements + (len(SOURCES) + 3) * size)
        RESULT_VALUES.check(2 * values, "the records' matrices (retrieve fewer records at a time)")
        self.has_noise = first.sensor.has_noise
        """Whether the instrument has noise of its own."""
        if correlated and (correlation := first.sensor.correlation()):
            self._fitter = replace(fitter, decorrelator=correlation[1])
        self._takes_stacks = count > 1 and place is not None and fitter.takes_stacks(first.scenes)
        self._rehearsed = {} if self._takes_stacks else {place: first}

    def _read(self, places: Array) -> tuple[Scenes, Faults]:
        model, fitter = self._fitter.choice.fast_model, self._fitter
        named = [part.gas for part in (*fitter.state, *fitter.parameters(())) if hasattr(part, "gas")]
        gases = None if model is None or fitter.variants else [*model.gases, *named]
        return stack_of(self._scene, self._records.isel(record=places), gases=gases)

    def _rehearsal(self) -> tuple[int | None, Soundings]:
        """The forward model of the first record that has one, with its place; or else that of the scene itself."""

        def tried(scenes: Scenes, place: int) -> Soundings:
            soundings = self._fitter.soundings(scenes, self._records.isel(record=[place]))
            if failures := soundings.linearise(soundings.prior).seen.failures:
                raise InputError(failures[0])
            return soundings

        of_scene = None
        for place in range(self.flags.size):
            scenes, faults = self._read(np.array([place]))
            try:
                if not faults:
                    return place, tried(scenes, place)
            except RECORD_ERRORS:
                of_scene = of_scene or tried(Scenes.of(self._scene), place)  # raises if the settings are at fault
        return None, of_scene or tried(Scenes.of(self._scene), 0)

    def solve(self, threads: int | None, progress: Progress | None) -> list[xr.Dataset]:
        """The results that have values, with their places as the coordinate "record". It fills in the flags."""
        count, size, done = self.flags.size, 1, list[int]()
        if self._takes_stacks:
            levels = self._records.sizes.get("level", 0) + self._scene.atmosphere.pressure_hpa.size
            size = int(np.clip(math.ceil(count / (threads or default_threads())), _FEWEST, _MOST))
            size = min(size, max(1, _MATRIX_VALUES // levels**2))
            # Each stack has a thread to itself.
            choice = self._fitter.choice
            self._fitter = replace(self._fitter, choice=choice._replace(options=choice.options | {"threads": 1}))

        def fit(places: Array, _: object) -> list[xr.Dataset]:
            pieces = self._read_and_fitted(places)
            done.append(places.size)
            return pieces

        stacks = np.split(np.arange(count), np.arange(size, count, size))
        report = (lambda: progress(sum(done), count)) if progress else None
        results = Workers(threads if self._takes_stacks else 1).map(fit, stacks, report)
        return [piece for pieces in results for piece in pieces]

    def _read_and_fitted(self, places: Array) -> list[xr.Dataset]:
        if rehearsed := self._rehearsed.pop(places[0], None):
            return self._fitted(rehearsed.scenes, places, rehearsed)
        scenes, faults = self._read(places)
        for row, reason in faults.items():
            self.flags[places[row]], self.reasons[places[row]] = Flag.BAD_INPUT, reason
        good = np.setdiff1d(np.arange(places.size), list(faults))
        return self._fitted(scenes.take(good) if faults else scenes, places[good])

    def _fitted(self, scenes: Scenes, places: Array, soundings: Soundings | None = None) -> list[xr.Dataset]:
        if not places.size:
            return []
        try:
            result = self._fitter.fit(scenes, self._records.isel(record=places), soundings)
        except BadRecordsError as bad:
            for row, reason in bad.reasons.items():
                self.flags[places[row]], self.reasons[places[row]] = bad.flag, " ".join(reason.split())
            retries = [np.setdiff1d(np.arange(places.size), list(bad.reasons))]
        except RECORD_ERRORS as error:  # it does not say whose fault it is
            if places.size == 1:
                self.flags[places], self.reasons[places] = Flag.FORWARD_MODEL_FAILED, reason_of(error)
                return []
            retries = np.array_split(np.arange(places.size), 2)
        else:
            self.flags[places], self.reasons[places] = result["flag"].values, result["reason"].values
            return [result.drop_vars(["flag", "reason"]).assign_coords(record=places)]
        return [piece for rows in retries for piece in self._fitted(scenes.take(rows), places[rows])]
