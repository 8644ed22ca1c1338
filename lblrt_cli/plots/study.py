"""A study's figure, from `retrieval.studies.plots`."""

from retrieval.studies.plots import draw

__all__ = ["draw"]
