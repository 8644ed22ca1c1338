"""Labels for the engine's arrays: dimensions, coordinates, units and names."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt.grid import Grid
from lblrt.paths.column import Column
from lblrt.paths.sights import Geometry
from lblrt.scene import Scene
from lblrt.transfer.fluxes import FluxSums
from lblrt.transfer.request import CONTRIBUTION, EMISSIVITY, SURFACE_TEMPERATURE, WEIGHTING_FUNCTION, Request
from lblrt.views import pointing
from lblrt_base.arguments import RADIANCE_UNITS as RADIANCE_UNITS
from lblrt_base.model import Array

BAND_UNITS = "W m-2 sr-1"
SPECTRAL_FLUX_UNITS = "W m-2 (cm-1)-1"
Variables = dict[str, Any]


def labelled(dimensions: str | tuple[str, ...], values: Array, units: str, name: str, cf: str = "") -> tuple[Any, ...]:
    """``cf`` is a CF standard name. Empty ``units`` are for values of several kinds, which CF has no unit for."""
    attrs = {"units": units, "long_name": name, "standard_name": cf, "positive": "up" if cf == "altitude" else ""}
    return dimensions, values, {key: text for key, text in attrs.items() if text}


def axis(name: str, values: Array, units: str, long_name: str, cf: str = "") -> Variables:
    """A dimension's own coordinate, which CF allows no fill value."""
    return {name: (*labelled(name, values, units, long_name, cf), {"_FillValue": None})}


def wavenumber_coordinate(grid: Grid) -> Variables:
    return axis("wavenumber", grid.wavenumber, "cm-1", "vacuum wavenumber")


def layer_coordinates(column: Column) -> Variables:
    edges, amount = column.edges_km[column.outer_edges], column.air.air_column
    pressure = np.bincount(column.owner, amount * column.air.pressure_hpa) / np.bincount(column.owner, amount)
    return {
        "bottom_km": labelled("layer", edges[:-1], "km", "height of the layer's base"),
        "top_km": labelled("layer", edges[1:], "km", "height of the layer's top"),
        "layer_pressure_hpa": labelled("layer", pressure, "hPa", "mean pressure of the layer", "air_pressure"),
    }


def scene_coordinates(scene: Scene, geometry: Geometry, request: Request, fluxes: bool) -> Variables:
    column = geometry.column
    coordinates = layer_coordinates(column) | {
        "gas": ("gas", np.array(list(column.air.fractions), dtype=str), {"long_name": "gas"})
    }
    name, aim = pointing(scene.view)[0], geometry.aim
    dimensions = ("view",) if isinstance(aim, tuple) else ()
    coordinates[name] = labelled(
        dimensions, np.array(aim), "km" if name.endswith("km") else "degree", name.replace("_", " ")
    )
    if (air_mass := getattr(scene.view, "air_mass", None)) is not None:
        coordinates["air_mass"] = labelled(dimensions, np.array(air_mass), "1", "air mass")
    if request.fields and column.dimension == "level":
        coordinates["altitude_km"] = labelled("level", column.knots_km, "km", "height of the level", "altitude")
        coordinates["pressure_hpa"] = labelled("level", column.knot_hpa, "hPa", "pressure of the level", "air_pressure")
    if fluxes:
        coordinates["boundary_km"] = labelled(
            "boundary", column.edges_km[column.outer_edges], "km", "height", "altitude"
        )
    return coordinates


def _path_variables(geometry: Geometry) -> Variables:
    """Along the line of sight, weighted over its clear and cloudy parts; reflected light's legs do not count."""
    column = geometry.column
    factors = np.zeros((len(geometry.views), column.size))
    lengths = np.zeros(len(geometry.views))
    for view, sights in enumerate(geometry.views):
        for sight in sights:
            leg = sight.main
            factors[view] += sight.share * geometry.layer_factors(leg)
            if leg.ray:
                lengths[view] += sight.share * leg.ray.lengths_km[leg.layers].sum()
    air = factors * column.air.air_column
    fractions = np.reshape(list(column.air.fractions.values()), (-1, column.size))
    slant = np.array([np.bincount(column.owner, row) for row in air])
    ratios = slant / np.bincount(column.owner, column.air.air_column)
    return {
        "path_amount": labelled(("view", "gas"), air @ fractions.T, "cm-2", "molecules along the line of sight"),
        "path_air": labelled(("view",), air.sum(axis=1), "cm-2", "molecules of air along the line of sight"),
        "path_length": labelled(("view",), lengths, "km", "length of the line of sight in the air"),
        "air_mass_factor": labelled(("view", "layer"), ratios, "1", "amount on the line of sight / vertical amount"),
    }


