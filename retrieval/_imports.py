"""Imported before all else, so that a hidden package is named and not met as a puzzling ImportError."""

from lblrt_base.packages import require_own

require_own("spectroscopy", "instruments")
