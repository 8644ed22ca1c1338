"""Simulate an SOI image of 120 by 150 pixels with counting noise, and map its ozone: python soi_map.py [FIGURE.png]"""

import sys

import numpy as np

from instruments.soi import Soi
from retrieval.soi import SoiRetriever

latitude, longitude = np.meshgrid(np.linspace(15.2, 64.8, 120), np.linspace(-134.8, -60.2, 150), indexing="ij")
ozone = 270 + 1.5 * (latitude - 15) + 50 * np.sin(longitude / 8) * np.exp(-(((latitude - 48) / 12) ** 2))
clouds = 0.05 + 0.75 * np.exp(-(((latitude - 0.5 * longitude - 85) / 5) ** 2))

image = Soi().counts(
    solar_zenith_deg=np.hypot(latitude + 3, 0.6 * (longitude + 95)),
    view_zenith_deg=np.hypot(latitude - 40, longitude + 98),
    azimuth_deg=120,
    reflectivity=clouds,
    ozone_du=ozone,
    scan_line=np.linspace(2, 121, 150).round(),
    seed=1,
)
image = image.assign(latitude_deg=(("y", "x"), latitude), longitude_deg=(("y", "x"), longitude))
result = SoiRetriever(algorithm="full_physics", map_step_deg=2.5).retrieve(image)
result.lblrt.plot().savefig(sys.argv[1] if len(sys.argv) > 1 else "soi_map.png")
