"""Finds, opens and appends to the journal that a command names."""

import argparse
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path

from aliquot.cli.printing import remark
from aliquot.config.loading import load_settings
from aliquot.config.settings import Settings
from aliquot.daemon.clock import Clock
from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.records.appending import ReplyT, amend
from aliquot.records.journal.entries import Draft
from aliquot.records.journal.file import (
    FILE_NAME,
    MIGRATIONS,
    WITHOUT_LOG,
    format_of,
    lacks_log,
    open_for_reading,
)
from aliquot.records.journal.lock import daemon_lock, is_in_use
from aliquot.records.journal.marks import IN_SERVICE
from aliquot.records.journal.store import Journal
from aliquot.records.snapshot import snapshot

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


def reading(source: str) -> Journal:
    journal = snapshot(path := locate(source)[0])
    if lacks_log(journal.db, path):
        remark(f"Warning about {path}: {WITHOUT_LOG}")
    return journal


def settings_of(config: str) -> Settings:
    """For a command that adds to the record, and so cannot take a state folder or a backup."""
    if not _is_config(Path(config)):
        raise InputError(
            f"{shown(config)} is not a config. To add to the record, name the bench's TOML file."
        )
    return load_settings(config)


def append(
    config: str, prepare: Callable[[Journal, datetime], tuple[list[Draft], ReplyT]], *, create: bool = False
) -> ReplyT:
    """Append what `prepare` returns. The daemon publishes it at once, or when it next starts."""
    bench = settings_of(config).bench
    path = bench.state_dir / FILE_NAME
    with ExitStack() as stack:
        if path.exists() or not create:
            with closing(open_for_reading(path)) as db:
                if format_of(db) < len(MIGRATIONS):  # never migrate while an older release's daemon runs
                    stack.enter_context(daemon_lock(bench.state_dir))
        journal = stack.enter_context(Journal.for_writing(bench.state_dir))
        if journal.noted(IN_SERVICE) and not is_in_use(bench.state_dir):  # the daemon was killed
            journal.leave_service()

        def commit(drafts: list[Draft], _: ReplyT, check: Callable[[], None]) -> None:
            with journal.transaction():
                check()
                journal.append(bench.id, drafts)

        return amend(journal, lambda: prepare(journal, Clock().now()), commit)


def _is_config(path: Path) -> bool:
    """A journal is known by its name too, since its first bytes may be what is damaged."""
    try:
        if path.is_dir() or path.suffix in (".sqlite", ".db"):
            return False
        with path.open("rb") as file:
            return file.read(len(_SQLITE)) != _SQLITE
    except OSError:
        return True  # loading the config will report the error
