"""Absorption at chosen wavenumbers, tabulated in pressure, temperature and water vapour."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from lblrt.absorption.medium import Medium
from lblrt.absorption.optics import Block
from lblrt.absorption.users_absorber import UsersAbsorber
from lblrt.atmosphere.levels import Atmosphere, log_linear
from lblrt.blackbody import planck
from lblrt.fast_model.users_terms import Term, depth_by_gas, fitted_terms
from lblrt.grid import Grid
from lblrt.kernels.fast_model.depths import AIR_UNIT, PLANCK_K, Table
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt.settings import Options
from lblrt_base.model import Array
from spectroscopy import Absorber, Air, LineList, natural_abundance
from spectroscopy.lines import are_of, lines_at
from spectroscopy.molecules import whole_gas

MOST_GASES = WIDTH - 1  # the last lane holds 1
WATER, NITROGEN = "H2O", "N2"
DRY_AIR = {NITROGEN: 0.78084, "O2": 0.20946}
TEMPERATURES_K = np.arange(150.0, 346.0, 15.0)
_AIR_PER_HPA = 2.12e22  # molecules/cm²
_PROBED_K = 270.0  # at which it is found what a user's absorber depends on
_MOIST = 0.02  # mole fraction at which water's broadening of its own lines is exact
# The table's rows: this many up to these pressures, evenly in ln p.
_ROWS, _ROW_HPA = (0, 60, 97, 117, 126), (1100, 100, 5, 0.1, 2e-4)


def aligned(values: Array) -> Array:
    """(..., node) as (..., vector, 16), for the kernel."""
    out = vectors(*values.shape[:-1], values.shape[-1] // WIDTH)
    out.reshape(values.shape)[:] = values
    return out


def _planck_series(wavenumber: Array) -> Array:
    """The engine's Planck function and its next two Taylor coefficients, by central differences at each kelvin."""
    kelvin, step = np.arange(PLANCK_K[0], PLANCK_K[1] + 1)[:, None], 0.1
    below, at, above = (planck(wavenumber.reshape(-1, 1, WIDTH), kelvin + change) for change in (-step, 0, step))
    series = np.stack([at, (above - below) / (2 * step), (above + below - 2 * at) / (2 * step**2)], axis=2)
    return aligned(series.reshape(len(series), -1, WIDTH))[:, :, 0]


