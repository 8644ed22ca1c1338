"""Figures. Each module draws one kind of result, in the style of ``style``."""
