"""Units as file headers spell them: "hPa", "°C", "ppbv", "kg kg**-1", "mW/(m2 sr cm-1)", "w_m2_nm".

The usual ones are listed here, since the field's habits differ from the standard: to UDUNITS "mb" is a millibarn, "C" a
coulomb, and a ratio of masses is no different from one of volumes. Any other unit is left to UDUNITS.
"""

import functools
import math
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from lblrt_base.arrays import Array
from lblrt_base.errors import InputError
from lblrt_base.udunits import definition_of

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


def _family(factors: dict[str, float], offset: float = 0.0, **powers: int) -> dict[str, Unit]:
    dimensions = frozenset(powers.items())
    return {name: Unit(factor, dimensions, offset) for names, factor in factors.items() for name in names.split()}


_MASS, _MASS_RATIO = frozenset({("kg", 1)}), frozenset({("mass_ratio", 1)})
_SYMBOLS = {
    **_family({"m meter meters metre metres gpm": 1, "km kilometer kilometers kilometre kilometres": 1e3}, m=1),
    **_family({"cm": 1e-2, "mm": 1e-3, "angstrom angstroms å": 1e-10, "ft feet": 0.3048}, m=1),
    **_family({"um micron microns micrometer micrometers micrometre micrometres": 1e-6}, m=1),
    **_family({"nm nanometer nanometers nanometre nanometres": 1e-9}, m=1),
    **_family({"hz": 1, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}, s=-1),
    **_family({"du": 1e-5 * _LOSCHMIDT}, m=-2),
    **_family({"pa pascal pascals": 1, "hpa hectopascal hectopascals": 100, "kpa": 1e3}, kg=1, m=-1, s=-2),
    **_family({"bar": 1e5, "mb mbar millibar millibars": 100, "nbar": 1e-4}, kg=1, m=-1, s=-2),
    **_family({"atm": 101325, "torr mmhg": 101325 / 760}, kg=1, m=-1, s=-2),
    **_family({"kg": 1, "g": 1e-3, "mg": 1e-6, "ug": 1e-9}, kg=1),
    **_family({"mmr": 1, "ppmm ppmw": 1e-6, "ppbm ppbw": 1e-9}, mass_ratio=1),
    **_family({"s sec second seconds": 1, "ms": 1e-3, "minute minutes": 60, "hour hours": 3600}, s=1),
    **_family({"rad radian radians": 1, "mrad": 1e-3, "deg degs degree degrees": math.pi / 180}, rad=1),
    **_family({"sr ster": 1}, rad=2),
    **_family({"w": 1, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9}, kg=1, m=2, s=-3),
    **_family({"erg ergs": 1e-7}, kg=1, m=2, s=-2),
    **_family({"v volt volts": 1, "mv": 1e-3}, kg=1, m=2, s=-3, A=-1),
    **_family({"1 fraction vmr ppv dimensionless unitless molec molecule molecules": 1}),
    **_family({"% percent percentage pct": 1e-2, "ppm ppmv": 1e-6, "ppb ppbv": 1e-9, "ppt pptv": 1e-12}),
    **_family({"mol mole": AVOGADRO, "mmol": 1e-3 * AVOGADRO, "umol": 1e-6 * AVOGADRO, "nmol": 1e-9 * AVOGADRO}),
    **_family({"k kelvin degk": 1}, K=1),
    **_family({"c degc celsius degcelsius": 1}, offset=273.15, K=1),
    **_family({"f degf fahrenheit degfahrenheit": 5 / 9}, offset=459.67 * 5 / 9, K=1),
}
# Ozone sondes report millipascals, so here alone letter case decides.
_BY_CASE = _family({"mPa": 1e-3, "MPa": 1e6}, kg=1, m=-1, s=-2)
_SPELLINGS = (
    (r"[\^{}$]|\*\*", ""),
    (r"μ", "u"),
    (r"^h pa$", "hpa"),
    (r"[°º]", "deg"),
    (r"^deg(?:rees?)?[ _]*(?=[ckf])", "deg"),
    (r"^(deg(?:rees?)?)[ _](?:north|east|n|e)$", r"\1"),
    (r"[ _]+(?:(?:above[ _])?(?:(?:mean[ _])?sea[ _]level|msl)|am?sl)$", ""),
    (r"\b1/cm\b|cm[ _]1\b", "cm-1"),
    (r"\(cm-1\)-1", "cm"),
    (r"(?:^|[ _])per[ _]", "/"),
    (r"#", "1"),
)
_LONGEST = 60
_WORD = re.compile(r"(?<![\d.])[^\W\d]+")
_POWER_OF_TEN = re.compile(r"^(?:1(?:\.0*)?e[-+]?\d\d?|10(?:\^|\*\*)-?\d\d?|0\.0*1)(?![\d.])", re.IGNORECASE)
# UDUNITS would take "(2 m)" as a unit, counts as a fraction, and "W/m2 sr" as W sr/m2. Users mean none of these.
_MISREAD_BY_UDUNITS = re.compile(r"(?:^|[\s(/.])(?!1/)\d|count|/[^/()]*\w[\s*.]+[^\W\d]|[^\w %./*^()-]", re.IGNORECASE)
_TWO_WAYS = re.compile(r"/.*/[^()]*\*")  # "W/m2/sr*cm" may be per cm, or per cm⁻¹


