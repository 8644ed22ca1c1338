"""Absorption tabulated at a few sampled wavenumbers: the optics of fast models."""
