"""Writes certificates into a folder as runs end, in a child process so that the daemon stays small."""

import asyncio
import json
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import structlog

from aliquot.config.settings import Settings
from aliquot.records.errors import StorageError
from aliquot.records.journal.store import Journal

log = structlog.get_logger()

CURSOR = "exported_seq"
BATCH = 50
POLL_S = 1.0
RETRY_S = (5.0, 15.0, 60.0, 300.0)
TIMEOUT_S = 900.0
"""The longest that the child may take over one certificate. A network folder can hang for ever."""

_PENDING = (
    "SELECT seq, number, replaces FROM certificates WHERE seq > ?1 UNION ALL "
    "SELECT seq, number, NULL FROM approvals WHERE seq > ?1 ORDER BY seq LIMIT ?2"
)


class Exporter:
    """Exports each new certificate. Its cursor only passes files on disk, so a crash loses none."""

    def __init__(self, settings: Settings, journal: Journal, note: Callable[[str, object], None]) -> None:
        self._settings, self._journal, self._note = settings.certificates, journal, note
        self._failure: str | None = None
        self._problems: set[str] = set()
        if (cursor := journal.noted(CURSOR)) is None:
            cursor = journal.last_seq()  # what ended before there was a folder is for `aliquot report`
            note(CURSOR, cursor)
        self._cursor: int = cursor
        if "dcc" in self._settings.formats and not settings.lab.country:
            log.error("certificate_problem", reason="The format dcc needs lab.country in the config.")

    async def run(self) -> None:
        failures = 0
        if self._settings.logo:
            await self._write([])  # only the child can read a picture
        while True:
            failures = 0 if await self.catch_up() else failures + 1
            await asyncio.sleep(RETRY_S[min(failures, len(RETRY_S)) - 1] if failures else POLL_S)

    async def catch_up(self) -> bool:
        """Write the pending certificates. Returns False if some remain."""
        try:
            while pending := self._journal.sql(_PENDING, self._cursor, BATCH):
                failure = await self._write(pending)
                if self._cursor < pending[-1][0]:
                    return self._failed(failure)
        except StorageError as error:
            return self._failed(str(error))
        if self._failure:
            log.info("certificate_export_recovered")
            self._failure = None
        return True

    def _failed(self, reason: str) -> bool:
        if reason != self._failure:
            log.error("certificate_export_failed", folder=str(self._settings.folder), reason=reason)
        self._failure = reason
        return False

    async def _write(self, pending: list[Any]) -> str:
        """Run the writer. Returns its last message, which gives the reason if it did not finish."""
        job = self._settings.model_dump(mode="json") | {
            "state_dir": str(self._journal.path.parent),
            "pending": pending,
        }
        try:
            child = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "aliquot.daemon.export.writer", json.dumps(job)),
                stdin=asyncio.subprocess.DEVNULL,
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.STDOUT,
                process_group=0,  # Ctrl-C is for the daemon, which then ends it
            )
        except OSError as error:
            return f"cannot start {sys.executable}: {error.strerror}"
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, 19)
        assert child.stdout, "it is a pipe"
        message = ""
        try:
            while line := await asyncio.wait_for(child.stdout.readline(), TIMEOUT_S):
                message = self._handle_line(line.decode(errors="replace").strip()) or message
            status = await child.wait()
        except (TimeoutError, ValueError):
            return "the writer hangs or prints an overlong line; check the folder"
        finally:
            if child.returncode is None:
                await _stop(child)
        return message or f"the writer ended with status {status}"

    def _handle_line(self, line: str) -> str | None:
        kind, _, text = line.partition(" ")
        match kind:
            case "wrote":
                log.info("certificate_written", file=text)
            case "done":
                self._cursor = int(text)
                self._note(CURSOR, self._cursor)
            case "skipped":
                log.error("certificate_skipped", reason=text)
            case "problem":
                if text not in self._problems:
                    log.error("certificate_problem", reason=text)
                self._problems.add(text)
            case _:
                return line[:500]
        return None


async def _stop(child: asyncio.subprocess.Process) -> None:
    for signal in (child.terminate, child.kill):  # the first lets it remove its draft
        with suppress(ProcessLookupError, TimeoutError):
            signal()
            await asyncio.wait_for(child.communicate(), 1)
            return
