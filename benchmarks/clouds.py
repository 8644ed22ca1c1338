"""What a broken cloud does to MOPITT's CO column, before and after clearing: python -m benchmarks.clouds

The pixel is 30% covered at 8 km, beside one that is 90% covered. The first guess is 1 K too cold at the surface, and
the truth has 30% more CO. Errors are against the retrieval of the clear sky.
"""

import warnings

import xarray as xr

import lblrt
import retrieval
from retrieval.batches import observe_many
from retrieval.processing import CloudFilter


def main() -> None:
    warnings.simplefilter("ignore", lblrt.MissingPhysicsWarning)  # truth and retrieval lack the same lines
    air = lblrt.standard_atmosphere("tropical").only("H2O", "CO2", "N2O", "CO")
    guess = lblrt.Scene(atmosphere=air, surface=lblrt.Surface(temperature_k=299, emissivity=0.98))
    truth = guess.replace(
        atmosphere=air.scaled("CO", 1.3), surface=guess.surface.replace(temperature_k=300), cloud=lblrt.Cloud(top_km=8)
    )
    columns = {"latitude": [0, 0, 0], "longitude": [0, 0.2, 0.6], "cloud_fraction": [0.3, 0.9, 0]}
    pixels = xr.Dataset({name: ("record", values) for name, values in columns.items()})
    signals = observe_many("mopitt", pixels, scene=truth, channels=["5A", "5D", "7D"], keep=["signal", "noise"])
    retriever = retrieval.load("mopitt", signals="operational", scene=guess)
    clear = retriever.retrieve(signals.isel(record=[2]))["CO_column"].item()
    cases = {
        "not cleared": signals,
        "cleared": CloudFilter(reference_km=None).apply(retriever, signals),
        "cleared, with a clear pixel 67 km away": CloudFilter().apply(retriever, signals),
    }
    for name, measurements in cases.items():
        print(f"{name}: {retriever.retrieve(measurements.isel(record=[0]))['CO_column'].item() / clear - 1:+.2%}")


if __name__ == "__main__":
    main()
