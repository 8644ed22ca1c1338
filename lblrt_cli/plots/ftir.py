"""The solar FTIR retriever's figure."""

from functools import partial

from lblrt_cli.plots import optimal_estimation

draw = partial(optimal_estimation.draw, heading="Solar FTIR")
