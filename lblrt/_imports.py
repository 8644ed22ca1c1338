"""Imported before all else, so that a hidden package is named and not met as a puzzling ImportError."""

from lblrt_base.caveats import warn
from lblrt_base.errors import LblrtWarning
from lblrt_base.packages import hidden_package, require_own

require_own("spectroscopy")
# The engine works without these two, and nothing of ours runs when the user imports their look-alikes.
for _problem in filter(None, map(hidden_package, ("instruments", "retrieval"))):
    warn(_problem, LblrtWarning)
