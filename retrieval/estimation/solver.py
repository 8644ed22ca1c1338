"""Gauss-Newton with Levenberg-Marquardt damping, on a stack of soundings at once (Rodgers, sections 5.3 and 5.7).

The work is done on z, with x = prior + Lz, and on whitened measurements: both covariances are then the identity, and
no result depends on units. A singular value decomposition stands in for the normal equations, which would square the
condition number.

From a prior that is far off, the error of linearising dwarfs the noise, and a full step would fit that error with
whatever elements it can. So when such a step first goes badly, the noise's variance is inflated to the size of the
misfit, and is then let down as the fit improves. A shift of the spectrum waits meanwhile: it is cheap, but one
larger than the lines' widths leads to a false minimum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lblrt_base.model import Array
from retrieval.common.records import Flag
from retrieval.estimation.covariance import Noise, times

_NEAR = 0.01  # of d²/n: a tenth of the error, which will do when the forward model's own roughness allows no better
_MOST_IDLE = 12  # steps in a row that lower no cost
_MEMORY = 4  # a step must beat the highest of so many last costs
_LEAST_ACHIEVED = 0.9  # of the fall in cost that a step from far off expects
_LONGEST_STEP = 8.0  # in the prior's σ: a longer one must at least end near a fit
_FAR_OFF = 100.0  # the inflation from which it is worth its extra steps
_VERY_FAR_OFF = 3000.0  # and that above which the late elements wait
_INFLATED_COST = 300  # the misfit is scaled to this, or to the number of measurements if that is more
_DEFLATION = 4.0  # at least, after each step that is taken; its square after one that went as expected


class Evaluation(NamedTuple):
    """A forward model's answer. A sounding that it cannot compute has NaN."""

    signal: Array
    """(sounding, measurement)"""
    jacobian: Array
    """(sounding, measurement, element)"""
    failures: dict[int, str] | None = None
    """Why, by sounding."""


Forward = Callable[[Array, Array], Evaluation]
"""Called with states (sounding, element), and the numbers of the soundings that they belong to."""


@dataclass
class Solution:
    """Arrays with a leading axis of soundings. They hold NaN where the forward model gave nothing."""

    state: Array
    fitted: Array
    jacobian: Array
    gain: Array
    averaging_kernel: Array
    covariance: Array
    noise_covariance: Array
    """The part of ``covariance`` that noise causes; the rest is smoothing, and errors that the fit allows for."""
    chi_square: Array
    """The cost for each measurement."""
    misfit: Array
    """Likewise, without the prior's part."""
    iterations: Array
    flag: Array
    reason: Array

    def mark(self, row: int | np.integer, flag: Flag, reason: str) -> None:
        self.flag[row] |= flag
        self.reason[row] = "; ".join(filter(None, (self.reason[row], reason)))


def solve(
    forward: Forward,
    measurement: Array,
    noise: Noise,
    prior: Array,
    prior_root: Array,
    *,
    max_iterations: int,
    tolerance: float,
    first_guess: Array | None = None,
    late: Array | None = None,
) -> Solution:
    """Each sounding has its own damping, and leaves the stack when it is done.

    ``measurement`` and ``prior`` have a row for each. ``prior_root`` is L, with LLᵀ the prior covariance: one for all
    or one for each. A sounding has converged when the undamped step d has dᵀŜ⁻¹d ≤ ``tolerance`` · n, but it takes one
    step at least, so that a signal far below the noise gives the linear answer. ``late`` marks the elements that
    are held at their prior while the fit is far off.
    """
    search = _Search(forward, measurement, noise, prior, prior_root, first_guess, late)
    active = np.flatnonzero(np.isfinite(search.cost))
    while active.size:
        active = search.iterate(active, max_iterations, tolerance)
    return search.solution()


