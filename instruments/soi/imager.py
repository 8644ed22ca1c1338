"""The instrument: a scene's albedo in the two channels, and the counts that it gives."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import TypeAdapter

from instruments.parts.arguments import floats, generator
from instruments.soi.build import build_table
from instruments.soi.filters import WAVELENGTHS_NM, UvFilter
from instruments.soi.photometer import NADIR_SCAN_LINE, SCAN_LINES, Conversion, Photometer
from instruments.soi.solver import Band
from instruments.soi.table import AXES, BLOCK_PIXELS, AlbedoTable, bundled_table, read_albedo_table
from lblrt.atmosphere.levels import Atmosphere
from lblrt.readers.choice import AtmosphereLike
from lblrt.scattering import check_range, solver_name
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.limits import Limit
from lblrt_base.model import Array, InputPath, Model
from lblrt_base.progress import Progress
from lblrt_base.provenance import stamp
from lblrt_base.units import convert

PIXELS = Limit(20_000_000, "pixels", "split them over several calls")
PIXEL_ATTRS = {
    "solar_zenith_deg": {"units": "degree", "long_name": "solar zenith angle", "standard_name": "solar_zenith_angle"},
    "view_zenith_deg": {"units": "degree", "long_name": "view zenith angle", "standard_name": "sensor_zenith_angle"},
    "azimuth_deg": {"units": "degree", "long_name": "relative azimuth, 0 on the forward-scattering side"},
    "scan_line": {"units": "1", "long_name": "scan line"},
    "sun_distance_au": {"units": "au", "long_name": "distance to the Sun"},
    "pixels": {"units": "1", "long_name": "pixels in the mean"},
    "counts_317": {"units": "count", "long_name": "counts per pixel at 317.5 nm"},
    "counts_360": {"units": "count", "long_name": "counts per pixel at 360 nm"},
}
SUN_DISTANCE_AU = (0.9, 1.1)
_SCENE = ("solar_zenith_deg", "view_zenith_deg", "azimuth_deg", "reflectivity", "ozone_du")
_PLAIN_DIMS = {0: (), 1: ("record",), 2: ("y", "x")}  # of plain arrays, by their number of axes


class Soi(Model):
    """Two photometers, at 317.5 and 360 nm, that see sunlight scattered by the air and a Lambertian surface."""

    kind: Literal["soi"] = "soi"
    filter_317: UvFilter = UvFilter(centre_nm=317.5)
    """The filter in the ozone band. Another one needs its own ``table``."""
    filter_360: UvFilter = UvFilter(centre_nm=360.0)
    """The filter for reflectivity. Another one needs its own ``table``."""
    photometer: Photometer = Photometer()
    """Counts to albedo at 360 nm."""
    conversion: Conversion = Conversion()
    """Counts to albedo at 317.5 nm."""
    table: InputPath | None = None
    """An albedo table from ``lblrt soi-table``, in place of the bundled one."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            # Still an AttributeError, since hasattr(instrument, "observe") is how a spectral instrument is told.
            if name in ("observe", "apply", "fast_model"):
                raise AttributeError(f"SOI is not a line-by-line instrument, and has no {name}; use albedo or counts")
            return super().__getattr__(name)

    def albedo(
        self,
        *,
        solar_zenith_deg: ArrayLike,
        view_zenith_deg: ArrayLike,
        azimuth_deg: ArrayLike,
        reflectivity: ArrayLike,
        ozone_du: ArrayLike,
    ) -> xr.DataArray:
        """The albedo, pi I / F, from the table, with ``wavelength_nm`` as the last dimension.

        The arguments broadcast: DataArrays by name, and plain arrays by shape, as ("record",) or ("y", "x").

        Args:
            solar_zenith_deg: The Sun's zenith angle, in degrees.
            view_zenith_deg: The view's zenith angle at the ground, in degrees.
            azimuth_deg: Between the Sun and the view, in degrees; 0 is the forward-scattering side.
            reflectivity: Of ground and cloud, from 0 to 1.
            ozone_du: The ozone column, in Dobson units.
        """
        table = self.albedo_table()
        scene = _scene(solar_zenith_deg, view_zenith_deg, azimuth_deg, reflectivity, ozone_du)
        for axis in AXES:
            check_range(axis, scene[axis], 0, table.most(axis))
        columns = _flat(scene)
        albedo = np.empty((columns.shape[1], len(WAVELENGTHS_NM)))
        for start in range(0, len(albedo), BLOCK_PIXELS):
            block = slice(start, start + BLOCK_PIXELS)
            sun, view, azimuth, surface, ozone = columns[:, block]
            pixels = table.at(sun, view, azimuth)
            for channel in range(len(WAVELENGTHS_NM)):
                albedo[block, channel] = pixels.terms(channel, ozone).albedo(surface)
        return self._labelled(albedo, scene, table.source)

    def direct_albedo(
        self,
        *,
        solar_zenith_deg: ArrayLike,
        view_zenith_deg: ArrayLike,
        azimuth_deg: ArrayLike,
        reflectivity: ArrayLike,
        ozone_du: ArrayLike,
        atmosphere: Atmosphere | PathLike | None = None,
    ) -> xr.DataArray:
        """As `albedo`, but by solving each pixel. It needs the package sasktran2.

        Args:
            solar_zenith_deg: The Sun's zenith angle, in degrees.
            view_zenith_deg: The view's zenith angle at the ground, in degrees.
            azimuth_deg: Between the Sun and the view, in degrees; 0 is the forward-scattering side.
            reflectivity: Of ground and cloud, from 0 to 1.
            ozone_du: The ozone column, in Dobson units.
            atmosphere: It gives the air and the shape of the ozone profile. Left out: the US standard.
        """
        scene = _scene(solar_zenith_deg, view_zenith_deg, azimuth_deg, reflectivity, ozone_du)
        check_range("ozone_du", scene["ozone_du"], 0, 2000)
        atmosphere = _levels(atmosphere)
        bands = [Band.resolved(each, atmosphere).condensed() for each in (self.filter_317, self.filter_360)]
        albedo = np.array([[band.albedo(*pixel) for band in bands] for pixel in _flat(scene).T])
        return self._labelled(albedo, scene, f"{solver_name()}; {atmosphere.source}")

    def counts(
        self,
        *,
        solar_zenith_deg: ArrayLike,
        view_zenith_deg: ArrayLike,
        azimuth_deg: ArrayLike,
        reflectivity: ArrayLike,
        ozone_du: ArrayLike,
        scan_line: ArrayLike = NADIR_SCAN_LINE,
        sun_distance_au: ArrayLike = 1.0,
        pixels: ArrayLike = 1,
        seed: int | None = None,
        atmosphere: Atmosphere | PathLike | None = None,
    ) -> xr.Dataset:
        """A scene's counts with their geometry, ready to retrieve from.

        Args:
            solar_zenith_deg: The Sun's zenith angle, in degrees.
            view_zenith_deg: The view's zenith angle at the ground, in degrees.
            azimuth_deg: Between the Sun and the view, in degrees; 0 is the forward-scattering side.
            reflectivity: Of ground and cloud, from 0 to 1.
            ozone_du: The ozone column, in Dobson units.
            scan_line: The number of the line in the image; 62 is nadir.
            sun_distance_au: The distance from the Sun, in au.
            pixels: How many are averaged into a record.
            seed: Of the Poisson noise. Left out: no noise.
            atmosphere: If given, the albedo comes from `direct_albedo` through it, and not from the table.
        """
        scene = _scene(
            solar_zenith_deg,
            view_zenith_deg,
            azimuth_deg,
            reflectivity,
            ozone_du,
            scan_line=scan_line,
            sun_distance_au=sun_distance_au,
            pixels=pixels,
        )
        check_range("scan_line", scene["scan_line"], 0, SCAN_LINES)
        check_range("sun_distance_au", scene["sun_distance_au"], *SUN_DISTANCE_AU)
        check_range("pixels", scene["pixels"], 1, PIXELS.most)
        optics = {name: scene[name] for name in _SCENE}
        albedo = self.direct_albedo(**optics, atmosphere=atmosphere) if atmosphere else self.albedo(**optics)
        counts = albedo.values / self.albedo_per_count(scene["scan_line"], scene["sun_distance_au"])
        if seed is not None:
            averaged = scene["pixels"].values[..., None]
            counts = generator(seed).poisson(counts * averaged) / averaged
        dims = scene["ozone_du"].dims
        result = scene.drop_vars(["reflectivity", "ozone_du"]).assign(
            counts_317=(dims, counts[..., 0]), counts_360=(dims, counts[..., 1])
        )
        for name, attrs in PIXEL_ATTRS.items():
            result[name].attrs = dict(attrs)
        return result.assign_attrs(
            stamp(result_kind="measurements", instrument=self, source=albedo.attrs["source"], simulated={"seed": seed})
        )

    def albedo_per_count(self, scan_line: ArrayLike = NADIR_SCAN_LINE, sun_distance_au: ArrayLike = 1.0) -> Array:
        """What turns counts into albedo, with the two channels as the last axis.

        Args:
            scan_line: The number of the line in the image; 62 is nadir.
            sun_distance_au: The distance from the Sun, in au.
        """
        factors = np.broadcast_arrays(self.conversion.albedo_per_count(scan_line), self.photometer.albedo_per_count)
        return np.stack(factors, axis=-1) * np.asarray(sun_distance_au)[..., None] ** 2

    def albedo_table(self) -> AlbedoTable:
        """The table in use, once it is known to be for these filters."""
        table = read_albedo_table(self.table) if self.table else bundled_table()
        if not table.made_for((self.filter_317, self.filter_360)):
            raise InputError(
                f"{self.table or 'the bundled albedo table'} was built for other filters; run "
                "`lblrt soi-table TABLE.nc --instrument INSTRUMENT.toml`, and give that file as the instrument's table"
            )
        return table

    def build_table(
        self, atmosphere: Atmosphere | PathLike | None = None, progress: Progress | None = None
    ) -> xr.Dataset:
        """Solve for a new albedo table, to be saved as netCDF. It needs the package sasktran2.

        Args:
            atmosphere: It gives the air and the shape of the ozone profile. Left out: the US standard.
            progress: Called with (done, total).
        """
        return build_table((self.filter_317, self.filter_360), _levels(atmosphere), progress)

    def _labelled(self, albedo: Array, scene: xr.Dataset, source: str) -> xr.DataArray:
        template = scene["ozone_du"]
        return xr.DataArray(
            albedo.reshape(*template.shape, len(WAVELENGTHS_NM)),
            dims=(*template.dims, "wavelength_nm"),
            coords={**template.coords, "wavelength_nm": ("wavelength_nm", list(WAVELENGTHS_NM), {"units": "nm"})},
            name="albedo",
            attrs={
                "units": "1",
                "long_name": "albedo, pi I / F",
                **stamp(result_kind="albedo", instrument=self, source=source),
            },
        )


