"""The engine's entry points."""

import math
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import xarray as xr

from lblrt.absorption.cell_depths import CellDepths
from lblrt.absorption.depths import Block, Depths
from lblrt.absorption.medium import Medium
from lblrt.atmosphere.layers import Layers
from lblrt.atmosphere.levels import Atmosphere
from lblrt.grid import Grid
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt.paths.air_mass import mass_caveats
from lblrt.paths.caveats import path_caveats
from lblrt.paths.column import Column, build_column
from lblrt.paths.sights import Geometry
from lblrt.results import (
    RADIANCE_UNITS,
    Variables,
    band_coordinates,
    flux_variables,
    for_views,
    labelled,
    layer_coordinates,
    path_variables,
    request_variables,
    scene_coordinates,
    wavenumber_coordinate,
)
from lblrt.scene import SceneLike, as_scene
from lblrt.settings import Options
from lblrt.transfer.fluxes import FluxBands, Fluxes, band_edges
from lblrt.transfer.lighting import Lighting
from lblrt.transfer.radiance import Signals, Spectra, Views
from lblrt.transfer.request import EMISSIVITY, SURFACE_TEMPERATURE, Request
from lblrt.views import Nadir
from lblrt.weights import Weights
from lblrt_base.arguments import converts_units
from lblrt_base.densities import with_known_densities
from lblrt_base.errors import InputError
from lblrt_base.limits import RESULT_VALUES
from lblrt_base.model import Array


def optical_depth(atmosphere: Atmosphere | Layers, grid: Grid, **options: Unpack[Options]) -> xr.DataArray:
    """The vertical optical depth of each layer, bottom first, on (layer, wavenumber).

    It is in single precision, except for a gas cell or with ``accuracy="exact"``.

    Args:
        atmosphere: Levels or layers.
        grid: The wavenumbers.
        **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.

    Example:
        >>> cell = lblrt.gas_cell(length_cm=1, pressure_hpa=355, temperature_k=296, gases={"CO": 1})
        >>> tau = lblrt.optical_depth(cell, lblrt.Grid(2050, 2230)).sum("layer")
    """
    column, medium = _vertical(atmosphere, grid, options)
    grid = medium.grid
    RESULT_VALUES.check(column.size * grid.size)
    attrs = medium.report(caveats=mass_caveats(atmosphere, column, np.ones((1, column.size))))
    attrs |= {"atmosphere": atmosphere.source, "units": "1", "long_name": "vertical optical depth"}
    depths = medium.depths()
    out = vectors(column.size, math.ceil(grid.size / WIDTH), dtype=depths.dtype)

    def consume(block: Block) -> None:
        first = block.first // WIDTH
        out[:, first : first + block.count] = block.depths[0].swapaxes(0, 1)

    list(medium.map(depths, consume))
    coordinates = wavenumber_coordinate(grid) | layer_coordinates(column)
    values = out.reshape(column.size, -1)[:, : grid.size]
    return xr.Dataset({"optical_depth": (("layer", "wavenumber"), values, attrs)}, coordinates)["optical_depth"]


@converts_units
def suggest_step(atmosphere: Atmosphere | Layers, start: float, stop: float, **options: Unpack[Options]) -> float:
    """The step in cm⁻¹ that resolves the narrowest lines that matter on a vertical path.

    Args:
        atmosphere: Levels or layers.
        start: The lower end of the range, in cm⁻¹.
        stop: The upper end of the range, in cm⁻¹.
        **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
    """
    return _vertical(atmosphere, Grid(start, stop), options)[1].step


def _vertical(atmosphere: Atmosphere | Layers, grid: Grid, options: Options) -> tuple[Column, Medium]:
    column = build_column(atmosphere)
    return column, Medium(column.air, grid, np.ones((1, column.size)), options, is_cell=_is_a_cell(atmosphere))


def _is_a_cell(atmosphere: Atmosphere | Layers) -> bool:
    return isinstance(atmosphere, Layers) and atmosphere._is_a_cell()


