"""The earlier home of `retrieval.soi.plots`."""

from retrieval.soi.plots import draw, draw_comparison, draw_conversion, draw_records

__all__ = ["draw", "draw_comparison", "draw_conversion", "draw_records"]
