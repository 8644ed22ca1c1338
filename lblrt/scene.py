"""What is looked at: an atmosphere, its surface and cloud, and the Sun."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PositiveFloat,
    StrictBool,
    model_validator,
)

from lblrt.atmosphere.layering import DEFAULT_LAYERS, DEFAULT_TOP_KM, Layering
from lblrt.atmosphere.layers import Layers
from lblrt.atmosphere.levels import Atmosphere
from lblrt.readers.choice import AtmosphereLike
from lblrt.spectrum import CurveFile, Spectrum, from_file, read_spectrum, values_of
from lblrt.views import Nadir, View
from lblrt_base.errors import InputError, MissingDataError
from lblrt_base.model import InputPath, Model
from lblrt_base.overrides import TableField, TableFile
from spectroscopy import SolarSpectrum, solar_spectrum
from spectroscopy.solar_lines import fetched_solar_lines

_COLDEST_K, _HOTTEST_K = 60.0, 1e5


def _refuse_bare_list(value: Any) -> Any:
    if isinstance(value, list | tuple) or (hasattr(value, "ndim") and value.ndim):
        raise InputError("several emissivities need their wavenumbers: give Spectrum(wavenumber=[...], values=[...])")
    return value


def _check_emissivity(emissivity: float | Spectrum) -> float | Spectrum:
    values = values_of(emissivity)
    if (wrong := (values < 0) | (values > 1)).any():
        hint = ": is it in per cent? Give a fraction" if 2 < values.max() <= 100 else ""
        raise InputError(f"an emissivity of {values[wrong][0]:g} is outside 0 to 1{hint}")
    return emissivity


def _check_kelvin(temperature: float) -> float:
    if not _COLDEST_K <= temperature <= _HOTTEST_K:
        hint = ": is it in °C? Give kelvin" if temperature < _COLDEST_K else ""
        raise InputError(f"a temperature of {temperature:g} K is outside {_COLDEST_K:g} to {_HOTTEST_K:g}{hint}")
    return temperature


Emissivity = Annotated[
    float | Spectrum,
    BeforeValidator(_refuse_bare_list),
    from_file(partial(read_spectrum, names=["emissivity"]), float | str | CurveFile | Spectrum),
    AfterValidator(_check_emissivity),
]


class Surface(Model):
    """The ground, or the source behind a laboratory path. What it does not emit, it reflects.

    Example:
        >>> sea = lblrt.Surface(temperature_k=300, emissivity=0.98)
    """

    temperature_k: Annotated[float, AfterValidator(_check_kelvin)] | None = None
    """Left out: that of the lowest air."""
    emissivity: Emissivity = 1.0
    """From 0 to 1: a number, a Spectrum, or a table file of emissivity or reflectance."""
    reflection: Literal["lambertian", "specular"] = "lambertian"
    """Of the sky. Sunlight is always reflected diffusely: there is no glint."""


class Cloud(Model):
    """An opaque sheet at the temperature of the air around it. Its top reflects diffusely; its base is black.

    Example:
        >>> broken = lblrt.Cloud(top_hpa=700, fraction=0.3)
    """

    top_km: float | None = None
    """Give this or ``top_hpa``."""
    top_hpa: PositiveFloat | None = None
    """The pressure at the cloud."""
    fraction: float = Field(1.0, ge=0, le=1)
    """The share of the view that it covers."""
    emissivity: Emissivity = 1.0
    """Of its top, from 0 to 1: a number, a Spectrum or a table file. It reflects the rest, and passes nothing: a thin
    grey cloud is one whose ``fraction`` is its emissivity."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.top_km is None) == (self.top_hpa is None):
            raise InputError("give either top_km or top_hpa")
        return self


