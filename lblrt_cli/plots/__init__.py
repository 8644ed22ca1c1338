"""Names that earlier releases offered here. Figures now lie beside their results: ``result.lblrt.plot()``."""
