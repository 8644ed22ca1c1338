"""MAPS's own data reduction, from tape to CO."""

from retrieval.maps.retriever import MapsRetriever

__all__ = ["MapsRetriever"]
