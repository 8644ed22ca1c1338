"""The MOPITT retriever's figure, on pressure as its products are."""

from functools import partial

from lblrt_cli.plots import optimal_estimation

draw = partial(optimal_estimation.draw, heading="MOPITT", by_pressure=True)
