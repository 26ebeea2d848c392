"""Decodes the bytes of a text file."""

import codecs
import re
import unicodedata
from dataclasses import dataclass

from aliquot.metrology.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an Office file",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a compressed file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}
# An English or German table has few other characters than ASCII. A code page that gives only these,
# and never three on end as another alphabet would, is the right one.
_CODE_PAGES = ("cp1252", "cp850", "mac_roman", "gbk", "cp932")
_UNLIKELY = re.compile("[^\0-\x7fäöüÄÖÜßéµ\u03bc°℃±²³®–—„“”\u2019\xa0]|[äöüÄÖÜßé]{3}")


@dataclass(frozen=True)
class DecodedText:
    """The text of a file, and whether its encoding is known."""

    text: str
    certain: bool
    """False for a code page that nobody named: only its ASCII characters can be trusted."""


def decode(data: bytes, encoding: str | None = None) -> DecodedText:
    """A byte-order mark wins, then `encoding`, then UTF-8. Anything else is a code page."""
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"this is {what}, not text. Save a table as .xlsx or CSV.")
    known = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _unmarked_utf16(data)
    try:
        # Joining files leaves marks in the middle, and DOS ends a file with Ctrl-Z.
        return DecodedText(data.decode(known or "utf-8").replace("\ufeff", "").rstrip("\x1a"), certain=True)
    except LookupError:
        raise InputError(f"{encoding!r} is not a known encoding. Try cp1252, cp1251, gbk or cp932.") from None
    except UnicodeError:
        if known:
            raise InputError(f"the text is not valid {known}. Save it again as UTF-8.") from None
    for code_page in _CODE_PAGES:
        if not _UNLIKELY.search(text := data.decode(code_page, errors="replace")):
            return DecodedText(text.rstrip("\x1a"), certain=True)
    return DecodedText(data.decode("cp1252", errors="replace").rstrip("\x1a"), certain=False)


def clean_text(cell: str, certain: bool) -> str:
    """Composed (NFC), on one line, and without control characters."""
    if not certain and not cell.isascii():
        raise InputError("is in an unknown code page; name it, as in --encoding cp1252, or save as UTF-8")
    visible = re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f]", "", cell)
    return unicodedata.normalize("NFC", " ".join(visible.split()))


def _unmarked_utf16(data: bytes) -> str | None:
    sample = data[:400]
    for name, high_bytes in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return name
    return None
