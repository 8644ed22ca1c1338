"""Invented MOPITT soundings over the globe, with a plume of CO: python invent_day.py COUNT FILE.nc"""

import sys

import numpy as np
import xarray as xr

import instruments
import lblrt
from retrieval.batches import observe_many

if len(sys.argv) != 3 or not sys.argv[1].isdigit():
    raise SystemExit(__doc__)
count, random = int(sys.argv[1]), np.random.default_rng(1)
air = lblrt.standard_atmosphere("us_standard").only("H2O", "CO2", "N2O", "CO")
latitude, longitude = random.uniform(-65, 65, count), random.uniform(-180, 180, count)
plume = np.exp(-(((latitude + 8) / 14) ** 2) - ((longitude - 10) / 35) ** 2)
factor = 0.8 + 0.2 * np.sin(np.radians(latitude)) + 0.7 * plume
scenes = xr.Dataset(
    {
        "altitude_km": ("level", air.altitude_km),
        "pressure_hpa": ("level", air.pressure_hpa),
        "temperature_k": ("level", air.temperature_k),
        "CO": (("record", "level"), np.outer(factor, air.gases["CO"]), {"units": "mol/mol"}),
        "view_zenith_deg": ("record", random.uniform(0, 27, count)),
        "surface_temperature_k": ("record", random.normal(293, 2, count)),
    },
    {"latitude": ("record", latitude), "longitude": ("record", longitude)},
)

model = instruments.load("mopitt").fast_model(channels=["5A", "5D", "7D"])
scene = lblrt.Scene(atmosphere=air, surface=lblrt.Surface(emissivity=0.98))
day = observe_many(model, scenes, scene=scene, keep=["signal", "noise"])
day["signal"] += day["noise"] * random.standard_normal(day["signal"].shape)
day.assign_attrs(simulated="an invented day").to_netcdf(sys.argv[2])
