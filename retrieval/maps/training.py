"""The regression sets: computed with the engine, and kept on disk."""

import hashlib
import json
from typing import Any

import numpy as np
import xarray as xr

import lblrt
from instruments.maps import Maps
from instruments.maps.radiometer import CHANNELS, NOMINAL_CO
from instruments.parts.band import Band
from instruments.parts.response import resolved
from lblrt import Layers, Scene, Sun, Surface
from lblrt.absorption.smooth import smooth_absorbers
from lblrt.batch.identity import digest
from lblrt.settings import physics_in
from lblrt_base.caveats import collected, warn
from lblrt_base.errors import InputError, LblrtWarning
from lblrt_base.files import PathLike, data_home
from lblrt_base.model import Array
from lblrt_base.netcdf import read_netcdf, write_netcdf
from lblrt_base.progress import Progress
from retrieval.common.gas_filter import PPBV, averaging_kernel, uniform_co
from retrieval.maps import regression
from retrieval.maps.atmospheres import model_atmospheres
from spectroscopy import default_lines

SETS_VERSION = 1
"""Of the stored layout and of the way of training: raise it when either changes."""
CASES = {"sea or low Sun": (75.0, 0.98), "sunlit land": (0.0, 0.88)}
"""Solar zenith angle and emissivity."""
CO_LIMIT_PPBV = 240.0

_SURFACES_K = np.linspace(-16, 32, 9)  # from the temperature of the model's lowest air
_CO_PPBV = np.array([0, 12, 35, 75, 140, 260.0])
_CO_SCALE_PPBV = 15.0  # the signals are smooth in ln(CO + this)
_SAMPLES = 40
_STEP = 0.004  # cm⁻¹: enough for sums over the band, though not for each Doppler core
_BOUNDARIES_KM = (*np.arange(0, 20, 0.5), 20, 22, 24, 26, 28, 30, 33, 36, 40, 45, 50, 60, 70)
_SAME = 1e-5


def case_scene(atmosphere: Layers, case: str = next(iter(CASES))) -> Scene:
    zenith_deg, emissivity = CASES[case]
    return Scene(atmosphere=atmosphere, surface=Surface(emissivity=emissivity), sun=Sun(zenith_deg=zenith_deg))


def regression_sets(instrument: Maps, progress: Progress | None, options: Any) -> xr.Dataset:
    """The stored sets if they fit this instrument and physics, or else new ones, which are stored."""
    options = resolved(options) | {"progress": None}
    # One scene is always computed. It warns of missing physics, and shows a change in the engine.
    probe = instrument.observe(Scene(atmosphere=model_atmospheres()[-1]), channels=CHANNELS, **options)
    path = data_home() / "maps" / f"regression-v{SETS_VERSION}-{_key(instrument, probe, options)}.nc"
    try:
        sets = read_sets(path)
        if np.allclose(sets["probe"], probe["signal"], rtol=_SAME, atol=0):
            return sets.assign_attrs(probe.attrs, result_kind="training_sets")
    except InputError:
        pass  # absent or damaged: train
    with collected():
        sets = _train(instrument.replace(step=instrument.step or _STEP), progress, options)
    sets["probe"] = ("signal", probe["signal"].values)
    sets.attrs = probe.attrs | {"sets_version": SETS_VERSION, "result_kind": "training_sets"}
    try:
        write_netcdf(sets, path)
    except InputError:
        warn(f"{path.parent} cannot be written, so MAPS is trained anew each time; set LBLRT_HOME", LblrtWarning)
    return sets


def read_sets(path: PathLike) -> xr.Dataset:
    sets = read_netcdf(path)
    if (version := sets.attrs.get("sets_version")) != SETS_VERSION or "probe" not in sets:
        raise InputError(
            f"{path}: holds MAPS sets of version {version}, and this lblrt reads {SETS_VERSION}; upgrade, or delete it"
        )
    return sets


def _key(instrument: Maps, probe: xr.Dataset, options: Any) -> str:
    """By the content of all the data used."""
    physics = physics_in(options)
    start, stop = instrument.filter.span
    lines, reach = physics.lines, physics.cutoff + 1
    if lines is None:
        lines = default_lines(start - reach, stop + reach, model_atmospheres()[0].gases)
    smooth = digest(smooth_absorbers(physics, lines, start, stop))
    recorded = [probe.attrs[name] for name in ("lblrt_version", "settings", "grid", "data_sources")]
    optics = instrument.model_dump_json(exclude={"name", "channels", "calibration", "v_noise", "dv_noise", "dvp_noise"})
    return hashlib.sha256(json.dumps([lines.fingerprint, smooth, *recorded, optics]).encode()).hexdigest()[:20]


