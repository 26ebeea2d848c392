"""Prints lines and tables on the terminal, with users' text made safe."""

import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.text import Text

from aliquot.clients.terminal.result import safe_text

TerminalCell = str | Text | None


def number(value: float | None, form: str) -> str | None:
    return None if value is None else format(value, form)


def say(text: str, style: str = "") -> None:
    Console().print(safe_text(text, style), soft_wrap=True)


def remark(text: str) -> None:
    """Print to standard error, so that the text stays out of a pipe."""
    print(safe_text(text).plain, file=sys.stderr)


def print_rows(titles: Sequence[str], rows: Iterable[Sequence[TerminalCell]]) -> None:
    """A line for each row, never cut or folded, so that an id can be copied and a line found with grep.

    A title that begins with > is that of a column of figures.
    """
    head = [Text(title.lstrip(">"), style="bold") for title in titles]
    body = ([cell if isinstance(cell, Text) else safe_text(cell or "-") for cell in row] for row in rows)
    lines = [head, *body]
    widths = [max(cell.cell_len for cell in column) for column in zip(*lines, strict=True)]
    console = Console()
    for cells in lines:
        line = Text()
        for title, cell, width in zip(titles, cells, widths, strict=True):
            gap = " " * (width - cell.cell_len)
            line += Text.assemble(*((gap, cell) if title.startswith(">") else (cell, gap)), "  ")
        line.rstrip()
        if console.is_terminal:
            console.print(line, soft_wrap=True)
        else:
            print(line.plain)
