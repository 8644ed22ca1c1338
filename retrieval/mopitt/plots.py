"""The MOPITT retriever's figure, on pressure as its products are."""

from functools import partial

from retrieval.estimation import plots as optimal_estimation

draw = partial(optimal_estimation.draw, heading="MOPITT", by_pressure=True)
