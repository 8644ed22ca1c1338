"""From signals to a state: optimal estimation, and each instrument's own algorithm."""

from retrieval.estimation.result import optimal_estimation
from retrieval.records import Flag
from retrieval.registry import load
from retrieval.retriever import Retriever

__all__ = ["Flag", "Retriever", "load", "optimal_estimation"]
