"""A simulated technician, who reads `run/<balance>` and does what a hands-free run asks for."""

import asyncio
import contextlib
import random
from collections.abc import Callable, Coroutine
from typing import Any

import structlog
from pydantic import ValidationError

from aliquot.bus.reconnecting import Message
from aliquot.instruments.simulator.bench import SimulatedBench
from aliquot.instruments.simulator.connection import SimulatorClient
from aliquot.instruments.simulator.hand import Hand
from aliquot.metrology.errors import InputError
from aliquot.protocols.mqtt.state import RunState
from aliquot.protocols.mqtt.topics import Topic

log = structlog.get_logger()

PATIENCE_S = 30.0
"""The technician goes on if the bench has not reacted to an action within this time."""
LEAK_PCT = -6.0
_REST_S = 5.0
_TOP_UP_UL = 5000.0
_Z_UL_PER_MG = 1.00285  # water at 20 °C


class Technician:
    """Works at every balance that has a hands-free run or check."""

    def __init__(self, bench: SimulatedBench) -> None:
        self._id = bench.id
        self._workers = {name: _BalanceWorker(hand) for name, hand in bench.hands.items()}

    def serve(self, bus: SimulatorClient) -> Coroutine[Any, Any, None]:
        """Subscribes, so call it before connecting. The coroutine works until cancelled."""
        bus.subscribe(str(Topic(self._id, "run", "+")), self._on_state)
        return self._work()

    async def _work(self) -> None:
        async with asyncio.TaskGroup() as group:
            for worker in self._workers.values():
                group.create_task(worker.work())

    def _on_state(self, message: Message) -> None:
        with contextlib.suppress(ValidationError):
            state = RunState.model_validate_json(message.payload, extra="ignore")
            if worker := self._workers.get(state.balance):
                worker.update(state)


class _BalanceWorker:
    def __init__(self, hand: Hand) -> None:
        self._hand = hand
        self._state: RunState | None = None
        self._changed = asyncio.Event()
        self._filling_ul = 0.0

    def update(self, state: RunState) -> None:
        self._state = state
        self._changed.set()

    async def work(self) -> None:
        while True:
            state = await self._wait_for(_is_my_turn)
            try:
                await (self._check(state) if state.state == "checking" else self._measure(state))
            except InputError as error:  # someone else's hand is at the pan too
                log.warning("technician_hindered", balance=state.balance, reason=str(error))
                await self._wait_for_next_tare(state, 0.0)

    async def _check(self, state: RunState) -> None:
        weight_mg = state.expected_mg or 0.0
        await self._hand.place_weight(weight_mg / 1000)
        loaded = await self._wait_for_next_tare(state, weight_mg)
        await self._hand.remove_weight()
        if (await self._wait_for_next_tare(loaded, weight_mg)).state != "checking":
            await asyncio.sleep(_REST_S)  # a run that starts at once must not take the weight for its tare

    async def _measure(self, state: RunState) -> None:
        """Makes the next delivery, or first fills or empties the vessel if that is needed."""
        hand, step_ul = self._hand, self._water_ul(state)
        sign = -1 if state.direction == "removed" else 1
        if sign < 0 and hand.water_mg < 1.1 * step_ul:
            await hand.deliver(max(5 * step_ul, _TOP_UP_UL))
        elif not state.lifted:
            await hand.deliver(sign * step_ul)
        elif sign > 0 and 0 < self._filling_ul < hand.water_mg:  # it is emptied, and a flask dried
            step_ul, self._filling_ul = self._filling_ul, 0.0
            await self._carry(-step_ul)
        else:
            await self._carry(sign * step_ul)
            self._filling_ul = max(0.0, sign * step_ul)
        await self._wait_for_next_tare(state, step_ul)

    async def _carry(self, water_ul: float) -> None:
        await self._hand.lift()
        await asyncio.sleep(2 * self._hand.delivery_s)
        await self._hand.put_back(water_ul)

    def _water_ul(self, state: RunState) -> float:
        """A device keeps its error from run to run: up to 0.4 of its limit, unless its id says `leak`."""
        target_ul, device_id = state.target_ul or 0.0, state.device_id or ""
        bias = random.Random(f"{device_id} {state.channel}").uniform(-0.4, 0.4)
        error_pct = 100 * bias * (state.systematic_limit_ul or 0.005 * target_ul) / target_ul
        cv_pct = None
        if limit_ul := state.random_limit_ul or (state.lifted and state.systematic_limit_ul):
            cv_pct = 100 * (0.25 if state.random_limit_ul else 0.08) * limit_ul / target_ul
        if "leak" in device_id.lower():
            error_pct = LEAK_PCT
        return self._hand.pipetted_ul(target_ul, error_pct, cv_pct) * _water_ratio(state, target_ul)

    async def _wait_for_next_tare(self, before: RunState, step_mg: float) -> RunState:
        """Returns the state once the bench has a tare that includes this step, or needs no more."""

        def is_past(now: RunState) -> bool:
            if (now.run_id, now.state) != (before.run_id, before.state) or now.waiting_for == "finish":
                return True
            if now.waiting_for != "delivery" or now.tare_g is None:
                return False
            return abs(now.tare_g - (before.tare_g or 0.0)) * 1000 > step_mg / 2

        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_S):
                return await self._wait_for(is_past)
        return self._state or before

    async def _wait_for(self, holds: Callable[[RunState], bool]) -> RunState:
        while not (self._state and holds(self._state)):
            self._changed.clear()
            await self._changed.wait()
        return self._state


def _is_my_turn(state: RunState) -> bool:
    amount = state.expected_mg if state.state == "checking" else state.target_ul
    return state.mode == "auto" and state.waiting_for == "delivery" and (amount or 0) > 0


def _water_ratio(state: RunState, target_ul: float) -> float:
    """The simulator has only water, so another liquid is replaced by water of the same mass."""
    ratio = (state.expected_mg or target_ul) * _Z_UL_PER_MG / target_ul
    return 1.0 if abs(ratio - 1) < 0.005 else ratio
