"""The solar FTIR retriever's figure."""

from functools import partial

from retrieval.estimation import plots as optimal_estimation

draw = partial(optimal_estimation.draw, heading="Solar FTIR")
