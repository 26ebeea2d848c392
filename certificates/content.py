"""The content of a certificate as format-neutral blocks, from which both PDF and HTML are made.

A `str` is always plain text. Only `Rich`, which comes from our own wording, has styles.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from aliquot.certificates.figures import MISSING, VerdictTone
from aliquot.certificates.logo import Logo

PrintTone = VerdictTone | Literal["plain"]

TEXT_COLOURS: dict[PrintTone, str] = {
    "plain": "#16191d",
    "good": "#17643a",
    "warn": "#8a5300",
    "bad": "#b01e1e",
    "mute": "#59616b",
}
FILL_COLOURS: dict[PrintTone, str] = {
    "plain": "#eef2f6",
    "good": "#ecf5ef",
    "warn": "#fdf5e4",
    "bad": "#fbecec",
    "mute": "#f2f3f5",
}
ACCENT, HAIRLINE = "#173a5e", "#c5ccd4"

_UNSAFE = re.compile("[\u202a-\u202e\u2066-\u2069\ufffe\uffff]")  # these reorder text, or break XML
_LINE_BREAK = re.compile("\r\n|[\n\r\x85\u2028\u2029]")
_WHOLE_PART = re.compile(r"[^\d]*\d+")


def printable(text: str) -> str:
    """Replaces control and bidirectional characters with their code points, and keeps line breaks."""
    lines = _LINE_BREAK.split(unicodedata.normalize("NFC", text).replace("\t", " "))
    return "\n".join("".join(code_point(c) if is_unprintable(c) else c for c in line) for line in lines)


def is_unprintable(char: str) -> bool:
    return unicodedata.category(char) in ("Cc", "Cs") or bool(_UNSAFE.match(char))


def code_point(char: str) -> str:
    return f"[U+{ord(char):04X}]"


def clipped(text: str, chars: int) -> str:
    """The text on one line, cut to `chars` characters."""
    line = " ".join(text.split())
    return line if len(line) <= chars else f"{line[: chars - 1].rstrip()}…"


@dataclass(frozen=True)
class Span:
    """A piece of text in one style."""

    text: str
    italic: bool = False


Rich = tuple[Span, ...]
Text = str | Rich


def spans(text: Text) -> Rich:
    return (Span(text),) if isinstance(text, str) else text


def flat(text: Text) -> str:
    return "".join(span.text for span in spans(text))


@dataclass(frozen=True)
class Heading:
    """The title of a section (level 1) or of a part of one."""

    text: str
    level: Literal[1, 2] = 1


@dataclass(frozen=True)
class TextBlock:
    """A paragraph."""

    text: Text
    small: bool = False


@dataclass(frozen=True)
class Items:
    """A list with a dash before each item."""

    items: Sequence[str]


@dataclass(frozen=True)
class Facts:
    """Labelled lines."""

    rows: Sequence[tuple[str, Text]]
    small: bool = False


@dataclass(frozen=True)
class FactColumns:
    """Two lists of labelled lines, side by side."""

    left: Facts
    right: Facts


@dataclass(frozen=True)
class Notice:
    """A warning at the top of the first page, such as "Superseded"."""

    code: str
    title: str
    text: str
    tone: PrintTone


@dataclass(frozen=True)
class Outcome:
    """One run's verdict with the sentences that explain it."""

    label: str
    verdict: str
    tone: PrintTone
    lines: Sequence[Text]


@dataclass(frozen=True)
class Outcomes:
    """The verdict boxes of the runs, side by side."""

    outcomes: Sequence[Outcome]


@dataclass(frozen=True)
class PrintedColumn:
    """The heading of a table's column."""

    title: Text
    unit: str = ""
    kind: Literal["number", "word", "prose"] = "number"
    """Numbers line up at the decimal mark. Only prose wraps."""
    group: str = ""
    """A title over neighbouring columns."""


@dataclass(frozen=True)
class PrintedCell:
    """The text of a table's cell, with its emphasis."""

    text: str
    tone: PrintTone = "plain"
    strong: bool = False


@dataclass(frozen=True)
class PrintedTable:
    """A table whose cells are already formatted."""

    name: str
    """Stable, and the same in every language."""
    columns: Sequence[PrintedColumn]
    groups: Sequence[Sequence[Sequence[PrintedCell]]]
    """Groups of rows, with a rule between them."""
    small: bool = False
    titles: Sequence[str] = ()
    """A line above each group."""

    def aligned(self) -> list[list[list[PrintedCell]]]:
        """The groups, with numbers padded by figure spaces so that they line up when set flush right."""
        rows = [row for group in self.groups for row in group]
        longest = [
            max((_chars_after_whole_part(row[i].text) for row in rows), default=0)
            if column.kind == "number"
            else 0
            for i, column in enumerate(self.columns)
        ]
        return [[list(map(_padded, row, longest)) for row in group] for group in self.groups]


def _chars_after_whole_part(text: str) -> int:
    whole = _WHOLE_PART.match(text)
    return len(text) - whole.end() if whole else 0


def _padded(cell: PrintedCell, longest: int) -> PrintedCell:
    tail = _chars_after_whole_part(cell.text)
    if tail >= longest or cell.text in ("", MISSING):
        return cell
    mark = "" if tail else "\u00a0"  # as narrow as the decimal mark
    return replace(cell, text=cell.text + mark + "\u2007" * (longest - tail - len(mark)))


@dataclass(frozen=True)
class PlotLine:
    """A straight line in a plot."""

    x1: float
    y1: float
    x2: float
    y2: float
    colour: str
    width: float = 0.5


@dataclass(frozen=True)
class PlotBox:
    """A filled rectangle in a plot."""

    x: float
    y: float
    width: float
    height: float
    colour: str


@dataclass(frozen=True)
class PlotDot:
    """A circle in a plot."""

    x: float
    y: float
    radius: float
    colour: str
    fill: str


@dataclass(frozen=True)
class PlotLabel:
    """A line of text in a plot."""

    x: float
    y: float
    text: str
    anchor: Literal["start", "middle", "end"] = "middle"
    size: float = 7.5
    colour: str = TEXT_COLOURS["mute"]


PlotShape = PlotLine | PlotBox | PlotDot | PlotLabel


@dataclass(frozen=True)
class Plot:
    """A drawing with a caption. Coordinates are in points from the top left corner."""

    width: float
    height: float
    shapes: Sequence[PlotShape]
    caption: Text
    overview: bool = False
    """The later pages have the same in more detail, so a crowded first page can do without it."""


DocumentBlock = Heading | TextBlock | Items | Facts | FactColumns | Outcomes | PrintedTable | Plot


@dataclass(frozen=True)
class Document:
    """A whole certificate, ready to be laid out."""

    language: str
    title: str
    number_label: str
    number: str
    running_title: str
    footer: str
    page_label: str
    """A template with {page} and {pages}."""
    missing_glyphs: str
    """The note to print if the font lacks a character."""
    software: str
    lab_name: str
    lab_lines: Sequence[str]
    logo: Logo | None
    end: str
    flags: str = ""
    """The warnings at the top of every later page."""
    dated: datetime | None = None
    notices: Sequence[Notice] = ()
    cover: Sequence[DocumentBlock] = ()
    """The first page. A plot that does not fit there moves to the body, if there is one."""
    signatures: Sequence[tuple[str, str]] = ()
    """Each field's label, and what is on record."""
    small_print: Sequence[str] = ()
    body: Sequence[DocumentBlock] = ()
