"""An invented aircraft campaign under MOPITT: simulate it, retrieve it, and compare the two.

Run ``python campaign.py``. It writes campaign.nc and aircraft.csv, which the commands take too:
    lblrt compare campaign.nc --profiles aircraft.csv --plot comparison.png
    lblrt level3 campaign.nc --plot map.png
"""

import numpy as np
import xarray as xr

import lblrt
import retrieval
from instruments import load
from retrieval.batches import observe_many, retrieve_many
from retrieval.validation import Comparison

FLIGHTS = 8
air = lblrt.standard_atmosphere("midlatitude_summer").only("H2O", "CO2", "N2O", "CO")
scene = lblrt.Scene(atmosphere=air, surface=lblrt.Surface(temperature_k=298, emissivity=0.98))
random = np.random.default_rng(1)

# Each flight meets a plume of its own strength and height.
strength, height_km = random.uniform(-0.3, 0.9, (FLIGHTS, 1)), random.uniform(2, 7, (FLIGHTS, 1))
co = air.gases["CO"] * (1 + strength * np.exp(-(((air.altitude_km - height_km) / 3) ** 2)))
scenes = xr.Dataset(
    {
        "altitude_km": ("level", air.altitude_km),
        "pressure_hpa": ("level", air.pressure_hpa),
        "temperature_k": ("level", air.temperature_k),
        "CO": (("record", "level"), co, {"units": "mol/mol"}),
        "view_zenith_deg": ("record", random.uniform(0, 25, FLIGHTS)),
    },
    {
        "latitude": ("record", random.uniform(35, 45, FLIGHTS)),
        "longitude": ("record", random.uniform(-105, -90, FLIGHTS)),
        "time": ("record", np.datetime64("2021-07-01T17:00", "ns") + np.timedelta64(1, "D") * np.arange(FLIGHTS)),
    },
)

mopitt = load("mopitt", channels=["5A", "5D", "7D"])
signals = observe_many(mopitt, scenes, scene=scene, keep=["signal", "noise"])
signals["signal"] += signals["noise"] * random.standard_normal(signals["signal"].shape)
signals.attrs["simulated"] = "an invented campaign"  # so that its figures say so
retriever = retrieval.load("mopitt", signals="operational", scene=scene)

flown = air.altitude_km <= 12
samples = scenes[["pressure_hpa", "CO"]].isel(level=flown).to_dataframe()
samples.assign(CO=1e9 * samples["CO"]).rename(columns={"CO": "CO (ppbv)"}).to_csv("aircraft.csv", index=False)

with retrieve_many(retriever, signals, "campaign.nc") as soundings:
    result = Comparison().run(soundings, "aircraft.csv")
print(result[["CO_column_bias_percent", "CO_column_scatter_percent", "CO_column_correlation"]].to_pandas())
