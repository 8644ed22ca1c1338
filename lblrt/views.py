"""Where the observer is, and which way they look. A list of angles or heights gives results a "view" dimension."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, TypeAdapter, model_validator

from lblrt_base.arguments import in_our_units
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.limits import VIEWS
from lblrt_base.model import Array, Model

_MOST_AIR_MASS = 30


def _one_or_more(value: Any) -> Any:
    if isinstance(value, str) or not hasattr(value, "__len__"):
        return value
    if hasattr(value, "dims"):  # xarray's
        value = value.values
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, float | int):
        VIEWS.check(len(value))
        if not len(value):
            raise InputError("the list is empty; give at least one value")
    return value


OneOrMore = Annotated[float | tuple[float, ...], BeforeValidator(_one_or_more)]
_ONE_OR_MORE: TypeAdapter[OneOrMore] = TypeAdapter(OneOrMore, config=ConfigDict(defer_build=True))


def _check_angle(name: str, angle: OneOrMore, most: float, remedy: str) -> None:
    angles = np.atleast_1d(angle)
    if (wrong := (angles < 0) | (angles > most)).any():
        raise InputError(f"{name} is {angles[wrong][0]:g}, outside 0 to 90; {remedy}")


def _air_mass_at(zenith_deg: Array) -> Array:
    """Kasten and Young (1989), "Revised optical air mass tables and approximation formula"."""
    return 1 / (np.cos(np.radians(zenith_deg)) + 0.50572 * (96.07995 - zenith_deg) ** -1.6364)


def _zenith_for(air_mass: Any) -> OneOrMore:
    zenith_deg = np.linspace(0, 90, 18_001)
    known = np.maximum.accumulate(_air_mass_at(zenith_deg) / _air_mass_at(np.zeros(1)))
    wanted = np.asarray(air_mass, float)
    if (wrong := ~((wanted >= 1) & (wanted <= _MOST_AIR_MASS))).any():
        raise InputError(f"air_mass is {wanted[wrong][0]:g}, outside 1 to {_MOST_AIR_MASS}; give zenith_deg instead")
    return np.where(wanted > 1, np.interp(wanted, known, zenith_deg), 0.0).tolist()


class _Slant(Model):
    """A view whose air mass stands for its zenith angle."""

    @model_validator(mode="before")
    @classmethod
    def _aim_by_air_mass(cls, fields: Any) -> Any:
        if not isinstance(fields, Mapping) or fields.get("air_mass") is None:
            return fields
        zenith_deg = _zenith_for(_ONE_OR_MORE.validate_python(in_our_units(fields["air_mass"], "air_mass")))
        agrees = np.array_equal(fields.get("zenith_deg", zenith_deg), zenith_deg)
        if not agrees or fields.get("astronomical") or fields.get("off_nadir_deg") is not None:
            raise InputError("give either air_mass or an angle")
        return {**fields, "zenith_deg": zenith_deg}

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed. A new angle replaces an air mass, and the other way round.

        Args:
            **changes: The new value of each field.
        """
        fields = {name: getattr(self, name) for name in self.model_fields_set}
        if changes.get("air_mass") is not None:
            fields = {name: fields[name] for name in fields.keys() - {"zenith_deg", "off_nadir_deg", "astronomical"}}
        elif changes.keys() & {"zenith_deg", "off_nadir_deg"}:
            fields.pop("air_mass", None)
        return type(self).model_validate(fields | changes)


class Nadir(_Slant):
    """Looking down at the surface.

    Example:
        >>> from_orbit = lblrt.Nadir(zenith_deg=[0, 30, 50])
        >>> from_an_aircraft = lblrt.Nadir(observer_km=11, off_nadir_deg=20)
    """

    kind: Literal["nadir"] = "nadir"
    zenith_deg: OneOrMore = 0.0
    """Of the line of sight, where it meets the surface."""
    observer_km: float | None = None
    """Left out: above the atmosphere."""
    off_nadir_deg: OneOrMore | None = None
    """The angle at the observer, instead of ``zenith_deg``. It needs ``observer_km``."""
    air_mass: OneOrMore | None = None
    """The air on the path over that on a vertical one, instead of an angle. ``zenith_deg`` is then the usual angle
    for it, and a result has the exact one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        remedy = "for a ray that misses the ground use Limb(tangent_km=...), and to look up use Upward"
        _check_angle("zenith_deg", self.zenith_deg, np.nextafter(90, 0), remedy)
        if self.off_nadir_deg is not None:
            _check_angle("off_nadir_deg", self.off_nadir_deg, 90, remedy)
            if self.observer_km is None or self.zenith_deg != 0:
                raise InputError("off_nadir_deg goes with observer_km, and instead of zenith_deg")
        return self


class Upward(_Slant):
    """Looking up, at the sky, a star or the Sun.

    Example:
        >>> telescope = lblrt.Upward(observer_km=2.6, air_mass=1.5)
    """

    kind: Literal["upward"] = "upward"
    zenith_deg: OneOrMore = 0.0
    """At the observer, as it appears after refraction."""
    observer_km: float | None = None
    """Left out: on the surface."""
    at_sun: bool = False
    """The Sun's disc fills the view."""
    astronomical: bool = False
    """``zenith_deg`` is the direction before refraction, as an almanac gives it."""
    air_mass: OneOrMore | None = None
    """The air on the path over that on a vertical one, instead of an angle. ``zenith_deg`` is then the usual angle
    for it, and a result has the exact one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_angle("zenith_deg", self.zenith_deg, 90, "below the horizon use Limb or Nadir with observer_km")
        return self


class Limb(Model):
    """Looking through the atmosphere at space, or at the Sun.

    Example:
        >>> scan = lblrt.Limb(tangent_km=[10, 20, 30])
    """

    kind: Literal["limb"] = "limb"
    tangent_km: OneOrMore
    """The lowest height of the refracted ray."""
    observer_km: float | None = None
    """Left out: above the atmosphere."""
    at_sun: bool = False
    """The Sun's disc fills the view."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.observer_km is not None and np.max(self.tangent_km) > self.observer_km:
            raise InputError(
                f"a tangent height of {np.max(self.tangent_km):g} km is above the observer at {self.observer_km:g} km; "
                "lower it, or use Upward"
            )
        return self


_KINDS: dict[str, type[Model]] = {"nadir": Nadir, "upward": Upward, "limb": Limb}


def _by_kind(value: Any) -> Any:
    if isinstance(value, str):
        value = {"kind": value}
    if not isinstance(value, Mapping):
        return value
    kind = str(value.get("kind", "limb" if "tangent_km" in value else "nadir")).casefold()
    if kind not in _KINDS:
        raise InputError(unknown_name("kind of view", kind, _KINDS))
    return _KINDS[kind].model_validate({**value, "kind": kind})


View = Annotated[Nadir | Upward | Limb, BeforeValidator(_by_kind)]


def pointing(view: Nadir | Upward | Limb) -> tuple[str, OneOrMore]:
    """The name and value of the field that aims a view."""
    if isinstance(view, Limb):
        return "tangent_km", view.tangent_km
    if isinstance(view, Nadir) and view.off_nadir_deg is not None:
        return "off_nadir_deg", view.off_nadir_deg
    return "zenith_deg", view.zenith_deg
