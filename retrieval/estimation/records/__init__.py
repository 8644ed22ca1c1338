"""Measurements, and the scene that comes with each."""
