"""The steps around a satellite's retrievals: clouds before them, and maps after."""

from retrieval.processing.clouds import CloudFilter
from retrieval.processing.gridding import level3

__all__ = ["CloudFilter", "level3"]
