"""The kinds of unknown that a state, or a list of uncertain model parameters, is made of."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    GetJsonSchemaHandler,
    NonNegativeFloat,
    PositiveFloat,
    SerializeAsAny,
    model_validator,
)
from pydantic_core import core_schema

from instruments.kinds.interferometer import FourierSpectrometer
from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt.atmosphere.checks import present_gas
from lblrt.spectrum import values_of
from lblrt.stack.air import StackedAir
from lblrt.stack.scenes import Scenes
from lblrt_base.errors import InputError
from lblrt_base.model import Array, Vector
from lblrt_base.registry import Registry
from retrieval.estimation.covariance import root_with_common_part
from retrieval.estimation.rejection import reject_where
from retrieval.estimation.state.own import SceneUnknown
from retrieval.estimation.state.parts import CALIBRATION, INSTRUMENT, Block, Effect, Setting, Unknown
from retrieval.estimation.state.vertical import Profile
from spectroscopy import canonical_gas

LEAST_FACTOR = 1e-3
"""On a gas's prior."""
_MOST_EXPONENT = 100
Own = TypeVar("Own", bound=SceneUnknown)


def _positive(sigma: Array) -> Array:
    if not sigma.size or sigma.min() <= 0:
        raise InputError("a standard deviation must be above zero")
    return sigma


Sigmas = Annotated[Vector, AfterValidator(_positive)]
GasName = Annotated[str, AfterValidator(canonical_gas)]


def _with_gas_changed(scenes: Scenes, gas: str, change: Array, is_log: bool) -> Effect:
    factor = np.exp(change.clip(-_MOST_EXPONENT, _MOST_EXPONENT)) if is_log else np.maximum(1 + change, LEAST_FACTOR)
    air = replace(scenes.air, gases=scenes.air.gases | {gas: scenes.air.gases[gas] * factor})
    if is_log:
        return Effect(replace(scenes, air=air), np.ones_like(change))
    return Effect(replace(scenes, air=air), 1 / factor, 1 + change - factor)


def _gas_fraction(air: StackedAir, gas: str) -> Array:
    values = air.gases[present_gas(gas, air.gases)]
    reject_where(~values.any(axis=1), lambda _: f"the prior has no {gas} at all; give it a likely amount")
    return values


class GasProfile(Profile, Unknown):
    """A gas's mole fraction at several heights. The scene's own profile is the prior, and gives the finer shape."""

    kind: Literal["profile"] = "profile"
    gas: GasName
    """Which."""
    log: bool = True
    """The elements are ln(fraction), which keeps it positive; otherwise the fraction itself."""
    sigma: Sigmas = Field(default=(0.3,), validate_default=True)  # type: ignore[assignment]
    """The prior's relative standard deviation: one for all elements, or one for each."""
    column_sigma: NonNegativeFloat = 0.0
    """And of one more factor that all elements share, which lets heights that are not seen follow those that are."""

    @property
    def name(self) -> str:
        return self.gas

    def _block(self, setting: Setting) -> Block:
        air = setting.scenes.air
        place = self.place(air, _gas_fraction(air, self.gas))
        empty = place.present & (place.values == 0)
        reject_where(
            empty.any(axis=1),
            lambda row: (
                f"the prior has no {self.gas} at {place.altitude_km[row, empty[row].argmax()]:g} km; "
                "give it some, or leave that height out"
            ),
        )
        values = np.where(place.present, place.values, 1.0)
        root = self.prior_root(self.sigma, place)
        if self.column_sigma:
            root = root_with_common_part(root, self.column_sigma)
        if self.log:
            prior, basis = np.log(values), place.basis
        else:
            prior, root, basis = values, values[..., None] * root, place.basis / values[:, None]
        return Block(self, "mol mol-1", prior, root, basis, place)

    def _on_scenes(self, scenes: Scenes, change: Array) -> Effect:
        return _with_gas_changed(scenes, self.gas, change, self.log)