@dataclass(frozen=True, eq=False)
class AbsorptionTable:
    """A layer's optical depth is its air column / AIR_UNIT × Σ value × the product of a term's two mole fractions."""

    gases: tuple[str, ...]
    terms: Array
    """(term, 2): places in ``gases``, or MOST_GASES for a factor of 1."""
    values: Array
    """(pressure, term, temperature, node); the nodes fill whole vectors."""
    pressure_hpa: Array
    temperature_k: Array
    usual_k: Array
    """(pressure, 2): the range of temperature beyond which a scene is reported."""
    wavenumber: Array
    irradiance: Array
    """Of the Sun at 1 au."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def at(self, nodes: Array | slice) -> Self:
        return replace(
            self, **{name: getattr(self, name)[..., nodes] for name in ("values", "wavenumber", "irradiance")}
        )

    def fractions(self, present: Mapping[str, Array]) -> list[Array | float]:
        """The mole fraction of each of its gases, in air that has these."""

        def of(gas: str) -> Array | float:
            if gas in present:
                return present[gas]
            if gas == NITROGEN:
                return DRY_AIR[gas] * (1 - present.get(WATER, 0.0))
            return present.get(whole_gas(gas), 0.0) * natural_abundance(gas)

        return [of(gas) for gas in self.gases]

    @functools.cached_property
    def ascending(self) -> tuple[Self, Array]:
        """The same table with its nodes sorted by wavenumber, and their former places."""
        order = np.argsort(self.wavenumber)
        return self.at(order), order

    @functools.cached_property
    def packed(self) -> Table:
        pressure, kelvin = np.array(self.pressure_hpa, float), self.temperature_k
        return Table(
            aligned(self.values).reshape(-1, WIDTH),
            np.abs(self.values).max(axis=(2, 3)).astype(float, order="C"),
            np.array(self.terms, np.int64, order="C"),
            pressure,
            float(kelvin[0]),
            float(kelvin[1] - kelvin[0]),
            kelvin.size,
            aligned(self.wavenumber),
            aligned(self.irradiance),
            _planck_series(self.wavenumber),
            np.array(self.usual_k, float, order="C"),
        )


class Absorbers:
    """Everything that absorbs on a grid, gas by gas, in layers at the table's pressures."""

    def __init__(
        self, grid: Grid, lines: LineList, smooth: Sequence[Absorber], air: Atmosphere, options: Options
    ) -> None:
        """``air`` has the usual amount of each gas, by which the line sum sets its error budget."""
        self._grid, self._lines, self._options = grid, lines, options
        self._ours = [absorber for absorber in smooth if not isinstance(absorber, UsersAbsorber)]
        self._users = [absorber for absorber in smooth if isinstance(absorber, UsersAbsorber)]
        self._continued = {gas for absorber in smooth for gas in absorber.gases}
        self.pressure_hpa = pressure = np.exp(np.interp(np.arange(_ROWS[-1] + 1), _ROWS, np.log(_ROW_HPA)))
        self.air_column = -np.gradient(pressure) * _AIR_PER_HPA
        self.usual = {
            gas: np.maximum(log_linear(-np.log(pressure), -np.log(air.pressure_hpa), values), 1e-3 * values.mean())
            for gas, values in air.gases.items()
            if values.any()
        } | {gas: np.full(pressure.size, share) for gas, share in DRY_AIR.items()}

    def _air(self, kelvin: float, fractions: Mapping[str, Any]) -> Air:
        ones = np.ones(self.pressure_hpa.size)
        return Air(self.pressure_hpa, kelvin * ones, self.air_column, {gas: x * ones for gas, x in fractions.items()})

    def _smooth_depth(self, air: Air, points: Array) -> Array:
        wavenumber = self._grid._at(points)
        depths = (absorber.absorb(air, wavenumber).optical_depth for absorber in self._ours)
        return sum(depths, np.zeros((self.pressure_hpa.size, points.size)))

    @functools.cached_property
    def _lines_of(self) -> dict[str, LineList]:
        """An isotopologue with an amount of its own takes its lines away from its gas."""
        lines, found = self._lines, {}
        for gas in self.usual:
            apart = [name for name in self.usual if name != gas and whole_gas(name) == gas]
            if whole_gas(gas) in lines.gases:
                found[gas] = lines_at(lines, are_of(lines, [gas]) & ~are_of(lines, apart))
        return found

    def _line_blocks(self, gas: str, air: Air, consume: Callable[[Block], None]) -> None:
        if gas in self._lines_of:
            lines_only = Options(lines=self._lines_of[gas], continuum=False, cross_sections=(), progress=None)
            medium = Medium(air, self._grid, np.full((1, self.pressure_hpa.size), 4.0), self._options | lines_only)
            # Mixed lines may be negative until their continuum is added.
            has_continuum = whole_gas(gas) in self._continued
            list(medium.map(medium.depths(clip=not has_continuum), consume))

    def vertical_depth(self, gas: str, kelvin: float) -> Array:
        """At every point of the grid, for the usual amount."""
        total = np.zeros(math.ceil(self._grid.size / WIDTH) * WIDTH)

        def consume(block: Block) -> None:
            total[block.first :][: block.wavenumber.size] = block.depths[0].sum(axis=1).ravel()

        self._line_blocks(gas, self._air(kelvin, {gas: self.usual[gas]}), consume)
        points = np.arange(self._grid.size)
        smooth = [depths[gas] for depths in self._users_depths if gas in depths]
        if any(gas in absorber.gases for absorber in self._ours):
            smooth.append(self._added_smooth(gas, self.usual[gas], kelvin, self._few_points).sum(axis=0))
        return total[points] + sum(np.interp(points, self._few_points, depth) for depth in smooth)

    @property
    def _few_points(self) -> Array:
        return np.arange(0, self._grid.size, 1 + self._grid.size // 2000)

    @functools.cached_property
    def _users_depths(self) -> list[dict[str, Array]]:
        """For each of the user's absorbers, the vertical optical depth that each gas gives it at a few points."""
        air, wavenumber = self._air(_PROBED_K, self.usual), self._grid.wavenumber[self._few_points]
        return [depth_by_gas(absorber, air, wavenumber) for absorber in self._users]

    @property
    def users_gases(self) -> set[str]:
        """The gases on which the user's absorbers depend, be they named or not."""
        return {gas for depths in self._users_depths for gas in depths}

    def _added_smooth(self, gas: str, fraction: Any, kelvin: float, points: Array) -> Array:
        """What a gas adds to dry air in our own absorbers. Nitrogen stands for the dry air itself."""
        if gas != NITROGEN and not any(gas in absorber.gases for absorber in self._ours):
            return np.zeros((self.pressure_hpa.size, points.size))
        dry = self._smooth_depth(self._air(kelvin, DRY_AIR), points)
        if gas == NITROGEN:
            return dry
        return self._smooth_depth(self._air(kelvin, DRY_AIR | {gas: fraction}), points) - dry

    def _per_fraction(self, gas: str, fraction: Any, kelvin: float, points: Array) -> Array:
        """(pressure, point). ``fraction`` is that of the whole gas, of which an isotopologue has its natural share."""
        air = self._air(kelvin, {whole_gas(gas): fraction, gas: fraction * natural_abundance(gas)})
        depth = self._added_smooth(gas, fraction, kelvin, points)

        def consume(block: Block) -> None:
            inside = slice(*points.searchsorted([block.first, block.first + block.wavenumber.size]))
            vector, lane = np.divmod(points[inside] - block.first, WIDTH)
            depth[:, inside] += block.depths[0][vector, :, lane].T

        self._line_blocks(gas, air, consume)
        return depth * (AIR_UNIT / (air.fractions[gas] * air.air_column))[:, None]

    def tabulate(
        self, gases: Sequence[str], points: Array, tolerance: float, advance: Callable[[], None]
    ) -> tuple[Array, Array]:
        """The ``terms`` and ``values`` of a table at these ascending points. Each temperature calls ``advance``."""
        users = self._users_terms(gases, points, tolerance)  # first, since it may refuse
        terms, values = self._our_terms(gases, points, advance)
        if not users:
            return terms, values
        lanes = [[*map(gases.index, term), MOST_GASES, MOST_GASES][:2] for term in users]
        return np.vstack([terms, lanes]), np.concatenate([values, np.stack(list(users.values()), axis=1)], axis=1)

    def _users_terms(self, gases: Sequence[str], points: Array, tolerance: float) -> dict[Term, Array]:
        """The values of each term of the user's absorbers, as (pressure, temperature, point)."""
        shape = self.pressure_hpa.size, TEMPERATURES_K.size, points.size
        found: dict[Term, Array] = defaultdict(lambda: np.zeros(shape, np.float32))
        wavenumber = self._grid.wavenumber[points]
        for absorber, depths in zip(self._users, self._users_depths, strict=True):
            varied, held = [gas for gas in depths if gas in gases], [gas for gas in depths if gas not in gases]
            for column, kelvin in enumerate(TEMPERATURES_K):
                air = self._air(kelvin, self.usual)
                for term, values in fitted_terms(absorber, air, wavenumber, varied, held, tolerance).items():
                    found[term][:, column] += AIR_UNIT * values
        return found

    def _our_terms(self, gases: Sequence[str], points: Array, advance: Callable[[], None]) -> tuple[Array, Array]:
        terms = [(lane, lane if gas == NITROGEN else MOST_GASES) for lane, gas in enumerate(gases)]
        waters = [lane for lane, gas in enumerate(gases) if whole_gas(gas) == WATER]
        terms += [(lane, gases.index(WATER)) for lane in waters]
        values = np.empty((self.pressure_hpa.size, len(terms), TEMPERATURES_K.size, points.size), np.float32)
        for column, kelvin in enumerate(TEMPERATURES_K):
            for lane, gas in enumerate(gases):
                usual = self.usual[whole_gas(gas)].clip(max=_MOIST / 4 if lane in waters else 1)
                per_fraction = self._per_fraction(gas, usual, kelvin, points)
                if lane in waters:
                    # A line through the usual and the moist fraction: its slope is the term that water multiplies.
                    moist = self._per_fraction(gas, _MOIST, kelvin, points)
                    slope = (moist - per_fraction) / (_MOIST - usual[:, None])
                    values[:, len(gases) + waters.index(lane), column] = slope
                    per_fraction = per_fraction - slope * usual[:, None]
                values[:, lane, column] = per_fraction / DRY_AIR[gas] if gas == NITROGEN else per_fraction
            advance()
        return np.array(terms), values
