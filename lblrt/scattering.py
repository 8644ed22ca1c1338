"""Polarised multiple Rayleigh scattering over a Lambertian surface, by SASKTRAN2.

The solver gets optical depths from us and opens none of its databases, so it downloads nothing.
"""

from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from lblrt_base.errors import InputError, MissingDataError
from lblrt_base.model import Array

_EARTH_RADIUS_M = 6371e3
_AZIMUTH_HARMONICS = 3  # all that the Rayleigh phase matrix has
_SPLITTING = 1e-6  # added to the phase matrix's moments; it moves a radiance by about as much
_LEAST_DEPTH = 1e-12  # an empty layer has no single-scattering albedo


def solver_name() -> str:
    """The solver and its version, for provenance."""
    from importlib import metadata

    _sasktran2()
    return f"SASKTRAN2 {metadata.version('sasktran2')}"


def rayleigh_cross_section(wavelength_nm: ArrayLike) -> tuple[Array, Array]:
    """Dry air's scattering cross section in cm2 per molecule, and its depolarisation ratio (Bates 1984)."""
    wavelength_um = np.array(wavelength_nm, dtype=float, ndmin=1) / 1000
    square_metres, king_factor = _sasktran2().optical.rayleigh.rayleigh_cross_section_bates(wavelength_um)
    return square_metres * 1e4, 6 * (king_factor - 1) / (3 + 7 * king_factor)


def rayleigh_albedo(
    scattering_depth: ArrayLike,
    absorption_depth: ArrayLike = 0.0,
    *,
    solar_zenith_deg: float,
    view_zenith_deg: ArrayLike,
    azimuth_deg: ArrayLike,
    reflectivity: ArrayLike = 0.0,
    depolarization: ArrayLike = 0.0,
    altitude_km: ArrayLike | None = None,
    streams: int = 12,
) -> Array:
    """The Stokes parameters I, Q and U that leave the top, times pi over the solar flux: (wavelength, view, 3).

    The depths are vertical, (layer, wavelength), bottom first; a number is one slab. ``reflectivity`` and
    ``depolarization`` are one value, or one for each wavelength. The view angles broadcast to a list of
    views, and azimuth 0 is the forward-scattering side. Q and U have the signs of Natraj, Li and Yung (2009).
    With ``altitude_km``, the layers' boundaries, sunlight is attenuated along spherical shells
    (pseudo-spherical); without it the layers are flat.
    """
    try:
        scattering, absorption = np.broadcast_arrays(_by_layer(scattering_depth), _by_layer(absorption_depth))
        view, azimuth = np.broadcast_arrays(np.ravel(view_zenith_deg), np.ravel(azimuth_deg))
        surface = np.broadcast_to(reflectivity, scattering.shape[1:])
        depolarization = np.broadcast_to(depolarization, scattering.shape[1:])
    except ValueError as error:
        raise InputError(f"the shapes do not fit ({error}); depths are (layer, wavelength)") from None
    layers, wavelengths = scattering.shape
    altitude_m = 1000 * (np.arange(layers + 1.0) if altitude_km is None else np.asarray(altitude_km, dtype=float))
    if altitude_m.shape != (layers + 1,) or not (np.diff(altitude_m) > 0).all():
        raise InputError(f"altitude_km must be {layers + 1} rising boundaries, for {layers} layers")
    if streams % 2 or not 4 <= streams <= 64:
        raise InputError(f"streams is {streams}; give an even number from 4 to 64")
    check_range("optical depth", [scattering, absorption], 0, 1e6)
    check_range("solar_zenith_deg", solar_zenith_deg, 0, 89.9)
    check_range("view_zenith_deg", view, 0, 89.9)
    check_range("azimuth_deg", azimuth, -360, 360)
    check_range("reflectivity", surface, 0, 1)
    check_range("depolarization", depolarization, 0, 0.5)

    sk = _sasktran2()
    config = sk.Config()
    config.num_threads = 1
    config.num_stokes = 3
    config.num_streams = config.num_singlescatter_moments = streams
    config.num_forced_azimuth = _AZIMUTH_HARMONICS
    config.single_scatter_source = sk.SingleScatterSource.DiscreteOrdinates
    config.multiple_scatter_source = sk.MultipleScatterSource.DiscreteOrdinates

    sun = np.cos(np.radians(solar_zenith_deg))
    shape = sk.GeometryType.PlaneParallel if altitude_km is None else sk.GeometryType.PseudoSpherical
    height_m = altitude_m - altitude_m[0]
    radius_m = _EARTH_RADIUS_M + altitude_m[0]
    geometry = sk.Geometry1D(sun, 0, radius_m, height_m, sk.InterpolationMethod.LowerInterpolation, shape)
    rays = sk.ViewingGeometry()
    for cosine, angle in zip(np.cos(np.radians(view)), np.radians(azimuth), strict=True):
        rays.add_ray(sk.GroundViewingSolar(sun, angle, cosine, 2 * height_m[-1]))

    air = sk.Atmosphere(geometry, config, numwavel=wavelengths, calculate_derivatives=False)
    depth = np.maximum(scattering + absorption, _LEAST_DEPTH)
    # A level holds the layer above it; the top one is never read.
    layer = np.minimum(np.arange(layers + 1), layers - 1)
    air.storage.total_extinction[:] = (depth / np.diff(height_m)[:, None])[layer]
    air.storage.ssa[:] = (scattering / depth)[layer]
    anisotropy = (1 - depolarization) / (2 + depolarization)
    air.leg_coeff.a1[0] = 1
    air.leg_coeff.a1[2] = anisotropy
    air.leg_coeff.a2[2] = 6 * anisotropy
    air.leg_coeff.b1[2] = np.sqrt(6) * anisotropy
    # Pure Rayleigh scattering has repeated eigenvalues, on which about one solution in a thousand is off by 1e-3.
    air.leg_coeff.a1[1:] += 2 * _SPLITTING
    air.leg_coeff.a2[2:] += _SPLITTING
    air.leg_coeff.a3[2:] += _SPLITTING / 2
    air.surface.albedo[:] = surface
    stokes = sk.Engine(config, geometry, rays).calculate_radiance(air)["radiance"].values
    return np.pi * stokes * [1, -1, -1]


def check_range(name: str, values: ArrayLike, least: float, most: float) -> None:
    """Refuse values outside a range, NaN among them."""
    numbers = np.asarray(values, dtype=float)
    if (outside := ~((numbers >= least) & (numbers <= most))).any():
        raise InputError(f"{name} is {numbers[outside][0]:g}; give a value from {least:g} to {most:g}")


def _by_layer(depth: ArrayLike) -> Array:
    values = np.array(depth, dtype=float, ndmin=1)
    return values.reshape(len(values), -1)


def _sasktran2() -> ModuleType:
    try:
        import sasktran2
        import sasktran2.optical.rayleigh
    except ImportError as error:
        raise MissingDataError(f"scattering needs SASKTRAN2 ({error}); run: pip install sasktran2") from None
    return sasktran2
