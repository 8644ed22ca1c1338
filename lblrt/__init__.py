"""Line-by-line radiative transfer: from an atmosphere and a view to optical depths, radiances and Jacobians."""

from lblrt import _imports, _moved, accessor  # noqa: F401
from lblrt.atmosphere.layers import Layers, gas_cell
from lblrt.atmosphere.levels import Atmosphere
from lblrt.atmosphere.standard import standard_atmosphere
from lblrt.batch import BatchOptions, run_batch
from lblrt.blackbody import brightness_temperature, planck
from lblrt.engine import integrate, optical_depth, simulate, suggest_step
from lblrt.figure_choice import register_figure
from lblrt.forcings import forcing
from lblrt.grid import Grid
from lblrt.paths.column import column_weights, to_layers
from lblrt.readers.formats.own import register_format
from lblrt.readers.read import read_atmosphere, read_atmospheres, read_layers
from lblrt.scene import Cloud, Scene, Sun, Surface
from lblrt.settings import Options, Physics
from lblrt.spectrum import Spectrum
from lblrt.views import Limb, Nadir, Upward
from lblrt.weights import Weights
from lblrt_base.errors import (
    InputError,
    LblrtError,
    LblrtWarning,
    LimitError,
    MissingDataError,
    MissingPhysicsWarning,
    ResolutionWarning,
)

__all__ = [
    "Atmosphere",
    "BatchOptions",
    "Cloud",
    "Grid",
    "InputError",
    "Layers",
    "LblrtError",
    "LblrtWarning",
    "Limb",
    "LimitError",
    "MissingDataError",
    "MissingPhysicsWarning",
    "Nadir",
    "Options",
    "Physics",
    "ResolutionWarning",
    "Scene",
    "Spectrum",
    "Sun",
    "Surface",
    "Upward",
    "Weights",
    "brightness_temperature",
    "column_weights",
    "forcing",
    "gas_cell",
    "integrate",
    "optical_depth",
    "planck",
    "read_atmosphere",
    "read_atmospheres",
    "read_layers",
    "register_figure",
    "register_format",
    "run_batch",
    "simulate",
    "standard_atmosphere",
    "suggest_step",
    "to_layers",
]
