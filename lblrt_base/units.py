"""Units as file headers spell them: "hPa", "°C", "ppbv", "kg kg**-1", "mW/(m2 sr cm-1)", "w_m2_nm"."""

import math
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from lblrt_base.errors import InputError
from lblrt_base.model import Array

AVOGADRO = 6.02214076e23
_LOSCHMIDT = 2.686780111e25  # molecules/m³ at 273.15 K and 1 atm
_LIGHT_CM_GHZ = 29.9792458
SPECTRAL_UNITS = ("cm-1", "um", "GHz")
"""One of each kind that a spectrum's axis may have."""


class Unit(NamedTuple):
    """value * factor + offset is in the base unit of the dimensions."""

    factor: float
    dimensions: frozenset[tuple[str, int]]
    offset: float = 0.0


def _family(dimension: str, factors: dict[str, float], power: int = 1) -> dict[str, Unit]:
    dimensions = frozenset({(dimension, power)} if dimension else ())
    return {name: Unit(factor, dimensions) for names, factor in factors.items() for name in names.split()}


_TEMPERATURE = frozenset({("temperature", 1)})
_SYMBOLS = {
    **_family("length", {"m meter meters metre metres gpm": 1, "km kilometer kilometers kilometre kilometres": 1e3}),
    **_family("length", {"cm": 1e-2, "mm": 1e-3, "angstrom angstroms å": 1e-10, "ft feet": 0.3048}),
    **_family("length", {"um micron microns micrometer micrometers micrometre micrometres": 1e-6}),
    **_family("length", {"nm nanometer nanometers nanometre nanometres": 1e-9}),
    **_family("time", {"hz": 1, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}, power=-1),
    **_family("length", {"du": 1e-5 * _LOSCHMIDT}, power=-2),
    **_family("pressure", {"pa pascal pascals": 1, "hpa hectopascal hectopascals mb mbar millibar millibars": 100}),
    **_family("pressure", {"kpa": 1e3, "bar": 1e5, "atm": 101325, "torr mmhg": 101325 / 760, "nbar": 1e-4}),
    **_family("mass", {"kg": 1, "g": 1e-3, "mg": 1e-6, "ug": 1e-9}),
    **_family("mass ratio", {"mmr": 1, "ppmm ppmw": 1e-6, "ppbm ppbw": 1e-9}),
    **_family("time", {"s sec second seconds": 1, "ms": 1e-3, "minute minutes": 60, "hour hours": 3600}),
    **_family("angle", {"rad radian radians": 1, "mrad": 1e-3, "deg degs degree degrees": math.pi / 180}),
    **_family("solid angle", {"sr ster": 1}),
    **_family("power", {"w": 1, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9}),
    **_family("voltage", {"v volt volts": 1, "mv": 1e-3}),
    **_family("temperature", {"k kelvin degk": 1}),
    **_family(
        "", {"1 fraction vmr ppv dimensionless unitless molec molecule molecules": 1, "% percent percentage pct": 1e-2}
    ),
    **_family("", {"ppm ppmv": 1e-6, "ppb ppbv": 1e-9, "ppt pptv": 1e-12}),
    **_family("", {"mol mole": AVOGADRO, "mmol": 1e-3 * AVOGADRO, "umol": 1e-6 * AVOGADRO, "nmol": 1e-9 * AVOGADRO}),
    "erg": Unit(1e-7, frozenset({("power", 1), ("time", 1)})),
    **dict.fromkeys(("c", "degc", "celsius", "degcelsius"), Unit(1, _TEMPERATURE, 273.15)),
    **dict.fromkeys(("f", "degf", "fahrenheit", "degfahrenheit"), Unit(5 / 9, _TEMPERATURE, 459.67 * 5 / 9)),
}
# Ozone sondes report millipascals, so here alone letter case decides.
_BY_CASE = _family("pressure", {"mPa": 1e-3, "MPa": 1e6})
_SPELLINGS = (
    (r"[\^{}$]|\*\*", ""),
    (r"[−–]", "-"),
    (r"μ", "u"),
    (r"^h pa$", "hpa"),
    (r"[°º]", "deg"),
    (r"^deg(?:rees?)?[ _]*(?=[ckf])", "deg"),
    (r"^(deg(?:rees?)?)[ _](?:north|east|n|e)$", r"\1"),
    (r"\b1/cm\b|cm[ _]1\b", "cm-1"),
    (r"\(cm-1\)-1", "cm"),
    (r"(?:^|[ _])per[ _]", "/"),
    (r"#", "1"),
)
_LONGEST = 60