class GasScaling(Unknown):
    """One factor on a gas's whole profile."""

    kind: Literal["scaling"] = "scaling"
    gas: GasName
    """Which."""
    log: bool = False
    """The element is ln(factor); otherwise the factor itself."""
    sigma: PositiveFloat = 1.0
    """The prior's relative standard deviation."""

    @property
    def name(self) -> str:
        return f"{self.gas}_scale"

    def _block(self, setting: Setting) -> Block:
        count, knots = _gas_fraction(setting.scenes.air, self.gas).shape
        prior = np.full((count, 1), 0.0 if self.log else 1.0)
        root = np.full((count, 1, 1), self.sigma)
        return Block(self, "1", prior, root, np.ones((count, knots, 1)))

    def _on_scenes(self, scenes: Scenes, change: Array) -> Effect:
        return _with_gas_changed(scenes, self.gas, change, self.log)


class TemperatureProfile(Profile, Unknown):
    """The air's temperature at several heights. Heights and pressures stay as they are."""

    _source: ClassVar = TEMPERATURE

    kind: Literal["temperature"] = "temperature"
    sigma_k: Sigmas = Field(default=(2.0,), validate_default=True)  # type: ignore[assignment]
    """The prior's standard deviation: one for all elements, or one for each."""

    def _block(self, setting: Setting) -> Block:
        air = setting.scenes.air
        place = self.place(air, air.temperature_k)
        root = self.prior_root(self.sigma_k, place)
        return Block(self, "K", place.values, root, place.basis, place)

    def _on_scenes(self, scenes: Scenes, change: Array) -> Effect:
        return Effect(replace(scenes, air=replace(scenes.air, temperature_k=scenes.air.temperature_k + change)))


class SurfaceTemperature(Unknown):
    """The temperature of the ground."""

    kind: Literal["surface_temperature"] = "surface_temperature"
    sigma_k: PositiveFloat = 5.0
    """The prior's standard deviation."""

    def _block(self, setting: Setting) -> Block:
        return Block.single(self, "K", setting.scenes.ground_k, self.sigma_k)

    def _on_scenes(self, scenes: Scenes, change: Array) -> Effect:
        return Effect(scenes.with_number("surface_temperature_k", scenes.ground_k + change[:, 0]))


class Emissivity(Unknown):
    """The emissivity of the ground. A spectral one moves as a whole, and is reported at its first wavenumber."""

    kind: Literal["emissivity"] = "emissivity"
    sigma: PositiveFloat = 0.05
    """The prior's standard deviation."""

    def _block(self, setting: Setting) -> Block:
        return Block.single(self, "1", setting.scenes.number("surface_emissivity"), self.sigma)

    def _on_scenes(self, scenes: Scenes, change: Array) -> Effect:
        first, spectrum = scenes.number("surface_emissivity"), values_of(scenes.shared.surface.emissivity)
        lowest, highest = (first + extreme - spectrum[0] for extreme in (spectrum.min(), spectrum.max()))
        possible = change[:, 0].clip(-np.maximum(lowest, 0), np.maximum(1 - highest, 0))
        moved = scenes.with_number("surface_emissivity", (first + possible).clip(0, 1))
        return Effect(moved, excess=change - possible[:, None])


class _OfTheSun(Unknown):
    _number: ClassVar[str]
    """Its name in a stack of scenes."""

    def _single(self, setting: Setting, units: str, sigma: float) -> Block:
        scenes = setting.scenes
        if scenes.scene(0).sun is None:
            raise InputError(f"{self.kind} needs a scene with a Sun")
        return Block.single(self, units, scenes.number(self._number), sigma)

    @property
    def _step(self) -> float:
        return 0.01  # km/s, where a solar line is some 5 wide; or of its strength

    def _on_scenes(self, scenes: Scenes, change: Array) -> Effect:
        return Effect(scenes.with_number(self._number, scenes.number(self._number) + change[:, 0]))


class SunVelocity(_OfTheSun):
    """The Sun's speed away from the observer, which shifts its lines against the air's."""

    _number: ClassVar = "sun_velocity_km_s"
    _moves_lines: ClassVar = True
    _takes_stacks: ClassVar = False

    kind: Literal["sun_velocity"] = "sun_velocity"
    sigma_km_s: PositiveFloat = 0.5
    """The prior's standard deviation."""

    def _block(self, setting: Setting) -> Block:
        return self._single(setting, "km s-1", self.sigma_km_s)


