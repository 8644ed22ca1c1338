"""What absorbs in one calculation, on which grid, and what the user should know about it."""

import copy
import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, Self

import numpy as np

from lblrt.absorption.caveats import isotopologue_caveats, list_caveats, path_gases, shape_caveats, zero_jacobian_caveat
from lblrt.absorption.cell_depths import CellDepths, Stencil
from lblrt.absorption.depths import Depths
from lblrt.absorption.kept import BROADENING_SHARE, KeptLines, Mixture
from lblrt.absorption.line_absorber import LineAbsorber
from lblrt.absorption.line_table import line_table
from lblrt.absorption.mixing import may_be_negative, mixing_caveats
from lblrt.absorption.multigrid_sum import MultigridSum, Share
from lblrt.absorption.optics import Block, Optics, Result
from lblrt.absorption.smooth import co2_caveats, has_data, rare_isotopologue_caveats, smooth_absorbers
from lblrt.absorption.smooth_depths import SmoothDepths
from lblrt.absorption.survey import Survey
from lblrt.grid import Grid
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt.settings import LINE_OPTIONS, Options, Physics, physics_in
from lblrt_base.caveats import Caveat, caveat_attrs, ranked, report
from lblrt_base.errors import InputError, ResolutionWarning
from lblrt_base.limits import GRID_POINTS
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from spectroscopy import Absorber, Air, LineList, default_lines, read_lines
from spectroscopy.constants import HPA_PER_ATM
from spectroscopy.coverage import PathGas, has_lines
from spectroscopy.molecules import whole_gas
from spectroscopy.smooth.banded import BandedContinuum
from spectroscopy.smooth.mixture import DRY_AIR, fraction
from spectroscopy.smooth.rayleigh import RayleighExtinction
from spectroscopy.smooth.water import WaterContinuum

_STEPS_PER_HALF_WIDTH, _FEWEST_STEPS_PER_HALF_WIDTH = 2.5, 0.8
_FEWEST_POINTS, _LONGEST_STEP = 200, 0.1
# For fluxes: the points up to which lines are still resolved, and the points and longest step that sample them.
_MOST_RESOLVED_POINTS, _SAMPLES, _LONGEST_SAMPLING_STEP = 2e6, 150_000, 0.02
_COOLING_HPA_PER_ROOT_STEP = 7.0  # by trial: at higher pressures, cooling rates hold to about 3%
_MOST_CELL_LAYERS = 160  # with their nudged copies; a longer train of cells stays in single precision
_MOST_STEPS = 1e9  # in a cut-off, for the multigrid kernels' 32-bit numbers
_LARGEST_SHIFT = 0.1  # cm⁻¹/atm


