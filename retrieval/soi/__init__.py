"""Total ozone and reflectivity from the Spin-Scan Ozone Imager's counts."""

from retrieval.soi.calibration import Calibration
from retrieval.soi.flags import SoiFlag
from retrieval.soi.mapping import grid_pixels
from retrieval.soi.retriever import SoiRetriever

__all__ = ["Calibration", "SoiFlag", "SoiRetriever", "grid_pixels"]
