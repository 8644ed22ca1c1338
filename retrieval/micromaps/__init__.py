"""MicroMAPS's own retrieval of surface temperature and CO."""

from retrieval.micromaps.retriever import MicroMapsRetriever

__all__ = ["MicroMapsRetriever"]
