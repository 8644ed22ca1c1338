"""Readers of spectroscopic file formats."""
