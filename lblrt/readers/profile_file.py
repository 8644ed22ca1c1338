"""A file whose format is still to be found."""

import functools
import re

from lblrt_base.files import PathLike
from lblrt_base.limits import PROFILE_BYTES, PROFILE_LINES, TABLE_BYTES, TABLE_ROWS
from lblrt_base.text import read_text

_LONGEST_HEADER = 500  # lines


class ProfileFile:
    def __init__(self, path: PathLike, many: bool = False) -> None:
        self.path = path
        self.source = str(path)
        """Its name in messages."""
        self.many = many
        """It is known to hold many profiles, so it may be as large as any file."""

    @functools.cached_property
    def text(self) -> str:
        """Read once, however many formats look at it. A binary file is refused."""
        text = read_text(self.path, TABLE_BYTES if self.many else PROFILE_BYTES)
        (TABLE_ROWS if self.many else PROFILE_LINES).check(text.count("\n"), self.source)
        return text

    @functools.cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    def words(self, index: int) -> list[str]:
        """The cells of a header's line, whatever separates them; none if the file ends before it."""
        return re.findall(r'[^\s,;"]+', "".join(self.lines[index : index + 1]))

    def find(self, pattern: str) -> int | None:
        """The index of the first line of a header that starts so, in any letter case."""
        starts = (re.match(pattern, line[:1000], re.IGNORECASE) for line in self.lines[:_LONGEST_HEADER])
        return next((index for index, match in enumerate(starts) if match), None)