def _levels(atmosphere: Atmosphere | PathLike | None) -> Atmosphere:
    air: object = TypeAdapter(AtmosphereLike).validate_python(atmosphere or "us_standard")
    if not isinstance(air, Atmosphere):
        raise InputError(f"{getattr(air, 'source', '')}: holds layers; the solver needs an atmosphere on levels")
    return air


def _scene(*optics: ArrayLike, **others: ArrayLike) -> xr.Dataset:
    """The arguments, broadcast against each other."""
    given: dict[str, Any] = dict(zip(_SCENE, optics, strict=True)) | others
    for name, value in given.items():
        if name.endswith("_deg") and isinstance(value, xr.DataArray) and (unit := value.attrs.get("units")):
            given[name] = value.copy(data=convert(value.values, unit, "degree", name))
    try:
        plain = {name: floats(value) for name, value in given.items() if not isinstance(value, xr.DataArray)}
        shape = np.broadcast_shapes(*(value.shape for value in plain.values()))
        dims = _PLAIN_DIMS.get(len(shape), tuple(f"dim_{n}" for n in range(len(shape))))
        given |= {name: xr.DataArray(np.broadcast_to(value, shape), dims=dims) for name, value in plain.items()}
        arrays = xr.broadcast(*xr.align(*given.values(), join="exact", copy=False))
    except (TypeError, ValueError) as error:
        raise InputError(f"the scene's values must be numbers whose shapes broadcast: {error}") from None
    PIXELS.check(arrays[0].size)
    scene = xr.Dataset(dict(zip(given, arrays, strict=True)))
    check_range("azimuth_deg", scene["azimuth_deg"], -360, 360)
    check_range("reflectivity", scene["reflectivity"], 0, 1)
    return scene


def _flat(scene: xr.Dataset) -> Array:
    return np.array([scene[name].values.ravel() for name in _SCENE], dtype=float)