class _Search:
    def __init__(
        self,
        forward: Forward,
        measurement: Array,
        noise: Noise,
        prior: Array,
        root: Array,
        guess: Array | None,
        late: Array | None,
    ) -> None:
        count, self.size = prior.shape
        self.late = np.zeros(self.size, bool) if late is None else late
        self.forward, self.measurement, self.noise, self.prior = forward, measurement, noise, prior
        self.root = np.broadcast_to(root, (count, self.size, self.size))
        self.z = np.zeros_like(prior)
        if guess is not None:
            self.z = np.linalg.solve(self.root, (guess - prior)[..., None])[..., 0]
        self.damping = np.zeros(count)
        self.iterations, self.idle, self.flag = np.zeros((3, count), int)
        self.reason, self.failure = np.full((2, count), "", object)
        # With more elements than measurements any misfit can be fitted, and inflating would only slow the search.
        self.may_inflate = np.full(count, noise.size > self.size)
        self.inflation = np.ones(count)
        """Of the noise's variance. The cost is that with the inflated noise."""
        self.fitted, self.jacobian, self.cost = self._evaluate(self.z, np.arange(count))
        self.recent = np.tile(self.cost[:, None], _MEMORY)
        failed = ~np.isfinite(self.cost)
        self.flag[failed], self.reason[failed] = Flag.FORWARD_MODEL_FAILED, self.failure[failed]

    def _evaluate(self, z: Array, rows: Array) -> tuple[Array, Array, Array]:
        signal, jacobian, failures = self.forward(self.prior[rows] + times(self.root[rows], z), rows)
        with np.errstate(over="ignore", invalid="ignore"):
            cost = (self._misfit(signal, rows) ** 2).sum(axis=1) / self.inflation[rows] + (z**2).sum(axis=1)
        cost[~np.isfinite(cost) | ~np.isfinite(jacobian).all(axis=(1, 2))] = np.inf
        self.failure[rows[np.isinf(cost)]] = "the forward model gave values that are not finite (NaN or infinity)"
        for row, why in (failures or {}).items():
            self.failure[row] = why
        return np.array(signal, float), np.array(jacobian, float), cost

    def _misfit(self, signal: Array, rows: Array) -> Array:
        return self.noise.whiten((self.measurement[rows] - signal)[..., None], rows)[..., 0]

    def _scaled_jacobian(self, rows: Array) -> Array:
        scaled = self.noise.whiten(self.jacobian[rows], rows) @ self.root[rows]
        if self.late.any():
            scaled *= ~(self.late & (self.inflation[rows, None, None] > _VERY_FAR_OFF))
        return scaled

    def _decompose(self, rows: Array, misfit: Array) -> tuple[Array, Array, Array]:
        """The misfit along the left singular vectors; the singular values; and the right vectors."""
        scaled = self._scaled_jacobian(rows)
        if scaled.shape[1] > 2 * self.size:  # a triangle holds all that matters of the many measurements
            triangle = np.asarray(np.linalg.qr(np.concatenate([scaled, misfit[..., None]], axis=2), mode="r"))
            scaled, misfit = triangle[:, :-1, :-1], triangle[:, :-1, -1]
        left, singular, right = np.linalg.svd(scaled, full_matrices=False)
        return times(left.mT, misfit), singular, right

    def iterate(self, rows: Array, max_iterations: int, tolerance: float) -> Array:
        """Try one step for each sounding that needs it, and return those."""
        misfit, singular, right = self._decompose(rows, self._misfit(self.fitted[rows], rows))
        z, damping, per_noise = self.z[rows], self.damping[rows, None], self.inflation[rows, None] ** -0.5
        singular = singular * per_noise
        curvature = 1 + singular**2
        seen = times(right, z)
        slope = singular * misfit * per_noise - seen
        unseen = z - times(right.mT, seen)  # where only the prior pulls
        distance = ((slope**2 / curvature).sum(axis=1) + (unseen**2).sum(axis=1)) / self.size
        going = self._unfinished(rows, distance, max_iterations, tolerance)
        along, across = slope / (curvature + damping), -unseen / (1 + damping)
        step = (times(right.mT, along) + across)[going]
        bending = ((curvature * along**2).sum(axis=1) + (across**2).sum(axis=1))[going]
        if going.any():
            self._try(rows[going], step, bending, distance[going] <= tolerance)
        return rows[going]

    def _unfinished(self, rows: Array, distance: Array, max_iterations: int, tolerance: float) -> Array:
        spent = (self.iterations[rows] >= max_iterations) | (self.idle[rows] >= _MOST_IDLE)
        # A misfit beyond the stated noise widens the real error, and magnifies any error of the Jacobian.
        misfit_at_minimum = self.cost[rows] / self.noise.size - distance * self.size
        near = distance <= _NEAR * np.maximum(1, misfit_at_minimum)
        stalled = spent | (self.idle[rows] >= 2)
        converged = ((distance <= tolerance) | (near & stalled)) & (self.inflation[rows] == 1)
        converged &= self.iterations[rows] > 0
        given_up = spent & ~converged
        for row, far in zip(rows[given_up], distance[given_up], strict=True):
            why = "no step lowers the cost; check the Jacobian" if self.idle[row] >= _MOST_IDLE else ""
            self.flag[row] = Flag.NOT_CONVERGED
            self.reason[row] = f"not converged after {self.iterations[row]} iterations (d²/n = {far:.3g})"
            if why := self.failure[row] or why:
                self.reason[row] += f": {why}"
        return ~(converged | spent)

    def _try(self, rows: Array, step: Array, bending: Array, is_tiny: Array) -> None:
        signal, jacobian, cost = self._evaluate(self.z[rows] + step, rows)
        length, damping = np.maximum((step**2).sum(axis=1), 1e-300), self.damping[rows]
        achieved = (self.cost[rows] - cost) / np.maximum(bending + 2 * damping * length, 1e-100)
        # Damping counts only beside the curvature along the step, so that is its measure: 3 quarters the step.
        stiffness = damping + bending / length
        recent = self.recent[rows]
        # Insisting on a lower cost at every step would creep along a curved valley (Grippo, Lampariello and Lucidi).
        taken = cost < recent.max(axis=1)
        # The forward model's roughness may hide what a tiny first step gains.
        taken |= is_tiny & (self.iterations[rows] == 0) & np.isfinite(cost)
        strays = (abs(step).max(axis=1) > _LONGEST_STEP) & (cost > _FAR_OFF * max(self.noise.size, _INFLATED_COST))
        went_badly = (achieved < _LEAST_ACHIEVED) | strays
        starts_again = self.may_inflate[rows] & went_badly & (self._fitting_inflation(rows) > _FAR_OFF)
        taken &= ~starts_again
        idle = np.where(cost < recent.min(axis=1), 0, self.idle[rows] + 1)
        follows_a_failure = self.idle[rows] > 0
        self.damping[rows] = np.select(
            [~taken, (achieved < 0.25) & (idle != 1), (achieved < 0.75) | follows_a_failure],
            [damping + 3 * stiffness, damping + stiffness / 2, damping / 3],
            damping / 30,
        )
        kept = rows[taken]
        self.z[kept] += step[taken]
        self.fitted[kept], self.jacobian[kept], self.cost[kept] = signal[taken], jacobian[taken], cost[taken]
        self.recent[kept] = np.column_stack([recent[taken, 1:], cost[taken]])
        self.iterations[rows] += 1
        self.idle[rows] = idle
        if starts_again.any():
            self._inflate(rows[starts_again], self._fitting_inflation(rows[starts_again]))
            self.damping[rows[starts_again]], self.may_inflate[rows[starts_again]] = 0, False
        deflates = (taken | (idle > 1)) & (self.inflation[rows] > 1)
        if (inflated := rows[deflates]).size:
            deflation = np.where(abs(achieved[deflates] - 1) < 1 - _LEAST_ACHIEVED, _DEFLATION**2, _DEFLATION)
            lower = np.minimum(self.inflation[inflated] / deflation, self._fitting_inflation(inflated))
            self._inflate(inflated, np.maximum(lower, 1))

    def _fitting_inflation(self, rows: Array) -> Array:
        """That at which the present misfit would pass for noise."""
        misfit = (self.cost[rows] - (self.z[rows] ** 2).sum(axis=1)) * self.inflation[rows]
        return misfit / max(self.noise.size, _INFLATED_COST)

    def _inflate(self, rows: Array, inflation: Array) -> None:
        of_prior = (self.z[rows] ** 2).sum(axis=1)
        self.cost[rows] = (self.cost[rows] - of_prior) * self.inflation[rows] / inflation + of_prior
        self.inflation[rows], self.recent[rows], self.idle[rows] = inflation, self.cost[rows, None], 0

    def solution(self) -> Solution:
        rows = np.flatnonzero(np.isfinite(self.cost))
        unfinished = rows[self.inflation[rows] > 1]
        self._inflate(unfinished, np.ones(unfinished.size))
        left, singular, right = np.linalg.svd(self._scaled_jacobian(rows), full_matrices=False)
        root, singular = self.root[rows], singular[:, None]
        modes = root @ right.mT
        response = modes * singular / (1 + singular**2)
        gain = self.noise.whitening_first(response @ left.mT, rows)
        to_noise = response if self.noise.directions is None else response @ self.noise.shrink(left, rows).mT
        # A sum of squares, as prior minus information would lose a well-measured element to rounding.
        seen = modes / np.sqrt(1 + singular**2)
        covariance = seen @ seen.mT
        if right.shape[1] < self.size:
            unseen = root - modes @ right
            covariance += unseen @ unseen.mT

        def for_all(values: Array) -> Array:
            whole = np.full((self.cost.size, *values.shape[1:]), np.nan)
            whole[rows] = values
            return whole

        jacobian = self.jacobian[rows]
        return Solution(
            state=for_all(self.prior[rows] + times(root, self.z[rows])),
            fitted=for_all(self.fitted[rows]),
            jacobian=for_all(jacobian),
            gain=for_all(gain),
            averaging_kernel=for_all(gain @ jacobian),
            covariance=for_all(covariance),
            noise_covariance=for_all(to_noise @ to_noise.mT),
            chi_square=for_all(self.cost[rows] / self.noise.size),
            misfit=for_all((self._misfit(self.fitted[rows], rows) ** 2).mean(axis=1)),
            iterations=self.iterations,
            flag=self.flag,
            reason=self.reason,
        )
