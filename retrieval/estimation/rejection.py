"""How a check takes some records out of a stack."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from lblrt_base.errors import InputError
from retrieval.common.records import Flag


class BadRecordsError(InputError):
    """These rows of a stack get the flag and no values. The others are tried again without them."""

    def __init__(self, reasons: dict[int, str], flag: Flag) -> None:
        super().__init__(reasons, flag)
        self.reasons, self.flag = reasons, flag

    def __str__(self) -> str:
        return next(iter(self.reasons.values()))


def reasons_where(bad: ArrayLike, reason: Callable[[int], str]) -> dict[int, str]:
    return {row: reason(row) for row in np.flatnonzero(bad).tolist()}


def reject(reasons: dict[int, str], flag: Flag = Flag.BAD_INPUT) -> None:
    if reasons:
        raise BadRecordsError(reasons, flag)


def reject_where(bad: ArrayLike, reason: Callable[[int], str]) -> None:
    reject(reasons_where(bad, reason))
