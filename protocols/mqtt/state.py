"""The payloads that say how a bench stands now. All but the weight are retained."""

from datetime import date
from typing import Literal

from pydantic import AwareDatetime

from aliquot.metrology.environment import CriterionName, Environment, Quantity
from aliquot.metrology.evaluation.remarks import Note
from aliquot.metrology.planning.specification import Direction, Kind
from aliquot.metrology.record import Record
from aliquot.metrology.result import Verdict
from aliquot.metrology.room import Criterion

Presence = Literal["online", "offline"]
WaitingFor = Literal[
    "tare",
    "gross",
    "delivery",
    "blank",
    "vessel",
    "finish",
    "balance",
    "storage",
    "room",
    "settling",
    "entry",
    "print",
]


class BenchStatus(Record):
    """The payload of `status`. While it says `offline`, the bench's other retained topics are stale."""

    state: Presence
    time: AwareDatetime | None
    """Null in the last will."""
    bench: str
    version: str
    session: str
    """New with each start of the daemon."""
    uptime_s: float | None
    lab: str | None
    simulated: bool
    balances: tuple[str, ...]
    sensors: tuple[str, ...]
    """Retained topics of any other instrument are left over from an earlier config."""
    procedure: str
    procedures: tuple[str, ...]
    storage_error: str | None
    """Why the journal cannot be written. Meanwhile nothing is measured."""
    liquids: tuple[str, ...] = ()
    """The names that `liquid.name` takes."""
    runs_without_balance: tuple[str, ...] = ()
    """Open runs whose balance has left the config. Send `finish` or `abort` with their `run_id`."""


class CheckState(Record):
    """Whether a balance's last check with a reference weight lets a run start."""

    holds: bool
    reason: str | None = None
    """Why it does not hold, with the remedy."""
    verdict: Verdict | None = None
    """Of the last check that was judged. Null if there has been none."""
    time: AwareDatetime | None = None
    valid_until: AwareDatetime | None = None
    """Null if the lab has set no `balance_check_valid_h`."""


class InstrumentState(Record):
    """The payload of `instrument/<id>`."""

    time: AwareDatetime
    id: str
    role: Literal["balance", "sensor"]
    state: Presence
    reason: str | None
    """Why it is offline, or cannot measure, with the remedy."""
    model: str | None
    serial_number: str | None
    """As the instrument reports it."""
    firmware: str | None
    expected_serial_number: str | None
    swapped: bool
    """It reports another serial number than the expected one."""
    certificate: str | None
    due: date | None
    overdue: bool
    readability_mg: float | None = None
    """As configured, or the last digit that the balance sends if that is coarser."""
    channel: int | None = None
    """The pipette channel that this balance weighs, on a rig with a balance for each."""
    measures: tuple[Quantity, ...] = ()
    readings: Literal["continuous", "print_key", "typed"] | None = None
    """How a balance's weights arrive. Null for a sensor."""
    check: CheckState | None = None
    """Null for a sensor."""


class Weight(Record):
    """The payload of `balance/<id>`: one reading, as the balance displays it."""

    time: AwareDatetime
    mass_g: float
    stable: bool
    """The balance's own flag; where it has none, whether the detector finds the pan at rest."""


class EnvironmentState(Environment):
    """The payload of `environment`, with the corrections from the sensors' certificates."""

    time: AwareDatetime
    z_ul_per_mg: float | None
    entered: tuple[Quantity, ...]
    """What is stated and not measured."""
    entered_until: AwareDatetime | None = None
    """When the first of the values from `set_environment` lapses."""
    without_sensor: tuple[Quantity, ...] = ()
    """What no sensor of this bench measures, and so must be stated."""


class Conditions(Record):
    """The payload of `conditions`: the room, judged by the open runs' procedures or else the bench's."""

    time: AwareDatetime
    ready: bool
    failing: tuple[CriterionName, ...]
    procedures: tuple[str, ...]
    criteria: tuple[Criterion, ...]
    wait_s: float | None = None
    """The time until the room is ready, if waiting is enough. Each criterion has its own `wait_s`."""
    warnings: tuple[Note, ...] = ()
    """What is suspicious but fails no criterion. A weighing made now takes these notes into its result."""


class RunState(Record):
    """The payload of `run/<balance>`. After a run it tells how that ended, until the next begins."""

    time: AwareDatetime
    balance: str
    state: Literal["idle", "running", "checking", "finished", "aborted"]
    """`checking`: a balance check is under way."""
    run_id: str | None = None
    device_id: str | None = None
    kind: Kind | None = None
    nominal_ul: float | None = None
    procedure: str | None = None
    mode: Literal["triggered", "auto"] | None = None
    purpose: str | None = None
    done: int = 0
    """Measurements that count, on all of the run's balances."""
    total: int = 0
    waiting_for: WaitingFor | None = None
    """`tare` and `gross`: that request, or hands-free a resting pan. `delivery`: hands-free, pipette now.
    `blank`: leave the pan alone. `vessel`: put it back. `balance` and `storage`: a fault, see `warning`.
    `room`: stop, a criterion fails. `settling`: leave the pan alone while the last measurement settles.
    `entry`: type the weighing. `print`: press the balance's print key."""
    wait_s: float | None = None
    """How long the wait will last, where that is known."""
    prompt: str | None = None
    """What to do next, for the operator."""
    warning: str | None = None
    target_ul: float | None = None
    channel: int | None = None
    direction: Direction | None = None
    repeat: int | None = None
    dispense: int | None = None
    """Which of the dispenses from one aspiration is next, from 1."""
    expected_mg: float | None = None
    """What the target, or the reference weight, weighs."""
    lifted: bool = False
    """The vessel is filled away from the pan."""
    change_tip: bool = False
    wettings: int = 0
    tare_g: float | None = None
    systematic_limit_ul: float | None = None
    """At this target."""
    random_limit_ul: float | None = None
    failed_criteria: tuple[CriterionName, ...] = ()
    """Those that failed at a weighing and were not waived. The verdict will be `invalid`, unless those
    weighings are discarded or `finish` brings an `override`."""
    invalid_indexes: tuple[int, ...] = ()
    """The measurements to discard and repeat: the room failed at them, or the balance was too coarse."""
    verdict: Verdict | None = None
    certificate_number: str | None = None
