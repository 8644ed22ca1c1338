"""A gas's profile and column from the Sun's spectrum, as a Fourier transform spectrometer on the ground sees it."""

from retrieval.ftir.retriever import FtirRetriever

__all__ = ["FtirRetriever"]