def flux_variables(sums: FluxSums, by_band: bool) -> Variables:
    fluxes, cooling = sums.fluxes.sum(axis=0), sums.cooling.sum(axis=0)
    variables = {
        "upward_flux": labelled("boundary", fluxes[0], "W m-2", "upward flux in the grid's range"),
        "downward_flux": labelled("boundary", fluxes[1], "W m-2", "downward flux in the grid's range"),
        "cooling_rate": labelled("layer", cooling, "K day-1", "radiative cooling rate"),
        "spectral_outgoing_flux": labelled(
            "wavenumber", sums.spectra[0], SPECTRAL_FLUX_UNITS, "upward flux at the top"
        ),
        "spectral_surface_flux": labelled(
            "wavenumber", sums.spectra[1], SPECTRAL_FLUX_UNITS, "downward flux at the ground"
        ),
    }
    if by_band:
        fluxes, cooling, along = sums.fluxes[1:-1], sums.cooling[1:-1], ("band", "boundary")
        variables |= {
            "band_upward_flux": labelled(along, fluxes[:, 0], "W m-2", "upward flux in each band"),
            "band_downward_flux": labelled(along, fluxes[:, 1], "W m-2", "downward flux in each band"),
            "band_cooling_rate": labelled(("band", "layer"), cooling, "K day-1", "cooling rate by each band"),
        }
    return variables


def band_coordinates(starts: Array, stops: Array) -> Variables:
    return {
        "band_start": labelled("band", starts, "cm-1", "first wavenumber of the band"),
        "band_stop": labelled("band", stops, "cm-1", "last wavenumber of the band"),
    }


def sum_variables(scene: Scene, geometry: Geometry, request: Request, sums: Mapping[str, Array]) -> Variables:
    """The variables of weighted sums, which come as `Run.named` gives them, and those of the path."""
    along = ("view", "channel")
    variables = {
        "signal": labelled(along, sums["signal"], BAND_UNITS, "weighted sum of the radiance"),
        "transmittance": labelled(along, sums["transmittance"], "cm-1", "weighted sum of the transmittance"),
    }
    variables |= request_variables(request, geometry.column, sums, "channel", BAND_UNITS, "cm-1")
    return with_path(scene, geometry, variables)


def request_variables(
    request: Request, column: Column, values: Mapping[str, Array], last: str, units: str, plain: str
) -> Variables:
    """``values`` are as `Request.named` gives them. ``units`` are the radiance's, and ``plain`` the transmittance's."""
    variables = {}
    for name in request.rows:
        part, vertical = values[name], column.dimension if name in request.fields else "layer"
        dimensions = ("view", vertical, last) if part.ndim == 3 else ("view", last)
        if name == WEIGHTING_FUNCTION:
            per_km = "km-1" if plain == "1" else f"{plain} km-1"
            variables[name] = labelled(dimensions, part, per_km, "transmittance lost in each km of height")
        elif name == CONTRIBUTION:
            variables[name] = labelled(dimensions, part, units, "emission of the layer that reaches the observer")
        else:
            variables[f"jacobian_{name}"] = labelled(dimensions, part, *jacobian_labels(name, units))
    return variables


def jacobian_labels(name: str, units: str) -> tuple[str, str]:
    """Its units and long name."""
    per_kelvin = name in (TEMPERATURE, SURFACE_TEMPERATURE)
    by = name.replace("_", " ") if per_kelvin or name == EMISSIVITY else f"ln {name}"
    return f"{units} K-1" if per_kelvin else units, f"derivative by {by}"


def with_path(scene: Scene, geometry: Geometry, variables: Variables) -> Variables:
    """These variables and the path's, without the "view" dimension unless the view was given as a list."""
    variables = variables | _path_variables(geometry)
    if isinstance(pointing(scene.view)[1], tuple):
        return variables
    return {name: (dimensions[1:], values[0], attrs) for name, (dimensions, values, attrs) in variables.items()}
