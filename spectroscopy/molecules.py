"""Gas names and HITRAN's molecule numbers."""

import functools
import re
from collections import Counter
from collections.abc import Collection

from lblrt_base.errors import InputError, unknown_name
from spectroscopy.bundle import isotopologue_count

# In HITRAN's order, from molecule 1.
LINE_GASES = (
    *("H2O", "CO2", "O3", "N2O", "CO", "CH4", "O2", "NO", "SO2", "NO2"),
    *("NH3", "HNO3", "OH", "HF", "HCl", "HBr", "HI", "ClO", "OCS", "H2CO"),
    *("HOCl", "N2", "HCN", "CH3Cl", "H2O2", "C2H2", "C2H6", "PH3", "COF2", "SF6"),
    *("H2S", "HCOOH", "HO2", "O", "ClONO2", "NO+", "HOBr", "C2H4", "CH3OH", "CH3Br"),
    *("CH3CN", "CF4", "C4H2", "HC3N", "H2", "CS", "SO3", "C2N2", "COCl2", "SO"),
    *("CH3F", "GeH4", "CS2", "CH3I", "NF3", "H3+", "CH3", "S2", "COFCl", "HONO"),
    "ClNO2",
)

NOT_SERVED = ("SF6", "ClONO2", "CF4", "NF3")
"""HITRANonline keeps their lines out of its service, since they lack the hot bands. Cross sections suit them."""

# Gases known from cross sections, or as broadeners and collision partners, each with its other spellings.
_OTHER_GASES = {
    "CCl3F": "CFC-11 F11 CFCl3",
    "CCl2F2": "CFC-12 F12 CF2Cl2",
    "CClF3": "CFC-13 F13 CF3Cl",
    "CHCl2F": "HCFC-21 CFC-21 F21 CHFCl2",
    "CHClF2": "HCFC-22 CFC-22 F22 CHF2Cl",
    "C2Cl3F3": "CFC-113 F113 Freon-113 CCl2FCClF2 C2F3Cl3",
    "C2Cl2F4": "CFC-114 F114 Freon-114 CClF2CClF2 C2F4Cl2",
    "C2ClF5": "CFC-115 F115 CClF2CF3 C2F5Cl",
    "CH3CCl2F": "HCFC-141b F141b",
    "CH3CClF2": "HCFC-142b F142b",
    "CHCl2CF3": "HCFC-123 F123",
    "CHClFCF3": "HCFC-124 F124",
    "CHCl2C2F5": "HCFC-225ca CF3CF2CHCl2",
    "CHF3": "HFC-23",
    "CH2F2": "HFC-32",
    "CHF2CF3": "HFC-125 C2HF5",
    "CFH2CF3": "HFC-134a F134a CH2FCF3",
    "CF3CH3": "HFC-143a CH3CF3",
    "CH3CHF2": "HFC-152a",
    "CF3CH2CF3": "HFC-236fa",
    "CHF2CH2CF3": "HFC-245fa",
    "CBrF3": "Halon-1301",
    "CBrClF2": "Halon-1211",
    "C2F6": "PFC-116 CF3CF3",
    "CH3COCH3": "acetone",
    "CH3CHO": "acetaldehyde",
    "CH3COOH": "acetic-acid",
    "HCOOCH3": "methyl-formate CH3OCHO",
    "HOCH2CHO": "glycolaldehyde",
    "C2H5OH": "ethanol",
    "PAN": "CH3COOONO2 CH3C(O)OONO2",
    "HNO4": "HO2NO2",
    "C3H8": "propane",
    "C3H6": "propene propylene",
    "C5H8": "isoprene",
    "C6H6": "benzene",
    "ClOOCl": "Cl2O2",
    "BrONO2": "BrNO3",
    **dict.fromkeys(("CCl4", "CHCl3", "CH2Cl2", "CH3CCl3", "SF5CF3", "SO2F2", "N2O5", "NO3", "BrO", "OClO"), ""),
    **dict.fromkeys(("He", "Ne", "Ar", "Kr", "Xe", "H"), ""),
}
# These stand for the isomer that is common in the air, but HITRAN heads the others with them too.
_SHARED_FORMULAS = ("C2Cl3F3", "C2Cl2F4", "C3H6", "C5H8", "C6H6")
_LINE_GAS_SPELLINGS = {
    "H2CO": "HCHO CH2O",
    "OCS": "COS",
    "CF4": "CFC-14 F14 PFC-14",
    "ClONO2": "ClNO3",
    "COFCl": "COClF",
    "NO+": "NOp",
    "H3+": "H3p",
}
# Isotopologues that have a usual name, by gas and HITRAN's number. Those with deuterium are spelt by it.
_ISOTOPOLOGUE_SPELLINGS = {
    "H2O_iso1": "H216O",
    "H2O_iso2": "H218O",
    "H2O_iso3": "H217O",
    "CO2_iso1": "12CO2",
    "CO2_iso2": "13CO2",
    "CO_iso1": "12CO",
    "CO_iso2": "13CO",
    "CH4_iso1": "12CH4",
    "CH4_iso2": "13CH4",
}
_DEUTERATED = {"HDO": ("H2O", 4), "D2O": ("H2O", 7), "CH3D": ("CH4", 3)}
_NUMBERED = re.compile(r"(.+?)_?iso([1-9]\d?)", re.IGNORECASE)
_ELEMENT = r"(Cl|Br|[CHNOFIS])([1-9]\d?)?"
_Chain = tuple[tuple[tuple[str, int], ...], ...]


