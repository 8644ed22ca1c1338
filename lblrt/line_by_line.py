"""The line-by-line engine on one grid, prepared once for a scene and for any that differ a little from it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt.absorption.medium import Medium
from lblrt.absorption.optics import Optics
from lblrt.atmosphere.layers import is_a_cell
from lblrt.grid import Grid
from lblrt.paths.caveats import path_caveats
from lblrt.paths.sights import Geometry
from lblrt.scene import Scene, has_surface
from lblrt.settings import Options
from lblrt.transfer.lighting import Lighting
from lblrt.transfer.request import EMISSIVITY, OF_THE_SUN, SURFACE_TEMPERATURE, Request
from lblrt.transfer.run import Run
from lblrt.transfer.sunlight import KeptSunlight
from lblrt.views import Nadir
from lblrt_base.caveats import Caveat
from lblrt_base.model import Array

KEPT_BYTES = 256 << 20
"""The most that a prepared calculation keeps of its line sums, unless it is told otherwise."""


@dataclass(frozen=True, eq=False)
class Reuse:
    """Says that a calculation will be evaluated again and again."""

    varying: Collection[str]
    """What will differ from the first scene: the names of Jacobians."""
    most_bytes: float = KEPT_BYTES
    """Past this, the lines are summed anew at each evaluation."""


@dataclass(frozen=True, eq=False)
class LineRun(Run):
    medium: Medium
    factors: Array
    fluxes: bool

    def report(self) -> dict[str, Any]:
        """Warn of what the result lacks, and return all its provenance."""
        scene, medium = self.scene, self.medium
        # Against space, even a faint gas is all that is seen.
        prominence = medium.prominence(relative=_faces_space(scene))
        caveats = path_caveats(
            scene, self.geometry, self.factors, medium.span, prominence, medium.scatters, self.fluxes
        )
        if not has_surface(scene) and (self.fluxes or {SURFACE_TEMPERATURE, EMISSIVITY} & self.request.rows.keys()):
            problem = (
                "the cell has no surface, so the surface's Jacobians are zero, and fluxes assume a black wall at the "
                "temperature of the gas"
            )
            caveats.append(Caveat(problem, "give it Surface(temperature_k=...)"))
        return medium.report(self.request.fields, caveats) | {
            "atmosphere": scene.atmosphere.source,
            "scene": scene.model_dump_json(exclude={"atmosphere"}),
            "solar_spectrum": self.lighting.source,
        }


class LineByLine:
    """Settles the lines, the grid, the rays and the sunlight. `run` may be called from several threads."""

    def __init__(
        self,
        scene: Scene,
        grid: Grid,
        options: Options,
        jacobians: Iterable[str] = (),
        reuse: Reuse | None = None,
        fluxes: bool = False,
    ) -> None:
        """``jacobians`` are all that any run may ask for."""
        self._scene, self.given_grid, self._options, self._reuse, self._fluxes = scene, grid, options, reuse, fluxes
        self._wants_emissivity = EMISSIVITY in (str(name).casefold() for name in jacobians)
        self._geometry = self._path_of(scene, None)
        self._factors = self._factors_of(self._geometry)
        self._medium = self._medium_of(scene, self._geometry, self._factors)
        self._lighting = Lighting(scene, grid.start, grid.stop)
        sunlight = self._lighting.sunlight
        self._sunlight_of = KeptSunlight(sunlight).for_sun if reuse and sunlight else None
        self._kept = None
        if reuse and TEMPERATURE not in reuse.varying:
            kept = self._medium.kept_lines(reuse.varying)
            self._kept = kept if kept and kept.most_bytes <= reuse.most_bytes else None

    def run(
        self,
        scene: Scene,
        jacobians: Iterable[str] = (),
        weighting_functions: bool = False,
        summed: Collection[str] = (),
    ) -> LineRun:
        """Any scene, ready for the solver. All that it shares with the first scene is used again.

        The Jacobians of the ``summed`` gases are by one factor on the whole profile.
        """
        geometry, factors, medium, lighting = self._geometry, self._factors, self._medium, self._lighting
        is_alike = True
        if scene is not self._scene:
            geometry = self._path_of(scene, geometry)
            factors, air = self._factors_of(geometry), geometry.column.air
            is_alike = medium.holds(air) and _faces_space(scene) == _faces_space(self._scene)
            medium = medium.with_air(air, factors) if is_alike else self._medium_of(scene, geometry, factors)
        if self._reuse or scene is not self._scene:
            lighting = Lighting(scene, *medium.span, self._sunlight_of)
        names = list(jacobians)
        of_sun = [name for name in names if self._reuse and name in OF_THE_SUN]
        others = [name for name in names if name not in of_sun]
        request = Request(geometry.column, others, weighting_functions, of_sun, summed)
        optics = (is_alike and self._kept_optics(medium, geometry, factors, request)) or medium.depths(request.fields)
        threads, progress = medium.threads, medium.progress
        return LineRun(scene, geometry, request, lighting, optics, threads, progress, medium, factors, self._fluxes)

    def _kept_optics(self, medium: Medium, geometry: Geometry, factors: Array, request: Request) -> Optics | None:
        air = geometry.column.air
        if not (self._kept and self._kept.serves(air, request.fields)):
            return None
        # A longer path would magnify the errors that the sums were allowed.
        if (factors.max(axis=0) > 1.05 * self._factors.max(axis=0)).any():
            return None
        return medium.depths_from(self._kept.mixture(air, request.fields), request.fields)

    def _path_of(self, scene: Scene, earlier: Geometry | None) -> Geometry:
        return Geometry(scene, (self.given_grid.start + self.given_grid.stop) / 2, self._wants_emissivity, earlier)

    def _factors_of(self, geometry: Geometry) -> Array:
        factors = geometry.weights()
        # Diffuse light crosses a thin layer twice on average.
        return np.vstack([factors, np.full(geometry.column.size, 2.0)]) if self._fluxes else factors

    def _medium_of(self, scene: Scene, geometry: Geometry, factors: Array) -> Medium:
        # A cell's double precision serves fits by differences. Who evaluates again has the Jacobians.
        is_cell = is_a_cell(scene.atmosphere) and not self._reuse
        air = geometry.column.air
        return Medium(air, self.given_grid, factors, self._options, _faces_space(scene), self._fluxes, is_cell)


def _faces_space(scene: Scene) -> bool:
    return not isinstance(scene.view, Nadir)