def simulate(
    scene: SceneLike,
    grid: Grid,
    *,
    jacobians: Iterable[str] = (),
    weighting_functions: bool = False,
    fluxes: bool = False,
    flux_bands: FluxBands = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """The monochromatic spectrum of a scene.

    Args:
        scene: A Scene; or an atmosphere or gas cell alone, seen from above.
        grid: The wavenumbers.
        jacobians: The derivatives wanted: gases (per ln amount), "temperature" and "surface_temperature" (per K), and
            "emissivity".
        weighting_functions: Add each layer's weighting function (per km) and its contribution to the radiance.
        fluxes: Add the fluxes in W/m² and the cooling rates in K/day, summed over the grid's range.
        flux_bands: Add them by band too: a width, or a list of edges, in cm⁻¹.
        **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.

    Returns:
        "radiance" in W m⁻² sr⁻¹ (cm⁻¹)⁻¹, "transmittance" and "brightness_temperature" in K, along "wavenumber"; and
        each gas's "path_amount" in molecules/cm². A Jacobian is named like "jacobian_CO", and lies on the scene's own
        levels or layers.

    Example:
        >>> air = lblrt.standard_atmosphere("tropical").only("H2O", "CO")
        >>> spectrum = lblrt.simulate(lblrt.Scene(atmosphere=air), lblrt.Grid(2155, 2160), jacobians=["CO"])
        >>> spectrum["jacobian_CO"].dims
        ('level', 'wavenumber')
    """
    run = _Run(scene, grid, jacobians, weighting_functions, options, fluxes or flux_bands is not None, flux_bands)
    grid = run.medium.grid
    spectra, derivatives = run.compute(Spectra(run.views, grid.size))
    coordinate, along = wavenumber_coordinate(grid), ("view", "wavenumber")
    brightness = spectra[:, 2]
    variables = {
        "radiance": labelled(along, spectra[:, 0], RADIANCE_UNITS, "spectral radiance"),
        "transmittance": labelled(along, spectra[:, 1], "1", "transmittance of the line of sight"),
        "brightness_temperature": labelled(along, brightness, "K", "brightness temperature", "brightness_temperature"),
    }
    variables |= request_variables(run.request, run.column, derivatives, "wavenumber", RADIANCE_UNITS, "1")
    return run.dataset(variables, coordinate)


def integrate(
    scene: SceneLike,
    grid: Grid,
    weights: Weights | Any,
    *,
    jacobians: Iterable[str] = (),
    weighting_functions: bool = False,
    **options: Unpack[Options],
) -> xr.Dataset:
    """The spectrum of a scene, summed under your own weights as it is computed, which needs little memory.

    Args:
        scene: A Scene; or an atmosphere or gas cell alone, seen from above.
        grid: The wavenumbers. It needs a step.
        weights: A (channel, grid point) matrix in cm⁻¹, since it includes the step; or `Weights` made from one.
        jacobians: The derivatives wanted: gases (per ln amount), "temperature" and "surface_temperature" (per K), and
            "emissivity".
        weighting_functions: Add each layer's weighting function (per km) and its contribution to the radiance.
        **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.

    Returns:
        "signal" in W m⁻² sr⁻¹ and "transmittance" in cm⁻¹, along "channel", with the other variables of `simulate`.
    """
    weights = weights if isinstance(weights, Weights) else Weights(weights)
    if weights.shape[1] != grid.size:
        raise InputError(f"the weights have {weights.shape[1]:,} points and the grid {grid.size:,}; they must match")
    run = _Run(scene, grid, jacobians, weighting_functions, options)
    sums, derivatives = run.compute(Signals(run.views, weights))
    along, units = ("view", "channel"), "W m-2 sr-1"
    variables = {
        "signal": labelled(along, sums[:, 0], units, "weighted sum of the radiance"),
        "transmittance": labelled(along, sums[:, 1], "cm-1", "weighted sum of the transmittance"),
    }
    variables |= request_variables(run.request, run.column, derivatives, "channel", units, "cm-1")
    return run.dataset(variables, {})


class _Run:
    """What `simulate` and `integrate` share."""

    def __init__(
        self,
        scene: SceneLike,
        grid: Grid,
        jacobians: Iterable[str],
        weighting_functions: bool,
        options: Options,
        fluxes: bool = False,
        flux_bands: FluxBands = None,
    ) -> None:
        if not isinstance(scene, SceneLike) or not isinstance(grid, Grid):
            raise InputError("expected a Scene(atmosphere=...) and a Grid(start, stop, step), in that order")
        scene = as_scene(scene)
        jacobians = [jacobians] if isinstance(jacobians, str) else list(jacobians or ())
        wants_emissivity = EMISSIVITY in (str(name).casefold() for name in jacobians)
        self._scene = scene
        self._geometry = geometry = Geometry(scene, (grid.start + grid.stop) / 2, wants_emissivity)
        self.column = geometry.column
        self.request = Request(self.column, jacobians, weighting_functions)
        weights = geometry.weights()
        if fluxes:  # diffuse light crosses a thin layer twice on average
            weights = np.vstack([weights, np.full(self.column.size, 2.0)])
        self._band_edges = band_edges(flux_bands, grid)
        faces_space = not isinstance(scene.view, Nadir)
        self.medium = Medium(self.column.air, grid, weights, options, faces_space, fluxes, _is_a_cell(scene.atmosphere))
        lighting = Lighting(scene, grid.start, grid.stop)
        # Against space, even a faint gas is all that is seen.
        prominence = self.medium.prominence(relative=faces_space)
        span = grid.start, grid.stop
        caveats = path_caveats(scene, geometry, weights, span, prominence, self.medium.scatters, fluxes)
        if not scene._has_surface and (fluxes or {SURFACE_TEMPERATURE, EMISSIVITY} & self.request.rows.keys()):
            caveats.append(
                "the cell has no surface, so the surface's Jacobians are zero, and fluxes assume a black wall at the "
                "temperature of the gas; give it Surface(temperature_k=...)"
            )
        self._attrs = self.medium.report(self.request.fields, caveats) | {
            "atmosphere": scene.atmosphere.source,
            "scene": scene.model_dump_json(exclude={"atmosphere"}),
            "solar_spectrum": lighting.source,
        }
        self._depths = self.medium.depths(self.request.fields)
        self._fluxes = Fluxes(scene, geometry, lighting, self.medium.grid, self._band_edges) if fluxes else None
        self.views = Views(scene, geometry, self.request, lighting, self._depths)

    def compute(self, output: Spectra | Signals) -> tuple[Array, Array]:
        if self._fluxes and self.medium.beam_losses:
            self._feed(self._depths, output)
            self._feed(self.medium.depths(of_beam=False), self._fluxes)
        elif self._fluxes:
            self._feed(self._depths, output, self._fluxes)
        else:
            self._feed(self._depths, output)
        return output.result()

    def _feed(self, depths: Depths | CellDepths, *consumers: Any) -> None:
        def consume(block: Block) -> list[Any]:
            return [consumer.consume(block) for consumer in consumers]

        # Blocks are consumed on any thread, and collected on this one.
        for consumed in self.medium.map(depths, consume):
            for consumer, part in zip(consumers, consumed, strict=True):
                consumer.collect(part)

    def dataset(self, variables: Variables, coordinates: Variables) -> xr.Dataset:
        variables = for_views(self._scene, variables | path_variables(self._geometry))
        coordinates |= scene_coordinates(self._scene, self._geometry, self.request, bool(self._fluxes))
        if self._fluxes:
            variables |= flux_variables(self._fluxes.result(), by_band=bool(self._band_edges.size))
        if self._band_edges.size:
            coordinates |= band_coordinates(self._band_edges[:-1], self._band_edges[1:])
        return with_known_densities(xr.Dataset(variables, coordinates, self._attrs))
