"""Splits a stream of bytes into lines, however the bytes are divided between reads."""

import re

OVERLONG = b"\x00[too long]"
"""Ends a line that was cut short, so that no grammar matches what is left of it."""

_FLOW_CONTROL = b"\x11\x13"  # XON and XOFF, which reach us when only the instrument uses that handshake


class LineFramer:
    """Splits bytes at CR LF, CR or LF and returns the lines, empty ones too, without terminators.

    `unterminated` lists bytes that are a whole message with or without a terminator, such as ACK.
    """

    def __init__(self, max_bytes: int = 256, unterminated: bytes = b"") -> None:
        self._max_bytes = max_bytes
        self._ends = re.compile(b"([\r\n" + re.escape(unterminated) + b"])")
        self._pending = b""
        self._last_end = b""

    @property
    def pending(self) -> bytes:
        """The start of a line that has not ended yet."""
        return self._pending

    def feed(self, data: bytes) -> list[bytes]:
        lines = []
        pieces = self._ends.split(data.translate(None, _FLOW_CONTROL))
        for index in range(1, len(pieces), 2):
            line, end = self._bounded(pieces[index - 1]), pieces[index]
            if end not in b"\r\n":
                # Inside a line the byte is noise, which must spoil that line and not split it.
                if line:
                    self._pending = self._bounded(pieces[index - 1] + end)
                    continue
                lines.append(end)
            elif line or not self._completes_last_end(end):
                lines.append(line)
            self._pending, self._last_end = b"", end
        self._pending = self._bounded(pieces[-1])
        return lines

    def _completes_last_end(self, end: bytes) -> bool:
        return end == b"\n" if self._last_end == b"\r" else self._last_end not in (b"", b"\n")

    def _bounded(self, more: bytes) -> bytes:
        line = self._pending + more
        return line if len(line) <= self._max_bytes else line[: self._max_bytes] + OVERLONG


def printable(data: bytes, max_bytes: int = 80) -> str:
    """Bytes as text that is safe for a terminal or a log: all but plain ASCII is escaped."""
    text = data[:max_bytes].decode("latin-1").encode("unicode_escape").decode("ascii")
    return f"{text}..." if len(data) > max_bytes else text
