"""The one reader of records: their angles, surfaces, Suns, clouds and atmospheres, as a stack of scenes."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import xarray as xr

from lblrt import Atmosphere, Scene, read_atmosphere, standard_atmosphere
from lblrt.atmosphere.checks import noted
from lblrt.stack.air import StackedAir, gases_of
from lblrt.stack.scenes import Scenes
from lblrt_base.cf import valid_values
from lblrt_base.errors import InputError
from lblrt_base.model import Array
from retrieval.common.records import RECORD_ERRORS, reason_of
from retrieval.estimation.records.scenes import LEVEL_UNITS, NUMBERS
from spectroscopy.molecules import whole_gas

Faults = dict[int, str]
"""Why a record has no scene, by its row. Its place in the stack holds a stand-in."""

_FRACTION_UNITS = ("mol/mol", "mol mol-1")
_OWN_PROFILE = "the record's profile"
_DEEPEST = 1.1  # times the lowest level's pressure


def stack_of(
    scene: Scene, records: xr.Dataset, inputs: Iterable[str] = NUMBERS, gases: Collection[str] | None = None
) -> tuple[Scenes, Faults]:
    """The scene with each record's ``inputs`` and atmosphere in place of its own.

    With ``gases``, all others are left out, which saves time where they cannot change a signal.
    """
    count, prior = records.sizes.get("record", 1), scene.atmosphere
    numbers = {name: _each(records.variables[name], count) for name in inputs if name in records.variables}
    surface_hpa = numbers.pop("surface_pressure_hpa", None)
    profiles = {
        str(name): values
        for name, values in records.variables.items()
        if set(values.dims) - {"record"} == {"level"} and name != "level"
    }
    air = StackedAir.of([prior], _among(gases_of(prior), gases)).take(np.zeros(count, int))
    scenes, faults = Scenes(scene, air, numbers), Faults()
    if profiles or "atmosphere" in records.variables or surface_hpa is not None:
        if not isinstance(prior, Atmosphere):
            reason = "a record's own atmosphere or surface pressure needs a scene with levels, not layers"
            return scenes, dict.fromkeys(range(count), reason)
        scenes, faults = _with_own_air(scenes, prior, records, profiles, gases)
    if surface_hpa is not None:
        scenes, misfits = _with_surface_at(scenes, surface_hpa)
        faults = misfits | faults
    # Making a Scene would take longer than a fast retrieval, so it is made only to judge a doubtful record.
    doubtful = np.any([np.zeros(count, bool), *scenes.faults.values()], axis=0) if scenes.is_plain else np.ones(count)
    for row in set(np.flatnonzero(doubtful).tolist()) - faults.keys():
        try:
            scenes.scene(row)
        except RECORD_ERRORS as error:
            faults[row] = reason_of(error)
    return scenes, faults


def scene_of(scene: Scene, record: xr.Dataset, inputs: Iterable[str] = NUMBERS) -> Scene:
    """The scene of one record, which has no dimension "record"."""
    scenes, faults = stack_of(scene, record, inputs)
    if faults:
        raise InputError(faults[0])
    return scenes.scene(0)


def _each(variable: xr.Variable, count: int) -> Array:
    """(record), or (record, view)."""
    return variable.set_dims({"record": count, **variable.sizes}).values.astype(float)


def _among(present: Iterable[str], wanted: Collection[str] | None) -> list[str]:
    families = set(map(whole_gas, present if wanted is None else wanted))
    return [gas for gas in present if whole_gas(gas) in families]


def _with_own_air(
    scenes: Scenes,
    prior: Atmosphere,
    records: xr.Dataset,
    profiles: dict[str, xr.Variable],
    gases: Collection[str] | None,
) -> tuple[Scenes, Faults]:
    count, air, is_named = len(scenes), scenes.air, "atmosphere" in records.variables
    sources, unread = np.full(count, prior.source, object), np.full(count, bool(profiles) or is_named)
    if count > 1 and not is_named and _need_no_conversion(profiles, prior):
        sizes = {"record": count, "level": records.sizes["level"]}
        values = {name: valid_values(variable.set_dims(sizes)) for name, variable in profiles.items()}
        altitude, pressure, temperature = (values.pop(name) for name in LEVEL_UNITS)
        own = StackedAir(altitude, pressure, temperature, values)
        unread = ~_is_ordinary(own)
        if not unread.all():
            air = own.take(np.where(unread, unread.argmin(), np.arange(count))).completed(prior, air.gases)
            sources[:] = noted(_OWN_PROFILE, f"completed with {prior.source}")

    # Named atmospheres, and profiles with gaps or in other names or units, are read once for each key.
    keys = np.broadcast_to(records["atmosphere"].astype(str), count) if is_named and not profiles else np.arange(count)
    atmospheres, places, faults = list[Atmosphere](), np.full(count, -1), Faults()
    for key in np.unique(keys[unread]):
        rows = np.flatnonzero(keys == key)
        try:
            atmospheres.append(
                _atmosphere_of(prior, records.isel(record=rows[0], missing_dims="ignore"), list(profiles))
            )
        except RECORD_ERRORS as error:
            faults |= dict.fromkeys(rows.tolist(), reason_of(error))
        else:
            places[rows], sources[rows] = len(atmospheres) - 1, atmospheres[-1].source
    if atmospheres:
        names = _among(dict.fromkeys(gas for one in [prior, *atmospheres] for gas in one.gases), gases)
        air = air.merged(StackedAir.of(atmospheres, names).take(places), places >= 0)
    return replace(scenes, air=air, sources=sources), faults


def _atmosphere_of(prior: Atmosphere, record: xr.Dataset, profiles: list[str]) -> Atmosphere:
    if "atmosphere" in record.variables:
        name = record["atmosphere"].values.astype(str).item()  # netCDF's characters come as bytes
        prior = standard_atmosphere(name).only(*prior.gases)
    if not profiles:
        return prior
    levels = record.reset_coords()[profiles]
    is_padding = np.all([values.isnull().values for values in levels.data_vars.values()], axis=0)
    if is_padding.all():
        raise InputError("the record has no profile")
    own = read_atmosphere(levels.isel(level=~is_padding).assign_attrs(title=_OWN_PROFILE))
    completed = StackedAir.of([own], own.gases).completed(prior, prior.gases | own.gases)
    return completed.unstacked(0, prior, source=noted(own.source, f"completed with {prior.source}"))


def _with_surface_at(scenes: Scenes, surface_hpa: Array) -> tuple[Scenes, Faults]:
    lowest_hpa, highest_hpa = scenes.air.pressure_hpa[:, 0], scenes.air.pressure_hpa[:, -1]
    fits = (surface_hpa > 1.01 * highest_hpa) & (surface_hpa <= _DEEPEST * lowest_hpa)
    faults = {row: _misfit(surface_hpa[row], lowest_hpa[row]) for row in np.flatnonzero(~fits).tolist()}
    air = scenes.air.with_surface_at(np.where(fits, surface_hpa, lowest_hpa))
    sources = None if scenes.sources is None else scenes.sources + "; down to the record's surface pressure"
    return replace(scenes, air=air, sources=sources), faults


def _misfit(surface_hpa: float, lowest_hpa: float) -> str:
    if not np.isfinite(surface_hpa):
        return "surface_pressure_hpa is missing"
    hint = "is it in Pa? Give hPa" if surface_hpa > 20 * lowest_hpa else "check it, or give a deeper profile"
    return f"a surface pressure of {surface_hpa:g} hPa does not fit a profile from {lowest_hpa:g} hPa: {hint}"


def _need_no_conversion(on_levels: dict[str, xr.Variable], prior: Atmosphere) -> bool:
    """Whether the profiles are under our own names and in our own units."""

    def is_ours(name: str, units: str | None) -> bool:
        if name in LEVEL_UNITS:
            return units in (None, LEVEL_UNITS[name])
        return name in prior.gases and units in _FRACTION_UNITS

    return LEVEL_UNITS.keys() <= on_levels.keys() and all(
        values.dtype.kind == "f" and is_ours(name, values.attrs.get("units")) for name, values in on_levels.items()
    )


def _is_ordinary(air: StackedAir) -> Array:
    """Which records are so far from every check of `Atmosphere` that they need no closer look."""
    altitude, pressure, temperature = air.altitude_km, air.pressure_hpa, air.temperature_k
    ordinary = (np.diff(altitude) > 0).all(axis=1) & (np.diff(pressure) < 0).all(axis=1) & (altitude.shape[1] > 1)
    ordinary &= (pressure[:, 0] > 300) & (pressure[:, 0] < 1200) & (pressure[:, -1] > 0)
    ordinary &= (altitude[:, 0] > -1) & (altitude[:, -1] < 200)
    ordinary &= ((temperature > 100) & (temperature < 1000)).all(axis=1)
    for gas, fractions in air.gases.items():
        ordinary &= ((fractions >= 0) & (fractions < (0.1 if gas == "H2O" else 0.01))).all(axis=1)
    return ordinary
