"""What absorbs in one calculation, on which grid, and what the user should know about it."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from lblrt.absorption.caveats import list_caveats, path_gases, shape_caveats
from lblrt.absorption.depths import Block, Depths, Result
from lblrt.absorption.line_absorber import LineAbsorber
from lblrt.absorption.line_table import line_table
from lblrt.absorption.survey import Survey
from lblrt.grid import Grid
from lblrt.settings import Options, Physics, physics_in
from lblrt_base.caveats import Caveat, ranked, report
from lblrt_base.errors import InputError, ResolutionWarning
from lblrt_base.limits import GRID_POINTS
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from spectroscopy import Air, LineList, continua, default_lines, read_cross_sections, read_lines
from spectroscopy.constants import HPA_PER_ATM
from spectroscopy.coverage import has_lines, how_to_get
from spectroscopy.smooth.water import WaterContinuum

_STEPS_PER_HALF_WIDTH, _FEWEST_STEPS_PER_HALF_WIDTH = 2.5, 0.8
_FEWEST_POINTS, _LONGEST_STEP = 200, 0.1
_LARGEST_SHIFT = 0.1  # cm⁻¹/atm


class Medium:
    def __init__(self, air: Air, grid: Grid, factors: Array, options: Options) -> None:
        """``factors`` (path, layer) are the amounts on each path over the vertical ones."""
        if not isinstance(grid, Grid):
            raise InputError(f"expected a Grid(start, stop, step), not {type(grid).__name__}")
        self._progress = options.get("progress")
        if self._progress and not callable(self._progress):
            raise InputError("progress must be a function of (done, total), such as print")
        self._physics = physics = physics_in(options)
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
        leading = max(digit for digit in (1, 2, 5) if digit * decade <= step * (1 + 1e-9))
        return float(f"{leading * decade:.1g}")  # through text, to shed the product's rounding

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

    def prominence(self, *, relative: bool) -> dict[str, float]:
        """How much each gas with lines shows in the window, from 0 to 1."""
        return self._survey.prominence(self._factors, relative=relative)

    def report(self, fields: Sequence[str] = (), caveats: Sequence[str] = ()) -> dict[str, Any]:
        """Warn of what matters, and return all of it as provenance."""
        grid, lines = self.grid, self._lines.lines
        tabulated = self._tabulated_gases()
        outline = line_table(lines).outline
        lineless = [gas for gas in self._air.fractions if not has_lines(outline, gas, grid.start, grid.stop)]
        gaps = {
            path.gas: list_caveats(self._lines, path, grid.start, grid.stop)
            for path in path_gases(self._air, self._factors)
            if path.gas not in tabulated
        }
        found = [*caveats, *itertools.chain(*gaps.values()), *self._absorber_caveats(), *self._step_caveats()]
        found += [
            f"{gas} has both lines and cross sections here, and both count; keep one unless their bands differ"
            for gas in sorted(tabulated & (self._air.fractions.keys() - set(lineless)))
        ]
        absorbing = {*lines.gases, *(gas for absorber in self._smooth for gas in absorber.gases)}
        found += [
            f"the Jacobian of {gas} is zero because it has no lines here; "
            f"get them with: {how_to_get(gas, grid.start, grid.stop)}"
            for gas in lineless
            if gas in fields and gas not in absorbing and not gaps[gas]
        ]
        report(found)
        return stamp(
            settings=self._physics.model_dump(include={"line_shape", "cutoff", "subtract_pedestal", "accuracy"}),
            grid=dict(grid),
            data_sources=[self._lines.source if len(lines) else "no lines", *(one.source for one in self._smooth)],
            line_notes=lines.notes,
            missing_lines=[gas for gas in gaps if gas in lineless or gaps[gas]],
            caveats=ranked(found),
        )

    def _tabulated_gases(self) -> set[str]:
        """Those with cross sections in the window."""
        gases: set[str] = set()
        for absorber in self._cross_sections:
            nodes = absorber.nodes(self.grid.start, self.grid.stop)
            if nodes is None or nodes.size:
                gases.update(absorber.gases)
        return gases

    def _absorber_caveats(self) -> list[str]:
        air, lines, start, stop = self._air, self._lines, self.grid.start, self.grid.stop
        found = [caveat for absorber in self._smooth for caveat in absorber.caveats(air, start, stop)]
        water = [one for one in self._smooth if isinstance(one, WaterContinuum) and one.nodes(start, stop).size]
        if "H2O" in lines.gases:
            for continuum in water:
                found += continuum.convention_caveats(air, start, stop, lines.cutoff, lines.subtract_pedestal)
        return found + shape_caveats(lines, air, self._survey, self._factors, ["H2O"] if water else [])

    def _step_caveats(self) -> list[str]:
        if not self._narrowest or self._narrowest[0] >= _FEWEST_STEPS_PER_HALF_WIDTH * self.grid.spacing:
            return []
        half_width, gas = self._narrowest
        text = (
            f"a step of {self.grid.spacing:g} cm-1 does not resolve {gas} lines of half-width {half_width:.2g} cm-1: "
            f"each point is right, but band means are not. Use a step of {self.step:g}, or leave it out"
        )
        return [Caveat.of_kind(text, ResolutionWarning)]


def _line_list(physics: Physics, air: Air, grid: Grid) -> LineList:
    if isinstance(physics.lines, LineList):
        return physics.lines
    if physics.lines is not None:
        return read_lines(physics.lines)
    reach = physics.cutoff + math.ceil(_LARGEST_SHIFT * air.pressure_hpa.max() / HPA_PER_ATM)
    return default_lines(math.floor(grid.start - reach), math.ceil(grid.stop + reach), air.fractions)
