"""The SPIRIT III interferometer on the Midcourse Space Experiment (MSX).

Bands and noise: Gallery, Ko and Zachor, "Feasibility of the Remote Detection of Fuming Nitric Acid by MSX".
Resolution: Zachor et al., "Mid-course Space Experiment (MSX): capabilities of the LWIR interferometer …".
"""

from typing import Literal

from pydantic import Field, PositiveFloat

from instruments.kinds.interferometer import FourierSpectrometer
from instruments.kinds.spectrometer import Window, Windows
from instruments.parts.noise import Noise, NoiseLike


class _Spirit(FourierSpectrometer):
    path_difference_cm: PositiveFloat = 0.5  # its best resolution, 1 cm⁻¹, read as the unapodised spacing
    reach: PositiveFloat | None = 25.0
    noise: NoiseLike = Noise(floor=7e-5)  # channel 2's, for three long scans


class SpiritChannel2(_Spirit):
    """SPIRIT III's short-wave channel, the only one that can look down without saturating."""

    kind: Literal["spirit3_2"] = "spirit3_2"
    name: str = "SPIRIT III channel 2"
    windows: Windows = Field(default_factory=lambda: {"channel2": Window(start=1960, stop=4000)})


class SpiritChannel5(_Spirit):
    """SPIRIT III's 11 µm channel, for the limb above 8 km. Its noise is not given, and is taken as channel 2's."""

    kind: Literal["spirit3_5"] = "spirit3_5"
    name: str = "SPIRIT III channel 5"
    windows: Windows = Field(default_factory=lambda: {"channel5": Window(start=740, stop=950)})
