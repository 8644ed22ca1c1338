"""The scenes of many records: the batched form of `estimation.inputs.scene_of`."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from lblrt import Atmosphere, Nadir, Scene, Spectrum, Sun, standard_atmosphere
from lblrt.atmosphere.layering import DEFAULT_LAYERS
from lblrt.atmosphere.levels import log_linear
from lblrt.atmosphere.standard import STANDARD_NAMES
from lblrt.fast_model.scenes import Scenes
from lblrt_base.model import Array
from retrieval.common.records import RECORD_ERRORS
from retrieval.estimation.records.air import Profiles
from retrieval.estimation.records.scenes import DEEPEST, KM_PER_KELVIN, atmosphere_of

_STATE = {"altitude_km": "km", "pressure_hpa": "hPa", "temperature_k": "K"}
_FRACTION_UNITS = ("mol/mol", "mol mol-1")


def suits(scene: Scene, records: xr.Dataset) -> bool:
    """Whether these are clear scenes on levels, each seen from above at one zenith angle."""
    return (
        isinstance(scene.atmosphere, Atmosphere)
        and isinstance(scene.view, Nadir)
        and isinstance(scene.view.zenith_deg, float)
        and scene.layering == DEFAULT_LAYERS
        and scene.view.off_nadir_deg is None
        and scene.cloud is None
        and "view" not in records.dims
        and not records.variables.keys() & {"off_nadir_deg", "tangent_km", "sun_velocity_km_s"}
        and ("sun_distance_au" not in records.variables or "solar_zenith_deg" in records.variables)
    )


@dataclass(frozen=True, eq=False)
class Stack:
    """Scenes that differ from ``scene`` in their air and in some numbers."""

    scene: Scene
    air: Profiles
    numbers: dict[str, Array]
    """By the fields of `Scenes`. With a spectral emissivity, theirs is an offset."""

    def take(self, rows: Array) -> Self:
        return type(self)(self.scene, self.air.take(rows), {name: one[rows] for name, one in self.numbers.items()})

    @property
    def emissivity(self) -> Array:
        """(record, wavenumber of the scene's spectrum or 1)"""
        own = self.scene.surface.emissivity
        return self.numbers["emissivity"][:, None] + (own.values if isinstance(own, Spectrum) else 0)

    def scenes(self) -> Scenes:
        scene, air, own = self.scene, self.air, self.scene.surface.emissivity
        return Scenes(
            len(air.altitude_km),
            air.altitude_km,
            air.pressure_hpa,
            air.temperature_k,
            air.gases,
            emissivity_spectra=[own] if isinstance(own, Spectrum) else [],
            specular=scene.surface.reflection == "specular",
            refraction=scene.refraction,
            earth_radius_km=scene.earth_radius_km,
            top_km=scene.top_km,
            **self.numbers,  # type: ignore[arg-type]
        )


def stack_of(scene: Scene, records: xr.Dataset, gases: Collection[str]) -> tuple[Stack, Array]:
    """With only these gases; and which records are in order. `scene_of` can say what is wrong with the rest."""
    count, sun, own = records.sizes["record"], scene.sun or Sun(), scene.surface.emissivity

    def number(name: str, usual: float | None, absent: float = np.nan) -> Array:
        if name not in records.variables:
            return np.full(count, absent if usual is None else usual, float)
        values = np.broadcast_to(records[name].values.astype(float), count)
        return np.where(np.isfinite(values), values, np.nan)

    numbers = {
        "zenith_deg": number("view_zenith_deg", scene.view.zenith_deg),  # type: ignore[union-attr,arg-type]
        "observer_km": number("observer_km", scene.view.observer_km, np.inf),
        "solar_zenith_deg": number("solar_zenith_deg", sun.zenith_deg, 180.0),
        "sun_distance_au": number("sun_distance_au", sun.distance_au),
        "emissivity": (
            number("surface_emissivity", own.values[0]) - own.values[0]
            if isinstance(own, Spectrum)
            else number("surface_emissivity", own)
        ),
    }
    if scene.surface.temperature_k or "surface_temperature_k" in records.variables:
        numbers["surface_temperature_k"] = number("surface_temperature_k", scene.surface.temperature_k)
    air, good = _atmospheres(scene.atmosphere, records, gases)  # type: ignore[arg-type]
    if "surface_pressure_hpa" in records.variables:
        surface, lowest, highest = number("surface_pressure_hpa", None), *air.pressure_hpa[:, [0, -1]].T
        good &= (surface > 1.01 * highest) & (surface <= DEEPEST * lowest)
        air = _with_surface_at(air, np.where(good, surface, lowest)[:, None])
    stack = Stack(scene, air, numbers)
    good &= ((stack.emissivity >= 0) & (stack.emissivity <= 1)).all(axis=1)
    return stack, good & ~np.any([~good, *stack.scenes().faults.values()], axis=0)


def _atmospheres(prior: Atmosphere, records: xr.Dataset, gases: Collection[str]) -> tuple[Profiles, Array]:
    count = records.sizes["record"]
    on_levels = {
        str(name): values
        for name, values in records.variables.items()
        if set(values.dims) - {"record"} == {"level"} and name != "level"
    }
    gases = [gas for gas in gases if gas in prior.gases or gas in on_levels]
    if not on_levels:
        names = np.broadcast_to(
            records["atmosphere"].values.astype(str) if "atmosphere" in records.variables else "", count
        )
        known = [name for name in STANDARD_NAMES if name in names]
        airs = [prior, *(standard_atmosphere(name).only(*prior.gases) for name in known)]
        which = sum(((names == name) * place for place, name in enumerate(known, 1)), np.zeros(count, int))
        air, plain = Profiles.of(airs, gases).take(which), (which > 0) | ("atmosphere" not in records.variables)
    elif "atmosphere" not in records.variables and _are_plain(on_levels, prior):
        sizes = {"record": count, "level": records.sizes["level"]}
        own = {name: values.set_dims(sizes).values.astype(float) for name, values in on_levels.items()}
        air, plain = _completed(own, prior, gases)
    else:
        air, plain = Profiles.of([prior], gases).take(np.zeros(count, int)), np.zeros(count, bool)
    return _with_the_rest(air, plain, prior, records)


def _are_plain(on_levels: dict[str, xr.Variable], prior: Atmosphere) -> bool:
    """Under our own names and in our own units, so that nothing needs to be guessed or converted."""
    return _STATE.keys() <= on_levels.keys() and all(
        values.dtype.kind == "f"
        and (
            values.attrs.get("units", _STATE[name]) == _STATE[name]
            if name in _STATE
            else name in prior.gases and values.attrs.get("units") in _FRACTION_UNITS
        )
        for name, values in on_levels.items()
    )


def _completed(own: dict[str, Array], prior: Atmosphere, gases: Collection[str]) -> tuple[Profiles, Array]:
    """With the prior's upper air and other gases; and which records are so usual that they need no closer look."""
    altitude, pressure, temperature = (own[name] for name in _STATE)
    plain = (np.diff(altitude) > 0).all(axis=1) & (np.diff(pressure) < 0).all(axis=1) & (pressure[:, -1] > 0)
    plain &= (pressure[:, 0] > 300) & (pressure[:, 0] < 1200) & (altitude[:, 0] > -1) & (altitude[:, -1] < 200)
    plain &= ((temperature > 100) & (temperature < 1000)).all(axis=1) & (altitude.shape[1] > 1)
    for gas in own.keys() - _STATE.keys():
        plain &= ((own[gas] >= 0) & (own[gas] < (0.1 if gas == "H2O" else 0.01))).all(axis=1)
    usual = Profiles.of([prior], gases).take(np.zeros(plain.size, int))
    if not plain.any():
        return usual, plain
    own = {name: np.where(plain[:, None], values, values[plain.argmax()]) for name, values in own.items()}
    height, known = -np.log(own["pressure_hpa"]), -np.log(prior.pressure_hpa)
    fractions = {gas: own[gas] if gas in own else log_linear(height, known, prior.gases[gas]) for gas in gases}
    rise = own["altitude_km"][:, -1:] - np.interp(height[:, -1:], known, prior.altitude_km)
    upper = Profiles(usual.altitude_km + rise, usual.pressure_hpa, usual.temperature_k, usual.gases)
    kept = np.hstack([np.ones(height.shape, bool), prior.pressure_hpa < 0.99 * own["pressure_hpa"][:, -1:]])
    return Profiles(*(own[name] for name in _STATE), fractions).under(upper, kept), plain  # type: ignore[call-arg,arg-type]


def _with_the_rest(air: Profiles, plain: Array, prior: Atmosphere, records: xr.Dataset) -> tuple[Profiles, Array]:
    """Records in other names or units, or with gaps, are read one at a time."""
    read: dict[int, Atmosphere] = {}
    for row in np.flatnonzero(~plain).tolist():
        try:
            one = atmosphere_of(prior, records.isel(record=row), None)
        except RECORD_ERRORS:
            continue
        if isinstance(one, Atmosphere) and one.gases.keys() <= prior.gases.keys():
            read[row] = one
    if not read:
        return air, plain
    rows, others = list(read), Profiles.of(list(read.values()), air.gases)
    places = np.arange(max(air.altitude_km.shape[1], others.altitude_km.shape[1]))

    def merged(usual: Array, own: Array) -> Array:
        values = usual.take(places, axis=1, mode="clip")
        values[rows] = own.take(places, axis=1, mode="clip")
        return values

    return air.map(merged, others), plain | np.isin(np.arange(plain.size), rows)


def _with_surface_at(air: Profiles, pressure_hpa: Array) -> Profiles:
    lowest, ground = air.pressure_hpa[:, :1], air.at(air.altitude_at(pressure_hpa))
    deeper = pressure_hpa > lowest * (1 + 1e-6)
    altitude = ground.altitude_km - deeper * KM_PER_KELVIN * ground.temperature_k * np.log(pressure_hpa / lowest)
    ground = Profiles(altitude, np.where(deeper, pressure_hpa, ground.pressure_hpa), ground.temperature_k, ground.gases)
    return ground.under(air, np.hstack([np.ones(deeper.shape, bool), deeper | (air.altitude_km > altitude + 1e-6)]))
