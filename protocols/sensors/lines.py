"""What to ask a sensor that speaks text, and what its lines mean. Lines are decoded as Latin-1."""

import math
from collections.abc import Mapping, Sequence

from aliquot.metrology.environment import Quantity
from aliquot.protocols.sensors.description import LineFormat, LineValue, compiled
from aliquot.protocols.sensors.values import (
    KINDS,
    OLD,
    Missing,
    Unit,
    Values,
    error_value,
    judged,
    printable,
)


def rotronic_checksum(text: str) -> str:
    return chr((sum(map(ord, text)) & 0x3F) + 0x20)


class LinePlan:
    """One sensor's poll: send each of `requests`, and `decode` lines until one is its reply."""

    def __init__(
        self,
        layout: LineFormat,
        measures: Sequence[Quantity],
        channel: int = 1,
        units: Mapping[Quantity, Unit] | None = None,
    ) -> None:
        self._layout, self._units = layout, units or {}
        self._channel = layout.channel_names[channel - 1] if layout.channel_names else ""
        self._sources: dict[bytes, dict[Quantity, LineValue]] = {}
        for quantity in measures:
            source = layout.sources[KINDS[quantity]]
            self._sources.setdefault(self.encode(source.request), {})[quantity] = source
        self.requests = tuple(self._sources)
        """An empty one stands for a sensor that prints by itself."""

    def encode(self, request: str) -> bytes:
        if not request:
            return b""
        return (request.replace("{channel}", self._channel) + self._layout.terminator).encode("latin-1")

    def decode(self, request: bytes, line: str) -> Values | None:
        """The values that `request` asks for; `None` for an echo, a prompt or any other line."""
        if (text := self._checked(line)) is None or text == request.decode("latin-1").strip():
            return None
        sources = self._sources[request]
        found = {quantity: self._value(quantity, source, text) for quantity, source in sources.items()}
        if all(value is None for value in found.values()):
            return None
        absent = Missing("absent", f"it is not in the reply {text[:80]!a}; check the sensor's output format")
        return {quantity: absent if value is None else value for quantity, value in found.items()}

    def identity(self, line: str) -> dict[str, str]:
        """Those of `model`, `serial_number` and `firmware` that the line gives."""
        if self._layout.identity is None or (text := self._checked(line)) is None:
            return {}
        return {
            name: word
            for pattern in self._layout.identity.pattern
            if (match := compiled(pattern).fullmatch(text))
            for name in ("model", "serial_number", "firmware")
            if (word := printable(match.groupdict().get(name) or ""))
        }

    def _checked(self, line: str) -> str | None:
        # Before a number, a NUL may be its first digit or its sign, which failed the parity check.
        if (rest := line.lstrip("\x00")).lstrip()[:1] not in "0123456789.,":
            line = rest
        # The check character can be a space, so it is tested before the line is stripped.
        if self._layout.checksum and line[-1:] != rotronic_checksum(line[:-1]):
            return None
        return line.strip()

    def _value(self, quantity: Quantity, source: LineValue, text: str) -> float | Missing | None:
        mark = self._layout.decimal_mark
        for pattern in source.pattern:
            if match := compiled(pattern, mark).fullmatch(text):
                if match.groupdict().get("old"):
                    return OLD
                try:
                    number = float((match["value"] or "").replace(" ", "").replace(mark, "."))
                except ValueError:  # asterisks or dashes
                    number = math.nan
                if number in source.errors:
                    return error_value(number)
                unit = match.groupdict().get("unit") or self._units.get(quantity, source.unit)
                return judged(KINDS[quantity], number * source.scale, unit)
        return None
