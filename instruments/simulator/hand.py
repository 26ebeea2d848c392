"""What a robot or a technician does at one pan, in real time, with the truth kept on record."""

import asyncio
import random
import time
from collections import deque
from typing import NamedTuple

from aliquot.instruments.simulator.habits import HABITS, HabitName
from aliquot.instruments.simulator.pan import Pan
from aliquot.instruments.simulator.sensor_state import SimulatedRoom
from aliquot.metrology.density import air_density_kg_m3
from aliquot.metrology.environment import KEYS, Environment
from aliquot.metrology.errors import InputError
from aliquot.metrology.volume import z_factor, z_from_densities

TYPICAL_ERROR_PCT = 0.25
_KEY_TRIES = 100
_WATER_SHARE = 0.5  # of the vessel's mass at the start


class Delivery(NamedTuple):
    """What really went into the vessel; both figures are negative for what was taken out."""

    balance: str
    volume_ul: float
    """At the water's temperature."""
    mass_mg: float
    """As a perfect balance would show it."""


def typical_cv_pct(volume_ul: float) -> float:
    """A sound air-cushion pipette: 0.08 % from 100 µl up, 0.17 % at 10 µl, 0.37 % at 1 µl."""
    return float(0.08 * max(1.0, 100 / volume_ul) ** (1 / 3))


class Hand:
    """Acts on one pan. Actions run one at a time, and each returns when the pan is left alone."""

    def __init__(self, balance: str, pan: Pan, room: SimulatedRoom, delivery_s: float, seed: int = 0) -> None:
        self.balance, self.pan, self._room, self.delivery_s = balance, pan, room, delivery_s
        self.deliveries: deque[Delivery] = deque(maxlen=10_000)
        self.water_mg = _WATER_SHARE * pan.traits.vessel_g * 1000
        """What the vessel holds, evaporation aside."""
        self.holds_weight = False
        self._scatter = random.Random(f"pipette {seed}")
        self._lock = asyncio.Lock()

    def pipetted_ul(
        self, set_ul: float, error_pct: float | None = None, cv_pct: float | None = None
    ) -> float:
        """What a pipette with that systematic and random error gives this time."""
        error_pct = TYPICAL_ERROR_PCT if error_pct is None else error_pct
        cv_pct = typical_cv_pct(set_ul) if cv_pct is None else cv_pct
        return max(0.0, set_ul * (1 + self._scatter.gauss(error_pct, cv_pct) / 100))

    async def deliver(
        self,
        volume_ul: float,
        seconds: float | None = None,
        habit: HabitName | None = None,
        density_kg_m3: float | None = None,
    ) -> Delivery:
        """Exactly this volume, through a tip that dips into the water. A negative one is aspirated.

        With `density_kg_m3`, it is another liquid than water.
        """
        async with self._lock:
            delivery = self._delivery_of(volume_ul, density_kg_m3)
            self.pan.require_vessel()
            if habit:
                over_s = HABITS[habit](self.pan, time.monotonic(), delivery.mass_mg, self._scatter)
            else:
                over_s = self.pan.deliver(time.monotonic(), delivery.mass_mg, seconds or self.delivery_s)
            self._record(delivery)
            await _sleep_until(over_s)
            return delivery

    async def press_tare(self) -> None:
        """Presses the balance's tare key, which waits for a stable reading."""
        async with self._lock:
            for _ in range(_KEY_TRIES):
                if self.pan.read(time.monotonic())[1]:
                    return self.pan.zero(time.monotonic())
                await asyncio.sleep(0.1)
            raise InputError("The balance would not tare, because its reading is not stable.")

    async def lift(self) -> None:
        async with self._lock:
            await _sleep_until(self.pan.lift(time.monotonic()))

    async def put_back(self, volume_ul: float = 0.0) -> Delivery:
        """With exactly this much more water in it, or less if negative."""
        async with self._lock:
            delivery = self._delivery_of(volume_ul)
            over_s = self.pan.put_back(time.monotonic(), delivery.mass_mg)
            self._record(delivery)
            await _sleep_until(over_s)
            return delivery

    async def place_weight(self, mass_g: float) -> None:
        async with self._lock:
            self.holds_weight = True
            await _sleep_until(self.pan.place_weight(time.monotonic(), mass_g))

    async def remove_weight(self) -> None:
        async with self._lock:
            if not self.holds_weight:
                raise InputError("There is no weight on the pan; place one first.")
            self.holds_weight = False
            await _sleep_until(self.pan.remove_weight(time.monotonic()))

    async def draught(self, seconds: float, size_mg: float | None = None) -> None:
        async with self._lock:
            await _sleep_until(self.pan.draught(time.monotonic(), seconds, size_mg))

    def _delivery_of(self, volume_ul: float, density_kg_m3: float | None = None) -> Delivery:
        room = self._room
        if density_kg_m3:
            air_kg_m3 = air_density_kg_m3(room.air_c, room.pressure_hpa, room.humidity_pct)
            z_ul_per_mg = z_from_densities(density_kg_m3, air_kg_m3, weights_kg_m3=8000)
        else:
            z_ul_per_mg = z_factor(Environment(**{key: getattr(room, key) for key in KEYS.values()}))
        mass_mg = volume_ul / z_ul_per_mg
        if -mass_mg > self.water_mg:
            raise InputError(
                f"The vessel holds only {self.water_mg * z_ul_per_mg:.0f} µl; deliver some water first."
            )
        return Delivery(self.balance, volume_ul, mass_mg)

    def _record(self, delivery: Delivery) -> None:
        self.water_mg += delivery.mass_mg
        if delivery.volume_ul:
            self.deliveries.append(delivery)


async def _sleep_until(time_s: float) -> None:
    await asyncio.sleep(time_s - time.monotonic())