class Medium:
    def __init__(
        self,
        air: Air,
        grid: Grid,
        factors: Array,
        options: Options,
        faces_space: bool = False,
        for_fluxes: bool = False,
        is_cell: bool = False,
    ) -> None:
        """``factors`` (path, layer) are the amounts on each path over the vertical ones.

        A path that ``faces_space`` carries the beam of the Sun or a star, from which air scatters light. A wide grid
        ``for_fluxes`` need only sample the lines.
        """
        if not isinstance(grid, Grid):
            raise InputError(f"expected a Grid(start, stop, step), not {type(grid).__name__}")
        self.progress = options.get("progress")
        if self.progress and not callable(self.progress):
            raise InputError("progress must be a function of (done, total), such as print")
        self._physics = physics = physics_in(options)
        self.threads = physics.threads
        self._air, self._factors, self._is_cell = air, factors, is_cell
        lines = _line_list(physics, air, grid)
        self._lines = LineAbsorber(
            lines,
            physics.line_shape,
            physics.cutoff,
            physics.subtract_pedestal,
            physics.line_mixing,
            physics.radiation_term,
        )
        continua, self._cross_sections = smooth_absorbers(physics, lines, grid.start, grid.stop)
        self.beam_losses: list[Absorber] = [RayleighExtinction()] if faces_space and physics.continuum is True else []
        """What takes light from a line of sight, but not from a flux."""
        continua += self.beam_losses
        self.scatters = any(isinstance(one, RayleighExtinction) for one in continua)
        self._smooth = [*continua, *self._cross_sections]
        self._absorbing = [one for one in self._smooth if not _is_idle(one, air, grid)]
        self._given, self._for_fluxes = grid, for_fluxes
        self.span = grid.start, grid.stop

    def with_air(self, air: Air, factors: Array) -> Self:
        """The same absorbers on the same grid, for other amounts, temperatures and paths of the same gases."""
        other = copy.copy(self)
        other.grid, other._smooth_depths = self.grid, self._smooth_depths
        other._air, other._factors = air, factors
        for of_the_air in ("_survey", "_narrowest", "step"):
            vars(other).pop(of_the_air, None)
        return other

    def holds(self, air: Air) -> bool:
        """Whether its lines and continua are those that this air would get."""
        return air.fractions.keys() == self._air.fractions.keys() and _shift_reach(air) == _shift_reach(self._air)

    @functools.cached_property
    def _survey(self) -> Survey:
        return Survey(self._lines, self._air, self._given)

    @functools.cached_property
    def _narrowest(self) -> tuple[float, str] | None:
        return self._survey.narrowest(self._factors)

    @functools.cached_property
    def step(self) -> float:
        """The step in cm⁻¹ that resolves the lines that matter."""
        grid = self._given
        step = min((grid.stop - grid.start) / _FEWEST_POINTS, _LONGEST_STEP)
        if self._narrowest:
            step = min(step, self._narrowest[0] / _STEPS_PER_HALF_WIDTH)
        for absorber in self._cross_sections:
            nodes = absorber.nodes(grid.start, grid.stop)
            if nodes is not None and nodes.size > 1:
                step = min(step, 1.001 * (nodes[-1] - nodes[0]) / (nodes.size - 1))
        return _rounded_down(step)

    @functools.cached_property
    def grid(self) -> Grid:
        given = self._given
        if given.step:
            return given
        width = given.stop - given.start
        if self._for_fluxes and width / self.step > _MOST_RESOLVED_POINTS:
            step = max(self.step, min(_rounded_down(width / _SAMPLES), _LONGEST_SAMPLING_STEP))
            return Grid(given.start, given.stop, step)
        GRID_POINTS.check(width / self.step, f"the lines need a step of {self.step:g} cm-1")
        return Grid(given.start, given.stop, self.step)

    @functools.cached_property
    def _smooth_depths(self) -> SmoothDepths:
        return SmoothDepths(self._absorbing, self.grid)

    @functools.cached_property
    def _is_signed(self) -> bool:
        return may_be_negative(self._lines, self.grid.start, self.grid.stop)

    @property
    def _needs_exact_sum(self) -> bool:
        lines = self._lines
        # A line cut off near its own width is a small difference of large numbers, which needs double precision.
        cut_short = lines.subtract_pedestal and lines.cutoff < 4 * self._survey.widest
        return self._physics.accuracy == "exact" or cut_short or lines.cutoff > _MOST_STEPS * self.grid.spacing

    def depths(self, fields: Sequence[str] = (), *, clip: bool = True, of_beam: bool = True) -> Optics:
        """The optics by a new sum of the lines, with the derivatives by "temperature" or by gases' ln fractions."""
        lines, grid, clips = self._lines, self.grid, clip and self._is_signed
        absorbers = self._absorbing if of_beam else self._absorbing_flux()
        if self._needs_exact_sum:
            exact = SmoothDepths([*absorbers, lines], grid, at_every_point=True)
            return Depths(lines, None, exact, self._air, grid, fields, clips)
        smooth = self._smooth_depths if of_beam else SmoothDepths(absorbers, grid)

        def of(air: Air, survey: Survey, factors: Array) -> Depths:
            accuracy, line_sum = float(self._physics.accuracy), None
            if len(lines.lines):
                line_sum = MultigridSum(lines, air, grid, survey, factors, fields, accuracy, self._is_signed)
            return Depths(lines, line_sum, smooth, air, grid, fields, clips)

        if self._is_cell:
            air, weights = Stencil.around(self._air, self._gases_that_matter())
            if weights.size <= _MOST_CELL_LAYERS:
                factors = np.tile(self._factors, len(weights))
                return CellDepths(of(air, Survey(lines, air, self._given), factors), weights)
        return of(self._air, self._survey, self._factors)

    def kept_lines(self, varying: Collection[str]) -> KeptLines | None:
        """Its line sums, to be kept while these gases vary. The exact sum is never kept."""
        if self._needs_exact_sum:
            return None
        return KeptLines(self._lines, self._air, self.grid, varying, float(self._physics.accuracy), self)

    def error_scales(self, gas: str, ratio: Array | float) -> Array:
        # Weak absorption keeps its relative accuracy.
        return np.minimum(self._survey.peak_depths(self._factors * ratio, [gas]), 1.0)

    def sum_share(self, air: Air, share: Share) -> Array:
        lines, grid = self._lines, self.grid
        survey = self._survey if air is self._air else Survey(lines, air, self._given)
        fields = ["self-broadening"] if share.self_broadened.any() else []
        accuracy = float(self._physics.accuracy) * (1 - BROADENING_SHARE * (share.headroom > 1))
        line_sum = MultigridSum(lines, air, grid, survey, self._factors, (), accuracy, self._is_signed, share)
        sums = vectors(1 + len(fields), math.ceil(grid.size / WIDTH), air.air_column.size, zeroed=False)

        def keep(block: Block) -> None:
            sums[:, block.first // WIDTH :][:, : block.count] = block.depths

        depths = Depths(lines, line_sum, SmoothDepths([], grid), air, grid, fields, clips=False)
        list(depths.map(keep, self.threads, None))
        return sums

    def depths_from(self, mixture: Mixture, fields: Sequence[str]) -> Optics:
        """The optics with kept sums for the lines. Continua and cross sections are computed anew."""
        clips = self._is_signed or mixture.may_be_negative
        return Depths(self._lines, mixture, self._smooth_depths, self._air, self.grid, fields, clips)

    def _absorbing_flux(self) -> list[Absorber]:
        return [one for one in self._absorbing if not any(one is loss for loss in self.beam_losses)]

    def _absorbing_gases(self) -> set[str]:
        return {*self._lines.lines.gases, *(gas for absorber in self._absorbing for gas in absorber.gases)}

    def _gases_that_matter(self) -> set[str]:
        absorbing = self._absorbing_gases()
        return {gas for gas in self._air.fractions if gas in absorbing or whole_gas(gas) in absorbing}

    def map(self, optics: Optics, consume: Callable[[Block], Result]) -> Iterator[Result]:
        return optics.map(consume, self.threads, self.progress)

    def prominence(self, *, relative: bool) -> dict[str, float]:
        """How much each gas with lines shows in the window, from 0 to 1."""
        return self._survey.prominence(self._factors, relative=relative)

    def report(self, fields: Sequence[str] = (), caveats: Sequence[str] = ()) -> dict[str, Any]:
        """Warn of what matters, and return all of it as provenance."""
        grid, lines = self.grid, self._lines.lines
        tabulated = self._tabulated_gases()
        outline = line_table(lines).outline
        lineless = [
            gas
            for gas in self._air.fractions
            if not has_lines(outline if gas == whole_gas(gas) else lines, gas, grid.start, grid.stop)
        ]
        paths = path_gases(self._air, self._factors)
        gaps = {
            path.gas: list_caveats(self._lines, path, grid.start, grid.stop)
            for path in paths
            if path.gas not in tabulated
        }
        found = [*caveats, *itertools.chain(*gaps.values()), *self._absorber_caveats(paths), *self._step_caveats()]
        found += [
            Caveat(
                f"{gas} has both lines and cross sections here, and both count",
                "keep one unless their bands differ",
                gases=[gas],
            )
            for gas in sorted(tabulated & (self._air.fractions.keys() - set(lineless)))
        ]
        absorbing = self._absorbing_gases()
        found += [
            zero_jacobian_caveat(gas, grid.start, grid.stop)
            for gas in lineless
            if gas in fields and gas not in absorbing and not gaps.get(whole_gas(gas))
        ]
        report(found)
        return stamp(
            settings=self._physics.model_dump(include={*LINE_OPTIONS, "accuracy"}),
            grid=dict(grid),
            data_sources=[self._lines.source if len(lines) else "no lines", *(one.source for one in self._absorbing)],
            line_notes=lines.notes,
            missing_lines=[
                gas
                for gas in self._air.fractions
                if gas not in tabulated and (gas in lineless or gaps.get(whole_gas(gas)))
            ],
            **caveat_attrs(ranked(found)),
        )

    def _tabulated_gases(self) -> set[str]:
        """Those with cross sections in the window."""
        start, stop = self.grid.start, self.grid.stop
        return {gas for one in self._cross_sections if has_data(one, start, stop) for gas in one.gases}

    def _absorber_caveats(self, paths: list[PathGas]) -> list[str]:
        air, lines, start, stop = self._air, self._lines, self.grid.start, self.grid.stop
        found = [caveat for absorber in self._smooth for caveat in absorber.caveats(air, start, stop)]
        water = [one for one in self._smooth if isinstance(one, WaterContinuum) and one.nodes(start, stop).size]
        if "H2O" in lines.gases:
            for continuum in water:
                found += continuum.convention_caveats(air, start, stop, lines.cutoff, lines.subtract_pedestal)
        for path in paths:
            found += mixing_caveats(lines, path, float(fraction(air, path.gas).value.max()), start, stop)
            if path.gas == "CO2":
                found += co2_caveats(lines, self._smooth, air, path, start, stop)
        found += rare_isotopologue_caveats(self._smooth, air, self._factors, start, stop)
        found += isotopologue_caveats(lines, air, self._factors, start, stop)
        return found + shape_caveats(lines, air, self._survey, self._factors, ["H2O"] if water else [])

    def _step_caveats(self) -> list[str]:
        if not self._narrowest or self._narrowest[0] >= _FEWEST_STEPS_PER_HALF_WIDTH * self.grid.spacing:
            return []
        if self._for_fluxes:
            return self._sampling_caveats()
        half_width, gas = self._narrowest
        text = (
            f"a step of {self.grid.spacing:g} cm-1 does not resolve {gas} lines of half-width {half_width:.2g} cm-1: "
            f"each point is right, but band means are not. Use a step of {self.step:g}, or leave it out"
        )
        return [Caveat(text, category=ResolutionWarning)]

    def _sampling_caveats(self) -> list[str]:
        """Errors of sampling cancel in a flux. But thin air cools through the cores of a few lines."""
        step, pressure = self.grid.spacing, self._air.pressure_hpa
        least_hpa = _COOLING_HPA_PER_ROOT_STEP * math.sqrt(step)
        few = (self.grid.size < _SAMPLES / 2) * ", and so are fluxes of so few points"
        if pressure.min() >= least_hpa and not few:
            return []
        finer = max(self.step, _rounded_down(step / 10))
        problem = (
            f"a step of {step:g} cm-1 only samples the lines. Narrow bands, and cooling rates at pressures below "
            f"{least_hpa:.2g} hPa, are rough{few}"
        )
        return [Caveat(problem, f"for those, give the grid a step of {finer:g} or less", category=ResolutionWarning)]


def _rounded_down(step: float) -> float:
    decade = 10 ** math.floor(math.log10(step))
    leading = max(digit for digit in (1, 2, 5) if digit * decade <= step * (1 + 1e-9))
    return float(f"{leading * decade:.1g}")  # through text, to shed the product's rounding


def _is_idle(absorber: Absorber, air: Air, grid: Grid) -> bool:
    """Whether it is a bundled continuum with no band in the window, or none of its gas in the air."""
    if not isinstance(absorber, BandedContinuum):
        return False
    is_present = absorber.gas in DRY_AIR or absorber.gas in map(whole_gas, air.fractions)
    return not (is_present and absorber.spans(grid.start, grid.stop))


def _shift_reach(air: Air) -> int:
    """In cm⁻¹: the furthest that pressure can move a line."""
    return math.ceil(_LARGEST_SHIFT * air.pressure_hpa.max() / HPA_PER_ATM)


def _line_list(physics: Physics, air: Air, grid: Grid) -> LineList:
    if isinstance(physics.lines, LineList):
        return physics.lines
    if physics.lines is not None:
        return read_lines(physics.lines)
    reach = physics.cutoff + _shift_reach(air)
    return default_lines(math.floor(grid.start - reach), math.ceil(grid.stop + reach), air.fractions)
