"""From signals to a state: optimal estimation, and each instrument's own algorithm.

Part of lblrt.
"""

from retrieval import _imports, _moved  # noqa: F401
from retrieval.common.records import Flag
from retrieval.common.retriever import Retriever
from retrieval.detection import detection_limit
from retrieval.differences.spectra import measured_less_calculated
from retrieval.estimation.records.reading import read_measurements
from retrieval.estimation.result import optimal_estimation
from retrieval.estimation.state.own import SceneUnknown
from retrieval.estimation.state.unknowns import register_unknown
from retrieval.forward import ForwardModel
from retrieval.registry import load, register_retriever
from retrieval.studies.study import Study
from retrieval.studies.vary import Vary

__all__ = [
    "Flag",
    "ForwardModel",
    "Retriever",
    "SceneUnknown",
    "Study",
    "Vary",
    "detection_limit",
    "load",
    "measured_less_calculated",
    "optimal_estimation",
    "read_measurements",
    "register_retriever",
    "register_unknown",
]
