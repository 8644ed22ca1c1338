"""The choice of nodes and weights: optimal spectral sampling."""

import numpy as np

from lblrt_base.model import Array

_RIDGE = 1e-10  # of a node's own square: it keeps weights from cancelling beyond what single precision holds
_ROUNDS = 3


class Regression:
    """Least squares of (row, channel) targets on some columns of a (row, candidate) design.

    Each equation counts by its ``precision``, the inverse of the error allowed. All channels share the nodes, so the
    choice uses the nearest product of one factor for each row and one for each channel.
    """

    def __init__(self, design: Array, targets: Array, precision: Array) -> None:
        self._design, self._targets, self._precision = design, targets, precision
        logs = np.log(precision)
        shared = np.exp(logs.mean(axis=1, keepdims=True))
        scaled = design * shared
        gram = scaled.T @ scaled
        norms = np.sqrt(np.diag(gram)).clip(1e-150)
        self._gram = gram / norms / norms[:, None] + _RIDGE * np.eye(norms.size)
        self._moments = scaled.T @ (targets * shared * np.exp(logs.mean(axis=0) - logs.mean())) / norms[:, None]

    def choose(self, count: int, start: Array) -> Array:
        """Add the best nodes to ``start``; then, a few times, add too many and drop those that are missed least."""
        chosen = start
        for _ in range(_ROUNDS):
            chosen = self._pruned(self._grown(chosen, min(count + count // 2, len(self._gram))), count)
        return np.sort(chosen)

    def _grown(self, start: Array, count: int) -> Array:
        """Orthogonal least squares: a Cholesky factorisation whose pivots lower the residual most."""
        factor, chosen = np.empty((count, len(self._gram))), np.empty(count, int)
        left, moments = np.diag(self._gram).copy(), self._moments.copy()
        for step in range(count):
            gain = (moments**2).sum(axis=1) / left.clip(_RIDGE)
            gain[chosen[:step]] = -1
            chosen[step] = best = start[step] if step < start.size else gain.argmax()
            pivot = np.sqrt(max(left[best], _RIDGE))
            factor[step] = row = (self._gram[best] - factor[:step, best] @ factor[:step]) / pivot
            moments -= np.outer(row, moments[best] / pivot)
            left -= row**2
        return chosen

    def _pruned(self, chosen: Array, count: int) -> Array:
        gram = self._gram[np.ix_(chosen, chosen)]
        inverse, weights = np.linalg.inv(gram), np.linalg.solve(gram, self._moments[chosen])
        while chosen.size > count:
            worst = ((weights**2).sum(axis=1) / np.diag(inverse)).argmin()
            kept = np.arange(chosen.size) != worst
            shift = inverse[worst] / inverse[worst, worst]
            weights = (weights - np.outer(shift, weights[worst]))[kept]
            inverse = (inverse - np.outer(shift, inverse[worst]))[np.ix_(kept, kept)]
            chosen = chosen[kept]
        return chosen

    def fit(self, chosen: Array) -> tuple[Array, Array]:
        """The (channel, node) weights; and each equation's error when it is left out, in units of that allowed."""
        design, weights, errors = self._design[:, chosen].astype(float), [], []
        for target, precision in zip(self._targets.T, self._precision.T, strict=True):
            scaled = design * precision[:, None]
            gram = scaled.T @ scaled
            root = np.linalg.inv(np.linalg.cholesky(gram + np.diag(_RIDGE * np.diag(gram) + 1e-300)))
            basis = scaled @ root.T
            weights.append((target * precision) @ basis @ root)
            leverage = np.einsum("rn,rn->r", basis, basis)
            errors.append((scaled @ weights[-1] - target * precision) / (1 - leverage).clip(1e-3))
        return np.array(weights), np.array(errors).T