def parse_unit(text: str) -> Unit | None:
    """The unit that a text names, or None if it names none."""
    return usual_unit(text) or _by_udunits(text)


@functools.lru_cache(maxsize=1024)
def usual_unit(text: str) -> Unit | None:
    """One of the field's usual units, for a word that may be no unit at all: to UDUNITS, most single letters are."""
    text = _plain(text)
    if text in _BY_CASE:
        return _BY_CASE[text]
    text = text.casefold()
    for pattern, plain in _SPELLINGS:
        text = re.sub(pattern, plain, text)
    if text in _SYMBOLS:
        return _SYMBOLS[text]
    if re.fullmatch(r"1(\.0*)?e-\d\d?", text):
        return Unit(float(text), frozenset())
    return None if _TWO_WAYS.search(text) else _product(text)


def _plain(text: str) -> str:
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", text)).strip() if len(text) <= _LONGEST else ""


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
    factor = math.prod(unit.factor**power for unit, power in terms)
    return _unit(factor, powers, of_masses=any(unit.dimensions == _MASS for unit, _ in terms))


@functools.lru_cache(maxsize=1024)
def _by_udunits(text: str) -> Unit | None:
    text = _plain(text)
    if not text or _MISREAD_BY_UDUNITS.search(_POWER_OF_TEN.sub("", text)):
        return None
    if (found := definition_of(_WORD.sub(_in_base_units, text))) is None:
        return None
    words = filter(None, map(definition_of, _WORD.findall(text.casefold())))
    of_masses = any(word.powers == dict(_MASS) for word in words)
    moles = found.powers.pop("mol", 0)
    factor = found.factor * AVOGADRO**moles if abs(moles) < 10 else math.inf
    return _unit(factor, found.powers, of_masses, offset=found.origin * factor)


def _in_base_units(word: re.Match[str]) -> str:
    """Spells out a word of our own list, so that UDUNITS gives it our meaning."""
    unit = _SYMBOLS.get(word[0].casefold())
    if unit is None:
        return word[0]
    bases = " ".join(f"{base}^{power}" for base, power in unit.dimensions)
    return "?" if unit.offset else f"({unit.factor!r} {bases or 1})"


def _unit(factor: float, powers: dict[str, int], of_masses: bool, offset: float = 0.0) -> Unit | None:
    dimensions = frozenset((base, power) for base, power in powers.items() if power)
    if of_masses and not dimensions:
        dimensions = _MASS_RATIO
    return Unit(factor, dimensions, offset) if 0 < factor < math.inf else None


def convertible(unit: str, to: str) -> bool:
    source, target = parse_unit(unit), parse_unit(to)
    if source is None or target is None:
        return unit.casefold() == to.casefold()
    return source.dimensions == target.dimensions


def is_same_unit(first: str, second: str) -> bool:
    if first == second:
        return True
    one, other = parse_unit(first), parse_unit(second)
    if one is None or other is None or (one.dimensions, one.offset) != (other.dimensions, other.offset):
        return False
    return abs(one.factor / other.factor - 1) < 1e-12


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


def _is_per_wavelength(unit: str, per_wavenumber: str) -> bool:
    """Whether a unit is of the same density as one per cm⁻¹, but per wavelength."""
    source, target = parse_unit(unit), parse_unit(per_wavenumber)
    if source is None or target is None:
        return False
    per_length = Counter(dict(target.dimensions))
    per_length["m"] -= 2
    return source.dimensions == frozenset((name, power) for name, power in per_length.items() if power)


def is_same_density(unit: str, per_wavenumber: str) -> bool:
    """Whether `convert_density` can convert a unit to one per cm⁻¹."""
    return convertible(unit, per_wavenumber) or _is_per_wavelength(unit, per_wavenumber)


def convert_density(values: Array, unit: str, to: str, wavenumber: Array, where: str) -> Array:
    """Like `convert` to a unit per cm⁻¹, but also from one per wavelength. Wavenumbers run along the last axis."""
    source, target = parse_unit(unit), parse_unit(to)
    if source and target and _is_per_wavelength(unit, to):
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
    if match := re.fullmatch(r"% ?([^\W\d]+)|([^\W\d]+)%", header):
        return match[1] or match[2], "%"
    for gap in re.finditer(r"(?<=.)(?:,? in |[\s_/,]+)", header):
        unit = header[gap.end() :]
        if (not unit[:1].isdigit() and usual_unit(unit)) or unit == "1/cm":
            return header[: gap.start()], unit
    return header, None
