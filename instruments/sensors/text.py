"""Reads sensors that speak lines of text. It sends queries only, and changes no setting."""

import math

from aliquot.config.ports import NetworkPort, SerialPort, SerialSetting
from aliquot.config.sensors import SensorSettings
from aliquot.instruments.sensors.interfaces import LATEST_REPLY_S, NoReadingError, SensorLink
from aliquot.instruments.status import Identity
from aliquot.protocols.framing import OVERLONG, LineFramer, printable
from aliquot.protocols.sensors.description import LineFormat
from aliquot.protocols.sensors.lines import LinePlan
from aliquot.protocols.sensors.values import Values

_LONGEST_LINE = 512
_PAUSE_S = 0.2  # longer than any pause within one reply
_LONGEST_LISTING_S = 3.0  # Vaisala answers `?` with all its settings, at 4800 baud


class TextLine:
    """One port's stream as lines, and the requests on it that went unanswered."""

    def __init__(self, port: SerialPort | NetworkPort, setting: SerialSetting) -> None:
        self.port, self.setting = port, setting
        self.unanswered = 0
        self.asked_s = -math.inf
        self.connected()

    def connected(self) -> None:
        self._framer = LineFramer(_LONGEST_LINE)
        self._may_be_cut = True

    def drop_unasked(self, data: bytes) -> None:
        self._lines(data)

    async def send(self, link: SensorLink, request: bytes) -> None:
        """All that came before is dropped. An empty request only does that."""
        self.drop_unasked(await link.read(link.now()))
        if link.now() - link.heard_s > _PAUSE_S:  # nothing is under way; what is pending is a prompt or noise
            self._framer, self._may_be_cut = LineFramer(_LONGEST_LINE), False
        if request:
            self._may_be_cut, self.asked_s = False, link.now()
            link.write(request)

    async def receive(self, link: SensorLink, deadline_s: float) -> list[str] | None:
        """The lines that the next bytes complete, or `None` when the time is up."""
        data = await link.read(deadline_s) if link.now() < deadline_s else b""
        return self._lines(data) if data else None

    @property
    def pending(self) -> bytes:
        return self._framer.pending

    def _lines(self, data: bytes) -> list[str]:
        lines = self._framer.feed(data)
        if lines and self._may_be_cut:  # joined in mid-line, 21.5 would read as 1.5
            lines, self._may_be_cut = lines[1:], False
        return [line.decode("latin-1") for line in lines if line and not line.endswith(OVERLONG)]


class TextReader:
    """Reads the values and the identity of one sensor that speaks lines of text."""

    def __init__(self, line: TextLine, settings: SensorSettings, layout: LineFormat) -> None:
        self._line, self._layout = line, layout
        self._timeout_s, self._is_custom = settings.description.timeout_s, settings.model == "custom"
        self._plan = LinePlan(layout, settings.measures, settings.channel, settings.units)

    async def read(self, link: SensorLink) -> Values:
        values: Values = {}
        for request in self._plan.requests:
            if request and self._line.unanswered:
                await self._catch_up(link, request)
            values |= await self._ask(link, request)
        return values

    async def identify(self, link: SensorLink) -> Identity | None:
        if self._layout.identity is None:
            return Identity()
        await self._line.send(link, self._plan.encode(self._layout.identity.request))
        found: dict[str, str] = {}
        deadline_s = link.now() + self._timeout_s
        limit_s = deadline_s + _LONGEST_LISTING_S
        while (lines := await self._line.receive(link, deadline_s)) is not None:
            for line in lines:
                found |= self._plan.identity(line)
            if found:  # let it finish, or the next request would go unheard
                deadline_s = min(link.now() + _PAUSE_S, limit_s)
        return Identity(**found) if found else None

    async def _ask(self, link: SensorLink, request: bytes) -> Values:
        await self._line.send(link, request)
        self._line.unanswered += bool(request)
        deadline_s, other = link.now() + self._timeout_s, ""
        while (lines := await self._line.receive(link, deadline_s)) is not None:
            for line in lines:
                if values := self._plan.decode(request, line):
                    self._line.unanswered -= bool(request)
                    return values
                if line.strip("> \x00") not in ("", request.decode("latin-1").strip()):
                    other = line
        raise self._failure(request, other.encode("latin-1") or self._line.pending.strip(b"> \x00"))

    async def _catch_up(self, link: SensorLink, request: bytes) -> None:
        """Replies do not say what they answer: a late 21.5 °C could pass for 21.5 %.

        So after a silence the first reply is dropped, and so is all that follows it until the line
        has been quiet for longer than the time between two requests.
        """
        line = self._line
        since_s = link.now() - line.asked_s
        quiet_s = (since_s if since_s < max(LATEST_REPLY_S, 5 * self._timeout_s) else 0) + _PAUSE_S
        await self._ask(link, request)
        limit_s = link.now() + min(line.unanswered * quiet_s, max(LATEST_REPLY_S, 2 * quiet_s))
        while await line.receive(link, min(link.now() + quiet_s, limit_s)) is not None:
            pass
        line.unanswered = 0

    def _failure(self, request: bytes, heard: bytes) -> NoReadingError:
        port = self._line.port
        setting = (
            f'that the sensor is set to "{self._line.setting}"'
            if isinstance(port, SerialPort)
            else "the port number and any converter's serial settings"
        )
        if not heard:
            what = f"No answer to '{printable(request.strip())}'" if request else "No line"
            return NoReadingError(
                "silent",
                f"{what} came from {port} within {self._timeout_s:g} s. "
                f"Check the power, the cable, and {setting}.",
            )
        shown = printable(heard)
        if sum(not (32 <= byte < 127 or byte == 9) for byte in heard) * 5 > len(heard):
            return NoReadingError(
                "garbled", f"What comes from {port} is not text ('{shown}'). Check {setting}."
            )
        remedy = (
            "A `pattern` must match the whole line: put .* for what comes before and after."
            if self._is_custom
            else "Check `model` and the sensor's output format."
        )
        return NoReadingError(
            "unexpected", f"{port} sends '{shown}', which is not the reply expected. {remedy}"
        )
