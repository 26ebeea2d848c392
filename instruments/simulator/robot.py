"""A simulated robot, which answers `aliquot-sim/<bench>/request/<command>` when the action is done."""

import asyncio
import json
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from dataclasses import asdict
from typing import Annotated, Any

from pydantic import Field, ValidationError

from aliquot.bus.reconnecting import Message
from aliquot.instruments.simulator.bench import SimulatedBench
from aliquot.instruments.simulator.connection import ROOT, SimulatorClient
from aliquot.instruments.simulator.habits import HabitName
from aliquot.instruments.simulator.hand import Delivery, Hand
from aliquot.instruments.simulator.ports import SimulatedPort
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Microlitres
from aliquot.metrology.record import Name, Record
from aliquot.protocols.mistakes import explain, shown
from aliquot.protocols.mqtt.requests import StatedEnvironment
from aliquot.protocols.mqtt.transactions import MAX_ECHOED_CHARS, request_body, transaction_of

Data = dict[str, Any]
PauseSeconds = Annotated[float, Field(ge=0.05, le=600)]
_REMEMBERED = 1000


class _AtPan(Record):
    balance: Name | None = None


class _Pipetting(_AtPan):
    volume_ul: Microlitres
    error_pct: Annotated[float, Field(ge=-100, le=100)] | None = None
    cv_pct: Annotated[float, Field(ge=0, le=50)] | None = None
    duration_s: PauseSeconds | None = None
    habit: HabitName | None = None
    density_kg_m3: Annotated[float, Field(ge=400, le=20000)] | None = None


class _Return(_AtPan):
    volume_ul: Annotated[float, Field(ge=-1e8, le=1e8)] = 0


class _Weight(_AtPan):
    mass_g: Annotated[float, Field(gt=0, le=1e5)]


class _Draught(_AtPan):
    duration_s: PauseSeconds = 2
    size_mg: Annotated[float, Field(gt=0, le=1e6)] | None = None


class _Cable(Record):
    instrument: Name


