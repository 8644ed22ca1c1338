"""Which rows of a profile make one ascent."""

import numpy as np

from lblrt.readers.profile import Profile
from lblrt_base.caveats import warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.model import Array

# A balloon sinks by small steps, and rounding repeats pressures. A second launch is a far larger step.
_JUMP, _ROUNDING_HPA = 1.05, 0.3
_FEWEST_IN_A_DESCENT = 3
_TOP_SHARE = 0.01  # of the pressure below, which leaves out as much of the top layer's air


def lift_top_from_zero(pressure: Array, steps: list[str]) -> None:
    """Models end at 0 Pa, which lies infinitely high."""
    for top, below in ((0, 1), (-1, -2)):
        if pressure.size > 2 and pressure[top] == 0 and pressure[below] == np.nanmin(np.delete(pressure, top)) > 0:
            pressure[top] = _TOP_SHARE * pressure[below]
            steps.append(f"the top at 0 hPa put at {pressure[top]:.3g} hPa")


def usable_rows(profile: Profile, state: dict[str, Array], may_stall: bool) -> Array:
    """The complete levels, bottom first. If it ``may_stall``, only those that pass all before them."""
    rows = np.flatnonzero(~np.isnan(list(state.values())).any(axis=0))
    if rows.size < 2:
        raise InputError(f"has {rows.size} complete level(s), and an atmosphere needs at least two")
    falling = state["pressure"]
    rising = state.get("altitude", -falling)
    if _starts_at_the_top(falling[rows], rising[rows], may_stall):
        rows = rows[::-1]
    if may_stall:
        rows = _without_descent(profile, rows, falling)
        rows = rows[_are_new(falling[rows], rising[rows]) | np.append(False, _jumps(falling[rows]))]
    if (wrong := (np.diff(rising[rows]) <= 0) | (np.diff(falling[rows]) > 0)).any():
        stalls = "" if may_stall else "; for a balloon that stalls or sinks, use the option skip_missing"
        raise InputError(
            f"{profile.where(int(rows[wrong.argmax() + 1]))}: this level is repeated or out of order; "
            'give one profile, in which pressure falls as altitude rises, or a column "profile" that names each'
            f"{stalls}"
        )
    if rows.size < 2:
        raise InputError("its pressure never falls as its altitude rises; give a vertical profile")
    return rows


def _starts_at_the_top(pressure: Array, rising: Array, may_come_back: bool) -> bool:
    if may_come_back and 0 < pressure.argmin() < pressure.size - 1:
        return bool(pressure[0] ** 2 < pressure.min() * pressure.max())
    return bool(rising[0] > rising[-1])


def _jumps(pressure: Array) -> Array:
    return pressure[1:] > _JUMP * pressure[:-1] + _ROUNDING_HPA


def _without_descent(profile: Profile, rows: Array, pressure: Array) -> Array:
    """What follows the burst, if it does not rise again."""
    top = int(pressure[rows].argmin())
    after = pressure[rows[top:]]
    has_fallen = after.size > _FEWEST_IN_A_DESCENT and _jumps(after[[0, -1]])[0]
    if not has_fallen or (_JUMP * after < np.maximum.accumulate(after)).any():
        return rows
    problem = f"the {after.size - 1:,} levels of its descent from {after[0]:g} hPa are left out"
    warn(f"{profile.source}: {problem}; to read those, cut them out of the file", LblrtWarning)
    return rows[: top + 1]


def _are_new(pressure: Array, rising: Array) -> Array:
    """Higher, in both senses, than the last level that was kept."""
    new, lowest, highest = np.zeros(pressure.size, bool), np.inf, -np.inf
    for row, (hpa, height) in enumerate(zip(pressure.tolist(), rising.tolist(), strict=True)):
        if hpa < lowest and height > highest:
            new[row], lowest, highest = True, hpa, height
    return new