class Sun(Model):
    """Sunlight: on the surface if it has a zenith angle, and in a view that is ``at_sun``.

    Example:
        >>> afternoon = lblrt.Sun(zenith_deg=50)
    """

    zenith_deg: float | None = Field(None, ge=0, le=180)
    """Astronomical, at the surface. From 90 it is night."""
    distance_au: PositiveFloat = 1.0
    """From the Sun."""
    spectrum: TableField | None = None
    """A table of irradiance at 1 au, with its columns and units if need be. Left out: ASTM E490, without lines."""
    lines: StrictBool | InputPath | None = None
    """Solar lines: a file in the format of SFIT4's solar.dat, true for the list that ``lblrt lines fetch`` gets, or
    false for none. Left out: that list if you have it, unless you give a ``spectrum``."""
    velocity_km_s: float = 0.0
    """Away from the observer."""
    disc_fraction: float = Field(1.0, ge=0, le=1)
    """The share of the Sun's diameter in view, which shapes those lines."""
    line_strength: float = Field(1.0, ge=0, le=10)
    """A factor on the optical depth of those lines."""

    def line_file(self) -> Path | None:
        """The list of solar lines that this Sun uses, or None if it has none."""
        if isinstance(self.lines, Path):
            return self.lines
        # A user's own spectrum may hold the lines already.
        if self.lines is False or (self.lines is None and self.spectrum is not None):
            return None
        fetched = fetched_solar_lines()
        if self.lines and fetched is None:
            raise MissingDataError("the Sun's lines are not here yet; lblrt lines fetch gets them, for any range")
        return fetched

    def light(self) -> SolarSpectrum:
        """The spectrum of this Sun at 1 au."""
        return solar_spectrum(
            TableFile(file=self.spectrum) if isinstance(self.spectrum, Path) else self.spectrum,
            self.line_file(),
            velocity_km_s=self.velocity_km_s,
            disc_fraction=self.disc_fraction,
            line_strength=self.line_strength,
        )


class Scene(Model):
    """All that a radiance depends on, besides spectroscopy.

    `lblrt.simulate`, an instrument's ``observe`` and any setting named scene also take an atmosphere or a cell alone.

    Example:
        >>> night = lblrt.Scene(atmosphere="tropical", surface=lblrt.Surface(temperature_k=300, emissivity=0.98))
        >>> day = night.replace(sun=lblrt.Sun(zenith_deg=30))
    """

    atmosphere: AtmosphereLike
    """Levels or layers; or a standard atmosphere's name, a file, or a run-file table."""
    surface: Surface = Field(default_factory=Surface)
    """Left out: black, at the temperature of the lowest air. A gas cell then has nothing behind it."""
    view: View = Field(default_factory=Nadir)
    """Left out: straight down from space."""
    sun: Sun | None = None
    """Left out: night."""
    cloud: Cloud | None = None
    """Left out: clear sky."""
    refraction: bool = True
    """Bend rays by the refractivity of air."""
    earth_radius_km: float = Field(6371.0, ge=100, le=1e9)
    """Of curvature, at height 0."""
    layering: Layering = DEFAULT_LAYERS
    """For levels: a number of layers from 0 to 100 km, "levels" for one between each two, or the boundaries in km."""
    top_km: float = DEFAULT_TOP_KM
    """With a number of layers: the height above which air is left out."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_air(cls, given: Any, handler: Callable[[Any], Self]) -> Self:
        return handler({"atmosphere": given} if isinstance(given, Atmosphere | Layers) else given)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sun and self.sun.zenith_deg is None and not getattr(self.view, "at_sun", False):
            raise InputError("the Sun lights nothing: give it a zenith_deg, or set at_sun in an upward or limb view")
        return self


class Backlit(Scene):
    """A scene whose radiance is its transmittance: a source of radiance 1 ends the path, and the air emits nothing.

    So an instrument gives the Jacobians of a transmittance as it gives those of a radiance.
    """


SceneLike = Scene | Atmosphere | Layers


def as_scene(given: SceneLike, hint: str = "") -> Scene:
    if isinstance(given, Atmosphere | Layers):
        return Scene(atmosphere=given)
    if not isinstance(given, Scene):
        raise InputError(f"expected a Scene(atmosphere=...), not {type(given).__name__}{hint and f'; {hint}'}")
    return given


def has_surface(scene: Scene) -> bool:
    """Whether a surface ends the path. A gas cell that is given no source has none, so that its own emission shows."""
    air, surface = scene.atmosphere, scene.surface
    if surface.temperature_k or surface.emissivity != 1 or scene.sun or scene.cloud:
        return True
    return not (isinstance(air, Layers) and air._is_a_cell() and air._is_isothermal())
