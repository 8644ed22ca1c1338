"""The data in the user's folder that a run takes without being told to."""

import functools
import hashlib

from lblrt_base.files import content_hash, data_home
from spectroscopy.catalogue import catalogue_hash, catalogue_path
from spectroscopy.formats.paths import FileState, file_state
from spectroscopy.smooth.water import OFFICIAL_FILE
from spectroscopy.solar_lines import SOLAR_LINES_FILE


def user_data_hash() -> str:
    """Hash the catalogue's lines, the water continuum and the Sun's lines. It is quick while no file changes."""
    downloads = (file_state(data_home() / name) for name in (OFFICIAL_FILE, SOLAR_LINES_FILE))
    return _hash_of(file_state(catalogue_path()), *downloads)


@functools.lru_cache(maxsize=4)
def _hash_of(catalogue: FileState, *downloads: FileState) -> str:
    """``catalogue`` is part of the cache's key alone."""
    hashes = [catalogue_hash(), *(content_hash(file.path) if file.stamp else "" for file in downloads)]
    return hashlib.sha256(" ".join(hashes).encode()).hexdigest()[:32]
