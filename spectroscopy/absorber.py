"""The one interface of everything that absorbs: lines, continua, collision pairs and cross sections."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from lblrt_base.model import Array


@dataclass(frozen=True, eq=False)
class Air:
    """Homogeneous layers, with one value a layer in each array.

    Args:
        pressure_hpa: In hPa.
        temperature_k: In K.
        air_column: Molecules/cm² of moist air.
        fractions: Mole fractions of moist air, by gas.
    """

    pressure_hpa: Array
    temperature_k: Array
    air_column: Array
    fractions: dict[str, Array]

    def __repr__(self) -> str:
        return f"<Air: {len(self.pressure_hpa):,} layers of {', '.join(self.fractions) or 'no gases'}>"


@dataclass(frozen=True, eq=False)
class Absorption:
    """Optical depth and its derivatives, each (layer, wavenumber).

    Args:
        optical_depth: Vertical, of each layer.
        per_kelvin: At fixed pressure and columns; None unless asked for.
        per_ln_fraction: At fixed air column, for those of the gases asked for on which the optical depth depends.
    """

    optical_depth: Array
    per_kelvin: Array | None = None
    per_ln_fraction: dict[str, Array] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Absorption on {self.optical_depth.shape}>"


@runtime_checkable
class Absorber(Protocol):
    """An absorber gives its own optical depth. A derivative that it leaves out is found by differences."""

    @property
    def name(self) -> str:
        """A short label, such as "H2O continuum"."""

    @property
    def gases(self) -> tuple[str, ...]:
        """The gases whose absorption it supplies."""

    @property
    def source(self) -> str:
        """Where its data came from, for a result's provenance."""

    def nodes(self, start: float, stop: float) -> Array | None:
        """Ascending wavenumbers between which linear interpolation is good to 1e-4, and outside which it is zero.

        They reach past ``start`` and ``stop`` where it has data there, and are empty where it has none. None asks
        for every point of the grid, as lines do.

        Args:
            start: The lower end of the range, in cm⁻¹.
            stop: The upper end of the range, in cm⁻¹.
        """

    def absorb(
        self, air: Air, wavenumber: Array, *, temperature: bool = False, gases: Collection[str] = ()
    ) -> Absorption:
        """The optical depth of each layer, with the derivatives that are asked for.

        Args:
            air: The layers.
            wavenumber: In cm⁻¹, ascending.
            temperature: Whether the derivative by temperature is wanted.
            gases: Those whose derivative by ln(mole fraction) is wanted.
        """

    def caveats(self, air: Air, start: float, stop: float) -> list[str]:
        """What is missing or extrapolated here and matters, each with its remedy.

        Args:
            air: The layers.
            start: The lower end of the range, in cm⁻¹.
            stop: The upper end of the range, in cm⁻¹.
        """
