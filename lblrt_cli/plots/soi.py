"""The SOI retriever's figure and its panels, from `retrieval.soi.plots`."""

from retrieval.soi.plots import draw, draw_comparison, draw_conversion, draw_records

__all__ = ["draw", "draw_comparison", "draw_conversion", "draw_records"]
