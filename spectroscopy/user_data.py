"""The data in the user's folder that a run takes without being told to."""

import functools
import hashlib

from lblrt_base.files import content_hash, data_home
from spectroscopy.catalogue import catalogue_hash, catalogue_path
from spectroscopy.formats.paths import FileState, file_state
from spectroscopy.smooth.water import OFFICIAL_FILE


def user_data_hash() -> str:
    """Of the catalogue's lines and the water continuum, by content. It is quick while neither file changes."""
    return _hash_of(file_state(catalogue_path()), file_state(data_home() / OFFICIAL_FILE))


@functools.lru_cache(maxsize=4)
def _hash_of(catalogue: FileState, continuum: FileState) -> str:
    """``catalogue`` is part of the cache's key alone."""
    lines_hash = catalogue_hash()
    continuum_hash = content_hash(continuum.path) if continuum.stamp else ""
    return hashlib.sha256(f"{lines_hash} {continuum_hash}".encode()).hexdigest()[:32]
