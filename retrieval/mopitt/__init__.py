"""CO and CH4 from MOPITT's signals, or from IMG's spectra through digital gas correlation."""

from retrieval.mopitt.retriever import MopittRetriever

__all__ = ["MopittRetriever"]