def parse_unit(text: str) -> Unit | None:
    """None if the text is no unit that we know."""
    if len(text) > _LONGEST:
        return None
    text = unicodedata.normalize("NFKC", text).strip()
    if text in _BY_CASE:
        return _BY_CASE[text]
    text = text.casefold()
    for pattern, plain in _SPELLINGS:
        text = re.sub(pattern, plain, text)
    if text in _SYMBOLS:
        return _SYMBOLS[text]
    if re.fullmatch(r"1(\.0*)?e-\d\d?", text):
        return Unit(float(text), frozenset())
    return _product(text)


def _product(text: str) -> Unit | None:
    terms: list[tuple[Unit, int]] = []
    for slashes_before, words in enumerate(text.split("/")):
        for word in re.findall(r"[^\s_*.·()]+", words):
            match = re.fullmatch(r"([^\d-]+|1)(-?[1-9])?", word)
            if not match or (unit := _SYMBOLS.get(match[1])) is None or unit.offset:
                return None
            power = int(match[2] or 1)
            terms.append((unit, -power if slashes_before else power))
    if not terms:
        return None
    # A column's name cannot hold a slash, so "w_m2_nm" and "g_kg" leave it out.
    if all(power > 0 for _, power in terms):
        terms[1:] = [(unit, -power) for unit, power in terms[1:]]
    powers: Counter[str] = Counter()
    for unit, power in terms:
        powers.update({dimension: exponent * power for dimension, exponent in unit.dimensions})
    if powers.keys() == {"mass"} and not powers["mass"]:
        powers["mass ratio"] = 1
    dimensions = frozenset((dimension, power) for dimension, power in powers.items() if power)
    factor = math.prod(unit.factor**power for unit, power in terms)
    return Unit(factor, dimensions) if 0 < factor < math.inf else None


def convertible(unit: str, to: str) -> bool:
    source, target = parse_unit(unit), parse_unit(to)
    if source is None or target is None:
        return unit.casefold() == to.casefold()
    return source.dimensions == target.dimensions


def is_spectral(unit: str) -> bool:
    """Whether it can be the unit of a spectrum's axis."""
    return any(convertible(unit, known) for known in SPECTRAL_UNITS)


def convert(values: Array, unit: str, to: str, where: str) -> Array:
    source, target = parse_unit(unit), parse_unit(to)
    if not convertible(unit, to):
        problem = "is not known" if source is None else f"cannot be converted to {to}"
        raise InputError(f"{where}: the unit {unit!r} {problem}; give the values in {to}, and name that unit")
    if source is None or target is None or source == target:
        return values
    return values * (source.factor / target.factor) + (source.offset - target.offset) / target.factor


def to_wavenumber(values: Array, unit: str, where: str) -> Array:
    """In cm⁻¹, from wavenumbers, vacuum wavelengths or frequencies."""
    if convertible(unit, "um"):
        return 1e4 / convert(values, unit, "um", where)
    if convertible(unit, "GHz"):
        return convert(values, unit, "GHz", where) / _LIGHT_CM_GHZ
    return convert(values, unit, "cm-1", where)


def convert_density(values: Array, unit: str, to: str, wavenumber: Array, where: str) -> Array:
    """Like `convert` to a unit per cm⁻¹, but also from one per wavelength. Wavenumbers run along the last axis."""
    source, target = parse_unit(unit), parse_unit(to)
    if source and target:
        per_length = Counter(dict(target.dimensions))
        per_length["length"] -= 2
        if source.dimensions == frozenset((name, power) for name, power in per_length.items() if power):
            return values * (source.factor / target.factor) / (100 * wavenumber) ** 2
    return convert(values, unit, to, where)


def split_unit(header: str) -> tuple[str, str | None]:
    """A column's name and the unit that follows it, in brackets or after a space, slash or underscore."""
    header = unicodedata.normalize("NFKC", header).strip()
    if len(header) > 4 * _LONGEST:
        return header, None
    if match := re.fullmatch(r"(.+?)\[(.*)\]", header) or re.fullmatch(r"([^(/]+)\((.*)\)", header):
        unit = match[2].strip()
        name, inner = _split_suffix(match[1].strip(" _"))
        if unit in ("", "-"):
            return name, inner
        if inner and convertible(inner, unit):  # named twice, as in "altitude_km [km]"
            return name, unit if parse_unit(inner) == parse_unit(unit) else f"{inner} or {unit}"
        return match[1].strip(" _"), unit
    return _split_suffix(header)


def _split_suffix(header: str) -> tuple[str, str | None]:
    for gap in re.finditer(r"(?<=.)(?:,? in |[\s_/,]+)", header):
        unit = header[gap.end() :]
        if (not unit[:1].isdigit() and parse_unit(unit)) or unit == "1/cm":
            return header[: gap.start()], unit
    return header, None
