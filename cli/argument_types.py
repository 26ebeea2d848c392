"""Argparse types for ids and dates."""

import argparse
import unicodedata
from datetime import date

from aliquot.daemon.clock import Clock
from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.dates import parse_date


def mark(text: str) -> str:
    """An id or number to look up, normalised as it is when stored."""
    try:
        text.encode()
    except UnicodeEncodeError:
        raise argparse.ArgumentTypeError("this is not UTF-8; check the terminal's locale") from None
    return unicodedata.normalize("NFC", text.strip())


def day(text: str) -> date:
    """A date, or the word "today"."""
    try:
        return Clock().now().date() if text == "today" else parse_date(text.strip())
    except InputError as error:
        raise argparse.ArgumentTypeError(f"{shown(text)} {error}") from None
