"""Reads the lines that a balance sent to its port or printer, as a terminal program saves them."""

import re
from dataclasses import dataclass

from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.line import BalanceLine, LineKind
from aliquot.protocols.balances.registry import DIALECTS
from aliquot.protocols.tables.options import TableOptions
from aliquot.protocols.tables.text import decode
from aliquot.protocols.tables.workbooks import is_workbook

_SAMPLE_LINES, _SAMPLE_CHARS = 200, 20_000
_STAMP = re.compile(
    r"\[?((?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T,;]{1,2})?\d\d?:\d\d:\d\d(?:[.,]\d{1,6}(?=[]\s:;,]))?)\]?"
    r"(?: ->|[:;,])?\s?"
)
_ESCAPED_END = re.compile(r"(?:<CR>|<LF>|\\r|\\n)+$")


@dataclass(frozen=True)
class LogLine:
    """One line of a log that is not empty."""

    row: int
    text: str
    stamp: str
    """The time that the terminal program put before it, if any."""
    parsed: BalanceLine


def read_log(data: bytes, options: TableOptions) -> tuple[str, list[LogLine]] | None:
    """The protocol's title and the lines, or `None` if the file is not a balance's log."""
    if is_workbook(data) or options.columns:
        return None
    text = decode(data, options.encoding).text
    sample = [_split_stamp(line)[1] for line in text[:_SAMPLE_CHARS].splitlines()[:_SAMPLE_LINES]]
    counts = {name: _weights(dialect, sample) for name, dialect in DIALECTS.items()}
    dialect = DIALECTS[max(counts, key=counts.__getitem__)]
    with_decimals = sum(bool(re.search(r"\d[.,]\d+ *\]? *[mk]?g\b", line)) for line in sample)
    if not counts[dialect.name] or counts[dialect.name] < 0.8 * with_decimals:
        return None
    parsed = []
    for row, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        if line.strip() and row not in options.skip_rows:
            stamp, sent = _split_stamp(line)
            parsed.append(LogLine(row, sent.strip(), stamp, _parse(dialect, sent)))
    return dialect.title, parsed


def _split_stamp(line: str) -> tuple[str, str]:
    stamp = _STAMP.match(line)
    text = _ESCAPED_END.sub("", line[stamp.end() :] if stamp else line).strip('"')
    return (re.sub(r"[ ,;]+(?=\d\d?:)", " ", stamp[1]) if stamp else ""), text


def _parse(dialect: Dialect, text: str) -> BalanceLine:
    return dialect.parse(text[:256].encode("latin-1", errors="replace"))


def _weights(dialect: Dialect, lines: list[str]) -> int:
    """With the tares and totals of a printout, as long as there is one settled weight."""
    parsed = [_parse(dialect, line) for line in lines]
    has_settled = any(line.kind is LineKind.WEIGHT and line.stable for line in parsed)
    return sum(line.kind in (LineKind.WEIGHT, LineKind.STORED) for line in parsed) if has_settled else 0
