"""The state of every bench on a broker, built from its messages, for the dashboard and `watch`.

It does no I/O. Ages count from a message's arrival on the monotonic clock, because a bench's wall clock
may be wrong. Whatever anyone publishes, it never raises and never outgrows the bounds below.
"""

import json
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeVar

from aliquot.metrology.environment import CriterionName, Quantity
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.planning.specification import MAX_MEASUREMENTS
from aliquot.metrology.record import Record
from aliquot.metrology.result import Measurement, Point
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.records import RunRecord
from aliquot.protocols.mqtt.run_events import changed_measurement
from aliquot.protocols.mqtt.state import (
    BenchStatus,
    Conditions,
    EnvironmentState,
    InstrumentState,
    RunState,
    Weight,
)
from aliquot.protocols.mqtt.topics import ROOT, Topic, is_id, parse_topic

FILTERS = (
    *(f"{ROOT}/+/{kind}" for kind in ("status", "environment", "conditions")),
    *(f"{ROOT}/+/{kind}/+" for kind in ("instrument", "balance", "run", "event")),
)

WEIGHT_STALE_S = 3.0
"""A balance is polled at least once a second."""
SILENT_S = 25.0
"""A bench repeats its room values every 10 s."""
TRACE_S, TRACE_STEP_S = 45.0, 0.15
TREND_S, TREND_STEP_S = 1800.0, 5.0

MAX_BENCHES = 100
MAX_INSTRUMENTS = 128
MAX_PAYLOAD_BYTES = 64_000
MAX_RUN_ENTRIES = MAX_MEASUREMENTS + 1000
"""A run's measurements and its discards."""
MAX_FOLLOWED_ENTRIES = 100_000
"""Measurements and points of all runs together; beyond it, the run that was quiet longest is forgotten."""

BenchPresence = Literal["online", "offline", "unconfirmed", "silent", "unknown"]
"""`unconfirmed`: only the broker's retained copy says that it is online. `unknown`: the broker is away."""

R = TypeVar("R", bound=Record)
V = TypeVar("V")


class TimedValue(NamedTuple):
    """One point of a weight trace or of a room trend."""

    time_s: float
    value: float


class WeightMark(NamedTuple):
    """A tare or gross on the weight trace, at the mass that the balance displayed."""

    time_s: float
    kind: Literal["tare", "gross"]
    mass_g: float


