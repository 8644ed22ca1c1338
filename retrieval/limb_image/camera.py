"""A simulated limb imager."""

from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from lblrt.results import BAND_UNITS
from lblrt_base.errors import InputError
from lblrt_base.model import Array, Model
from lblrt_base.overrides import TableLike
from retrieval.limb_image.images import PIXELS
from retrieval.limb_image.registration import Registration
from retrieval.limb_image.strips import nominal_at

_POINTS, _INDENT = 5, 0.02


class Camera(Model):
    """A camera that looks at the limb of a spherical Earth, for simulated images. Row 0 is the lowest."""

    rows: int = Field(256, ge=16)
    """The image's height, in pixels."""
    columns: int = Field(244, ge=16)
    """Its width, in pixels."""
    pixel_deg: float = Field(0.005, gt=0, le=1)
    """The angle between pixels in the middle of the image."""
    centre_km: float = 50.0
    """The tangent height there, without refraction."""
    observer_km: PositiveFloat = 900.0
    """The spacecraft's height."""
    roll_deg: float = 0.0
    """About the line of sight. When positive, the last column looks higher than the first."""
    distortion: float = Field(0.0, ge=-0.2, le=0.2)
    """The share by which the corners look further out than they should; it goes as the square of the radius."""
    noise: NonNegativeFloat = 0.0
    """Of one pixel, in W m⁻² sr⁻¹."""
    bad_share: float = Field(0.0, ge=0, le=1)
    """Of the pixels; they are missing, dead or hot in equal parts."""
    earth_radius_km: PositiveFloat = 6371.0
    """Of curvature."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        PIXELS.check(self.rows * self.columns)
        if not -self.earth_radius_km < self.centre_km < self.observer_km:
            raise InputError(f"centre_km ({self.centre_km:g}) must be below the observer ({self.observer_km:g} km)")
        return self

    def pointing(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The exact tangent height in km and nadir angle in degrees of these pixels.

        Args:
            x: Their columns, from 0.
            y: Their rows, from 0.
        """
        half_width, half_height = (self.columns - 1) / 2, (self.rows - 1) / 2
        place = (x - half_width) + 1j * (y - half_height)
        stretch = 1 + self.distortion * np.abs(place) ** 2 / (half_width**2 + half_height**2)
        aim = np.radians(self.pixel_deg) * stretch * place * np.exp(1j * np.radians(self.roll_deg))
        orbit = self.earth_radius_km + self.observer_km
        axis = np.arcsin((self.earth_radius_km + self.centre_km) / orbit)
        angle = np.arccos((np.cos(axis) - aim.imag * np.sin(axis)) / np.sqrt(1 + np.abs(aim) ** 2))
        return orbit * np.sin(angle) - self.earth_radius_km, np.degrees(angle)

    def registration(self) -> Registration:
        """25 points, a little inside the edges."""
        columns, rows = (
            np.round(np.linspace(_INDENT, 1 - _INDENT, _POINTS) * (size - 1)) for size in (self.columns, self.rows)
        )
        x, y = np.tile(columns, _POINTS), np.repeat(rows, _POINTS)
        tangent, angle = self.pointing(x, y)
        return Registration(x=x, y=y, tangent_km=tangent, nadir_angle_deg=angle)

    def image(self, profile: xr.DataArray | TableLike, *, seed: int | None = None) -> Array:
        """An image in W m⁻² sr⁻¹, as (row, column).

        Args:
            profile: The radiance along "tangent_km", as `nominal_profile` gives it.
            seed: Of the noise and the bad pixels. Left out: neither.
        """
        tangent = self.pointing(np.arange(self.columns), np.arange(self.rows)[:, None])[0]
        pixels = nominal_at(profile, tangent, BAND_UNITS)
        if np.isnan(pixels).any():
            raise InputError(
                f"the camera sees from {tangent.min():.1f} to {tangent.max():.1f} km; give a profile that covers this"
            )
        if seed is None:
            return pixels
        random, brightest = np.random.default_rng(seed), pixels.max()
        pixels += random.normal(0, self.noise, pixels.shape)
        bad = random.random(pixels.shape) < self.bad_share
        pixels[bad] = random.choice([np.nan, 0, 2 * brightest], bad.sum())
        return pixels