def _fold(name: str) -> str:
    return name.strip().casefold().replace("-", "")


@functools.cache
def _by_spelling() -> dict[str, str]:
    spellings = dict.fromkeys(LINE_GASES, "") | _LINE_GAS_SPELLINGS | _OTHER_GASES
    spellings |= _ISOTOPOLOGUE_SPELLINGS | dict.fromkeys(_DEUTERATED, "")
    return {_fold(name): gas for gas, others in spellings.items() for name in (gas, *others.split())}


def _chain(formula: str) -> _Chain | None:
    """What all ways to write a halocarbon carbon by carbon share: each one's atoms, in whichever order they stand."""
    if not re.fullmatch(r"(?:C(?:(?:Cl|Br|[HFI])[2-4]?){1,4}){1,8}", formula):
        return None
    carbons = tuple(tuple(sorted(_atoms(group).items())) for group in re.split(r"C(?!l)", formula)[1:])
    return min(carbons, carbons[::-1])


@functools.cache
def _by_chain() -> dict[_Chain | None, str]:
    spellings = dict.fromkeys(LINE_GASES, "") | _OTHER_GASES
    names = ((name, gas) for gas, others in spellings.items() for name in (gas, *others.split()))
    return {chain: gas for name, gas in names if (chain := _chain(name))}


def _listed_gas(name: str) -> str | None:
    return _by_spelling().get(_fold(name)) or _by_chain().get(_chain(name))


def canonical_gas(name: str) -> str:
    """The one spelling of a gas: "co" is "CO", and "CFC-11" is "CCl3F".

    An isotopologue is named by its gas and HITRAN's number, as "CO2_iso2" is. "HDO", "D2O" and "CH3D" keep their names.
    HITRAN has cross sections of hundreds of further organic compounds; their formulas stand as they are written.
    Isomers are told apart by a name after a colon, as in "C3H6:cyclopropane".

    Args:
        name: In any spelling.
    """
    text = str(name).strip()
    if gas := _listed_gas(text):
        return gas
    if _is_organic_formula(text):
        return text
    formula, _, common_name = text.partition(":")
    if _is_organic_formula(formula) and (isomer := isomer_name(formula, common_name)) != formula:
        return isomer
    if (match := _NUMBERED.fullmatch(text)) and (gas := _by_spelling().get(_fold(match[1]))) in LINE_GASES:
        return isotopologue_name(str(gas), int(match[2]))
    raise InputError(unknown_name("gas", text, (*LINE_GASES, *_OTHER_GASES, *_DEUTERATED)))