@dataclass(slots=True, eq=False)
class RunLog:
    """One run, from its events and from `get_run`. Merging only adds, so their order does not matter."""

    measurements: dict[int, Measurement] = field(default_factory=dict)
    points: dict[PointKey, Point] = field(default_factory=dict)
    record: RunRecord | None = None
    outdated: bool = True
    """The run must be fetched again with `get_run`."""
    problem: str | None = None
    """Why the last `get_run` failed."""
    revision: int = 0

    def add(self, measurement: Measurement) -> None:
        """A discarded or settled measurement is never replaced by an older copy."""
        known = self.measurements.get(measurement.index)
        if 1 <= measurement.index <= MAX_RUN_ENTRIES and not (
            known and _progress(known) > _progress(measurement)
        ):
            self.measurements[measurement.index] = measurement
            self.revision += 1

    def counts(self) -> Counter[PointKey]:
        """How many measurements count at each point."""
        return Counter(m.point for m in self.measurements.values() if not m.discarded)

    def repeats(self, run: RunState) -> int:
        """As planned for each point."""
        return max(1, run.total // len(self.points)) if self.points else 1

    def complete_points(self, repeats: int) -> dict[PointKey, Point]:
        """The points that have all their measurements, with figures that no later one has outdated."""
        finished, counts = self.record and self.record.result, self.counts()
        return {key: p for key, p in self.points.items() if finished or repeats <= p.n == counts[key]}

    def latest(self, balance: str) -> Measurement | None:
        """The last one made on that balance, discarded or not."""
        own = (m for m in self.measurements.values() if m.balance in (None, balance))
        return max(own, key=lambda m: m.index, default=None)

    def merge(self, record: RunRecord) -> None:
        for measurement in record.measurements:
            self.add(measurement)
        points = record.result.points if record.result else record.points
        self.points = {(p.target_ul, p.channel, p.direction): p for p in points[:MAX_RUN_ENTRIES]}
        self.record, self.problem = record, None
        self.revision += 1


@dataclass(slots=True, eq=False)
class BalanceState:
    """One balance's latest weight, its recent trace and its run."""

    weight: Weight | None = None
    weighed_s: float = 0.0
    run: RunState | None = None
    trace: deque[TimedValue] = field(default_factory=lambda: deque(maxlen=round(TRACE_S / TRACE_STEP_S)))
    marks: deque[WeightMark] = field(default_factory=lambda: deque(maxlen=100))

    def mark(self, kind: Literal["tare", "gross"], now_s: float) -> None:
        if self.weight and now_s - self.weighed_s <= WEIGHT_STALE_S:
            self.marks.append(WeightMark(now_s, kind, self.weight.mass_g))


@dataclass(slots=True, eq=False)
class BenchState:
    """The latest messages of one bench."""

    id: str
    status: BenchStatus | None = None
    environment: EnvironmentState | None = None
    conditions: Conditions | None = None
    instruments: dict[str, InstrumentState] = field(default_factory=dict)
    balances: dict[str, BalanceState] = field(default_factory=dict)
    trends: dict[tuple[CriterionName, str], deque[TimedValue]] = field(default_factory=dict)
    """By a criterion's name and unit: `air_drift` is a span or a slope."""
    first_s: float = 0.0
    heard_s: float | None = None
    """When the last message came that was not a retained copy."""
    room_s: float = 0.0
    seq: int | None = None
    records_revision: int = 0
    """Increases whenever the lists of runs and devices may have changed."""

    @property
    def balance_ids(self) -> list[str]:
        """The balances in the bench's current config. The broker may retain messages of others."""
        return _ids(self.status.balances) if self.status else []

    @property
    def listed_instruments(self) -> list[InstrumentState]:
        ids = _ids((*self.status.balances, *self.status.sensors)) if self.status else []
        return [self.instruments[name] for name in ids if name in self.instruments]

    @property
    def procedures(self) -> tuple[str, ...]:
        return self.status.procedures if self.status else ()

    @property
    def values_to_enter(self) -> list[Quantity]:
        """The room's values that no sensor measures, and that have not been entered or have lapsed."""
        room = self.environment
        return [quantity for quantity in room.without_sensor if room.value(quantity) is None] if room else []

    def is_continuous(self, name: str) -> bool:
        """Whether the balance sends readings all the time. Others are typed, or sent by a print key."""
        instrument = self.instruments.get(name)
        return instrument is None or instrument.readings in (None, "continuous")

    def balance(self, name: str) -> BalanceState:
        return self.balances.get(name) or BalanceState()


class BenchStates:
    """All benches on one broker, and the runs that are being followed."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self.outage: str | None = "it is being connected."
        """Why the broker is away."""
        self._benches: dict[str, BenchState] = {}
        self._logs: dict[tuple[str, str], RunLog] = {}

    @property
    def benches(self) -> list[BenchState]:
        return sorted((bench for bench in self._benches.values() if bench.status), key=lambda b: b.id)

    def bench(self, bench_id: str) -> BenchState | None:
        bench = self._benches.get(bench_id)
        return bench if bench and bench.status else None

    def presence(self, bench: BenchState) -> BenchPresence:
        if self.outage:
            return "unknown"
        if bench.status is None or bench.status.state == "offline":
            return "offline"
        if self.clock() - (bench.first_s if bench.heard_s is None else bench.heard_s) > SILENT_S:
            return "silent"
        return "unconfirmed" if bench.heard_s is None else "online"

    def room_is_fresh(self, bench: BenchState) -> bool:
        return self.presence(bench) == "online" and self.clock() - bench.room_s <= SILENT_S

    def weight_is_fresh(self, bench: BenchState, name: str) -> bool:
        balance, instrument = bench.balance(name), bench.instruments.get(name)
        return (
            self.presence(bench) == "online"
            and balance.weight is not None
            and (self.clock() - balance.weighed_s <= WEIGHT_STALE_S or not bench.is_continuous(name))
            and not (instrument and instrument.state == "offline")
        )

    def log(self, bench_id: str, run_id: str) -> RunLog:
        """Follow this run from now on. Only the runs that somebody looks at are kept."""
        key = bench_id, run_id
        self._logs[key] = log = self._logs.pop(key, None) or RunLog()
        entries = (100 + len(other.measurements) + len(other.points) for other in self._logs.values())
        if sum(entries) > MAX_FOLLOWED_ENTRIES:
            del self._logs[next(iter(self._logs))]
        return log

    def set_outage(self, reason: str | None) -> None:
        if self.outage and reason is None:
            for bench in self._benches.values():
                bench.first_s, bench.heard_s = self.clock(), None
                self._mark_outdated(bench)
        self.outage = reason

    def receive(self, topic: str, payload: bytes, retained: bool, arrived_s: float | None = None) -> None:
        parts = parse_topic(topic)
        if not parts or not is_id(parts.bench) or not is_id(parts.name or "none"):
            return
        if not payload and parts[1:] == ("status", None):
            self._benches.pop(parts.bench, None)  # its retained status was cleared: it is retired
        if not 0 < len(payload) <= MAX_PAYLOAD_BYTES:
            return
        now_s = self.clock() if arrived_s is None else arrived_s
        bench = self._benches.get(parts.bench) or BenchState(parts.bench, first_s=now_s)
        try:
            if not self._apply(bench, parts, payload, retained, now_s):
                return
        except (ValueError, KeyError):  # a malformed message; pydantic raises a ValueError
            return
        if not retained:
            bench.heard_s = now_s
        if bench.id not in self._benches:
            self._admit(bench)

    def _admit(self, bench: BenchState) -> None:
        """Adds a bench. At the limit it replaces another, but never one that is online."""
        if len(self._benches) >= MAX_BENCHES:
            least = min(self._benches.values(), key=self._priority)
            if self._priority(least) > self._priority(bench) or self.presence(least) == "online":
                return
            del self._benches[least.id]
        self._benches[bench.id] = bench

    def _priority(self, bench: BenchState) -> tuple[bool, bool]:
        return bench.status is not None, self.presence(bench) == "online"

    def _apply(self, bench: BenchState, topic: Topic, payload: bytes, retained: bool, now_s: float) -> bool:
        match topic.kind, topic.name:
            case "status", None:
                before, bench.status = bench.status, _read(BenchStatus, payload)
                if before and (before.session, before.state) != (bench.status.session, bench.status.state):
                    self._mark_outdated(bench)
            case "environment", None:
                bench.environment, bench.room_s = _read(EnvironmentState, payload), now_s
            case "conditions", None:
                bench.conditions = _read(Conditions, payload)
                if not retained:
                    _extend_trends(bench, bench.conditions, now_s)
            case "instrument", str(name):
                state = _read(InstrumentState, payload)
                if _make_space(bench, bench.instruments, name):
                    bench.instruments[name] = state
            case "balance", str(name) if not retained:
                weight, balance = _read(Weight, payload), _balance(bench, name)
                balance.weight, balance.weighed_s = weight, now_s
                if not balance.trace or now_s - balance.trace[-1].time_s >= TRACE_STEP_S:
                    balance.trace.append(TimedValue(now_s, weight.mass_g))
            case "run", str(name):
                run, balance = _read(RunState, payload), _balance(bench, name)
                if balance.run and balance.run.state != run.state:
                    self._mark_outdated(bench)
                balance.run = run
            case "event", str(name) if not retained:
                self._event(bench, name, payload, now_s)
            case _:
                return False
        return True

    def _event(self, bench: BenchState, kind: str, payload: bytes, now_s: float) -> None:
        head = _read(_Head, payload)
        if bench.seq is not None and head.seq > bench.seq + 1:
            self._mark_outdated(bench)
        bench.seq = head.seq
        log = self._logs.get((bench.id, head.run_id or ""))
        match kind:
            case "tare" | "gross":
                bench.balance(head.balance or "").mark("tare" if kind == "tare" else "gross", now_s)
            case events.PointFinished.TYPE if log:
                log.outdated = True
            case events.Measured.TYPE | events.MeasurementSettled.TYPE | events.Discarded.TYPE if log:
                if changed := changed_measurement(
                    kind, json.loads(payload), log.measurements.get(head.index)
                ):
                    log.add(changed)
                    # `point_finished` waits for the last value to settle, but a failure must show at once.
                    run = bench.balance(changed.balance or "").run
                    log.outdated |= bool(
                        run and log.points and log.counts()[changed.point] >= log.repeats(run)
                    )
                log.outdated |= kind == events.Discarded.TYPE
            case _ if kind.startswith(("run_", "certificate_", "device", "balance_checked", "result_")):
                self._mark_outdated(bench)

    def _mark_outdated(self, bench: BenchState) -> None:
        bench.records_revision += 1
        for (bench_id, _), log in self._logs.items():
            log.outdated |= bench_id == bench.id


class _Head(Record):
    seq: int
    run_id: str | None = None
    balance: str | None = None
    index: int = 0


def _progress(measurement: Measurement) -> tuple[bool, bool]:
    return measurement.discarded, measurement.announced_mg is not None


def _read(model: type[R], payload: bytes) -> R:
    """Ignores unknown keys, which a later release may add."""
    return model.model_validate_json(payload, extra="ignore")


def _ids(names: Iterable[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if is_id(name)][:MAX_INSTRUMENTS]


def _make_space(bench: BenchState, table: dict[str, V], name: str) -> bool:
    """Whether `name` fits in the table. When it is full, drops an instrument that the bench does not list."""
    if name in table or len(table) < MAX_INSTRUMENTS:
        return True
    listed = {*bench.status.balances, *bench.status.sensors} if bench.status else set()
    if (stray := next((other for other in table if other not in listed), None)) is not None:
        del table[stray]
    return stray is not None


def _balance(bench: BenchState, name: str) -> BalanceState:
    return (
        bench.balances.setdefault(name, BalanceState())
        if _make_space(bench, bench.balances, name)
        else BalanceState()
    )


def _extend_trends(bench: BenchState, conditions: Conditions, now_s: float) -> None:
    criteria = {criterion.name: criterion for criterion in conditions.criteria}
    trends = {}
    for criterion in criteria.values():
        key = criterion.name, criterion.unit
        trends[key] = trend = bench.trends.get(key) or deque(maxlen=round(TREND_S / TREND_STEP_S))
        if criterion.value is not None and (not trend or now_s - trend[-1].time_s >= TREND_STEP_S):
            trend.append(TimedValue(now_s, criterion.value))
    bench.trends = trends
