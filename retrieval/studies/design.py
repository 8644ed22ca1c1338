"""The cases of a study: which value each parameter has in each."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from retrieval.studies.fields import Edit
from retrieval.studies.vary import CASES, Vary

Design = Literal["one_at_a_time", "grid", "monte_carlo"]
Case = tuple[tuple[int, int], ...]
"""The place of each parameter that changes, with the place of its value. The nominal case is empty."""
NOISE = "noise"


class Plan:
    def __init__(self, vary: Sequence[Vary], design: Design, samples: int, seed: int, noise: bool) -> None:
        self.design, self.vary = design, list(vary)
        if design == "monte_carlo":
            # A stream for each parameter: more samples, or one more parameter, leave the earlier draws as they were.
            streams = [np.random.default_rng([seed, place]) for place in range(len(vary))]
            self.values = [one.draws(samples, stream) for one, stream in zip(vary, streams, strict=True)]
        else:
            self.values = [one.steps() for one in vary]
        if noise:
            self.vary.append(Vary(NOISE, set=range(samples)))
            self.values.append(list(range(samples)))
        self.shape = tuple(map(len, self.values))
        if design == "one_at_a_time":
            self.count = sum(self.shape)
        elif design == "grid":
            self.count = math.prod(self.shape)
        else:
            self.count = max(self.shape)
        CASES.check(min(self.count, 1e300))

    def cases(self) -> list[Case]:
        if self.design == "one_at_a_time":
            return [((place, step),) for place, size in enumerate(self.shape) for step in range(size)]
        combine: Any = itertools.product if self.design == "grid" else zip
        return [tuple(enumerate(steps)) for steps in combine(*map(range, self.shape))]

    def edits(self, case: Case) -> list[Edit]:
        return [
            Edit(tuple(field.strip().split(".")), self.vary[place], self.values[place][step])
            for place, step in case
            for field in self.vary[place].field
        ]

    def describe(self, case: Case) -> str:
        return ", ".join(
            f"{self.vary[place].label} {self.vary[place].describe(self.values[place][step])}" for place, step in case
        )
