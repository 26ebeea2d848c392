"""The entries of the report of `aliquot check`, and how they are printed."""

import shutil
import sys
import textwrap
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import structlog
from rich.console import Console
from rich.text import Text

from aliquot.instruments.sensors.probe import PortTap
from aliquot.protocols.framing import printable

_INDENT = 6


@dataclass(slots=True)
class CheckEntry:
    """What was found for one instrument, broker or folder."""

    heading: str
    tried: bool = True
    facts: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@contextmanager
def without_logs() -> Iterator[None]:
    """Silence the pollers' logs, since the report says the same in full."""
    logging = structlog.get_config()
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    try:
        yield
    finally:
        structlog.configure(**logging)


def print_entry(console: Console, entry: CheckEntry) -> None:
    word, style = (
        ("FAIL", "red") if entry.problems else ("ok", "green") if entry.tried else ("skip", "yellow")
    )
    console.print(Text.assemble((word.ljust(_INDENT), f"bold {style}"), (_escaped(entry.heading), "bold")))
    for fact in entry.facts:
        print_wrapped(console, fact, "")
    for problem in entry.problems:
        print_wrapped(console, problem, "red")
    for note in entry.notes:
        print_wrapped(console, f"Note: {note}", "yellow")
    console.print()


def print_wrapped(console: Console, text: str, style: str, indent: int = _INDENT) -> None:
    # Only a terminal gets wrapped lines, so that a log can be searched for a sentence.
    width = min(shutil.get_terminal_size().columns, 110) if sys.stdout.isatty() else sys.maxsize
    margin = " " * indent
    wrapper = textwrap.TextWrapper(width, margin, margin, break_long_words=False, break_on_hyphens=False)
    # An offered pattern is for copying, so it gets a line of its own that is never broken.
    sentences, key, pattern = _escaped(text).partition("pattern = '")
    console.print(Text(wrapper.fill(sentences), style))
    if key:
        console.print(Text(margin + key + pattern, style), soft_wrap=True)


def _escaped(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def traffic_printer() -> PortTap:
    began_s = time.monotonic()

    def show(port: str, sent: bool, data: bytes) -> None:
        # Modbus frames read best as hex, and lines as text, also with the parity bit left in.
        is_text = all(byte & 0x7F >= 0x20 or byte & 0x7F in b"\r\n\t\x1b" for byte in data)
        shown = f"'{printable(data, len(data))}'" if is_text else data.hex(" ")
        print(f"{time.monotonic() - began_s:6.3f} {port} {'>' if sent else '<'} {shown}", file=sys.stderr)

    return show
