"""Puts the result of typed weighings on record, as one event that holds all that `verify` needs."""

import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta

from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.evaluation.remarks import Deviation
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.result import Context, Measurement, Result
from aliquot.protocols.mqtt.records import ResultRecorded
from aliquot.records.certificates import find_certificate, next_certificate_number
from aliquot.records.checks import check_deviation, check_state, latest_check
from aliquot.records.errors import RefusalError
from aliquot.records.journal.entries import Draft
from aliquot.records.journal.piecewise import to_json
from aliquot.records.journal.store import Journal
from aliquot.records.register import latest_today


def record_typed(
    journal: Journal,
    plan: Plan,
    measurements: Sequence[Measurement],
    context: Context,
    prefix: str,
    now: datetime,
    check_valid_h: float | None = None,
) -> tuple[list[Draft], Result]:
    """Return the event to append, and the numbered result. A table that is on record adds nothing.

    `context.finished` is when the weighings were made; the default is `now`.
    """
    finished = context.finished or now
    if finished.date() > latest_today(now):
        raise InputError(
            f"The weighings are dated {finished:%Y-%m-%d}, which is in the future. Check the date."
        )
    if plan.purpose == "tuning":
        raise InputError("A tuning run gets no certificate. Evaluate the table without putting it on record.")
    # The id follows from the content, so that a second click or call finds the first result.
    digest = hashlib.sha256(to_json([plan, measurements]).encode()).hexdigest()
    run_id = f"{finished:%Y%m%d}-typed-{digest[:10]}"
    if journal.sql("SELECT 1 FROM runs WHERE run_id = ?", run_id):
        return [], find_certificate(journal, run_id).result
    number = next_certificate_number(journal, prefix, now)
    keys = {"run_id": run_id, "certificate_number": number, "finished": finished, "typed": True}
    unchecked = balance_check_deviations(journal, plan, finished, check_valid_h, now)
    if unchecked and "balance_check" not in plan.waived:
        raise RefusalError(
            "balance_unsuitable",
            f"{unchecked[0].text} Weigh again after a check that passes, or give an override that waives "
            "balance_check.",
            (*sorted(plan.waived), "balance_check"),
        )
    context = context.model_copy(update=keys | {"deviations": (*context.deviations, *unchecked)})
    measurements = [each.model_copy(update={"run_id": run_id}) for each in measurements]
    result = evaluate(plan, measurements, context)
    event = ResultRecorded(
        run_id=run_id, device_id=result.device.id, verdict=result.verdict, certificate_number=number
    )
    evidence = {"plan": plan, "context": context, "measurements": measurements, "result": result}
    return [Draft(now, event, evidence)], result


def balance_check_deviations(
    journal: Journal, plan: Plan, weighed: datetime, valid_h: float | None, now: datetime
) -> list[Deviation]:
    """The balances whose check had failed or lapsed at the time of the weighings.

    Midnight UTC stands for a day with no time. A check of that day then counts, and an earlier one only if
    it held all day.
    """
    first = last = weighed
    if weighed.timetz() == time(tzinfo=UTC):
        first = datetime.combine(weighed.date(), time()).astimezone()
        last = min(first + timedelta(days=1, seconds=-1), now)
    found = []
    for balance in plan.balances:
        check = latest_check(journal, balance.id, last)
        state = check_state(balance.id, check, valid_h, check.time if check and check.time >= first else last)
        found.append(check_deviation(balance.id, state, valid_h))
    return [each for each in found if each]
