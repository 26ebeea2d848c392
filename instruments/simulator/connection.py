"""The simulator's connection to a broker."""

import asyncio
from typing import Self

from aliquot.bus.reconnecting import ReconnectingClient
from aliquot.config.mqtt import MqttSettings
from aliquot.protocols.mqtt.topics import SIMULATOR_ROOT

ROOT = SIMULATOR_ROOT
_OFFLINE = b'{"state": "offline"}'


class SimulatorClient(ReconnectingClient):
    """Stays connected for the length of an `async with`. The broker may come later.

    The retained `aliquot-sim/<bench>/status` says `online` once the subscriptions are granted.
    """

    def __init__(self, broker: MqttSettings | str, bench: str) -> None:
        super().__init__(broker)
        self._status = f"{ROOT}/{bench}/status"
        self._will = self._status, _OFFLINE
        self.online = asyncio.Event()
        self.watch(lambda _problem: self.online.clear())

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self.run())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._send(self._status, _OFFLINE, qos=0, retain=True)
        self.close()
        await self._task

    def _update(self) -> None:
        if self._connection and not self.online.is_set() and self._granted >= self._listeners.keys():
            self._send(self._status, b'{"state": "online"}', retain=True)
            self.online.set()
