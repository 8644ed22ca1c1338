"""Each part's `Block` for many records, with a leading axis of records on every array."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lblrt_base.model import Array
from retrieval.estimation.covariance import correlation_root
from retrieval.estimation.records.air import Between, Profiles
from retrieval.estimation.records.arrays import Stack
from retrieval.estimation.state.unknowns import (
    Block,
    Emissivity,
    GasProfile,
    GasScaling,
    SurfaceTemperature,
    TemperatureProfile,
    Unknown,
)
from retrieval.estimation.state.vertical import STEP_KM, THINNEST_KM, Placement, Profile, overlap

KINDS = (GasProfile, GasScaling, TemperatureProfile, SurfaceTemperature, Emissivity)
"""Of the parts that a stack can have."""


def refined(air: Profiles, parts: Sequence[Unknown]) -> Profiles:
    """As `vertical.refine`. Profiles have been anchored, so each has levels or layers of its own."""
    cuts: list[Array] = []
    for part in parts:
        if isinstance(part, Profile):
            heights = _heights(part, air)
            inner = np.where((heights > air.altitude_km[:, :1]) & (heights < air.altitude_km[:, -1:]), heights, -1e9)
            cuts += [inner - STEP_KM, inner + STEP_KM] if part.layered else [heights]
    return air.with_cuts(np.hstack(cuts)) if cuts else air


def block_of(part: Unknown, like: Block, stack: Stack) -> tuple[Block, Array]:
    """``like`` is the part's block in any one sounding. Also returns the records for which the part makes sense."""
    air, count = stack.air, len(stack.air.altitude_km)
    good: Any = air.gases[like.field].any(axis=1) if like.is_gas else np.ones(count, bool)
    if isinstance(part, GasProfile | TemperatureProfile):
        block, placed = _profile(part, like, air)
        return block, good & placed
    prior = np.broadcast_to(like.prior, (count, 1))
    if isinstance(part, SurfaceTemperature):
        prior = stack.numbers["surface_temperature_k"][:, None]
    elif isinstance(part, Emissivity):
        prior = stack.emissivity[:, :1]
    basis = np.ones((count, air.altitude_km.shape[1] if like.is_gas else 1, 1))
    return replace(like, prior=prior, root=np.broadcast_to(like.root, (count, 1, 1)), basis=basis), good


def each_block(block: Block, rows: Array) -> list[Block]:
    """One for each of these records, as a report takes them."""
    place, labels = block.placement, (block.name, block.field, block.units)
    arrays: list[Any] = [getattr(place, name) for name in Placement.__dataclass_fields__] if place else []
    return [
        Block(
            *labels,
            block.prior[row],
            block.root[row],
            block.basis[row],
            block.log,
            place and Placement(*(_row(values, row) for values in arrays)),
        )
        for row in rows.tolist()
    ]


def _row(values: Array | None, row: int) -> Any:
    return None if values is None else values[row]


def _heights(part: Profile, air: Profiles) -> Array:
    given = next(one for one in (part.levels_km, part.levels_hpa, part.layers_km, part.layers_hpa) if one is not None)
    values, bottom, top = np.tile(given, (len(air.altitude_km), 1)), air.altitude_km[:, :1], air.altitude_km[:, -1:]
    if part.levels_hpa is not None or part.layers_hpa is not None:
        values = air.altitude_at(values)
    values = np.where(values < bottom + THINNEST_KM, bottom, values)
    return np.where(values > top - THINNEST_KM, top, values)


def _profile(part: GasProfile | TemperatureProfile, like: Block, air: Profiles) -> tuple[Block, Array]:
    heights, altitude = _heights(part, air), air.altitude_km
    profile = air.gases[part.gas] if isinstance(part, GasProfile) else air.temperature_k
    between = Between(heights, altitude)
    pressure = between.log_linear(air.pressure_hpa)
    if part.layered:
        edges = np.hstack([altitude[:, :1], (altitude[:, :-1] + altitude[:, 1:]) / 2, altitude[:, -1:]])
        edges_hpa = np.sqrt(
            np.hstack([air.pressure_hpa[:, :1], air.pressure_hpa])
            * np.hstack([air.pressure_hpa, air.pressure_hpa[:, -1:]])
        )
        basis = overlap(heights, edges)
        basis[basis < 1e-9] = 0
        mass = -np.diff(edges_hpa)[:, None]
        values = ((mass * profile[:, None]) @ basis / np.maximum(mass @ basis, 1e-300))[:, 0]
        present, tops = np.diff(heights) > 0, (heights[:, 1:], pressure[:, 1:])
    else:
        basis = Between(altitude, heights).matrix() if heights.shape[1] > 1 else np.ones((*altitude.shape, 1))
        values = between.linear(profile)
        present, tops = np.diff(heights, append=np.inf) > 0, (None, None)  # type: ignore[assignment]
    size = present.shape[1]
    place = Placement(basis, basis.mT, present, heights[:, :size], pressure[:, :size], *tops)
    good: Any = present.any(axis=1)
    if not isinstance(part, GasProfile):
        return replace(like, prior=values, root=_root(part, part.sigma_k, place), basis=basis, placement=place), good
    good &= ~(present & (values == 0)).any(axis=1)
    values, root = np.where(present & (values > 0), values, 1.0), _root(part, part.sigma, place)
    if part.column_sigma:
        root = correlation_root(root @ root.mT + part.column_sigma**2)
    if part.log:
        return replace(like, prior=np.log(values), root=root, basis=basis, placement=place), good
    return replace(
        like, prior=values, root=values[..., None] * root, basis=basis / values[:, None], placement=place
    ), good


def _root(part: Profile, sigma: Array, place: Placement) -> Array:
    """As `Profile.prior_root`, though not the same one of the covariance's many roots."""
    (count, size), by_pressure = place.present.shape, part.correlation_hpa is not None
    length = part.correlation_hpa if by_pressure else 3.0 if part.correlation_km is None else part.correlation_km
    if part.covariance is not None or not length:
        return np.broadcast_to(part.prior_root(sigma, replace(place, present=place.present[0])), (count, size, size))
    places = (-place.pressure_hpa if by_pressure else place.altitude_km) / length
    distance = places[:, None] - places[..., None]
    if part.correlation == "gaussian":
        return sigma[:, None] * correlation_root(np.exp(-(distance**2)))
    # An exponential correlation is that of a Markov chain, whose Cholesky factor is known.
    fresh = np.sqrt(-np.expm1(-2 * np.diff(places, prepend=-np.inf).clip(0)))
    root = np.exp(distance, out=np.zeros_like(distance), where=np.tri(size, dtype=bool))
    root *= sigma[:, None]
    root *= fresh[:, None]
    return root
