"""Text for the PDF: the embedded font, and escaping for reportlab."""

import threading
import unicodedata
from functools import cache, lru_cache
from importlib.resources import files
from typing import Literal
from xml.sax.saxutils import escape

from reportlab.lib.colors import HexColor
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Paragraph

from aliquot.certificates.content import TEXT_COLOURS, Text, code_point, printable, spans

# Source Sans Pro has Latin, Greek and Cyrillic, and digits of one width. Its italic is for symbols only.
REGULAR, STRONG, ITALIC = "SourceSansPro-Regular", "SourceSansPro-Semibold", "SourceSansPro-It"
FONT_LOCK = threading.Lock()
"""Held while a PDF is made: reportlab keeps one file position for each font, across documents."""
_ALIGNMENTS: dict[str, Literal[0, 1, 2]] = {"left": 0, "centre": 1, "right": 2}


@cache
def _characters() -> frozenset[str]:
    """Registers the fonts, once, and gives what both upright weights can print."""
    folder = files("font_source_sans_pro") / "files"
    fonts = [TTFont(name, str(folder / f"{name}.ttf")) for name in (REGULAR, STRONG, ITALIC)]
    for font in fonts:
        pdfmetrics.registerFont(font)
    return frozenset(map(chr, fonts[0].face.charToGlyph.keys() & fonts[1].face.charToGlyph.keys())) | {"\n"}


@lru_cache(maxsize=512)
def _style(size: float, font: str, colour: str, align: str, before: float, after: float) -> ParagraphStyle:
    return ParagraphStyle(
        "text",
        fontName=font,
        fontSize=size,
        leading=size * 1.3,
        textColor=HexColor(colour),
        alignment=_ALIGNMENTS[align],
        spaceBefore=before,
        spaceAfter=after,
        bulletFontName=font,
        allowWidows=0,
    )


class Typesetter:
    """Sets one document's text, and notes whether the font lacked a character."""

    def __init__(self) -> None:
        self._known = _characters()
        self.lacked_glyph = False
        self.scale = 1.0
        """Reduces font sizes and spacing, to fit a crowded first page."""

    def plain(self, text: str) -> str:
        if self._known.issuperset(text) and text.isascii() and text.isprintable():
            return text
        return "".join(char if char in self._known else self._substitute(char) for char in printable(text))

    def _substitute(self, char: str) -> str:
        if char.isspace():
            return " "
        if self._known.issuperset(alike := unicodedata.normalize("NFKC", char)):
            return alike
        self.lacked_glyph = True
        return code_point(char)

    def width(self, text: str, size: float, font: str = REGULAR) -> float:
        return max(pdfmetrics.stringWidth(line, font, size) for line in self.plain(text).split("\n"))

    def fitted(self, text: str, size: float, width: float, font: str = REGULAR) -> str:
        """Cut short, for a running head that must stay on its line."""
        line = self.plain(text)
        while self.width(line, size, font) > width and len(line) > 1:
            line = f"{line[:-2]}…"
        return line

    def paragraph(
        self,
        text: Text,
        size: float = 9.5,
        *,
        strong: bool = False,
        colour: str = TEXT_COLOURS["plain"],
        align: str = "left",
        before: float = 0,
        after: float = 0,
    ) -> Paragraph:
        parts = ((escape(self.plain(span.text)).replace("\n", "<br/>"), span.italic) for span in spans(text))
        markup = "".join(f'<font name="{ITALIC}">{part}</font>' if italic else part for part, italic in parts)
        scale = self.scale
        return Paragraph(
            markup,
            _style(size * scale, STRONG if strong else REGULAR, colour, align, before * scale, after * scale),
        )
