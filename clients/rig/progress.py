"""Following an open run. `get_run` grows with the run, so it is asked once and events tell the rest."""

import asyncio
from collections.abc import AsyncGenerator

from pydantic import ValidationError

from aliquot.clients.rig.answers import parse_answer
from aliquot.clients.rig.connection import BenchConnection
from aliquot.clients.session import NoAnswerError, RequestError
from aliquot.metrology.result import Measurement, Result
from aliquot.protocols.mqtt.records import EventPage, RunRecord
from aliquot.protocols.mqtt.run_events import ENDINGS, changed_measurement
from aliquot.protocols.mqtt.state import RunState


class RunProgress:
    """Tracks one run from its record and the events after `seq`, which must be read before the record."""

    def __init__(self, bench: BenchConnection, seq: int, run: RunRecord) -> None:
        self._bench, self._seq, self.run = bench, seq, run
        self._state: str = run.state
        self._measurements = {measurement.index: measurement for measurement in run.measurements}

    async def states(self, timeout_s: float) -> AsyncGenerator[list[RunState]]:
        """Each time, the run's `run/<balance>` messages, once they have caught up with the journal."""
        loop = asyncio.get_running_loop()
        deadline_s = loop.time() + timeout_s
        while await self._catch_up() == "running":
            if await self._bench.until(self._current, 0.5):
                yield self._current()
                deadline_s = loop.time() + timeout_s
            elif loop.time() > deadline_s:
                raise NoAnswerError("no_answer", "Nothing current comes on run/+. Check the broker's ACL.")
        if self._state == "aborted":
            raise self._aborted()

    async def result(self, timeout_s: float | None) -> Result:
        run = self.run
        if run.state == "running":
            try:
                async with asyncio.timeout(timeout_s):
                    async for event in self._bench.events(self._seq):
                        if event.type in ENDINGS and event.data["run_id"] == run.run_id:
                            break
            except TimeoutError:
                sentence = f"The run {run.run_id} is still open. Weigh the rest, or finish it."
                raise RequestError("run_open", sentence) from None
            run = await self._bench.ask_until_answered(RunRecord, "get_run", run_id=run.run_id)
        if run.result is None:
            raise self._aborted()
        return run.result

    async def _catch_up(self) -> str:
        more = self._state == "running"
        while more:
            page = await self._bench.ask(EventPage, "events", since=self._seq)
            for event in page.events:
                self._seq = event["seq"]
                if event.get("run_id") != self.run.run_id:
                    continue
                known = self._measurements.get(event.get("index", 0))
                try:
                    changed = changed_measurement(event["type"], event, known)
                except ValidationError:  # a later release's value
                    changed = parse_answer(Measurement, event)
                if changed:
                    self._measurements[changed.index] = changed
                self._state = ENDINGS.get(event["type"], self._state)
            more = page.more
        return self._state

    def _current(self) -> list[RunState]:
        expected = self.run.run_id, "running", sum(not m.discarded for m in self._measurements.values())
        known = (self._bench.runs.get(balance) for balance in self.run.balances)
        states = [state for state in known if state and (state.run_id, state.state, state.done) == expected]
        return states if len(states) == len(self.run.balances) else []

    def _aborted(self) -> RequestError:
        sentence = f"The run {self.run.run_id} was aborted, and has no result. Start another."
        return RequestError("run_aborted", sentence)
