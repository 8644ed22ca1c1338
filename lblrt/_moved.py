"""Where the classes are now that old pickles name by another module."""

from lblrt_base.moved import keep_former_modules

keep_former_modules(
    {
        "lblrt.layers": {"Layers": "lblrt"},
        "lblrt.sampled": {},
        "lblrt.sampled.table": {"AbsorptionTable": "lblrt.fast_model.table"},
    }
)
