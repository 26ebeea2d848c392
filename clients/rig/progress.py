"""Following an open run. `get_run` grows with the run, so it is asked once and events tell the rest."""

import asyncio
from collections.abc import AsyncGenerator, Mapping

from pydantic import ValidationError

from aliquot.clients.rig.answers import parse_answer
from aliquot.clients.rig.connection import BenchConnection
from aliquot.clients.rig.values import Step, next_step, step_after
from aliquot.clients.session import NoAnswerError, RequestError
from aliquot.metrology.result import Measurement, Result
from aliquot.protocols.mqtt.records import EventPage, RunRecord
from aliquot.protocols.mqtt.requests import Delivered
from aliquot.protocols.mqtt.run_events import ENDINGS, changed_measurement
from aliquot.protocols.mqtt.state import RunState


class RunProgress:
    """Tracks one run from its record and the events after `seq`, which must be read before the record."""

    def __init__(self, bench: BenchConnection, seq: int, run: RunRecord) -> None:
        self._bench, self._seq, self.run = bench, seq, run
        self._state: str = run.state
        self._measurements = {measurement.index: measurement for measurement in run.measurements}

    async def steps(
        self, pending: Mapping[str, Delivered], timeout_s: float, room_timeout_s: float
    ) -> AsyncGenerator[Step]:
        """`pending` has, by balance, the answer to `delivered` for the last step. The caller keeps it."""
        step, last = None, None
        while True:
            step = step and self._predicted(step, pending)
            if step is None or step.done >= (last or step.total):
                states = await self._states(pending, timeout_s, room_timeout_s)
                if (step := next_step(states)) is None:
                    return
                if last is None and states[0].purpose == "tuning":  # it would go round for ever
                    last = (step.done // step.total + 1) * step.total
                if last and step.done >= last:
                    return
            yield step

    def _predicted(self, step: Step, pending: Mapping[str, Delivered]) -> Step | None:
        """The next step without waiting for the pan, if nothing speaks against it."""
        states = [self._bench.runs.get(balance) for balance in self.run.balances]
        if not all(state and state.state == "running" and state.waiting_for != "room" for state in states):
            return None
        if not step.room_ok or set(step.balances) != set(self.run.balances):
            return None
        return step_after(step, [pending[balance] for balance in step.balances if balance in pending])

    async def _states(
        self, pending: Mapping[str, Delivered], timeout_s: float, room_timeout_s: float
    ) -> list[RunState]:
        """The run's `run/<balance>` messages, once they have caught up. Empty if the run has finished."""
        loop = asyncio.get_running_loop()
        began_s = current_s = loop.time()

        def ready() -> bool:
            states, waited_s = self._current(), loop.time() - began_s
            weighing = waited_s < timeout_s and any(self._is_weighing(state, pending) for state in states)
            room_fails = waited_s < room_timeout_s and any(
                state.waiting_for == "room" and state.target_ul for state in states
            )
            return bool(states) and not weighing and not room_fails

        while await self._catch_up() == "running":
            if await self._bench.until(ready, 0.25):
                return self._current()
            if self._current():
                current_s = loop.time()
            elif loop.time() - current_s > timeout_s:
                raise NoAnswerError("no_answer", "Nothing current comes on run/+. Check the broker's ACL.")
        if self._state == "aborted":
            raise self._aborted()
        return []

    def _is_weighing(self, state: RunState, pending: Mapping[str, Delivered]) -> bool:
        """True while the state still shows the step that was already delivered."""
        if (delivered := pending.get(state.balance)) is None or state.waiting_for == "tare":
            return False
        return not any(
            m.balance == state.balance and m.index >= delivered.index for m in self._measurements.values()
        )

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
            ask = self._bench.ask_until_answered if timeout_s is None else self._bench.ask
            run = await ask(RunRecord, "get_run", run_id=run.run_id)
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
