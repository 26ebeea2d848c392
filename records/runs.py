"""Rebuilds a run from its events."""

from aliquot.metrology.environment import RoomRange
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.result import Context
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.records import ResultRecorded, RunRecord
from aliquot.records.certificates import corrections_of, find_certificate
from aliquot.records.errors import RefusalError
from aliquot.records.journal.piecewise import stored_result
from aliquot.records.journal.store import Journal
from aliquot.records.lists import run_summaries
from aliquot.records.pairs import as_found_of, as_left_of
from aliquot.records.run import Run


def latest_seq(journal: Journal, balance: str, kind: type[events.Event]) -> int | None:
    """The `seq` of the last event of this kind that began or ended a run or a check on the balance."""
    rows = journal.sql("SELECT seq FROM latest WHERE balance = ? AND type = ?", balance, kind.TYPE)
    return rows[0][0] if rows else None


def latest_run_id(journal: Journal, balance: str) -> str | None:
    seq = latest_seq(journal, balance, events.RunStarted)
    return journal.entry(seq).run_id if seq else None


def open_run_ids(journal: Journal) -> list[str]:
    rows = journal.sql("SELECT run_id FROM runs WHERE state = 'running' ORDER BY started_seq")
    return [run_id for (run_id,) in rows]


def run_id_of(journal: Journal, key: str) -> str:
    """`key` is a run's id or the number of one of its certificates."""
    rows = journal.sql(
        "SELECT run_id FROM runs WHERE run_id = ?1 UNION SELECT run_id FROM certificates WHERE number = ?1",
        key,
    )
    if not rows:
        raise RefusalError(
            "not_found",
            f"There is no run or certificate {shown(key)} on this bench; `aliquot runs` and `list_runs` "
            "have the ids and numbers.",
        )
    run_id: str = rows[0][0]
    return run_id


def load_run(journal: Journal, run_id: str) -> Run:
    history = [entry.read() for entry in journal.entries_of(run_id)]
    keys, evidence = history[0]
    if keys["type"] != ResultRecorded.TYPE:
        return Run.restore(history)
    result = stored_result(evidence["result"])
    return Run(
        Plan.model_validate(evidence["plan"], extra="ignore"),
        Context.model_validate(evidence["context"], extra="ignore"),
        {result.balance: None} if result.balance else {},
        state="finished",
        measurements=result.measurements,
        verdict=result.verdict,
        certificate_number=result.certificate_number,
    )


def run_record(journal: Journal, run: Run, number: str | None = None) -> RunRecord:
    """The run's record, with the certificate of that number or else its newest."""
    keys = dict[str, object](run_id=run.id, state=run.state, balances=run.balances)
    keys["measurements"] = run.measurements
    if run.state != "finished":
        points = evaluate(run.plan, run.measurements, run.context(RoomRange())).points
        return RunRecord.model_validate(keys | {"request": run.plan.spec, "points": points, "result": None})
    if run.certificate_number:
        found = find_certificate(journal, number or run.id)
        result, (summary,) = found.result, run_summaries(journal, "run_id = ?", run.id)
        as_found, as_left = as_found_of(journal, summary), as_left_of(journal, summary)
        keys |= {
            "approvals": found.approvals,
            "replaced_by": found.replaced_by,
            "corrections": corrections_of(journal, run.id),
            "as_found_number": as_found and as_found.certificate_number,
            "as_left_number": as_left and as_left.certificate_number,
        }
    else:  # a tuning run
        ((seq,),) = journal.sql(
            "SELECT seq FROM events WHERE run_id = ? AND type = ?", run.id, events.RunFinished.TYPE
        )
        result = stored_result(journal.entry(seq).read()[1]["result"])
    return RunRecord.model_validate(
        keys | {"request": result.request, "points": result.points, "result": result}
    )
