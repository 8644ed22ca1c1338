"""Where the classes are now that old pickles name by another module."""

from lblrt_base.moved import keep_former_modules

_UNKNOWNS = (
    *("GasProfile", "GasScaling", "TemperatureProfile", "SurfaceTemperature", "Emissivity"),
    *("SunVelocity", "Shift", "Baseline", "Offset"),
)

keep_former_modules(
    {
        "retrieval.estimation.parts": dict.fromkeys(_UNKNOWNS, "retrieval.estimation.state.unknowns"),
        "retrieval.records": {"Flag": "retrieval"},
        "retrieval.validation.profiles": {"MeasuredProfile": "retrieval.validation.correlative"},
    }
)
