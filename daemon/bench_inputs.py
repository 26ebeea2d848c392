"""What instruments and the broker tell the bench, passed from the event loop to the bench's thread."""

from collections.abc import Mapping

from aliquot.daemon.bench.core import Bench
from aliquot.daemon.bench_thread import BenchThread
from aliquot.daemon.mqtt.publisher import Publisher
from aliquot.instruments.status import Status
from aliquot.metrology.environment import Quantity


class BenchInputs:
    """The listener of all balances and sensors."""

    def __init__(self, bench: Bench, thread: BenchThread, publisher: Publisher) -> None:
        self._bench, self._post, self._publisher = bench, thread.post, publisher

    def on_reading(self, balance_id: str, time_s: float, mass_g: float, stable: bool | None) -> None:
        """The weight is published from here, so that it goes on while the bench waits for the disk."""
        self._publisher.stream(balance_id, self._bench.weight(balance_id, mass_g, stable))
        self._post(self._bench.on_reading, balance_id, time_s, mass_g, stable)

    def on_interruption(self, balance_id: str, reason: str) -> None:
        self._post(self._bench.on_interruption, balance_id, reason)

    def on_status(self, instrument_id: str, status: Status, /) -> None:
        self._post(self._bench.on_status, instrument_id, status)

    def on_values(self, sensor_id: str, time_s: float, values: Mapping[Quantity, float | None]) -> None:
        self._post(self._bench.on_values, sensor_id, time_s, values)
