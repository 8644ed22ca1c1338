"""Turns a sight into the transfer kernel's arrays, with the chain rule from its layers to the user's levels."""

import functools
from typing import NamedTuple

import numpy as np

from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt.kernels.transfer import radiance as transfer
from lblrt.kernels.transfer.radiance import Projection, Rows
from lblrt.paths.column import BOTTOM, MEAN
from lblrt.paths.sights import SPACE, Geometry, Leg, Sight, segments_of
from lblrt.transfer.request import CONTRIBUTION, EMISSIVITY, SURFACE_TEMPERATURE, WEIGHTING_FUNCTION, Request
from lblrt_base.model import Array

_NEGLIGIBLE_BENDING = 1e-8  # d ln factor / dT, beside the 4e-3 per K of the density


class Packed(NamedTuple):
    sight: transfer.Sight
    rows: Rows
    projection: Projection


def descending(temperatures: Array, used: Array) -> tuple[Array, Array]:
    """Those of the temperatures' places that are used, hottest first; and each place's row in that order, or −1."""
    places = np.unique(used[used != SPACE])
    places = places[np.argsort(-temperatures[places], kind="stable")]
    rows = np.full(temperatures.size + 1, -1)
    rows[places] = np.arange(places.size)
    return places, rows


class Packer:
    def __init__(self, geometry: Geometry, request: Request, surface_follows_air: bool, dilution: float) -> None:
        """``dilution`` is that of sunlight with the distance from the Sun."""
        self._dilution = dilution
        self._geometry, self._request, self._surface_follows_air = geometry, request, surface_follows_air
        self._column = geometry.column
        self._per_gas = {gas: self._column.per_ln_gas(gas) for gas in request.fields if gas != TEMPERATURE}
        for gas in self._per_gas.keys() & set(request.summed):
            self._per_gas[gas] = self._per_gas[gas].sum(axis=1, keepdims=True)

    @functools.cached_property
    def _per_kelvin(self) -> tuple[Array, Array]:
        """Of each of the geometry's temperatures, and of each layer's ln air column."""
        sources, thinning = self._column.per_kelvin()
        return np.vstack([*sources, sources[BOTTOM, 0] * self._surface_follows_air]), thinning

    def pack(self, sight: Sight, adding: bool) -> Packed:
        size, emitting = self._column.size, [sight.main, *sight.sky]
        legs = [*emitting, sight.sun] if sight.sun else emitting
        starts = np.cumsum([0, *(leg.layers.size for leg in legs)])
        layers, near_edges, factors = segments_of(legs)
        # Places in the geometry's temperatures.
        means, edges = MEAN * size + layers, near_edges * size + layers
        ends = np.array([leg.end for leg in emitting])
        sun_segment = int(starts[len(emitting)])
        used = np.concatenate([means[:sun_segment], edges[:sun_segment], ends, [self._geometry.air_temperature(0)]])
        places, row_of = descending(self._geometry.temperatures, used)
        packed = transfer.Sight(
            self._geometry.temperatures[places],
            np.column_stack([layers, row_of[means], row_of[edges]]).astype(np.int64),
            factors.astype(float),
            np.column_stack([starts[: ends.size], starts[1 : ends.size + 1], row_of[ends]]).astype(np.int64),
            np.array([leg.weight for leg in emitting], float),
            sun_segment,
            float(sight.sun.weight * self._dilution if sight.sun else 0),
            float(sight.beam_weight),
            float(sight.sees_space),
            sight.emissivity != 1,
            float(sight.emits),
            TEMPERATURE in self._request.fields or WEIGHTING_FUNCTION in self._request.rows,
            float(sight.share),
            adding,
        )
        sizes = [
            places.size,
            transfer.SEGMENT_ROWS * layers.size,
            places.size,
            size,
            size * (1 + len(self._request.fields)),
            1,
        ]
        rows = Rows(*np.cumsum(sizes).tolist())
        return Packed(packed, rows, self._projection(sight, list(zip(legs, starts, strict=False)), places, rows))

    def _projection(self, sight: Sight, legs: list[tuple[Leg, int]], places: Array, rows: Rows) -> Projection:
        request, column = self._request, self._column
        # The terms of a sparse matrix: the row of the output, the kernel's row that it comes from, and the weight.
        outputs, origins, weights = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]

        def add(name: str, sources: Array, matrix: Array) -> None:
            """``matrix`` is (source, row of the output)."""
            source, row = np.nonzero(matrix)
            outputs.append(request.rows[name].start + row)
            origins.append(sources[source])
            weights.append(matrix[source, row])

        def field(number: int) -> Array:
            return rows.per_field + number * column.size + np.arange(column.size)

        def segments(leg: Leg, start: int, part: int) -> Array:
            return rows.segments + transfer.SEGMENT_ROWS * (start + np.arange(leg.layers.size)) + part

        per_source = rows.per_kelvin + np.arange(places.size)
        for number, name in enumerate(request.fields, 1):
            if name != TEMPERATURE:
                add(name, field(number), self._per_gas[name])
                continue
            sources, thinning = self._per_kelvin
            add(name, per_source, sources[places])
            add(name, field(number), sources[: column.size])
            add(name, field(0), thinning)
            seen_legs = legs[:1] if sight.emissivity == 1 else legs  # a black surface reflects none of the others
            for leg, start in seen_legs:
                if leg.ray and (bending := leg.ray.per_kelvin()) is not None:
                    bending = np.where(np.abs(bending) > _NEGLIGIBLE_BENDING, bending, 0)
                    add(name, segments(leg, start, transfer.PER_LN_LENGTH), bending[leg.layers])
        if SURFACE_TEMPERATURE in request.rows:
            add(SURFACE_TEMPERATURE, per_source, (places == self._geometry.surface)[:, None])
        if EMISSIVITY in request.rows:
            add(EMISSIVITY, np.array([rows.per_emissivity]), np.array([[sight.on_surface]]))
        for name in request.of_sun:  # the slope of the irradiance is applied later, point by point
            add(name, np.array([rows.per_irradiance]), np.ones((1, 1)))
        if WEIGHTING_FUNCTION in request.rows:
            thickness = np.bincount(column.owner, np.diff(column.edges_km))
            owned = column.owner[sight.main.layers, None] == np.arange(thickness.size)
            add(WEIGHTING_FUNCTION, segments(sight.main, 0, transfer.MEAN_WEIGHT), owned / thickness)
            add(WEIGHTING_FUNCTION, segments(sight.main, 0, transfer.EDGE_WEIGHT), owned / thickness)
            add(CONTRIBUTION, segments(sight.main, 0, transfer.EMITTED), owned)
        return _by_output(np.concatenate(outputs), np.concatenate(origins), np.concatenate(weights), request.size)


def _by_output(outputs: Array, origins: Array, weights: Array, count: int) -> Projection:
    """The terms as ``count`` compressed rows."""
    order = np.argsort(outputs, kind="stable")
    ends = outputs[order].searchsorted(np.arange(count + 1))
    return Projection(ends.astype(np.int64), origins[order].astype(np.int64), weights[order].astype(np.float32))
