"""Drives the kernel that takes a plain stack of scenes through a table, and owns its memory."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt.fast_model.table import AbsorptionTable, aligned
from lblrt.kernels.fast_model import layers
from lblrt.kernels.fast_model.scenes import FIRST_MEAN, FIRST_PROFILE, Scratch, Setup, observe_scenes
from lblrt.kernels.fast_model.sight import Rays, SightMemory
from lblrt.kernels.transfer.radiance import SEGMENT_ROWS
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt.paths.sights import SKY_STREAMS, streams
from lblrt.stack.scenes import Scenes
from lblrt.threads import Workers
from lblrt.transfer.request import EMISSIVITY
from lblrt_base.model import Array
from spectroscopy.smooth.rayleigh import refractivity_of_air

_CHUNK = 128  # scenes in one job


class FusedSums:
    def __init__(
        self,
        table: AbsorptionTable,
        weights: Array,
        scenes: Scenes,
        fields: Sequence[str],
        on_surface: Sequence[str],
        ladder: Array,
        threads: int | None,
    ) -> None:
        """``fields`` are gases of the table and then perhaps "temperature"; ``on_surface`` the other Jacobians."""
        self._table, self._scenes, self._threads, self._channels = table, scenes, threads, len(weights)
        self._fields, self._levels = len(fields), scenes.air.altitude_km.shape[1]
        groups = np.pad(weights, [(0, -len(weights) % WIDTH), (0, 0)]).reshape(-1, WIDTH, weights.shape[1])
        self._setup = Setup(
            weights=aligned(groups.mT).reshape(-1, WIDTH),
            gases=np.array([table.gases.index(gas) for gas in fields if gas != TEMPERATURE], np.int64),
            warming=TEMPERATURE in fields,
            reflecting=EMISSIVITY in on_surface,
            deriving=bool(fields or on_surface),
            ladder=np.array(ladder, float),
            top_km=float(scenes.shared.top_km),
            rays=self._rays(is_specular=scenes.shared.surface.reflection == "specular"),
        )

    def _rays(self, is_specular: bool) -> Rays:
        shared = self._scenes.shared
        cosines, shares = (np.full(1, np.inf), np.ones(1)) if is_specular else streams(SKY_STREAMS)
        refractivity = float(refractivity_of_air(self._table.wavenumber.mean())) * shared.refraction
        return Rays(float(shared.earth_radius_km), refractivity, np.append(0, 1 / cosines), np.append(0, shares))

    def over(self, chosen: Array, cloudy: bool) -> tuple[Array, Array]:
        """The kernel's results and reports for the chosen scenes, over the ground or over their clouds."""
        count, table = len(self._scenes), self._table.packed
        setup = self._setup._replace(rays=self._rays(is_specular=False)) if cloudy else self._setup
        emissivity, spectrum = self._scenes.emissivity(of_cloud=cloudy)
        numbers, wavenumber = self._numbers(chosen, cloudy, emissivity), self._table.wavenumber
        at_nodes = aligned(spectrum.at(wavenumber) if spectrum else 0 * wavenumber)
        out = np.empty((count, FIRST_PROFILE + self._fields * self._levels, self._channels), np.float32)
        reports = np.full((count, FIRST_MEAN + len(self._table.gases)), np.nan)

        def work(first: int, memory: dict[str, Any]) -> None:
            part = slice(first, min(first + _CHUNK, count))
            if not memory:
                memory["scratch"] = self._scratch(setup)
            profiles = self._profiles(part)
            observe_scenes(table, setup, memory["scratch"], profiles, numbers[part], at_nodes, out[part], reports[part])

        Workers(self._threads).map(work, range(0, count, _CHUNK))
        return out, reports

    def _numbers(self, chosen: Array, cloudy: bool, emissivity: Array) -> Array:
        scenes, number = self._scenes, self._scenes.number
        numbers, sun_deg = np.empty((len(scenes), layers.NUMBERS)), number("solar_zenith_deg")
        with np.errstate(all="ignore"):  # of scenes that are not chosen
            for column, values in {
                layers.GROUND: scenes.ground,
                layers.FLOOR: np.where(chosen, number("cloud_top_km") if cloudy else scenes.ground, np.inf),
                layers.OBSERVER: number("observer_km"),
                layers.SURFACE_K: 0 if cloudy or scenes.follows_air else number("surface_temperature_k"),
                layers.EMISSIVITY: emissivity,
                layers.VIEW_SINE: np.sin(np.radians(number("view_zenith_deg"))),
                layers.SUN_ZENITH: np.radians(np.minimum(sun_deg, 90)),
                layers.SUN_DILUTION: (sun_deg < 90) / np.square(number("sun_distance_au")),
            }.items():
                numbers[:, column] = values
        return numbers

    def _profiles(self, part: slice) -> Array:
        air = self._scenes.air.map(lambda values: values[part])
        rows = [air.altitude_km, air.pressure_hpa, air.temperature_k, *self._table.fractions(air.gases)]
        profiles = np.empty((len(air), len(rows), self._levels))
        for row, values in enumerate(rows):
            profiles[:, row] = values
        return profiles

    def _scratch(self, setup: Setup) -> Scratch:
        size, legs = len(self._table.packed.wavenumber), len(setup.rays.sky_weights)
        run = len(setup.ladder) + 3  # and the floor, the observer and the top
        points, temperatures, segments = 2 * (self._levels + run), 2 * run + 2, (legs + 1) * run
        ends = vectors(3)
        ends[:2] = 1
        # Temperature takes three runs, and the kernel weighs four rows at a time.
        rows = 4 * math.ceil((FIRST_PROFILE + (len(setup.gases) + 3 * setup.warming) * run) / 4)
        return Scratch(
            layering=layers.Layering(
                layers=np.zeros((run, layers.LAYER_VALUES)),
                fractions=vectors(run),
                points=np.zeros((points, layers.POINT_VALUES)),
                lower_shares=vectors(points),
                upper_shares=vectors(points),
                ends=ends,
            ),
            sight=SightMemory(
                temperatures=np.zeros(temperatures),
                segments=np.zeros((segments, 3), np.int64),
                factors=np.zeros(segments, np.float32),
                legs=np.zeros((legs, 3), np.int64),
            ),
            places=np.zeros(temperatures, np.int64),
            offsets=np.zeros(temperatures, np.float32),
            depths=vectors(1 + self._fields, size, run),
            solver=vectors(2 * temperatures + SEGMENT_ROWS * segments + (2 + self._fields) * run + 2),
            by_node=vectors(rows * size),
            by_layer=vectors(rows),
            by_level=vectors(FIRST_PROFILE + self._fields * self._levels),
        )
