"""Signals and Jacobians of many scenes, as weighted sums over a table's nodes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt.fast_model.scenes import LADDER_KM, Scenes
from lblrt.fast_model.table import DRY_AIR, NITROGEN, WATER, AbsorptionTable, aligned
from lblrt.kernels.fast_model import layers as at
from lblrt.kernels.fast_model import scenes as fast_scenes
from lblrt.kernels.fast_model import transfer as fast_transfer
from lblrt.kernels.fast_model.scenes import Plan, Scratch
from lblrt.kernels.fast_model.transfer import FIRST_PROFILE, FIRST_SKY, PER_EMISSIVITY, PER_SURFACE_K
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt.paths.rays import refractivity_of_air
from lblrt.paths.sights import streams
from lblrt.spectrum import Spectrum
from lblrt.threads import Workers
from lblrt.transfer.request import EMISSIVITY, SURFACE_TEMPERATURE
from lblrt_base.model import Array

_CHUNK = 128  # scenes in one job
_SKY_STREAMS = 3


class Sums(NamedTuple):
    """Each array has a leading axis of scenes. One that is not ``valid`` has NaN."""

    values: dict[str, Array]
    """"signal", "transmittance" and each Jacobian by its name: (channel) or (level, channel)."""
    valid: Array
    unusual_k: Array
    """How far the air's temperature lies outside the table's usual range."""
    floor_hpa: Array
    floor_k: Array
    """Of the air at the ground, or at the top of a cloud that fills the view."""
    means: Array
    """(gas): the mean mole fractions above that."""


def weighted_sums(
    table: AbsorptionTable, weights: Array, scenes: Scenes, jacobians: Sequence[str], threads: int | None = None
) -> Sums:
    """``weights`` is (channel, node). A gas that the table lacks gets a Jacobian of zero."""
    run = _Run(table, weights, scenes, jacobians, threads)
    good = ~np.any([np.zeros(scenes.count, bool), *scenes.faults.values()], axis=0)
    out, reports = run.over(good, cloudy=False)
    cover = scenes.each(scenes.cloud_fraction)
    if (cloudy := good & (cover > 0)).any():
        tops, above = run.over(cloudy, cloudy=True)
        tops[:, [PER_SURFACE_K, PER_EMISSIVITY]] = 0
        share = cover[cloudy, None, None]
        out[cloudy] = (1 - share) * out[cloudy] + share * tops[cloudy]
        chosen = cloudy & ((cover == 1) | (above[:, fast_scenes.VALID] != 1))
        reports[chosen] = above[chosen]
    valid = reports[:, fast_scenes.VALID] == 1
    out[~valid] = np.nan
    rows = {"signal": fast_transfer.SIGNAL, "transmittance": fast_transfer.TRANSMITTANCE}
    rows |= {SURFACE_TEMPERATURE: PER_SURFACE_K, EMISSIVITY: PER_EMISSIVITY}
    values = {name: out[:, row] for name, row in rows.items()}
    for place, name in enumerate(run.fields):
        values[name] = out[:, FIRST_PROFILE + place * scenes.levels :][:, : scenes.levels]
    for name in set(jacobians) - values.keys():
        values[name] = np.repeat(0 * out[:, :1], scenes.levels, axis=1)
    unusual, pressure, kelvin = reports[:, [fast_scenes.UNUSUAL_K, fast_scenes.FLOOR_HPA, fast_scenes.FLOOR_K]].T
    wanted = {name: values[name] for name in ("signal", "transmittance", *jacobians)}
    return Sums(wanted, valid, unusual, pressure, kelvin, reports[:, fast_scenes.FIRST_MEAN :])


class _Run:
    def __init__(
        self, table: AbsorptionTable, weights: Array, scenes: Scenes, jacobians: Sequence[str], threads: int | None
    ) -> None:
        self._table, self._scenes, self._threads, self._channels = table, scenes, threads, len(weights)
        gases = [name for name in jacobians if name in table.gases]
        self.fields = gases + [TEMPERATURE] * (TEMPERATURE in jacobians)
        groups = np.pad(weights, [(0, -len(weights) % WIDTH), (0, 0)]).reshape(-1, WIDTH, weights.shape[1])
        self._plan = Plan(
            aligned(groups.mT).reshape(-1, WIDTH),
            np.array([table.gases.index(gas) for gas in gases], np.int64),
            TEMPERATURE in jacobians,
            EMISSIVITY in jacobians,
            False,
            scenes.layer_means is not None,
            np.array(LADDER_KM if scenes.ladder_km is None else scenes.ladder_km, float),
            float(scenes.top_km),
            float(scenes.earth_radius_km),
            refractivity_of_air(float(table.wavenumber.mean())) * scenes.refraction,
        )

    def over(self, chosen: Array, cloudy: bool) -> tuple[Array, Array]:
        """The kernel's results for the chosen scenes, over the ground or over their clouds."""
        scenes, table = self._scenes, self._table.packed
        plan = self._plan._replace(specular=bool(scenes.specular and not cloudy))
        numbers = self._numbers(chosen, cloudy)
        emissivities = self._at_nodes(scenes.cloud_emissivity_spectra if cloudy else scenes.emissivity_spectra)
        out = np.empty((scenes.count, FIRST_PROFILE + len(self.fields) * scenes.levels, self._channels), np.float32)
        reports = np.full((scenes.count, fast_scenes.FIRST_MEAN + len(self._table.gases)), np.nan)

        def work(first: int, memory: dict[str, Any]) -> None:
            part = slice(first, min(first + _CHUNK, scenes.count))
            if not memory:
                memory["scratch"] = self._scratch(plan)
            own = emissivities[part] if len(emissivities) > 1 else emissivities
            profiles = self._profiles(part)
            fast_scenes.observe_scenes(
                table, plan, memory["scratch"], profiles, numbers[part], own, out[part], reports[part]
            )

        Workers(self._threads).map(work, range(0, scenes.count, _CHUNK))
        return out, reports

    def _at_nodes(self, spectra: Sequence[Spectrum]) -> Array:
        wavenumber = self._table.wavenumber
        return aligned(np.array([one.at(wavenumber) for one in spectra] or [0 * wavenumber]))

    def _numbers(self, chosen: Array, cloudy: bool) -> Array:
        scenes = self._scenes
        numbers = np.empty((scenes.count, at.NUMBERS))
        follows_air = cloudy or scenes.surface_temperature_k is None
        with np.errstate(all="ignore"):  # of scenes that are not chosen
            for column, values in {
                at.GROUND: scenes.ground,
                at.FLOOR: np.where(chosen, scenes.cloud_top_km if cloudy else scenes.ground, np.inf),
                at.OBSERVER: scenes.observer_km,
                at.SURFACE_K: 0 if follows_air else scenes.surface_temperature_k,
                at.EMISSIVITY: scenes.cloud_emissivity if cloudy else scenes.emissivity,
                at.VIEW_SINE: np.sin(np.radians(scenes.zenith_deg)),
                at.SUN_ZENITH: np.radians(np.minimum(scenes.solar_zenith_deg, 90)),
                at.SUN_DILUTION: np.less(scenes.solar_zenith_deg, 90) / np.square(scenes.sun_distance_au),
            }.items():
                numbers[:, column] = values
        return numbers

    def _profiles(self, part: slice) -> Array:
        scenes, gases = self._scenes, self._table.gases

        def own(values: Any) -> Any:
            return values[part] if np.ndim(values) == 2 else values

        profiles = np.empty((part.stop - part.start, at.FIRST_GAS + len(gases), scenes.levels))
        rows = [scenes.altitude_km, scenes.pressure_hpa, scenes.temperature_k, *(scenes.layer_means or ())]
        for row, values in enumerate(rows):
            profiles[:, row] = own(values)
        for row, gas in enumerate(gases, at.FIRST_GAS):
            if gas == NITROGEN and gas not in scenes.gases:
                profiles[:, row] = DRY_AIR[gas] * (1 - own(scenes.gases.get(WATER, 0.0)))
            else:
                profiles[:, row] = own(scenes.gases.get(gas, 0.0))
        return profiles

    def _scratch(self, plan: Plan) -> Scratch:
        table, levels = self._table.packed, self._scenes.levels
        size, cuts = len(table.wavenumber), len(plan.ladder) + 3
        run, points = levels if plan.homogeneous else cuts, 2 * (levels + cuts)
        cosines, shares = (np.ones(1), np.ones(1)) if plan.specular else streams(_SKY_STREAMS)
        factors = np.ones((FIRST_SKY + cosines.size, run), np.float32)
        factors[FIRST_SKY:] = 1 / cosines[:, None]
        ends = vectors(3)
        ends[:2] = 1
        rows = 4 * math.ceil((FIRST_PROFILE + (len(plan.gases) + 3 * plan.warming) * run) / 4)
        layering = at.Layering(
            np.zeros((run, at.LAYER_VALUES)),
            vectors(run),
            np.zeros((points, at.POINT_VALUES)),
            vectors(points),
            vectors(points),
            ends,
        )
        sweeps = fast_transfer.Sweeps(
            factors,
            shares,
            vectors(run * size),
            vectors(fast_transfer.SOURCE_RUNS * run),
            vectors(len(factors) * run * fast_transfer.KEPT),
            np.zeros(run, np.float32),
            np.zeros(2 * run, np.int64),
            np.zeros(2 * run, np.float32),
        )
        return Scratch(
            layering, sweeps, vectors(rows * size), vectors(rows), vectors(FIRST_PROFILE + len(self.fields) * levels)
        )
