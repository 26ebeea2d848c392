"""The certificate as one HTML file, with no script and nothing to fetch."""

from base64 import b64encode
from functools import cache
from importlib.resources import files
from itertools import groupby
from string import Formatter

import jinja2
from markupsafe import Markup, escape

from aliquot.certificates import content
from aliquot.certificates.content import Document, PrintedTable, Text, printable, spans


def write_html(document: Document) -> bytes:
    logo = document.logo and b64encode(document.logo.png).decode()
    return _template().render(document=document, logo=logo, content=content).encode()


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {
        "text": _text,
        "css": _css,
        "page_label": _page_label,
        "groups": _groups,
        "kind": lambda block: type(block).__name__,
    }
    return environment.from_string(files(__package__).joinpath("webpage.j2").read_text(encoding="utf-8"))


def _text(text: Text) -> Markup:
    return Markup("").join(
        Markup("<i>{}</i>").format(span.text) if span.italic else escape(printable(span.text))
        for span in spans(text)
    )


def _css(text: str) -> Markup:
    """A CSS string that nothing in the text can end."""
    escaped = "".join(c if c.isalnum() or c == " " else f"\\{ord(c):06x} " for c in printable(text))
    return Markup(f'"{escaped}"')


def _page_label(template: str) -> Markup:
    parts = Formatter().parse(template)
    return Markup(" ").join(_css(text) + (f" counter({name})" if name else "") for text, name, _, _ in parts)


def _groups(table: PrintedTable) -> list[tuple[str, int]]:
    """The titles above the columns, and how many columns each spans."""
    spanned = [(title, len(list(columns))) for title, columns in groupby(c.group for c in table.columns)]
    return spanned if any(title for title, _ in spanned) else []
