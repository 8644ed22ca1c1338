"""Masses, abundances, HITRAN's numbers and total internal partition sums, from a table made once from HAPI."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lblrt_base.arguments import converts_units
from lblrt_base.errors import InputError, MissingDataError
from lblrt_base.model import Array
from spectroscopy.bundle import ISOTOPOLOGUE_TABLE
from spectroscopy.cubics import hermite_cubics
from spectroscopy.molecules import canonical_gas, gas_name, molecule_id, split_gas


class _Isotopologue(NamedTuple):
    mass: float
    abundance: float
    global_id: int
    nodes: Array
    """Rows: temperature (K), Q, and d ln Q / d ln T of the cubic spline through them."""


@functools.cache
def _table() -> dict[tuple[int, int], _Isotopologue]:
    with np.load(ISOTOPOLOGUE_TABLE) as file:
        nodes = np.split(file["nodes"].astype(float), file["ends"][:-1], axis=1)
        rows = zip(*(file[name].tolist() for name in ("keys", "mass", "abundance", "global_id")), nodes, strict=True)
        return {tuple(key): _Isotopologue(*facts) for key, *facts in rows}


def isotopologues_of(molecule: int) -> tuple[int, ...]:
    return tuple(number for known, number in _table() if known == molecule)


def global_ids(molecule: int) -> list[int]:
    """The numbers by which HITRANonline knows a molecule's isotopologues."""
    return [_look_up(molecule, number).global_id for number in isotopologues_of(molecule)]


def by_global_id() -> dict[int, tuple[int, int]]:
    """The molecule and isotopologue that each of HITRANonline's numbers stands for."""
    return {known.global_id: key for key, known in _table().items()}


def _look_up(molecule: int, isotopologue: int) -> _Isotopologue:
    try:
        return _table()[molecule, isotopologue]
    except KeyError:
        most = len(isotopologues_of(molecule))
        raise InputError(f"{gas_name(molecule)} has no isotopologue {isotopologue}; HITRAN has 1 to {most}") from None


@functools.cache
def _known() -> Array:
    """By (molecule, isotopologue). The first and last rows and columns are False, for numbers clipped to them."""
    molecules, isotopologues = np.transpose(list(_table()))
    known = np.zeros((molecules.max() + 2, isotopologues.max() + 2), dtype=bool)
    known[molecules, isotopologues] = True
    return known


def is_known(molecule: Array, isotopologue: Array) -> Array:
    """Which of these pairs of HITRAN numbers have a mass."""
    rows, columns = _known().shape
    return _known().ravel()[molecule.clip(0, rows - 1) * columns + isotopologue.clip(0, columns - 1)]


def isotopologue_mass(molecule: int, isotopologue: int) -> float:
    """The mass in unified atomic mass units.

    Args:
        molecule: HITRAN's number of the molecule.
        isotopologue: HITRAN's number within the molecule, from 1.
    """
    return _look_up(molecule, isotopologue).mass


def natural_abundance(gas: str) -> float:
    """The share of its gas that HITRAN's intensities assume for an isotopologue; 1 for a whole gas.

    Args:
        gas: Such as "HDO".
    """
    isotopologue = split_gas(canonical_gas(gas))[1]
    return _look_up(molecule_id(gas), isotopologue).abundance if isotopologue else 1.0


@functools.cache
def _cubics(molecule: int, isotopologue: int) -> Array:
    """For each interval: ln T at its start, then the coefficients of ln Q in powers of the offset from there."""
    temperature, total, slope = _look_up(molecule, isotopologue).nodes
    if not temperature.size:
        raise MissingDataError(f"HAPI has no partition sum for {gas_name(molecule)}; leave this gas out")
    log_temperature = np.log(temperature)
    return np.vstack([log_temperature[:-1], hermite_cubics(log_temperature, np.log(total), slope)])


@functools.lru_cache(maxsize=64)
def _joined_cubics(species: tuple[tuple[int, int], ...]) -> tuple[Array, Array, Array]:
    """The temperatures at which any of them has a node; for each species and interval, its column of all the cubics."""
    nodes = [_look_up(*one).nodes[0] for one in species]
    cubics = [_cubics(*one) for one in species]
    common = np.unique(np.concatenate(nodes))
    common = common[(common >= max(own[0] for own in nodes)) & (common <= min(own[-1] for own in nodes))]
    starts = np.cumsum([0, *(own.shape[1] for own in cubics)])
    columns = [start + own[1:-1].searchsorted(common[1:]) for start, own in zip(starts, nodes, strict=False)]
    return common, np.array(columns), np.hstack(cubics)


def partition_sums(species: tuple[tuple[int, int], ...], temperature_k: Array) -> tuple[Array, Array]:
    """`partition_sum` for each (molecule, isotopologue), as two arrays of (species, temperature)."""
    nodes, columns, cubics = _joined_cubics(species)
    if not nodes[0] <= temperature_k.min() <= temperature_k.max() <= nodes[-1]:
        for one in species:
            partition_sum(*one, temperature_k)  # it says which
    return _on_cubics(cubics.take(columns[:, nodes[1:-1].searchsorted(temperature_k)], axis=1), temperature_k)


@converts_units
def partition_sum(molecule: int, isotopologue: int, temperature_k: ArrayLike) -> tuple[Array, Array]:
    """The total internal partition sum Q (TIPS-2025) and d ln Q / dT in 1/K, shaped like ``temperature_k``.

    Args:
        molecule: HITRAN's number of the molecule.
        isotopologue: HITRAN's number within the molecule, from 1.
        temperature_k: In K.
    """
    cubics = _cubics(molecule, isotopologue)
    nodes = _look_up(molecule, isotopologue).nodes[0]
    temperature = np.asarray(temperature_k, dtype=float)
    inside = (temperature >= nodes[0]) & (temperature <= nodes[-1])
    if not inside.all():
        raise InputError(
            f"{temperature[~inside][0]:g} K is outside the {nodes[0]:g} to {nodes[-1]:g} K of the partition sum of "
            f"{gas_name(molecule)} isotopologue {isotopologue}; check that temperatures are in kelvin"
        )
    return _on_cubics(cubics.take(nodes[1:-1].searchsorted(temperature), axis=1), temperature)


def _on_cubics(cubics: Array, temperature: Array) -> tuple[Array, Array]:
    start, constant, linear, square, cube = cubics
    x = np.log(temperature) - start
    total = np.exp(constant + x * (linear + x * (square + x * cube)))
    return total, (linear + x * (2 * square + 3 * x * cube)) / temperature
