"""What absorbs in one calculation, on which grid, and what the user should know about it."""

import functools
import math
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from lblrt.absorption.depths import Block, Depths, Result
from lblrt.absorption.line_absorber import TEMPERATURE, LineAbsorber, gap_message
from lblrt.absorption.line_table import line_table
from lblrt.absorption.survey import Survey
from lblrt.grid import Grid
from lblrt.settings import Options, Physics
from lblrt_base.errors import InputError, MissingPhysicsWarning, ResolutionWarning
from lblrt_base.limits import GRID_POINTS
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from spectroscopy import Air, LineList, continua, default_lines, missing_lines, read_cross_sections, read_lines
from spectroscopy.computed import computed_caveats
from spectroscopy.constants import HPA_PER_ATM

_STEPS_PER_HALF_WIDTH, _FEWEST_STEPS_PER_HALF_WIDTH = 2.5, 0.8
_FEWEST_POINTS, _LONGEST_STEP = 200, 0.1
_LARGEST_SHIFT = 0.1  # cm⁻¹/atm
_OWN_PACKAGES = ("lblrt", "instruments", "retrieval")


class Medium:
    def __init__(self, air: Air, grid: Grid, factors: Array, options: Options) -> None:
        """``factors`` (path, layer) are the amounts on each path over the vertical ones."""
        if not isinstance(grid, Grid):
            raise InputError(f"expected a Grid(start, stop, step), not {type(grid).__name__}")
        self._progress = options.get("progress")
        if self._progress and not callable(self._progress):
            raise InputError("progress must be a function of (done, total), such as print")
        self._physics = physics = Physics.model_validate({k: v for k, v in options.items() if k != "progress"})
        self._air, self._factors = air, factors
        lines = _line_list(physics, air, grid)
        self._lines = LineAbsorber(lines, physics.line_shape, physics.cutoff, physics.subtract_pedestal)
        self._cross_sections = read_cross_sections(physics.cross_sections) if physics.cross_sections else []
        self._smooth = [*continua(physics.continuum, grid.start, grid.stop), *self._cross_sections]
        self._survey = Survey(self._lines, air, grid)
        self._narrowest = self._survey.narrowest(factors)
        self.step = self._suggested_step(grid)
        self._given = grid

    def _suggested_step(self, grid: Grid) -> float:
        step = min((grid.stop - grid.start) / _FEWEST_POINTS, _LONGEST_STEP)
        if self._narrowest:
            step = min(step, self._narrowest[0] / _STEPS_PER_HALF_WIDTH)
        for absorber in self._cross_sections:
            nodes = absorber.nodes(grid.start, grid.stop)
            if nodes is not None and nodes.size > 1:
                step = min(step, 1.001 * (nodes[-1] - nodes[0]) / (nodes.size - 1))
        decade = 10 ** math.floor(math.log10(step))
        return float(f"{max(digit for digit in (1, 2, 5) if digit * decade <= step * (1 + 1e-9)) * decade:.1g}")

    @functools.cached_property
    def grid(self) -> Grid:
        given = self._given
        if given.step:
            return given
        GRID_POINTS.check((given.stop - given.start) / self.step, f"the lines need a step of {self.step:g} cm-1")
        return Grid(given.start, given.stop, self.step)

    def depths(self, fields: Sequence[str] = ()) -> Depths:
        return Depths(
            self._lines, self._smooth, self._air, self.grid, self._physics, self._survey, self._factors, fields
        )

    def map(self, depths: Depths, consume: Callable[[Block], Result]) -> Iterator[Result]:
        return depths.map(consume, self._physics.threads, self._progress)

    def report(self, fields: Sequence[str] = (), caveats: Sequence[str] = ()) -> dict[str, Any]:
        """Warn of what matters, and return all of it as provenance."""
        air, grid, lines = self._air, self.grid, self._lines.lines
        amounts = self._factors * air.air_column
        tabulated = {
            gas
            for absorber in self._cross_sections
            for gas in absorber.gases
            if (nodes := absorber.nodes(grid.start, grid.stop)) is None or nodes.size
        }
        columns = {gas: float((amounts @ fraction).max()) for gas, fraction in air.fractions.items()}
        gaps = missing_lines(line_table(lines).outline, columns, grid.start, grid.stop)
        lineless = {gap.gas for gap in gaps if (gap.start, gap.stop) == (grid.start, grid.stop)}
        gaps = [gap for gap in gaps if gap.gas not in tabulated]
        found = [*caveats, *(gap_message(gap) for gap in gaps if gap.matters), *computed_caveats(lines, air)]
        found += [text for absorber in self._smooth for text in absorber.caveats(air, grid.start, grid.stop)]
        found += [
            f"{gas} has both lines and cross sections here, and both count; keep one unless their bands differ"
            for gas in sorted(tabulated & columns.keys() - lineless)
        ]
        smooth_gases = {gas for absorber in self._smooth for gas in absorber.gases} | {TEMPERATURE}
        found += [
            f"the Jacobian of {gap.gas} is zero because it has no lines here; get them with: {gap.command}"
            for gap in gaps
            if gap.gas in set(fields) & lineless - smooth_gases and not gap.matters and gap.gas not in lines.gases
        ]
        for text in dict.fromkeys(found):
            _warn(text, MissingPhysicsWarning)
        if self._narrowest and self._narrowest[0] < _FEWEST_STEPS_PER_HALF_WIDTH * grid.spacing:
            found.append(
                f"a step of {grid.spacing:g} cm-1 does not resolve {self._narrowest[1]} lines of half-width "
                f"{self._narrowest[0]:.2g} cm-1: each point is right, but band means are not. Use a step of "
                f"{self.step:g}, or leave it out"
            )
            _warn(found[-1], ResolutionWarning)
        return stamp(
            settings=self._physics.model_dump(include={"line_shape", "cutoff", "subtract_pedestal", "accuracy"}),
            grid=dict(grid),
            data_sources=[self._lines.source if len(lines) else "no lines", *(one.source for one in self._smooth)],
            line_notes=lines.notes,
            missing_lines=list(dict.fromkeys(gap.gas for gap in gaps)),
            caveats=list(dict.fromkeys(found)),
        )


def _line_list(physics: Physics, air: Air, grid: Grid) -> LineList:
    if isinstance(physics.lines, LineList):
        return physics.lines
    if physics.lines is not None:
        return read_lines(physics.lines)
    reach = physics.cutoff + math.ceil(_LARGEST_SHIFT * air.pressure_hpa.max() / HPA_PER_ATM)
    return default_lines(math.floor(grid.start - reach), math.ceil(grid.stop + reach), air.fractions)


def _warn(text: str, category: type[Warning]) -> None:
    """From the user's own line, where Python shows a repeated warning only once."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_PACKAGES:
        level, frame = level + 1, frame.f_back
    warnings.warn(text, category, stacklevel=level)
