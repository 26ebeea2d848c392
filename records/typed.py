"""Puts the result of typed weighings on record, as one event that holds all that `verify` needs."""

import hashlib
from collections.abc import Iterator, Sequence
from datetime import date, datetime

from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.evaluation.remarks import Deviation, deviation
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.result import Context, Measurement, Result
from aliquot.protocols.mqtt.records import ResultRecorded
from aliquot.records.certificates import find_certificate, next_certificate_number
from aliquot.records.checks import latest_check
from aliquot.records.due import PASSING
from aliquot.records.errors import RefusalError
from aliquot.records.journal.entries import Draft, to_json
from aliquot.records.journal.store import Journal
from aliquot.records.register import latest_today


def record_typed(
    journal: Journal,
    plan: Plan,
    measurements: Sequence[Measurement],
    context: Context,
    prefix: str,
    now: datetime,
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
    deviations = (*context.deviations, *_failed_checks(journal, plan, finished.date()))
    context = context.model_copy(update=keys | {"deviations": deviations})
    measurements = [each.model_copy(update={"run_id": run_id}) for each in measurements]
    result = evaluate(plan, measurements, context)
    event = ResultRecorded(
        run_id=run_id, device_id=result.device.id, verdict=result.verdict, certificate_number=number
    )
    evidence = {"plan": plan, "context": context, "measurements": measurements, "result": result}
    return [Draft(now, event, evidence)], result


def _failed_checks(journal: Journal, plan: Plan, day: date) -> Iterator[Deviation]:
    """A balance that had failed its check by that day makes no certificate, as in a live run."""
    for balance in plan.balances:
        if (check := latest_check(journal, balance.id, day)) and check.verdict not in PASSING:
            failed = deviation("balance_check_failed", instrument=balance.id, day=f"{check.time:%Y-%m-%d}")
            if "balance_check" not in plan.waived:
                raise RefusalError(
                    "balance_unsuitable",
                    f"{failed.text} Check it again, or give an override that waives balance_check.",
                    (*sorted(plan.waived), "balance_check"),
                )
            yield failed
