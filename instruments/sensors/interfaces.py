"""What the Modbus and text readers have in common with the poller that drives them."""

import asyncio
from collections.abc import Callable
from typing import Protocol

from aliquot.instruments.link import InstrumentLink
from aliquot.instruments.status import Identity
from aliquot.protocols.sensors.values import Values

LATEST_REPLY_S = 10.0
"""A reply that has not come after this long, or after five timeouts if that is longer, never will."""

_BEAT_S = 2.0


class NoReadingError(Exception):
    """The port works, but one sensor gave no usable reply. The text gives the remedy."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


class SensorLink:
    """An open link, read against deadlines on the loop's clock. `beat` is called during long waits."""

    def __init__(self, link: InstrumentLink, beat: Callable[[], None]) -> None:
        self._link, self._beat = link, beat
        self.write = link.write
        self.now = asyncio.get_running_loop().time
        self.heard_s = self.now()
        """When the last byte came, or else when the link was opened."""

    async def read(self, deadline_s: float) -> bytes:
        """What has arrived, as soon as anything has. Empty once the deadline has passed."""
        while True:
            self._beat()
            left_s = deadline_s - self.now()
            if data := await self._link.read(max(0, min(left_s, _BEAT_S))):
                self.heard_s = self.now()
                return data
            if left_s <= _BEAT_S:
                return b""


class Reader(Protocol):
    """One sensor on a port."""

    async def read(self, link: SensorLink) -> Values:
        """Raises `NoReadingError`."""

    async def identify(self, link: SensorLink) -> Identity | None:
        """As much as it tells. `None` if the question got lost, and is worth asking again."""


class SensorLine(Protocol):
    """What the sensors on one port share. It outlives a connection, as a late reply can."""

    def connected(self) -> None:
        """A new connection begins."""

    def drop_unasked(self, data: bytes) -> None:
        """Bytes that came while nothing was asked."""
