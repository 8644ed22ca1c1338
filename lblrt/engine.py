"""The engine's entry points."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from lblrt.absorption.medium import Medium
from lblrt.absorption.optics import Block
from lblrt.atmosphere.layers import Layers, is_a_cell
from lblrt.atmosphere.levels import Atmosphere
from lblrt.grid import Grid
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt.line_by_line import LineByLine, LineRun
from lblrt.paths.air_mass import mass_caveats
from lblrt.paths.column import Column, build_column
from lblrt.results import (
    RADIANCE_UNITS,
    band_coordinates,
    flux_variables,
    labelled,
    layer_coordinates,
    request_variables,
    scene_coordinates,
    sum_variables,
    wavenumber_coordinate,
    with_path,
)
from lblrt.scene import SceneLike, as_scene
from lblrt.settings import Options
from lblrt.transfer.fluxes import FluxBands, Fluxes, band_edges
from lblrt.transfer.request import as_names
from lblrt.weights import Weights
from lblrt_base.arguments import converts_units
from lblrt_base.densities import with_known_densities
from lblrt_base.errors import InputError
from lblrt_base.limits import RESULT_VALUES
from lblrt_base.model import Array
from lblrt_base.provenance import stamp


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
    attrs |= stamp(result_kind="spectrum")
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
    return column, Medium(column.air, grid, np.ones((1, column.size)), options, is_cell=is_a_cell(atmosphere))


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
    run = _run(scene, grid, jacobians, weighting_functions, options, fluxes or flux_bands is not None)
    return spectrum_of(run, band_edges(flux_bands, grid))


def spectrum_of(run: LineRun, edges: Array) -> xr.Dataset:
    """The result of `simulate`. ``edges`` are those of any bands of fluxes."""
    attrs, medium = run.report(), run.medium
    flux_solver = Fluxes(run.scene, run.geometry, run.lighting, medium.grid, edges) if run.fluxes else None
    shares_blocks = [flux_solver] if flux_solver and not medium.beam_losses else []
    spectra, derivatives = run.spectra(medium.grid.size, *shares_blocks)
    if flux_solver and not shares_blocks:
        replace(run, optics=medium.depths(of_beam=False)).feed(flux_solver)

    along, brightness = ("view", "wavenumber"), spectra[:, 2]
    variables = {
        "radiance": labelled(along, spectra[:, 0], RADIANCE_UNITS, "spectral radiance"),
        "transmittance": labelled(along, spectra[:, 1], "1", "transmittance of the line of sight"),
        "brightness_temperature": labelled(along, brightness, "K", "brightness temperature", "brightness_temperature"),
    }
    named, column = run.request.named(derivatives), run.geometry.column
    variables |= request_variables(run.request, column, named, "wavenumber", RADIANCE_UNITS, "1")
    variables = with_path(run.scene, run.geometry, variables)
    coordinates = wavenumber_coordinate(medium.grid)
    coordinates |= scene_coordinates(run.scene, run.geometry, run.request, run.fluxes)
    if flux_solver:
        variables |= flux_variables(flux_solver.result(), by_band=bool(edges.size))
    if edges.size:
        coordinates |= band_coordinates(edges[:-1], edges[1:])
    return with_known_densities(xr.Dataset(variables, coordinates, attrs | stamp(result_kind="spectrum")))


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
    run = _run(scene, grid, jacobians, weighting_functions, options)
    attrs = run.report() | stamp(result_kind="weighted_sums")
    variables = sum_variables(run.scene, run.geometry, run.request, run.named(run.sums(weights)))
    return xr.Dataset(variables, scene_coordinates(run.scene, run.geometry, run.request, False), attrs)


def _run(
    scene: SceneLike,
    grid: Grid,
    jacobians: Iterable[str],
    weighting_functions: bool,
    options: Options,
    fluxes: bool = False,
) -> LineRun:
    if not isinstance(scene, SceneLike) or not isinstance(grid, Grid):
        raise InputError("expected a Scene(atmosphere=...) and a Grid(start, stop, step), in that order")
    scene, names = as_scene(scene), as_names(jacobians)
    return LineByLine(scene, grid, options, names, fluxes=fluxes).run(scene, names, weighting_functions)