def _train(instrument: Maps, progress: Progress | None, options: Any) -> xr.Dataset:
    band = instrument.response(CHANNELS, **options).bands[0]
    models, fits = model_atmospheres(), []
    for done, model in enumerate(models, 1):
        layers = lblrt.to_layers(model, _BOUNDARIES_KM)
        fit = _fitted(_signals(band, layers, options))
        fit["weighted_temperature_k"] = ("channel", instrument.weighted_temperatures(layers, **options))
        nominal = Scene(atmosphere=layers)
        kernel = averaging_kernel(instrument, nominal, CHANNELS, **options)[0].drop_vars("layer_pressure_hpa")
        fits.append(fit.assign(averaging_kernel=kernel))
        if progress:
            progress(done, len(models))
    sets = xr.concat(fits, "model", data_vars="all", coords="minimal", compat="override", join="exact")
    if (sets["weighted_temperature_k"].diff("model") <= 0).any():
        raise InputError(
            "this instrument's signal-weighted temperatures do not rise from model to model; check its cells"
        )
    labels = {"model": [model.source for model in models], "case": list(CASES), "set": list(regression.RANGES_PPBV)}
    powers = {"l_power": ("term", regression.POWERS[:, 0]), "dl_power": ("term", regression.POWERS[:, 1])}
    return sets.assign_coords(labels).assign_coords(powers)


def _signals(band: Band, layers: Layers, options: Any) -> Array:
    """(CO, case, surface temperature, channel).

    The signal is linear in the surface's emission, so one run of the engine serves all surface temperatures: it also
    sums the transmittance under each one's change of Planck's function.
    """
    wavenumber, weights, air_k = band.grid.wavenumber, band.weights(), layers.bottom_temperature_k[0]
    changes = lblrt.planck(wavenumber, air_k + _SURFACES_K[:, None]) - lblrt.planck(wavenumber, air_k)
    packed = lblrt.Weights(np.concatenate([weights, *(change * weights for change in changes)]))

    def signals(co_ppbv: float, case: str) -> Array:
        scene = case_scene(uniform_co(layers, co_ppbv), case)
        sums = lblrt.integrate(scene, band.grid, packed, **options)
        passed = sums["transmittance"].values.reshape(-1, len(weights))[1:]
        return sums["signal"].values[: len(weights)] + CASES[case][1] * passed

    return np.array([[signals(co_ppbv, case) for case in CASES] for co_ppbv in _CO_PPBV])


def _fitted(signals: Array) -> xr.Dataset:
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(np.log(_CO_PPBV + _CO_SCALE_PPBV), signals)

    def at(co_ppbv: Any) -> Array:
        """(case, channel, ..., surface temperature)"""
        return np.moveaxis(spline(np.log(np.add(co_ppbv, _CO_SCALE_PPBV))), (-3, -1), (0, 1))

    ends = at([0, NOMINAL_CO / PPBV, CO_LIMIT_PPBV])

    def polynomials(case: int, channel: int) -> list[Array]:
        """The coefficients for each range of CO."""
        found = []
        for least, most in regression.RANGES_PPBV.values():
            co_ppbv = np.linspace(least, most, _SAMPLES)
            broadband, difference = at(co_ppbv)[case, [0, channel]]
            found.append(regression.fit(broadband.ravel(), difference.ravel(), np.repeat(co_ppbv, _SURFACES_K.size)))
        return found

    def straight_lines(case: int, channel: int) -> list[Array]:
        """At one amount of CO, ΔL is a straight line in L: its intercept and slope for each of the ends."""
        pairs = zip(ends[case, 0], ends[case, channel], strict=True)
        return [np.polyfit(broadband, difference, 1)[::-1] for broadband, difference in pairs]

    coefficients, lines, channels = [], [], range(1, len(CHANNELS))
    for case in range(len(CASES)):
        coefficients.append([polynomials(case, channel) for channel in channels])
        lines.append([straight_lines(case, channel) for channel in channels])
    return xr.Dataset(
        {
            "coefficients": (("case", "channel", "set", "term"), coefficients, {"long_name": "ppbv, for W m-2 sr-1"}),
            "difference_lines": (("case", "channel", "amount", "power"), lines),
            "broadband_range": (("case", "end"), ends[:, 0, 1][:, [0, -1]]),
        },
        {"channel": list(CHANNELS[1:])},
    )
