"""The caveat of a cloud that was probably meant to be thin."""

from lblrt.paths.sunlight import least_emissivity
from lblrt.spectrum import Spectrum
from lblrt_base.caveats import Caveat

# Roughly the least emissivity of a thick cloud: (up to cm⁻¹, emissivity). In sunlight it may be anything.
_THICK_CLOUD = ((2000.0, 0.85), (3000.0, 0.5))


def thin_cloud_caveats(emissivity: float | Spectrum, fraction: float, span: tuple[float, float]) -> list[str]:
    """The caveat of a cloud that emits less than a thick one does in the thermal infrared."""
    start, stop = span
    for end, usual in _THICK_CLOUD:
        if fraction and start < end and (least := least_emissivity(emissivity, (start, min(stop, end)))) < usual:
            problem = f"the cloud is opaque: with an emissivity of {least:.2g} it reflects the rest, and passes nothing"
            remedy = f"for a thin cloud, give it fraction={least * fraction:.2g} and leave its emissivity at 1"
            return [Caveat(problem, remedy, size=fraction * (1 - least))]
    return []
