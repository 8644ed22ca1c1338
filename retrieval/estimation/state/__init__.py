"""The unknowns of a retrieval, and how they change a scene."""
