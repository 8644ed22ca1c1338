"""Radiative transfer at a few sampled wavenumbers, with tabulated absorption: the engine of fast models."""
