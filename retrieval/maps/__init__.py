"""MAPS's own data reduction, from tape to CO."""

from retrieval.maps.atmospheres import model_atmospheres
from retrieval.maps.retriever import MapsRetriever

__all__ = ["MapsRetriever", "model_atmospheres"]
