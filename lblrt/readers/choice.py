"""The ways in which a scene or a run file can name its atmosphere."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    ValidationInfo,
    model_validator,
)

from lblrt.atmosphere.layers import GasCell, Layers
from lblrt.atmosphere.levels import Atmosphere
from lblrt.atmosphere.standard import standard_atmosphere
from lblrt.readers.read import is_layered, layers_of, levels_of, open_profile, read_atmosphere
from lblrt.readers.to_levels import LevelOptions
from lblrt_base.errors import InputError
from lblrt_base.model import InputPath, Model, Vector, locate
from lblrt_base.overrides import Overrides
from spectroscopy import canonical_gas

_FILE_KEYS = ("fill", "extend", "surface_km", "skip_missing", "humidity_top_hpa", "profile", "units", "columns")
_LEVEL_KEYS = ("fill", "extend", "surface_km", "skip_missing", "humidity_top_hpa", "fractions", "hydrostatic")


class AtmosphereChoice(Model):
    """A standard atmosphere or a file, and changes to it."""

    standard: str | None = None
    """us_standard, tropical, midlatitude_summer, midlatitude_winter, subarctic_summer or subarctic_winter."""
    greenhouse_gases: str | int | None = None
    """For a standard atmosphere: the CO2, CH4, N2O and halocarbons of "today" (2024) or "preindustrial" (1750)."""
    file: InputPath | None = None
    """Levels or layers: a text table, a sonde's or a model's file, or netCDF."""
    profile: NonNegativeInt | None = None
    """Which of the file's many profiles, from 0."""
    gases: list[str] | None = None
    """Keep only these gases, and those in fractions."""
    fractions: dict[str, Vector] = Field(default_factory=dict)
    """Set or add gases: a mole fraction for all levels, or a list with one for each."""
    scale: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    """Multiply gases by these factors, after they are set."""
    isotopologues: dict[str, Vector] = Field(default_factory=dict)
    """Give isotopologues such as HDO profiles of their own: so many times their natural shares, after scaling."""
    fill: str | None = None
    """The standard atmosphere that supplies the gases that the file lacks."""
    extend: str | None = None
    """The standard atmosphere that supplies levels above the file's top."""
    surface_km: float | None = None
    """Height of the lowest level of a file without altitudes (default 0)."""
    skip_missing: bool = False
    """Drop the file's incomplete, stalled or sinking levels, and interpolate gaps in its gases."""
    humidity_top_hpa: PositiveFloat | None = None
    """The file's humidity above this pressure counts as missing."""
    units: dict[str, str] | None = None
    """Units that the file does not name, by column; "gases" stands for every gas."""
    columns: dict[str, str] | list[str] | None = None
    """Our names for the file's columns, or a list with a name for each."""
    gravity_m_s2: PositiveFloat | None = None
    """At height 0, for another planet than Earth."""
    molar_mass_g_mol: PositiveFloat | None = None
    """Of the dry air. Left out: Earth's, or that of the gases if they make other air."""
    hydrostatic: bool = False
    """Recompute the heights from the pressures and temperatures, after all else."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.standard is None) == (self.file is None):
            raise InputError("give either standard or file")
        if self.standard is not None:
            self._refuse(_FILE_KEYS, "a file, not to a standard atmosphere")
        else:
            self._refuse(("greenhouse_gases",), "a standard atmosphere, not to a file")
        return self

    def _refuse(self, keys: tuple[str, ...], what: str) -> None:
        for key in keys:
            value = getattr(self, key)
            if value not in (None, {}) and value is not False:  # a surface_km of 0 equals False, but is given
                raise InputError(f"{key} applies to {what}; leave it out")

    def build(self) -> Atmosphere | Layers:
        air = self._unscaled()
        for gas, factor in self.scale.items():
            air = air.scaled(gas, factor)
        for name, ratio in self.isotopologues.items():
            air = air.with_isotopologue(name, ratio)
        if weight := self.model_dump(include={"gravity_m_s2", "molar_mass_g_mol"}, exclude_none=True):
            air = air.replace(**weight)
        return air.hydrostatic() if self.hydrostatic and isinstance(air, Atmosphere) else air

    def _overrides(self) -> Overrides:
        """A refusal shows the whole table where it has no other keys, since the user may have given only a name."""
        is_whole = self.file is not None and self.model_fields_set <= {"file", "columns", "units"}
        return Overrides(self.columns, self.units, file=str(Path(self.file or "").absolute()) if is_whole else None)

    def _unscaled(self) -> Atmosphere | Layers:
        fixed = set(map(canonical_gas, self.fractions))
        gases = None if self.gases is None else [gas for gas in self.gases if canonical_gas(gas) not in fixed]
        if self.file is None:
            air = standard_atmosphere(self.standard or "", greenhouse_gases=self.greenhouse_gases)
            air = air if gases is None else air.only(*gases)
        elif is_layered(profile := open_profile(self.file, self._overrides(), self.profile)):
            self._refuse(_LEVEL_KEYS, "levels, and this file has layers")
            return layers_of(profile, gases)
        else:
            options = {field.name: getattr(self, field.name) for field in dataclasses.fields(LevelOptions)}
            air = levels_of(profile, dataclasses.replace(LevelOptions(**options), gases=gases))
        for gas, fraction in self.fractions.items():
            air = air.with_gas(gas, fraction if fraction.size != 1 else float(fraction[0]))
        return air


_TableForm = AtmosphereChoice | GasCell | Atmosphere | Layers
_TABLE_FORMS: tuple[type[_TableForm], ...] = (AtmosphereChoice, GasCell, Atmosphere, Layers)


def _resolve(value: Any, info: ValidationInfo) -> Atmosphere | Layers:
    if isinstance(value, Atmosphere | Layers):
        return value
    if hasattr(value, "data_vars"):
        return read_atmosphere(value)
    if isinstance(value, str) and not Path(value).suffix and "/" not in value and not _is_file(value, info):
        return standard_atmosphere(value)
    if isinstance(value, str | os.PathLike):
        value = {"file": value}
    if not isinstance(value, Mapping):
        raise InputError("expected an Atmosphere, Layers, a standard atmosphere's name, a file name or a table")
    # The form that knows most of the keys, so that a misspelt key is reported against the form that was meant.
    form = max(_TABLE_FORMS, key=lambda form: len(form.model_fields.keys() & value))
    chosen = form.model_validate(value, context=info.context)
    if isinstance(chosen, AtmosphereChoice):
        return chosen.build()
    return chosen.layers() if isinstance(chosen, GasCell) else chosen


def _is_file(name: str, info: ValidationInfo) -> bool:
    return os.path.isfile(locate(name, info))  # noqa: PTH113 (Path.is_file raises for a name that is too long)


AtmosphereLike = Annotated[
    Atmosphere | Layers,
    BeforeValidator(_resolve, json_schema_input_type=str | AtmosphereChoice | GasCell | Atmosphere | Layers),
]
"""A field that holds levels or layers, and also takes a standard name, a file, a dataset or a run-file table."""
