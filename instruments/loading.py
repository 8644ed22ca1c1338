"""`load`, with the class that each name gives, for editors and type checkers."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, overload

from pydantic import BaseModel

from instruments.registry import Kind, instrument_from
from lblrt_base.files import PathLike

if TYPE_CHECKING:
    from instruments.aeri import Aeri
    from instruments.cris import Cris, NormalResolutionCris
    from instruments.dgc import DigitalCorrelation
    from instruments.ftir import SolarFtir
    from instruments.iasi import Iasi
    from instruments.img import Img
    from instruments.kinds.interferometer import Interferometer
    from instruments.kinds.radiometer import Radiometer
    from instruments.kinds.slit_spectrometer import SlitSpectrometer
    from instruments.maps import Maps
    from instruments.micromaps import MicroMaps
    from instruments.mopitt import Mopitt
    from instruments.soi import Soi
    from instruments.spirit import SpiritChannel2, SpiritChannel5


@overload
def load(source: Literal["maps"], /, **overrides: Any) -> "Maps": ...
@overload
def load(source: Literal["micromaps"], /, **overrides: Any) -> "MicroMaps": ...
@overload
def load(source: Literal["mopitt"], /, **overrides: Any) -> "Mopitt": ...
@overload
def load(source: Literal["img"], /, **overrides: Any) -> "Img": ...
@overload
def load(source: Literal["iasi"], /, **overrides: Any) -> "Iasi": ...
@overload
def load(source: Literal["cris"], /, **overrides: Any) -> "Cris": ...
@overload
def load(source: Literal["cris_nsr"], /, **overrides: Any) -> "NormalResolutionCris": ...
@overload
def load(source: Literal["aeri"], /, **overrides: Any) -> "Aeri": ...
@overload
def load(source: Literal["ftir"], /, **overrides: Any) -> "SolarFtir": ...
@overload
def load(source: Literal["spirit3_2"], /, **overrides: Any) -> "SpiritChannel2": ...
@overload
def load(source: Literal["spirit3_5"], /, **overrides: Any) -> "SpiritChannel5": ...
@overload
def load(source: Literal["dgc"], /, **overrides: Any) -> "DigitalCorrelation": ...
@overload
def load(source: Literal["soi"], /, **overrides: Any) -> "Soi": ...
@overload
def load(source: Literal["radiometer"], /, **overrides: Any) -> "Radiometer": ...
@overload
def load(source: Literal["interferometer"], /, **overrides: Any) -> "Interferometer": ...
@overload
def load(source: Literal["spectrometer"], /, **overrides: Any) -> "SlitSpectrometer": ...
@overload
def load(source: Kind, /, **overrides: Any) -> Kind: ...
@overload
def load(source: PathLike | Mapping[str, Any], /, **overrides: Any) -> Any: ...
def load(source: PathLike | Mapping[str, Any] | BaseModel, /, **overrides: Any) -> Any:
    """An instrument: a preset, perhaps with changes, or your own.

    Args:
        source: A kind such as "mopitt" or "iasi" (see `available`), a TOML file, a dict with ``kind``, or another
            instrument.
        **overrides: Its fields. Tables are merged into the preset's, so only what differs need be given. None (false in
            TOML) removes an entry of a table.

    Example:
        >>> shifted = instruments.load("mopitt", filters={"thermal": {"shift": 0.5}})
    """
    return instrument_from(source, **overrides)
