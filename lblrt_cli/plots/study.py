"""The earlier home of `retrieval.studies.plots`."""

from retrieval.studies.plots import draw

__all__ = ["draw"]
