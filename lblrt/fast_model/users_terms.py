"""A user's absorber as terms of a table. What it depends on is found by trying it, and not from the gases it names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lblrt_base.errors import InputError
from lblrt_base.model import Array
from spectroscopy import Absorber, Air

Term = tuple[str, ...]
"""The gases whose mole fractions multiply a value: none, one, or the same one twice."""

_LEAST_FACTOR, _MOST_FACTOR = 1e-3, 5.0  # on the usual amounts, in the trials
_SPARE_TRIALS = 8  # beyond one for each term: these show whether the terms hold
_ROUNDING = 1e-6  # of an optical depth, from an absorber that computes in single precision
_SHARE_OF_TOLERANCE = 0.3  # that the terms may miss


def depth_by_gas(absorber: Absorber, usual: Air, wavenumber: Array) -> dict[str, Array]:
    """The vertical optical depth that is due to each gas on which the absorber depends."""
    whole = absorber.absorb(usual, wavenumber).optical_depth
    found = {}
    for gas in usual.fractions:
        without = absorber.absorb(_scaled(usual, {gas: _LEAST_FACTOR}), wavenumber).optical_depth
        if not np.array_equal(whole, without):
            found[gas] = np.abs(whole - without).sum(axis=0)
    return found


def fitted_terms(
    absorber: Absorber, usual: Air, wavenumber: Array, gases: Sequence[str], held: Sequence[str], tolerance: float
) -> dict[Term, Array]:
    """The optical depth for a molecule of air, as a constant and a parabola in each gas; or an error if it is not.

    Args:
        absorber: The user's.
        usual: Layers with the usual amount of every gas.
        wavenumber: In cm⁻¹.
        gases: Those that get terms.
        held: Those that absorb too little for the table, and keep their usual amounts.
        tolerance: Of the signals.
    """
    terms: list[Term] = [(), *((gas,) * power for gas in gases for power in (1, 2))]
    random, design, depths = np.random.default_rng(0), [], []
    most = {gas: min(_MOST_FACTOR, 1 / amount.max()) for gas, amount in usual.fractions.items() if gas not in held}
    for _ in range(len(terms) + _SPARE_TRIALS):
        factors = {gas: random.uniform(_LEAST_FACTOR, highest) for gas, highest in most.items()}
        thickness = random.uniform(0.5, 2)
        air = replace(_scaled(usual, factors), air_column=thickness * usual.air_column)
        design.append([np.prod([factors[gas] for gas in term]) for term in terms])
        depths.append(absorber.absorb(air, wavenumber).optical_depth / thickness)
    given = np.array(depths, float)
    parts = np.tensordot(np.linalg.pinv(design), given, 1)
    _check_fit(absorber, given, np.tensordot(design, parts, 1), tolerance)
    found = {}
    for term, part in zip(terms, parts, strict=True):
        if np.abs(part).max() > _ROUNDING * np.abs(given).max():
            amount = usual.air_column * np.prod([usual.fractions[gas] for gas in term], axis=0)
            found[term] = part / amount[:, None]
    return found


def _scaled(air: Air, factors: Mapping[str, float]) -> Air:
    return replace(air, fractions={gas: amount * factors.get(gas, 1) for gas, amount in air.fractions.items()})


def _check_fit(absorber: Absorber, given: Array, fitted: Array, tolerance: float) -> None:
    """Refuse terms that miss the absorber's optical depths, which are (trial, layer, wavenumber)."""
    misfit = np.abs(fitted - given).sum(axis=1)
    allowed = _SHARE_OF_TOLERANCE * tolerance * np.maximum(np.abs(given).sum(axis=1), 1)
    if (misfit > allowed).any():
        raise InputError(
            f"a fast model cannot hold the absorber {absorber.name!r}, whose optical depth it would miss by "
            f"{misfit.max():.2g}: that must be the air's column times a sum of a constant, mole fractions and their "
            "squares; use the instrument itself"
        )
