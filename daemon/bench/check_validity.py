"""Whether a balance's last check with a reference weight still lets a run start."""

from datetime import datetime, timedelta

from aliquot.metrology.evaluation.remarks import Deviation, deviation
from aliquot.protocols.mqtt.records import CheckSummary
from aliquot.protocols.mqtt.state import CheckState

_PASSES = ("pass", "conditional_pass")
_CLOCK_TOLERANCE = timedelta(hours=1)


def check_state(balance: str, last: CheckSummary | None, valid_h: float | None, now: datetime) -> CheckState:
    """`last` is the last check that was judged. Without `valid_h`, only a failed check stops a run."""
    until = last.time + timedelta(hours=valid_h) if last and valid_h else None
    reason = None
    if last and last.verdict not in _PASSES:
        reason = f"The balance {balance} failed its last check. Adjust it, and check it again."
    elif valid_h and not (last and until and last.time - _CLOCK_TOLERANCE <= now < until):
        reason = f"The balance {balance} has passed no check in the last {valid_h:g} h. Check it first."
    verdict, time = (last.verdict, last.time) if last else (None, None)
    return CheckState(holds=reason is None, reason=reason, verdict=verdict, time=time, valid_until=until)


def check_deviation(balance: str, state: CheckState, valid_h: float | None) -> Deviation | None:
    if state.time and state.verdict not in _PASSES:
        return deviation("balance_check_failed", instrument=balance, day=str(state.time.astimezone().date()))
    return None if state.holds else deviation("balance_check_lapsed", instrument=balance, hours=valid_h)
