"""Emission, radiance and flux of the line-by-line engine."""
