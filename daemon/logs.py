"""Logging to standard error: readable on a terminal, one JSON object a line otherwise."""

import logging
import os
import sys
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partialmethod

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

LEVELS = ("debug", "info", "warning", "error")


@dataclass(slots=True)
class _Hour:
    began_s: float
    passed: int = 0
    dropped: int = 0


class RepeatLimiter:
    """Rate-limits repeated log lines, to spare an SD card. The next line counts them as `repeats`."""

    QUIET_S = 3600.0
    REMEMBERED = 256
    SAME_INFO_LINES = 10
    """How often an identical info line passes in an hour. An identical warning or error passes once."""
    SIMILAR_FAULTS = 60
    """Warnings and errors of one name in an hour, however their details differ."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._hours: OrderedDict[int, _Hour] = OrderedDict()

    def __call__(self, _logger: WrappedLogger, level: str, entry: EventDict) -> EventDict:
        if level == "debug":
            return entry
        repeats = self._admit(
            repr((level, sorted(entry.items()))), self.SAME_INFO_LINES if level == "info" else 1
        )
        if level != "info":
            repeats += self._admit(str(entry.get("source") or entry.get("event")), self.SIMILAR_FAULTS)
        return {**entry, "repeats": repeats} if repeats else entry

    def _admit(self, kind: str, allowed: int) -> int:
        key, now_s = hash(kind), self._clock()
        hour = self._hours.pop(key, None) or _Hour(now_s)
        if now_s - hour.began_s >= self.QUIET_S:
            hour = _Hour(now_s, dropped=hour.dropped)
        self._hours[key] = hour
        if len(self._hours) > self.REMEMBERED:
            self._hours.popitem(last=False)
        if hour.passed >= allowed:
            hour.dropped += 1
            raise structlog.DropEvent
        hour.passed += 1
        dropped, hour.dropped = hour.dropped, 0
        return dropped


class _ToStructlog(logging.Handler):
    """Passes on the records of libraries that use the standard logging module."""

    def emit(self, record: logging.LogRecord) -> None:
        level = logging.ERROR if record.levelno >= logging.ERROR else logging.WARNING
        error = record.exc_info[1] if record.exc_info else None
        structlog.get_logger().log(level, record.getMessage(), source=record.name, exc_info=error)


def configure_logs(level: str = "info") -> None:
    renderer: Processor
    stream = _Stderr(_goes_to_journald())
    if sys.stderr.isatty():
        stamp = structlog.processors.TimeStamper(fmt="%H:%M:%S", utc=False)
        renderer = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    else:
        stamp = structlog.processors.TimeStamper(fmt="iso", key="time")
        renderer = structlog.processors.JSONRenderer(ensure_ascii=False)
    structlog.configure(
        processors=[
            structlog.processors.format_exc_info,
            RepeatLimiter(),
            structlog.processors.add_log_level,
            stamp,
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: stream,
    )
    logging.basicConfig(level=logging.WARNING, handlers=[_ToStructlog()], force=True)


def _goes_to_journald() -> bool:
    """JOURNAL_STREAM alone may be inherited, so it is compared with the stream: systemd.exec(5)."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


class _Stderr:
    """Writes to standard error and ignores failures, so that a full disk cannot stop the weighing."""

    def __init__(self, journald: bool) -> None:
        self._journald = journald

    def _write(self, priority: int, line: str) -> None:
        try:
            print(f"<{priority}>{line}" if self._journald else line, file=sys.stderr, flush=True)
        except (OSError, ValueError):
            return

    # The priorities of syslog(3), by which `journalctl -p warning` selects.
    debug = partialmethod(_write, 7)
    info = partialmethod(_write, 6)
    warning = partialmethod(_write, 4)
    error = exception = critical = partialmethod(_write, 3)