class Robot:
    """Carries out commands, from `perform` or, while `serve` runs, from a broker."""

    def __init__(self, bench: SimulatedBench) -> None:
        self._bench = bench
        self._commands: dict[str, tuple[type[Record], Callable[[Any], Awaitable[Data | None]]]] = {
            "deliver": (_Pipetting, lambda keys: self._pipette(keys, 1)),
            "aspirate": (_Pipetting, lambda keys: self._pipette(keys, -1)),
            "press_tare": (_AtPan, lambda keys: self._hand(keys).press_tare()),
            "lift": (_AtPan, lambda keys: self._hand(keys).lift()),
            "put_back": (_Return, self._put_back),
            "place_weight": (_Weight, lambda keys: self._hand(keys).place_weight(keys.mass_g)),
            "remove_weight": (_AtPan, lambda keys: self._hand(keys).remove_weight()),
            "draught": (_Draught, lambda keys: self._hand(keys).draught(keys.duration_s, keys.size_mg)),
            "set_room": (StatedEnvironment, self._set_room),
            "unplug": (_Cable, lambda keys: self._port(keys).unplug()),
            "replug": (_Cable, lambda keys: self._port(keys).replug()),
        }
        self._answers: OrderedDict[str, tuple[object, asyncio.Task[Data]]] = OrderedDict()
        self._requests: asyncio.Queue[Message] = asyncio.Queue()

    async def perform(self, command: str, keys: Mapping[str, Any]) -> Data:
        """The `data` of the answer. Raises InputError."""
        if command not in self._commands:
            raise InputError(f"There is no command {shown(command)}; use {', '.join(self._commands)}.")
        model, act = self._commands[command]
        try:
            checked = model.model_validate(keys, strict=True)
        except ValidationError as error:
            raise InputError("; ".join(explain(error, model))) from None
        return await act(checked) or {}

    def serve(self, bus: SimulatorClient) -> Coroutine[Any, Any, None]:
        """Subscribes, so call it before connecting. The coroutine answers requests until cancelled."""
        bus.subscribe(f"{ROOT}/{self._bench.id}/request/+", self._requests.put_nowait)
        return self._answer_all(bus)

    async def _answer_all(self, bus: SimulatorClient) -> None:
        async with asyncio.TaskGroup() as group:
            while True:
                message = await self._requests.get()
                if not message.retained:  # it would come again with each reconnect
                    group.create_task(self._answer(bus, message, group))

    async def _answer(self, bus: SimulatorClient, message: Message, group: asyncio.TaskGroup) -> None:
        command, transaction = message.topic.rpartition("/")[2], transaction_of(message.payload) or None
        try:
            keys = request_body(message.payload or b"{}")
            if keys.pop("transaction", None) != transaction:
                raise InputError(f"transaction must be a string of 1 to {MAX_ECHOED_CHARS} characters.")
        except InputError as error:
            answer = _failure("bad_request", str(error))
        else:
            answer = await (
                self._once(transaction, command, keys, group) if transaction else self._attempt(command, keys)
            )
        bus.publish(
            f"{ROOT}/{self._bench.id}/response/{command}",
            json.dumps({"transaction": transaction, **answer}).encode(),
        )

    async def _once(self, transaction: str, command: str, keys: Data, group: asyncio.TaskGroup) -> Data:
        """Carries out a transaction once, even if QoS 1 or a retry brings its request again."""
        if transaction not in self._answers:
            self._answers[transaction] = (command, keys), group.create_task(self._attempt(command, keys))
            if len(self._answers) > _REMEMBERED:
                self._answers.popitem(last=False)
        request, attempt = self._answers[transaction]
        if request != (command, keys):
            return _failure("transaction_reused", "That transaction was another request's; use a new one.")
        answer = await attempt
        if answer["status"] == "error":
            self._answers.pop(transaction, None)
        return answer

    async def _attempt(self, command: str, keys: Data) -> Data:
        try:
            return {"status": "ok", "data": await self.perform(command, keys)}
        except InputError as error:
            return _failure("bad_request" if command in self._commands else "unknown_command", str(error))

    async def _pipette(self, keys: _Pipetting, sign: int) -> Data:
        all_channels = keys.balance is None and self._bench.layout.channels
        outcomes = await asyncio.gather(
            *(
                hand.deliver(
                    sign * hand.pipetted_ul(keys.volume_ul, keys.error_pct, keys.cv_pct),
                    keys.duration_s,
                    keys.habit,
                    keys.density_kg_m3,
                )
                for hand in (self._bench.hands.values() if all_channels else [self._hand(keys)])
            )
        )
        return _truth(*outcomes)

    async def _put_back(self, keys: _Return) -> Data:
        return _truth(await self._hand(keys).put_back(keys.volume_ul))

    async def _set_room(self, keys: StatedEnvironment) -> Data:
        for key, value in keys.model_dump(exclude_none=True).items():
            setattr(self._bench.room, key, value)
        return asdict(self._bench.room)

    def _hand(self, keys: _AtPan) -> Hand:
        hands = self._bench.hands
        if keys.balance is None and len(hands) == 1:
            return next(iter(hands.values()))
        if keys.balance not in hands:
            raise InputError(f"Set balance to one of {', '.join(hands)}.")
        return hands[keys.balance]

    def _port(self, keys: _Cable) -> SimulatedPort:
        if keys.instrument not in self._bench.ports:
            raise InputError(f"Set instrument to one of {', '.join(self._bench.ports)}.")
        return self._bench.ports[keys.instrument]


def _failure(code: str, sentence: str) -> Data:
    return {"status": "error", "code": code, "error": sentence}


def _truth(*deliveries: Delivery) -> Data:
    return {"deliveries": [delivery._asdict() for delivery in deliveries]}