class SolarStrength(_OfTheSun):
    """A factor on the optical depth of the Sun's lines."""

    _number: ClassVar = "solar_strength"
    _takes_stacks: ClassVar = False

    kind: Literal["solar_strength"] = "solar_strength"
    sigma: PositiveFloat = 0.1
    """The prior's standard deviation."""

    def _block(self, setting: Setting) -> Block:
        return self._single(setting, "1", self.sigma)


def _polynomials(setting: Setting, order: int, kind: str) -> Array:
    """(measurement, window and power): powers of a coordinate that runs from −1 to 1 across each window."""
    if setting.wavenumber is None:
        if order or kind == "shift":
            raise InputError(f"a {kind}{' of that order' if order else ''} needs a spectrum, not separate channels")
        return np.ones((setting.window.size, 1))
    columns = []
    for window in np.unique(setting.window):
        inside = setting.window == window
        low, high = setting.wavenumber[inside].min(), setting.wavenumber[inside].max()
        across = (2 * setting.wavenumber - low - high) / ((high - low) or 1)
        columns += [np.where(inside, across**power, 0) for power in range(order + 1)]
    return np.column_stack(columns)


def _nuisance(setting: Setting, unknown: Unknown, units: str, order: int, sigma: Any) -> Block:
    """``sigma`` is (record or 1, power or 1), or less."""
    basis = _polynomials(setting, order, unknown.kind)
    count, size = len(setting.scenes), basis.shape[1]
    root = np.tile(np.broadcast_to(sigma, (count, order + 1)), size // (order + 1))[..., None] * np.eye(size)
    return Block(unknown, units, np.zeros((count, size)), root, np.broadcast_to(basis, (count, *basis.shape)))


class _OfTheLineShape(Unknown):
    _acts_on: ClassVar = "line shape"
    _source: ClassVar = INSTRUMENT
    _moves_lines: ClassVar = True


class Shift(_OfTheLineShape):
    """How far above their true wavenumbers the measured features lie; one for each window."""

    kind: Literal["shift"] = "shift"
    sigma_per_cm: PositiveFloat = 0.01
    """The prior's standard deviation in cm⁻¹."""

    def _block(self, setting: Setting) -> Block:
        return _nuisance(setting, self, "cm-1", 0, self.sigma_per_cm)


def _interferometer(setting: Setting, kind: str) -> FourierSpectrometer:
    if setting.interferometer is None:
        raise InputError(f"{kind} needs an interferometer as the instrument, and not its fast model")
    return setting.interferometer


class PhaseError(_OfTheLineShape):
    """An interferometer's phase error at no path difference; one for each window. The instrument's is the prior."""

    kind: Literal["phase_error"] = "phase_error"
    sigma_rad: PositiveFloat = 0.05
    """The prior's standard deviation."""

    def _block(self, setting: Setting) -> Block:
        prior = np.ravel(_interferometer(setting, self.kind).phase_error_rad)[0]
        block = _nuisance(setting, self, "rad", 0, self.sigma_rad)
        return replace(block, prior=block.prior + prior)


class Modulation(_OfTheLineShape):
    """An interferometer's modulation efficiency at its largest path difference. The instrument's is the prior."""

    _moves_lines: ClassVar = False

    kind: Literal["modulation"] = "modulation"
    sigma: PositiveFloat = 0.05
    """The prior's standard deviation."""

    def _block(self, setting: Setting) -> Block:
        count, prior = len(setting.scenes), np.ravel(_interferometer(setting, self.kind).modulation_efficiency)[-1]
        block = Block.single(self, "1", np.full(count, prior), self.sigma)
        return replace(block, basis=np.ones((count, setting.window.size, 1)))


class _Polynomial(Unknown):
    _acts_on: ClassVar = "signals"
    _source: ClassVar = CALIBRATION

    order: int
    sigma: PositiveFloat | tuple[PositiveFloat, ...]

    @model_validator(mode="after")
    def _check_sigmas(self) -> Self:
        if isinstance(self.sigma, tuple) and len(self.sigma) != self.order + 1:
            raise InputError(f"order {self.order} has {self.order + 1} coefficients; give one sigma, or one for each")
        return self


class Baseline(_Polynomial):
    """A factor on the signals: e to the power of a polynomial in each window, across which x runs from −1 to 1."""

    kind: Literal["baseline"] = "baseline"
    order: int = Field(default=0, ge=0, le=10)
    """0 for a gain, 1 with a slope, 2 with a curvature."""
    sigma: PositiveFloat | tuple[PositiveFloat, ...] = 0.1
    """The prior's standard deviation: one for all coefficients, or one for each."""

    def _block(self, setting: Setting) -> Block:
        return _nuisance(setting, self, "1", self.order, self.sigma)

    def _on_signals(self, signal: Array, derivatives: dict[str, Array], change: Array) -> Array:
        gain = np.exp(change.clip(-_MOST_EXPONENT, _MOST_EXPONENT))
        derivatives.update({field: (values.T * gain.T).T for field, values in derivatives.items()})
        derivatives[self.field] = gain * signal
        return gain * signal


class Offset(_Polynomial):
    """A polynomial in each window that is added to the signals: an error of the zero level."""

    kind: Literal["offset"] = "offset"
    order: int = Field(default=0, ge=0, le=10)
    """0 for a constant, 1 with a slope."""
    sigma: PositiveFloat | tuple[PositiveFloat, ...] = 0.01
    """The prior's standard deviation, over the largest measurement: one for all coefficients, or one for each."""

    def _block(self, setting: Setting) -> Block:
        sigma = np.abs(np.nan_to_num(setting.measured, posinf=0, neginf=0)).max(axis=1, keepdims=True) * np.asarray(
            self.sigma
        )
        return _nuisance(setting, self, "", self.order, sigma)

    def _on_signals(self, signal: Array, derivatives: dict[str, Array], change: Array) -> Array:
        derivatives[self.field] = np.ones_like(signal)
        return signal + change


_AnyPart = (
    GasProfile
    | GasScaling
    | TemperatureProfile
    | SurfaceTemperature
    | Emissivity
    | SunVelocity
    | SolarStrength
    | Shift
    | PhaseError
    | Modulation
    | Baseline
    | Offset
)
_KINDS = Registry(
    "kind of unknown", "lblrt.unknowns", {part.model_fields["kind"].default: part for part in _AnyPart.__args__}
)


def register_unknown(unknown: type[Own]) -> type[Own]:
    """Let states and run files name your own kind of unknown by its ``kind``. It serves as a decorator.

    Args:
        unknown: A subclass of `SceneUnknown`.
    """
    if not (isinstance(unknown, type) and issubclass(unknown, SceneUnknown)):
        raise InputError("an unknown of your own must be a subclass of retrieval.SceneUnknown")
    _KINDS.add_model(unknown, "kind")
    return unknown


def _by_kind(value: Any) -> Any:
    if isinstance(value, str):
        value = {"kind": value} if _is_a_kind(value) else {"gas": value}
    if not isinstance(value, Mapping):
        return value
    unknown = _KINDS.get(str(value.get("kind", "profile")).casefold())
    return unknown.model_validate({**value, "kind": unknown.model_fields["kind"].default})


def _is_a_kind(name: str) -> bool:
    try:
        canonical_gas(name)
    except InputError:  # only now, since a search of the installed packages is slow
        return name.casefold() in _KINDS
    return False


class _AndOwnKinds:
    """Adds to a JSON schema the kinds that are registered when it is asked for."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        choices = []
        for name in _KINDS.own_names():
            unknown = _KINDS.get(name)
            unknown.model_rebuild()
            choices.append(unknown.__pydantic_core_schema__)
        built_in = handler(schema)
        return {"anyOf": [built_in, handler(core_schema.union_schema(choices))]} if choices else built_in


Part = Annotated[
    SerializeAsAny[Unknown], BeforeValidator(_by_kind, json_schema_input_type=str | _AnyPart), _AndOwnKinds()
]
"""A field that also takes a table with a ``kind``, a kind's name, or a gas's name for its profile."""


def one_for_each_field(parts: tuple[Any, ...]) -> tuple[Any, ...]:
    fields = [part.field for part in parts]
    if twice := [field for field in fields if fields.count(field) > 1]:
        raise InputError(f"{twice[0]} is listed twice; keep one")
    return parts


Parts = Annotated[tuple[Part, ...], AfterValidator(one_for_each_field)]
