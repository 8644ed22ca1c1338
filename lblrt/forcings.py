"""The radiative forcing of a change to the atmosphere."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from lblrt.engine import simulate
from lblrt.grid import Grid
from lblrt.paths.shared_boundaries import on_the_same_pressures
from lblrt.results import SPECTRAL_FLUX_UNITS, labelled
from lblrt.scene import Scene
from lblrt.settings import Options, physics_in
from lblrt.transfer.fluxes import FluxBands
from lblrt_base.caveats import caveat_attrs, caveats_in, one_warning, ranked
from lblrt_base.densities import with_known_densities
from lblrt_base.errors import InputError
from lblrt_base.provenance import stamp

_THERMAL_RANGE = (10.0, 3250.0)  # cm⁻¹


@one_warning()
def forcing(
    before: Any, after: Any, grid: Grid | None = None, *, flux_bands: FluxBands = None, **options: Unpack[Options]
) -> xr.Dataset:
    """The instantaneous forcing: how much the net downward flux grows from one scene or atmosphere to another.

    The two are compared at their grounds, and above those at the pressures of the first one's boundaries.

    Args:
        before: A Scene, or an atmosphere in any form that a Scene takes.
        after: Likewise. An atmosphere takes the place of that in the other's scene.
        grid: Left out: 10 to 3250 cm⁻¹.
        flux_bands: A width, or a list of edges, in cm⁻¹. It adds "band_forcing".
        **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.

    Returns:
        "forcing" at each boundary, with "top_forcing" and "surface_forcing" at the two ends, in W/m²;
        "spectral_forcing" at the top; and "heating_change" in each layer, in K/day. No temperature adjusts by itself.

    Example:
        >>> air = lblrt.standard_atmosphere("tropical").only("H2O", "CO")
        >>> change = lblrt.forcing(air, air.scaled("CO", 2), lblrt.Grid(2140, 2190))
    """
    first, second = on_the_same_pressures(*_scenes(before, after))
    options = physics_in(options).options() | {"progress": options.get("progress")}
    old = simulate(first, grid or Grid(*_THERMAL_RANGE), fluxes=True, flux_bands=flux_bands, **options)
    # On the same points, the errors of sampling cancel.
    same_grid = Grid.model_validate_json(old.attrs["grid"])
    new = simulate(second, same_grid, fluxes=True, flux_bands=flux_bands, **options)

    if old.sizes["boundary"] != new.sizes["boundary"]:
        raise InputError("a cloud of one scene lies at or under the ground of the other; raise it")

    def growth(name: str) -> Any:
        return new[name].values - old[name].values

    net = growth("downward_flux") - growth("upward_flux")
    variables = {
        "forcing": labelled("boundary", net, "W m-2", "growth of the net downward flux"),
        "top_forcing": labelled((), np.asarray(net[-1]), "W m-2", "growth of the net downward flux at the top"),
        "surface_forcing": labelled((), np.asarray(net[0]), "W m-2", "growth of the net downward flux at the ground"),
        "spectral_forcing": labelled(
            "wavenumber", -growth("spectral_outgoing_flux"), SPECTRAL_FLUX_UNITS, "fall of the upward flux at the top"
        ),
        "heating_change": labelled("layer", -growth("cooling_rate"), "K day-1", "growth of the heating rate"),
    }
    if flux_bands is not None:
        by_band = growth("band_downward_flux") - growth("band_upward_flux")
        variables["band_forcing"] = labelled(("band", "boundary"), by_band, "W m-2", "forcing by each band")
    kept = {"wavenumber", "boundary", "layer", "band"}
    coordinates = {name: values.variable for name, values in old.coords.items() if kept.intersection(values.dims)}
    caveats = ranked([*caveats_in(new.attrs), *caveats_in(old.attrs)])
    attrs = new.attrs | stamp(result_kind="forcing", before=first.atmosphere.source, **caveat_attrs(caveats))
    return with_known_densities(xr.Dataset(variables, coordinates, attrs))


def _scenes(before: Any, after: Any) -> list[Scene]:
    frame = next((one for one in (before, after) if isinstance(one, Scene)), None)
    return [
        one if isinstance(one, Scene) else frame.replace(atmosphere=one) if frame else Scene(atmosphere=one)
        for one in (before, after)
    ]
