"""MOPITT with a few lines in its filters and a thin scene, so that batches of it take little time."""

import numpy as np
import xarray as xr

import instruments
import lblrt
import retrieval

AIR = lblrt.standard_atmosphere("tropical").only("CO").at([0, 1, 2, 3, 4, 6, 8, 10, 12, 14, 17, 20, 30, 45, 65])
SCENE = lblrt.Scene(atmosphere=AIR, surface=lblrt.Surface(temperature_k=300, emissivity=0.98), layering="levels")
FILTERS = {"thermal": {"centre": 2169.2, "width": 3}, "solar_co": {"centre": 4288.3, "width": 2}}
MOPITT = instruments.load("mopitt", filters=FILTERS, step=0.002)
CHANNELS = ("5A", "5D", "7D")
RETRIEVER = retrieval.load("mopitt", instrument=MOPITT, signals="operational", scene=SCENE)
QUICK = {"continuum": False, "workers": 1}


def records(**columns):
    values = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
    return xr.Dataset({name: ("record", own) for name, own in zip(columns, values, strict=True)})
