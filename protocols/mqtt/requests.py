"""Requests to the running bench, and what their answers hold. Those about records are in `records`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from aliquot.metrology.balance_check import ReferenceWeight
from aliquot.metrology.planning.specification import Direction, Microlitres, Override, RunSpec
from aliquot.metrology.record import LongText, Name, Reason, Record

MAX_REQUEST_BYTES = 256_000
DEFAULT_TIMEOUT_S = 30.0

Code = Literal[
    "bad_request",
    "unknown_command",
    "conditions_not_met",
    "instrument_offline",
    "balance_unsuitable",
    "busy",
    "no_run",
    "no_tare",
    "no_delivery",
    "unstable",
    "not_found",
    "storage_failed",
    "transaction_reused",
    "internal_error",
    "denied",
]
CODES: dict[Code, str] = {
    "bad_request": "The request has mistakes, which `error` lists.",
    "unknown_command": "There is no such command.",
    "conditions_not_met": "The room is not ready. Wait, or override what `waivable` lists.",
    "instrument_offline": "The balance does not answer. Check its power and cable.",
    "balance_unsuitable": "The balance is too coarse, or its check has failed or lapsed. See `waivable`.",
    "busy": "A run is open, or an earlier request still waits for the pan. Wait, or end the run.",
    "no_run": "No run is open, or all of it is weighed.",
    "no_tare": "There is no tare, or it is void. Send `tare`, and repeat the delivery.",
    "no_delivery": "The load has not changed in the run's direction. Deliver, and ask again.",
    "unstable": "The pan did not come to rest in time. Ask again; the tare still holds.",
    "not_found": "There is no such balance, run, device or measurement.",
    "storage_failed": "The disk refuses. Retry later; a refused `gross` is kept for that.",
    "transaction_reused": "This transaction came before with another command or body. Use a new one.",
    "internal_error": "Aliquot met a fault of its own. See the daemon's log.",
    "denied": "The broker or the bench does not allow this. Check the login, or the signature.",
}
Wait = Annotated[float, Field(ge=0, le=600)]
WholeNumber = Annotated[int, Field(ge=0, le=2**53)]


class Request(Record):
    """The keys of every request."""

    transaction: Name
    """Of the caller's choice, best a UUID. Send the same again to retry."""


class Success(Record):
    """The answer to a request that was carried out."""

    transaction: str
    status: Literal["ok"] = "ok"
    data: dict[str, Any]


class Failure(Record):
    """The answer to a request that was refused."""

    transaction: str | None
    """Null if the request had none that could be read."""
    status: Literal["error"] = "error"
    code: Code
    error: str
    """The cause, with the remedy."""
    waivable: tuple[str, ...] = ()
    """For a refused `start`: all that its `override` would have to waive."""


class BalanceRequest(Request):
    """A request to one balance."""

    balance: Name | None = None
    """Needed where the bench has several."""


class StartRequest(RunSpec, BalanceRequest):
    """Opens a run. For a device in the register, `device` needs only its `id`.

    Without `balance`, a multichannel pipette is weighed on the balances that the config gives its channels.
    """


class RunRequest(BalanceRequest):
    """A request about the open run."""

    run_id: Name | None = None
    """If given, the answer is `no_run` unless this is the open run: a late retry cannot hit the next."""


class TareRequest(RunRequest):
    """Takes the reading before a delivery."""

    timeout_s: Wait | None = None
    """How long to wait for the pan to rest. Default: 30 s beyond any settling time and blank."""


class GrossRequest(TareRequest):
    """Takes the reading after a delivery."""

    min_settle_s: Wait | None = None
    """Default: the run's."""


class EnterRequest(RunRequest):
    """Gives one weighing of a balance that has no cable."""

    mass_mg: Annotated[float, Field(ge=0, le=1e8)] | None = None
    """The net mass, in place of tare and gross."""
    tare_g: Annotated[float, Field(ge=-1e5, le=1e5)] | None = None
    gross_g: Annotated[float, Field(ge=-1e5, le=1e5)] | None = None

    @model_validator(mode="after")
    def _net_or_both(self) -> Self:
        if not (self.mass_mg is not None) == (self.tare_g is None) == (self.gross_g is None):
            raise ValueError("give mass_mg, or tare_g and gross_g")
        return self


class FinishRequest(RunRequest):
    """Ends a run with a result, once its last measurement has settled."""

    override: Override | None = None
    """Waives criteria that failed at a weighing. `failed_criteria` in `run/<balance>` names them."""


class DiscardRequest(RunRequest):
    """Leaves a measurement out of the figures."""

    index: WholeNumber
    reason: Reason


class AbortRequest(RunRequest):
    """Ends a run or a balance check without a result."""

    reason: LongText | None = None


class CheckBalanceRequest(BalanceRequest):
    """Opens a balance check, in which the weight is put on the pan `repeats` times."""

    weight: ReferenceWeight
    repeats: Annotated[int, Field(ge=2, le=100)] = 10
    mode: Literal["triggered", "auto"] = "triggered"
    procedure: Name | None = None
    volume_ul: Microlitres | None = None
    """The volume for which the procedure's demands are looked up."""
    device_limit_ul: Microlitres | None = None
    """For procedures whose demands follow from the device's limit."""
    operator: Name | None = None


class StatedEnvironment(Record):
    """Values for what no sensor measures. A result marks them as entered."""

    air_c: Annotated[float, Field(ge=5, le=40)] | None = None
    water_c: Annotated[float, Field(ge=0, le=50)] | None = None
    humidity_pct: Annotated[float, Field(ge=0, le=100)] | None = None
    pressure_hpa: Annotated[float, Field(ge=500, le=1100)] | None = None
    """At the bench, not reduced to sea level."""


class SetEnvironmentRequest(StatedEnvironment, Request):
    """States values of the room. A null withdraws a value; a key that is left out changes nothing."""

    valid_h: Annotated[float, Field(gt=0, le=8784)] = 12
    """After this the values lapse, so that yesterday's are never used unnoticed."""


class Started(Record):
    """The answer to `start`."""

    run_id: str
    balances: tuple[str, ...]
    total: int
    """The number of measurements planned. A tuning run may have any number."""


class Tared(Record):
    """The answer to `tare`."""

    tare_g: float
    target_ul: float | None = None
    """With `channel` and `direction`, what the delivery will count as. Null in a balance check."""
    channel: int | None = None
    direction: Direction | None = None


class NextStep(Record):
    """The step that follows on this balance if the delivery is measured."""

    target_ul: float
    channel: int
    direction: Direction
    repeat: int
    lifted: bool
    change_tip: bool
    wettings: int


class Delivered(Record):
    """The answer to `delivered`. The measurement follows as an event."""

    run_id: str | None
    """Null in a balance check."""
    index: int
    """The index that the measurement will get, unless another balance's comes first."""
    next: NextStep | None = None
    """Null after the last step, and in a balance check."""


class Ended(Record):
    """The answer to `finish` and `abort`."""

    run_id: str | None
    """Null for a balance check."""
    verdict: str | None = None
    certificate_number: str | None = None
