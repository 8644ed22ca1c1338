"""Names for drawing, offered again from where they live. For a whole figure, use ``result.lblrt.plot()``."""
