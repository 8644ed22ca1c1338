"""A file whose format is still to be found."""

import functools

from lblrt_base.files import PathLike
from lblrt_base.limits import PROFILE_BYTES, PROFILE_LINES
from lblrt_base.text import read_text


class ProfileFile:
    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.source = str(path)
        """Its name in messages."""

    @functools.cached_property
    def text(self) -> str:
        """Read once, however many formats look at it. A binary file is refused."""
        text = read_text(self.path, PROFILE_BYTES)
        PROFILE_LINES.check(text.count("\n"), self.source)
        return text
