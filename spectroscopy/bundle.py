"""Where the data that ship with the package live; data/README.md gives their provenance."""

from pathlib import Path

DATA = Path(__file__).with_name("data")
