"""When a search ends, and when its result is not to be trusted."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from lblrt_base.model import Array, Model
from retrieval.common.records import Flag
from retrieval.estimation.solver import Solution

_CHANCE_DEVIATIONS = 8  # χ² of m measurements has mean m and variance 2m
LEAST_DOFS = 0.1


class Search(Model):
    """The limits of the iteration, and of a good result."""

    max_iterations: int = Field(default=25, ge=1, le=1000)
    """Steps tried, whether or not they lower the cost."""
    tolerance: PositiveFloat = 1e-3
    """It has converged when the next step, squared and in units of the error, averages less."""
    max_misfit: PositiveFloat = 4.0
    """A larger mean square residual, in units of the noise, is flagged unless chance could explain it."""
    max_departure: PositiveFloat = 8.0
    """An element that ends more of the prior's standard deviations from the prior is flagged."""
    min_dofs: NonNegativeFloat = LEAST_DOFS
    """A target with fewer degrees of freedom is little but its prior, and is flagged."""

    def judge(self, solution: Solution, prior: Array, prior_root: Array, elements: Sequence[str]) -> None:
        """Flag the soundings of a stack that are past the limits."""
        by_chance = 1 + _CHANCE_DEVIATIONS * np.sqrt(2 / solution.fitted.shape[1])
        for row in np.flatnonzero(solution.misfit > max(self.max_misfit, by_chance)):
            solution.mark(row, Flag.POOR_FIT, f"the residual is {np.sqrt(solution.misfit[row]):.3g} times the noise")
        departure = np.abs(solution.state - prior) / np.linalg.norm(prior_root, axis=-1)
        for row in np.flatnonzero((departure > self.max_departure).any(axis=1)):
            text = (
                f"{elements[departure[row].argmax()]} is {departure[row].max():.3g} standard deviations from its prior"
            )
            solution.mark(row, Flag.OUT_OF_RANGE, text)


def judge_information(solution: Solution, targets: Mapping[str, slice], least_dofs: float) -> None:
    """Flag the soundings that say next to nothing of a target. ``targets`` gives the elements of each."""
    dofs_by_element = np.diagonal(solution.averaging_kernel, axis1=1, axis2=2)
    for name, elements in targets.items():
        dofs = dofs_by_element[:, elements].sum(axis=1)
        for row in np.flatnonzero(dofs < least_dofs):
            reason = f"the measurements say next to nothing of {name} ({abs(dofs[row]):.2f} degrees of freedom)"
            solution.mark(row, Flag.NO_INFORMATION, reason)
