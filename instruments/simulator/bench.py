"""A whole simulated bench: balances and room sensors on their ports, and the config that goes with them."""

from collections.abc import Iterable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from datetime import UTC, date, datetime
from itertools import count, repeat
from pathlib import Path
from typing import Any, Self

from aliquot.instruments.simulator.balances import SimulatedBalance
from aliquot.instruments.simulator.hand import Hand
from aliquot.instruments.simulator.pan import PRESETS, Pan, Traits
from aliquot.instruments.simulator.ports import PtyPort, SimulatedPort, TcpPort
from aliquot.instruments.simulator.sensors import SimulatedRoom, SimulatedSensor, serve_sensors
from aliquot.metrology.environment import KEYS, Quantity
from aliquot.metrology.errors import InputError

ConfigTable = dict[str, Any]

QUICK = Traits(noise_mg=0.002, response_s=0.015, dip_mg=1.0, creep_mg=0.0)
"""A semi-micro balance that follows at once, so that a weighing takes only what the detector asks for."""
PANS = {**PRESETS, "quick": QUICK}

_SENSOR_UNCERTAINTIES: dict[Quantity, tuple[str, float]] = {
    "air": ("air_uncertainty_k", 0.2),
    "water": ("water_uncertainty_k", 0.1),
    "humidity": ("humidity_uncertainty_pct", 2.0),
    "pressure": ("pressure_uncertainty_hpa", 1.0),
}


@dataclass(frozen=True, slots=True)
class Layout:
    """The instruments of a simulated bench."""

    id: str = "sim"
    protocol: str = "mt-sics"
    balances: int = 1
    """One is named `main`; several are `b1`, `b2` and so on."""
    channels: bool = False
    """Each balance weighs one channel of a multichannel pipette."""
    tcp: bool = False
    """Loopback sockets in place of pseudo-terminals."""
    first_port: int | None = None
    """The sockets count up from this port, balances first. Default: any that are free."""
    sensors: tuple[str, ...] = ("comet-t7410", "ee074")
    """Models. Each measures what those before it do not; the config states what none measures."""
    traits: Traits = PRESETS["semi-micro"]
    delivery_s: float = 1.5
    """How long a tip stays in the vessel."""
    seed: int = 0


class SimulatedBench:
    """Simulated instruments, connected inside an `async with`. Pseudo-terminals appear in `folder`.

    `balances`, `hands`, `sensors` and `ports` are keyed by the ids in the config.
    """

    def __init__(self, folder: Path, layout: Layout | None = None) -> None:
        self.layout = layout = layout or Layout()
        self.id, self.room = layout.id, SimulatedRoom()
        self.balances: dict[str, SimulatedBalance] = {}
        self.hands: dict[str, Hand] = {}
        self.sensors = _assign_sensors(layout.sensors, self.room)
        self.ports: dict[str, SimulatedPort] = {}
        self._stack = AsyncExitStack()
        numbers = count(layout.first_port) if layout.first_port else repeat(0)
        if (layout.first_port or 0) + layout.balances + len(self.sensors) > 65536:
            raise InputError(f"there are too few ports from {layout.first_port} up. Start at a lower one.")
        for number in range(1, layout.balances + 1):
            name, seed = "main" if layout.balances == 1 else f"b{number}", 1000 * layout.seed + number
            pan = Pan(layout.traits, seed)
            self.hands[name] = Hand(name, pan, self.room, layout.delivery_s, seed)
            self.balances[name] = balance = SimulatedBalance(
                layout.protocol, pan, layout.traits.readability_mg, serial_number=f"{number:010d}"
            )
            path = folder / f"tty-{name}"
            self.ports[name] = (
                TcpPort(balance.serve, next(numbers)) if layout.tcp else PtyPort(balance.serve, path)
            )
        for name, sensor in self.sensors.items():
            self.ports[name] = serve_sensors(
                sensor, via="tcp" if layout.tcp else "pty", path=folder / f"tty-{name}", port=next(numbers)
            )

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            for port in self.ports.values():
                await stack.enter_async_context(port)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def config(self) -> ConfigTable:
        """A daemon's config for the plugged-in bench, as TOML tables. It says nothing of the broker."""
        measured = {quantity for sensor in self.sensors.values() for quantity in sensor.measures}
        stated = {key: getattr(self.room, key) for quantity, key in KEYS.items() if quantity not in measured}
        return {
            "bench": {"id": self.id, "state_dir": "state", "simulated": True},
            "lab": {
                "name": "Example Lab",
                "address": "1 Example Street\n12345 Example City",
                "country": "DE",
            },
            "room": {"min_history_s": 2, **stated},
            "balances": {name: self._balance_table(name, n) for n, name in enumerate(self.balances, 1)},
            "sensors": {name: self._sensor_table(name) for name in self.sensors},
        }

    def _balance_table(self, name: str, number: int) -> ConfigTable:
        digit_mg = self.layout.traits.readability_mg
        figures = {"uncertainty_mg": 3, "repeatability_mg": 1.5, "linearity_mg": 2}
        return {
            **self.balances[name].settings(self.ports[name].address),
            **({"channel": number} if self.layout.channels else {}),
            "calibration": _certificate(name) | {key: round(n * digit_mg, 9) for key, n in figures.items()},
        }

    def _sensor_table(self, name: str) -> ConfigTable:
        sensor = self.sensors[name]
        return {
            **sensor.settings(self.ports[name].address),
            "poll_s": 0.5,
            "calibration": _certificate(name) | dict(_SENSOR_UNCERTAINTIES[q] for q in sensor.measures),
        }


def _certificate(name: str) -> ConfigTable:
    return {"certificate": f"SIM-{name.upper()}", "due": date(datetime.now(UTC).year + 1, 12, 31)}


def _assign_sensors(models: Iterable[str], room: SimulatedRoom) -> dict[str, SimulatedSensor]:
    """Each sensor is named `room` if it measures several quantities, and else after its one."""
    sensors: dict[str, SimulatedSensor] = {}
    taken: set[Quantity] = set()
    for model in models:
        usual = SimulatedSensor(model, room)
        measures = [quantity for quantity in usual.measures if quantity not in taken]
        if not measures and "temperature" in usual.description.kinds:
            others: tuple[Quantity, ...] = ("air", "water")
            measures = [quantity for quantity in others if quantity not in taken][:1]
        if not measures:
            raise InputError(f"the sensors before {model} already measure all that it can. Leave one out.")
        name = "room" if len(measures) > 1 and "room" not in sensors else measures[0]
        sensors[name] = SimulatedSensor(model, room, measures)
        taken.update(measures)
    return sensors
