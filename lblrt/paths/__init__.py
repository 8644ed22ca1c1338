"""Geometry: from a scene to layers, and to the legs that light travels through them."""
