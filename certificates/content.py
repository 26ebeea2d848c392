"""What a certificate says, free of any format. PDF and HTML are both set from this.

A `str` is always plain text. Only `Rich`, which comes from our own wording, has styles.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from aliquot.certificates.logo import Logo
from aliquot.metrology.result import Verdict

Tone = Literal["plain", "good", "caution", "bad", "muted"]

INK: dict[Tone, str] = {
    "plain": "#16191d",
    "good": "#17643a",
    "caution": "#8a5300",
    "bad": "#b01e1e",
    "muted": "#59616b",
}
WASH: dict[Tone, str] = {
    "plain": "#eef2f6",
    "good": "#ecf5ef",
    "caution": "#fdf5e4",
    "bad": "#fbecec",
    "muted": "#f2f3f5",
}
ACCENT, HAIRLINE = "#173a5e", "#c5ccd4"
TONES: dict[Verdict, Tone] = {
    "pass": "good",
    "conditional_pass": "caution",
    "conditional_fail": "bad",
    "fail": "bad",
    "invalid": "bad",
    "not_judged": "muted",
}
MISSING = "–"

_BIDI_CONTROLS = re.compile("[\u202a-\u202e\u2066-\u2069]")
_LINE_BREAK = re.compile("\r\n|[\n\r\x85\u2028\u2029]")
_WHOLE_PART = re.compile(r"[^\d]*\d+")


def printable(text: str) -> str:
    """Line breaks stay. What would be invisible, break XML or reorder the text around it is spelt out."""
    lines = _LINE_BREAK.split(unicodedata.normalize("NFC", text).replace("\t", " "))
    return "\n".join("".join(code_point(c) if _unprintable(c) else c for c in line) for line in lines)


def _unprintable(char: str) -> bool:
    return (
        unicodedata.category(char) in ("Cc", "Cs")
        or char in "\ufffe\uffff"
        or bool(_BIDI_CONTROLS.match(char))
    )


def code_point(char: str) -> str:
    return f"[U+{ord(char):04X}]"


def clipped(text: str, chars: int) -> str:
    """On one line, for a place with no room for more."""
    line = " ".join(text.split())
    return line if len(line) <= chars else f"{line[: chars - 1].rstrip()}…"


@dataclass(frozen=True)
class Span:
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
    text: str
    level: Literal[1, 2] = 1


@dataclass(frozen=True)
class TextBlock:
    text: Text
    small: bool = False


@dataclass(frozen=True)
class Items:
    items: Sequence[str]


@dataclass(frozen=True)
class Facts:
    rows: Sequence[tuple[str, Text]]


@dataclass(frozen=True)
class Notice:
    """Something about the document's standing that no reader may miss."""

    code: str
    title: str
    text: str
    tone: Tone


@dataclass(frozen=True)
class Outcome:
    label: str
    verdict: str
    tone: Tone
    lines: Sequence[Text]


@dataclass(frozen=True)
class Outcomes:
    """Side by side."""

    outcomes: Sequence[Outcome]


@dataclass(frozen=True)
class PrintedColumn:
    title: Text
    unit: str = ""
    kind: Literal["number", "word", "prose"] = "number"
    """Numbers line up at the decimal mark. Only prose wraps."""
    group: str = ""
    """A title over neighbouring columns."""


@dataclass(frozen=True)
class PrintedCell:
    text: str
    tone: Tone = "plain"
    strong: bool = False


@dataclass(frozen=True)
class PrintedTable:
    name: str
    """Stable, and the same in every language."""
    columns: Sequence[PrintedColumn]
    groups: Sequence[Sequence[Sequence[PrintedCell]]]
    """Runs of rows, with a rule between them."""
    small: bool = False

    def aligned(self) -> list[list[list[PrintedCell]]]:
        """The groups, with numbers padded by figure spaces so that they line up when set flush right."""
        rows = [row for group in self.groups for row in group]
        longest = [
            max((_tail(row[i].text) for row in rows), default=0) if column.kind == "number" else 0
            for i, column in enumerate(self.columns)
        ]
        return [[list(map(_padded, row, longest)) for row in group] for group in self.groups]


def _tail(text: str) -> int:
    whole = _WHOLE_PART.match(text)
    return len(text) - whole.end() if whole else 0


def _padded(cell: PrintedCell, longest: int) -> PrintedCell:
    tail = _tail(cell.text)
    if tail >= longest or cell.text in ("", MISSING):
        return cell
    mark = "" if tail else "\u00a0"  # as narrow as the decimal mark
    return replace(cell, text=cell.text + mark + "\u2007" * (longest - tail - len(mark)))


@dataclass(frozen=True)
class PlotLine:
    x1: float
    y1: float
    x2: float
    y2: float
    colour: str
    width: float = 0.5


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    width: float
    height: float
    colour: str


@dataclass(frozen=True)
class Dot:
    x: float
    y: float
    radius: float
    colour: str
    fill: str


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str
    anchor: Literal["start", "middle", "end"] = "middle"
    size: float = 7.5
    colour: str = INK["muted"]


Shape = PlotLine | Box | Dot | Label


@dataclass(frozen=True)
class Plot:
    """In points, from the top left corner."""

    width: float
    height: float
    shapes: Sequence[Shape]
    caption: Text


Block = Heading | TextBlock | Items | Facts | Outcomes | PrintedTable | Plot


@dataclass(frozen=True)
class Document:
    language: str
    title: str
    number_label: str
    number: str
    running_title: str
    """On every page, as are `flags`."""
    flags: str
    footer: str
    folio: str
    """With {page} and {pages} still to fill."""
    missing_glyphs: str
    """The explanation, should a format have to spell out characters."""
    dated: datetime | None
    software: str
    lab_name: str
    lab_lines: Sequence[str]
    logo: Logo | None
    notices: Sequence[Notice]
    cover: Sequence[Block]
    signatures: Sequence[tuple[str, str]]
    """Each field's label, and what is on record."""
    small_print: Sequence[str]
    body: Sequence[Block]
    end: str
