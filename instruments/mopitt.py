"""MOPITT, from table 1 of Wang et al., "Measurement of Pollution in the Troposphere (MOPITT) Data Validation Plan"."""

from typing import Literal

from pydantic import Field

from instruments.kinds.radiometer import AssembledRadiometer, Signal
from instruments.parts.cells import Modulator
from instruments.parts.filters import Filter
from instruments.parts.noise import Noise

THERMAL = ("1A", "1D", "3A", "3D", "5A", "5D", "7A", "7D")

# Filter, modulator, and the noise of A and D in W m⁻² sr⁻¹. The plan gives no noise. That of 5 and 7 is the median
# stated in level 2 files (version 9); 1 and 3 take that of their twins, and the solar channels' is assumed.
_CHANNELS = {
    1: ("thermal", "LMC1", 3.9e-5, 1.2e-5),
    2: ("solar_co", "LMC1", 2e-5, 2e-6),
    3: ("thermal", "PMC1", 9.3e-6, 2.7e-5),
    4: ("solar_ch4", "LMC2", 7e-5, 7e-6),
    5: ("thermal", "LMC3", 3.9e-5, 1.2e-5),
    6: ("solar_co", "LMC3", 2e-5, 2e-6),
    7: ("thermal", "PMC2", 9.3e-6, 2.7e-5),
    8: ("solar_ch4", "LMC4", 7e-5, 7e-6),
}


def _filters() -> dict[str, Filter]:
    bands = {"thermal": (2166, 52), "solar_co": (4285, 40), "solar_ch4": (4430, 140)}
    return {name: Filter(centre=centre, width=width) for name, (centre, width) in bands.items()}


def _modulators() -> dict[str, Modulator]:
    lengths = (0.2, 1.0)
    return {
        "LMC1": Modulator(gas="CO", pressure_hpa=200, length_cm=lengths, temperature_k=300),
        "PMC1": Modulator(gas="CO", pressure_hpa=(50, 100), length_cm=1, temperature_k=300),
        "LMC2": Modulator(gas="CH4", pressure_hpa=800, length_cm=lengths, temperature_k=300),
        "LMC3": Modulator(gas="CO", pressure_hpa=800, length_cm=lengths, temperature_k=300),
        "PMC2": Modulator(gas="CO", pressure_hpa=(25, 50), length_cm=1, temperature_k=300),
        "LMC4": Modulator(gas="CH4", pressure_hpa=800, length_cm=lengths, temperature_k=300),
    }


def _signals() -> dict[str, Signal]:
    signals = {}
    for number, (band, modulator, average, difference) in _CHANNELS.items():
        signal = Signal(filter=band, modulator=modulator, output="average", solar=band != "thermal")
        signals[f"{number}A"] = signal.replace(noise=Noise(floor=average))
        signals[f"{number}D"] = signal.replace(noise=Noise(floor=difference), output="difference")
    return signals


class Mopitt(AssembledRadiometer):
    """Eight channels, each with an average and a difference signal: "1A", "1D" … "8D"."""

    kind: Literal["mopitt"] = "mopitt"
    name: str = "MOPITT"
    filters: dict[str, Filter] = Field(default_factory=_filters)
    """Named thermal, solar_co and solar_ch4."""
    modulators: dict[str, Modulator] = Field(default_factory=_modulators)
    """Named LMC1 to LMC4, PMC1 and PMC2."""
    signals: dict[str, Signal] = Field(default_factory=_signals)
    """By the channel's label."""
