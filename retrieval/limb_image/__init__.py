"""From images of the limb to radiance profiles, their statistics, and a scan for a retriever.

The products are those of Gallery, "SBVISI: Automated Processing Software for the UVISI and SBV Data".
"""

from retrieval.limb_image.camera import Camera
from retrieval.limb_image.images import register_image
from retrieval.limb_image.registration import Registration
from retrieval.limb_image.scans import limb_scan, nominal_profile
from retrieval.limb_image.strips import bin_profiles, pixel_profiles, profile_statistics, ratio_to_nominal

__all__ = [
    "Camera",
    "Registration",
    "bin_profiles",
    "limb_scan",
    "nominal_profile",
    "pixel_profiles",
    "profile_statistics",
    "ratio_to_nominal",
    "register_image",
]
