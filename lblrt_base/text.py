"""Text as editors and spreadsheets save it."""

import codecs

from lblrt_base.errors import InputError
from lblrt_base.files import PathLike, read_bytes
from lblrt_base.foreign import START_BYTES, refuse_foreign
from lblrt_base.limits import TABLE_BYTES, Limit

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "is a zip archive or a spreadsheet; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "is a spreadsheet; save the sheet as CSV",
    b"\x89HDF": "is netCDF or HDF5, where text is needed",
}


def read_text(path: PathLike, limit: Limit = TABLE_BYTES) -> str:
    """A file's text with plain newlines, from UTF-8, UTF-16, UTF-32 or Windows-1252, compressed or not."""
    return decode(read_bytes(path, limit), str(path))


def decode(content: bytes, where: str) -> str:
    refuse_foreign(content[:START_BYTES], where)
    for magic, problem in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise InputError(f"{where}: {problem}")
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{where}: is damaged {encoding.upper()} text; save it again as UTF-8") from None
        # Code pages agree on digits and plain letters. Read wrongly, a sign such as µ gives an unknown unit.
        text = content.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{where}: is not a text file, or is damaged; save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that goes with every plain letter.
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None
