"""A fast model that is prepared for some of its channels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from instruments.fast.trained import TrainedBand
from instruments.fast.validity import BAD_INPUT, OUT_OF_RANGE, Verdict
from instruments.parts.legend import Legend
from instruments.parts.prepared import NOISE, SIGNALS_ONLY, Seen, Wanted
from instruments.parts.response import Response
from lblrt import Scene
from lblrt.fast_model.sums import weighted_sums
from lblrt.paths.air_mass import mass_caveats
from lblrt.paths.caveats import daylight_caveats
from lblrt.paths.sights import Geometry
from lblrt.paths.upper_air import top_caveats
from lblrt.results import BAND_UNITS, jacobian_labels, labelled, scene_coordinates, sum_variables
from lblrt.stack.air import gases_of
from lblrt.stack.scenes import Scenes
from lblrt.transfer.request import Request, jacobian_name
from lblrt.transfer.run import SIGNAL
from lblrt_base.caveats import Caveat, caveats_in, report
from lblrt_base.errors import InputError
from lblrt_base.limits import RESULT_VALUES
from lblrt_base.model import Array

_FLAGS = {
    "units": "1",
    "long_name": "quality flags; 0 is good",
    "flag_masks": np.array([BAD_INPUT, OUT_OF_RANGE], np.int32),
    "flag_meanings": "bad_input out_of_range",
}


@dataclass(frozen=True, eq=False)
class PreparedTables:
    """A spectral instrument over trained tables."""

    legend: Legend
    response: Response
    bands: Sequence[TrainedBand]
    """Those that have any of the response's channels."""
    source: str
    check: Callable[[Scene], None]
    """Refuses a kind of scene that the model was not trained for."""
    threads: int | None

    def sample(self, signal: Array | None = None) -> xr.Dataset:
        return self.legend.sample(self.response, np.ones(self.response.channels.size) if signal is None else signal)

    def derives(self, name: str) -> bool:
        return False

    def evaluate(self, scenes: Scenes, wanted: Wanted = SIGNALS_ONLY) -> Seen:
        jacobians = wanted.jacobians
        for row in range(0 if scenes.is_plain else len(scenes)):
            self.check(scenes.scene(row))
        values, verdict = self.sums(scenes, jacobians)
        values[NOISE] = self.legend.deviations(self.response, values[SIGNAL].astype(float))

        def provenance() -> dict[Any, Any]:
            if scenes.is_plain:
                return self._provenance(scenes, jacobians, scenes.caveats(verdict.flag & BAD_INPUT == 0))
            scene = scenes.scene(0)
            return self._provenance(scenes, jacobians, _air_caveats(scene, self._geometry(scene)))

        return Seen(values, provenance, verdict.reasons(BAD_INPUT), verdict.reasons(OUT_OF_RANGE))

    def sums(self, scenes: Scenes, jacobians: Sequence[str]) -> tuple[dict[str, Array], Verdict]:
        """The arrays of `Sums.values` for all its channels, and which records they hold for."""
        verdict, channels, by_band = Verdict(scenes), self.response.channels, []
        for band in self.bands:
            weights, all_layers = band.weights[np.isin(band.facts["channels"], channels)], band.facts.get("all_layers")
            sums = weighted_sums(band.table, weights, scenes, jacobians, bool(all_layers), self.threads)
            verdict.judge(band, sums)
            by_band.append(sums.values)
        if len(by_band) == 1 and np.array_equal(self.response.bands[0].channels, channels):
            return by_band[0], verdict
        return {name: self.response.join([values[name] for values in by_band]) for name in by_band[0]}, verdict

    def observe(self, scene: Scene, jacobians: Sequence[str]) -> xr.Dataset:
        """One scene's labelled result."""
        geometry, scenes = self._geometry(scene), Scenes.of(scene)
        request = Request(geometry.column, jacobians, False)
        values, verdict = self.sums(scenes, list(request.rows))
        if failures := verdict.reasons(BAD_INPUT):
            raise InputError(failures[0])
        values |= {name: values[name].astype(float) for name in values}
        outside = list(verdict.reasons(OUT_OF_RANGE).values())
        caveats = [*(Caveat(reason, "use the instrument itself") for reason in outside), *_air_caveats(scene, geometry)]
        attrs = self._reported(scenes, request.fields, caveats)
        attrs |= {"atmosphere": scene.atmosphere.source, "scene": scene.model_dump_json(exclude={"atmosphere"})}
        attrs |= {"outside_range": outside[0]} if outside else {}
        variables = sum_variables(scene, geometry, request, values)
        return self.legend.result(self.response, variables, scene_coordinates(scene, geometry, request, False), attrs)

    def observe_stack(self, scenes: Scenes, jacobians: Sequence[str]) -> xr.Dataset:
        """A plain stack's labelled result, on the dimension "record". A bad record is flagged."""
        names = list(dict.fromkeys(jacobian_name(name, scenes.air.gases) for name in jacobians))
        levels = scenes.air.altitude_km.shape[1]
        RESULT_VALUES.check(len(scenes) * self.response.channels.size * (4 + len(names) * levels))
        values, verdict = self.sums(scenes, names)
        variables = {SIGNAL: labelled(("record", "channel"), values[SIGNAL].astype(float), BAND_UNITS, SIGNAL)}
        for name in names:
            along = ("record", "level", "channel") if values[name].ndim == 3 else ("record", "channel")
            variables[f"jacobian_{name}"] = labelled(along, values[name], *jacobian_labels(name, BAND_UNITS))
        variables["flag"] = ("record",), verdict.flag, _FLAGS
        variables["reason"] = ("record",), verdict.reason, {"long_name": "the flags in words"}
        attrs = self._reported(scenes, names, scenes.caveats(verdict.flag & BAD_INPUT == 0))
        return self.legend.result(self.response, variables, {}, attrs)

    def _geometry(self, scene: Scene) -> Geometry:
        return Geometry(scene, self.bands[0].span[0], False)

    def _reported(self, scenes: Scenes, jacobians: Sequence[str], scene_caveats: Sequence[str]) -> dict[Any, Any]:
        report(self._caveats(scenes, jacobians, scene_caveats))
        report(caveat for record in self._records(scenes) for caveat in caveats_in(record))
        return self._provenance(scenes, jacobians, scene_caveats)

    def _records(self, scenes: Scenes) -> list[dict[str, Any]]:
        """The engine's attributes for each band. A stack may leave out gases that cannot change its signals."""
        gases = dict.fromkeys([*gases_of(scenes.shared.atmosphere), *scenes.air.gases])
        return [band.provenance(gases) for band in self.bands]

    def _caveats(self, scenes: Scenes, jacobians: Sequence[str], scene_caveats: Sequence[str]) -> list[str]:
        caveats = [*self.response.caveats, *scene_caveats]
        if "CO2" in (*scenes.air.gases, *gases_of(scenes.shared.atmosphere)):
            zenith_deg = np.fmin.reduce(scenes.number("solar_zenith_deg"), initial=180)
            caveats += [caveat for band in self.bands for caveat in daylight_caveats(zenith_deg, band.span)]
        caveats += [caveat for band in self.bands for caveat in band.scene_caveats(scenes)]
        tabulated = {gas for band in self.bands for gas in band.table.gases}
        return caveats + [
            Caveat(
                f"the Jacobian of {gas} is zero: it has no lines here, or absorbs too little for the fast model",
                gases=[gas],
            )
            for gas in jacobians
            if gas in scenes.air.gases.keys() - tabulated
        ]

    def _provenance(self, scenes: Scenes, jacobians: Sequence[str], scene_caveats: Sequence[str]) -> dict[Any, Any]:
        response = self.response._replace(caveats=self._caveats(scenes, jacobians, scene_caveats))
        attrs = self.legend.provenance(response, self._records(scenes))
        sunlight = attrs["solar_spectrum"] if (scenes.number("solar_zenith_deg") < 90).any() else "none"
        return attrs | {"solar_spectrum": sunlight, "fast_model": self.source}


def _air_caveats(scene: Scene, geometry: Geometry) -> list[str]:
    return top_caveats(scene, geometry, {}) + mass_caveats(scene.atmosphere, geometry.column, geometry.weights())
