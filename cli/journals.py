"""What the commands about records share: finding the journal, appending to it, and printing rows."""

import argparse
import sys
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from datetime import date, datetime
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.text import Text

from aliquot.clients.terminal.result import safe_text
from aliquot.config.loading import load_settings
from aliquot.config.settings import Settings
from aliquot.daemon.clock import Clock
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import figure
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.dates import parse_date
from aliquot.records.appending import amend
from aliquot.records.journal.entries import Draft
from aliquot.records.journal.file import FILE_NAME, MIGRATIONS, format_of, open_for_reading
from aliquot.records.journal.lock import sole_daemon
from aliquot.records.journal.store import Journal
from aliquot.records.snapshot import snapshot

AnswerT = TypeVar("AnswerT")
TerminalCell = str | Text | None

_SQLITE = b"SQLite format 3\0"


def add_source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the bench's config, its state folder, or a backup")


def locate(source: str) -> tuple[Path, Settings | None]:
    """The journal's file, and the settings if `source` is a config."""
    path = Path(source)
    if _is_config(path):
        settings = load_settings(path)
        return settings.bench.state_dir / FILE_NAME, settings
    return path / FILE_NAME if path.is_dir() else path, None


def journal_path(source: str) -> Path:
    return locate(source)[0]


def reading(source: str) -> Journal:
    return snapshot(journal_path(source))


def append(
    config: str, decide: Callable[[Journal, datetime], tuple[list[Draft], AnswerT]], *, create: bool = False
) -> AnswerT:
    """A running daemon publishes the events; any other does when it starts."""
    if not _is_config(Path(config)):
        raise InputError(
            f"{shown(config)} is not a config. To add to the record, name the bench's TOML file."
        )
    bench = load_settings(config).bench
    path = bench.state_dir / FILE_NAME
    with ExitStack() as stack:
        if path.exists() or not create:
            with closing(open_for_reading(path)) as db:
                if format_of(db) < len(MIGRATIONS):  # not under the feet of an older release's daemon
                    stack.enter_context(sole_daemon(bench.state_dir))
        journal = stack.enter_context(Journal.for_writing(bench.state_dir))

        def commit(drafts: list[Draft], _: AnswerT, check: Callable[[], None]) -> None:
            with journal.transaction():
                check()
                journal.append(bench.id, drafts)

        return amend(journal, lambda: decide(journal, Clock().now()), commit)


def mark(text: str) -> str:
    """An argparse type for what is looked up, spelled as a `Mark` is stored."""
    try:
        text.encode()
    except UnicodeEncodeError:
        raise argparse.ArgumentTypeError("this is not UTF-8; check the terminal's locale") from None
    return unicodedata.normalize("NFC", text.strip())


def day(text: str) -> date:
    """An argparse type."""
    try:
        return Clock().now().date() if text == "today" else parse_date(text.strip())
    except InputError as error:
        raise argparse.ArgumentTypeError(f"{shown(text)} {error}") from None


def volume(volume_ul: float) -> str:
    return f"{figure(volume_ul / 1000)} ml" if volume_ul > 1000 else f"{figure(volume_ul)} µl"


def number(value: float | None, form: str) -> str | None:
    return None if value is None else format(value, form)


def say(text: str, style: str = "") -> None:
    Console().print(safe_text(text, style), soft_wrap=True)


def remark(text: str) -> None:
    """Beside the results, so that it stays out of a pipe."""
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


def _is_config(path: Path) -> bool:
    """A journal is known by its name too, since its first bytes may be what is damaged."""
    try:
        if path.is_dir() or path.suffix in (".sqlite", ".db"):
            return False
        with path.open("rb") as file:
            return file.read(len(_SQLITE)) != _SQLITE
    except OSError:
        return True  # the config's reader words it