def isomer_name(formula: str, common_name: str) -> str:
    """The name of one compound with this formula: "C3H6:cyclopropane". Without a common name it is the formula."""
    word = re.sub(r"[^a-z0-9]", "", common_name.casefold())
    return f"{formula}:{word}" if word else formula


def is_listed_gas(name: str) -> bool:
    """Whether a name or formula is that of a gas in our own list."""
    return _listed_gas(name.strip()) is not None


def may_have_isomers(gas: str) -> bool:
    """Whether a canonical name is a formula that other compounds may share."""
    return gas in _SHARED_FORMULAS or (not is_listed_gas(gas) and _is_organic_formula(gas))


@functools.cache
def isotopologue_name(gas: str, isotopologue: int) -> str:
    """Of one that has its own profile. ``gas`` is spelt canonically."""
    most = isotopologue_count(LINE_GASES.index(gas) + 1)
    if isotopologue > most:
        raise InputError(f"{gas} has no isotopologue {isotopologue}; HITRAN has 1 to {most}")
    usual_names = {numbered: name for name, numbered in _DEUTERATED.items()}
    return usual_names.get((gas, isotopologue), f"{gas}_iso{isotopologue}")


@functools.lru_cache(maxsize=1024)
def split_gas(name: str) -> tuple[str, int]:
    """The gas and isotopologue of a canonical name; the latter is 0 for a whole gas."""
    gas, _, number = name.partition("_iso")
    return _DEUTERATED.get(name) or (gas, int(number or 0))


def whole_gas(name: str) -> str:
    """The gas of which a canonical name is an isotopologue, or else that name."""
    return split_gas(name)[0]


def members(gas: str, present: Collection[str]) -> list[str]:
    """Those of the present names whose amounts add up to a gas: itself, or without it, its isotopologues."""
    return [gas] if gas in present else [name for name in present if whole_gas(name) == gas]


def is_counted_in_its_gas(name: str, present: Collection[str]) -> bool:
    """Whether it is an isotopologue of a gas that is present too, and so adds nothing to the air."""
    return name != whole_gas(name) and whole_gas(name) in present


def _atoms(formula: str) -> Counter[str]:
    atoms: Counter[str] = Counter()
    for symbol, count in re.findall(_ELEMENT, formula):
        atoms[symbol] += int(count or 1)
    return atoms


def _is_organic_formula(text: str) -> bool:
    """Whether the atoms can make a closed-shell carbon compound, which a slip of the keys seldom does."""
    if not re.fullmatch(f"(?:{_ELEMENT}){{1,30}}", text):
        return False
    atoms = _atoms(text)
    single_bonded = sum(atoms[symbol] for symbol in ("H", "F", "Cl", "Br", "I"))
    unsaturation = 2 * atoms["C"] + 2 + atoms["N"] - single_bonded
    return atoms["C"] > 0 and single_bonded >= 3 and unsaturation >= 0 and unsaturation % 2 == 0


def molecule_id(gas: str) -> int:
    """HITRAN's number for a gas that has line lists, or for the gas of an isotopologue.

    Args:
        gas: Its name, such as "CO".
    """
    name = whole_gas(canonical_gas(gas))
    if name not in LINE_GASES:
        raise InputError(f"HITRAN has no line list for {name}; give its cross sections (.xsc) instead")
    return LINE_GASES.index(name) + 1


def gas_name(molecule: int) -> str:
    """The gas with this HITRAN number.

    Args:
        molecule: HITRAN's number of the molecule.
    """
    if not 1 <= molecule <= len(LINE_GASES):
        raise InputError(f"unknown HITRAN molecule number {molecule}; they run from 1 to {len(LINE_GASES)}")
    return LINE_GASES[molecule - 1]
