"""The look that all figures share, from `lblrt_base.figures`."""

from lblrt_base.figures import COLOURS, new_figure, save, with_notes

__all__ = ["COLOURS", "new_figure", "save", "with_notes"]
