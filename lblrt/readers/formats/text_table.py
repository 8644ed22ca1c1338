"""Text tables, with a row for each level or layer."""

from lblrt.readers.profile_file import ProfileFile
from lblrt_base.tables import Table, parse_table


def recognises(file: ProfileFile) -> bool:
    """Whatever no other format has claimed, so that the table's own errors say what is wrong with it."""
    return True


def parse(file: ProfileFile) -> Table:
    return parse_table(file.text, file.source)
