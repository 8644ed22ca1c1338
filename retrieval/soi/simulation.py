"""What the imager would count over an ``lblrt.Scene``."""

import xarray as xr
from pydantic import Field

from instruments.soi import Soi
from instruments.soi.photometer import NADIR_SCAN_LINE, SCAN_LINES
from instruments.soi.solver import MOLECULES_PER_DU
from lblrt import Atmosphere, Nadir, Scene, to_layers
from lblrt_base.caveats import Caveat, caveat_attrs, warn
from lblrt_base.errors import InputError
from lblrt_base.model import Model
from lblrt_base.provenance import stamp

_PRESSURE_TOLERANCE = 0.02


class Simulation(Model):
    """A scene gives the ozone column, the two zenith angles and reflectivity = 1 - emissivity; this gives the rest."""

    azimuth_deg: float = Field(default=90.0, ge=-360, le=360)
    """Between the Sun's plane and the view's; 0 is the forward-scattering side."""
    scan_line: float = Field(default=NADIR_SCAN_LINE, ge=0, le=SCAN_LINES)
    """It sets K."""
    pixels: int = Field(default=1, ge=1)
    """Averaged into a record, which lowers its noise."""
    solver: bool = False
    """Solve through the scene's own air and ozone profile (this needs sasktran2), and not by the table."""

    def counts(self, instrument: Soi, scene: Scene, seed: int | None) -> xr.Dataset:
        if not isinstance(scene, Scene):
            raise InputError(f"expected a Scene(atmosphere=...), not {type(scene).__name__}")
        view, emissivity = scene.view, scene.surface.emissivity
        if (
            scene.sun is None
            or scene.sun.zenith_deg is None
            or not isinstance(view, Nadir)
            or view.observer_km is not None
        ):
            raise InputError("SOI sees sunlight from space; give the scene a sun, and a nadir view without observer_km")
        if scene.cloud is not None or not isinstance(emissivity, float) or scene.surface.reflection != "lambertian":
            raise InputError("SOI sees ground and cloud as one Lambertian surface; give one emissivity and no cloud")
        columns = to_layers(scene.atmosphere).columns
        if "O3" not in columns:
            raise InputError("the scene's atmosphere has no O3; add it with filled or with_gas")
        levels = scene.atmosphere if isinstance(scene.atmosphere, Atmosphere) else None
        if self.solver and levels is None:
            raise InputError("the solver needs an atmosphere on levels; give one, or leave solver false")
        counts = instrument.counts(
            solar_zenith_deg=scene.sun.zenith_deg,
            view_zenith_deg=view.zenith_deg,
            azimuth_deg=self.azimuth_deg,
            reflectivity=1 - emissivity,
            ozone_du=columns["O3"].sum() / MOLECULES_PER_DU,
            scan_line=self.scan_line,
            sun_distance_au=scene.sun.distance_au,
            pixels=self.pixels,
            seed=seed,
            atmosphere=levels if self.solver else None,
        )
        if levels and not self.solver:
            ground, tabulated = levels.pressure_hpa[0], instrument.albedo_table().surface_pressure_hpa
            if abs(ground / tabulated - 1) > _PRESSURE_TOLERANCE:
                caveat = Caveat(
                    f"the scene's ground is at {ground:g} hPa, and the table that simulates it at {tabulated:g} hPa",
                    "set simulation.solver, or build a table for this atmosphere with `lblrt soi-table`",
                )
                warn(caveat, caveat.category)
                counts.attrs |= stamp(**caveat_attrs([caveat]))
        return counts
