"""Looks up result documents by certificate number, with their approvals and corrections."""

from datetime import datetime
from typing import NamedTuple, TypeVar

from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Result
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt.records import Approval, Correction
from aliquot.records.errors import RefusalError
from aliquot.records.journal.entries import Keys
from aliquot.records.journal.file import damaged
from aliquot.records.journal.marks import RESTORED, Restore
from aliquot.records.journal.piecewise import stored_result
from aliquot.records.journal.store import Journal

ModelT = TypeVar("ModelT", Approval, Correction)

_WHY_NO_CERTIFICATE = {
    "running": "is still open; finish it first",
    "aborted": "was aborted, so it has no result",
    "finished": "was for tuning, so it has no certificate; "
    "`aliquot curve` gives its correction, and `aliquot runs --json` its result",
}


class StoredCertificate(NamedTuple):
    """A result document on record, with what has happened to it since."""

    number: str
    document: Keys
    """The result, key for key as it was stored."""
    approvals: tuple[Approval, ...]
    replaced_by: str | None
    seq: int
    """Of the event that issued it."""

    @property
    def result(self) -> Result:
        return stored_result(self.document)


def find_certificate(journal: Journal, key: str) -> StoredCertificate:
    """Find a certificate by number, or a run's newest by run id. Raises `RefusalError`, an `InputError`."""
    runs = journal.sql("SELECT state, certificate_number FROM runs WHERE run_id = ?", key)
    if not runs:
        return certificate(journal, key)
    ((state, number),) = runs
    if number is None:
        raise RefusalError("not_found", f"The run {shown(key)} {_WHY_NO_CERTIFICATE[state]}.")
    return certificate(journal, number)


def certificate(journal: Journal, number: str) -> StoredCertificate:
    rows = journal.sql(
        "SELECT c.seq, later.number FROM certificates c LEFT JOIN certificates later "
        "ON later.replaces = c.number WHERE c.number = ?",
        number,
    )
    if not rows:
        raise RefusalError(
            "not_found",
            f"There is no certificate {shown(number)} on this bench; `aliquot runs` and `list_runs` "
            "have the numbers.",
        )
    ((seq, replaced_by),) = rows
    approvals = _events_as(Approval, journal, "approvals WHERE number = ?", number)
    document = journal.entry(seq).read()[1].get("result", {})
    if {document.get("certificate_number"), *(each.certificate_number for each in approvals)} != {number}:
        raise damaged(journal.path, f"its look-up tables give the wrong event for {shown(number)}")
    return StoredCertificate(number, document, approvals, replaced_by, seq)


def certificate_of(journal: Journal, result: Result) -> StoredCertificate | None:
    """Find the stored copy of a result file. Refuses one that differs, since it was never approved."""
    number = result.certificate_number or ""
    if not journal.sql("SELECT 1 FROM certificates WHERE number = ?", number):
        return None
    if (found := certificate(journal, number)).result != result:
        raise InputError(
            f"this is not the document that the journal holds as {number}. "
            "Give the number in place of the file, or use `aliquot correct`."
        )
    return found


def corrections_of(journal: Journal, run_id: str) -> tuple[Correction, ...]:
    return _events_as(Correction, journal, "certificates WHERE run_id = ? AND replaces IS NOT NULL", run_id)


def next_certificate_number(journal: Journal, prefix: str, now: datetime) -> str:
    """The count never starts over, except that a restored journal may have lost the newest numbers.

    None of those can be dated after the first certificate since the restore, so only that day's are tagged.
    """
    ((issued,),) = journal.sql("SELECT count(*) FROM certificates WHERE replaces IS NULL")
    number = f"{prefix}-{now:%Y%m%d}-{issued + 1:04d}"
    if restore := last_restore(journal):
        first = journal.sql(
            "SELECT json_extract(payload, '$.time') FROM certificates c JOIN events USING (seq) "
            "WHERE c.seq > ? AND replaces IS NULL ORDER BY c.seq LIMIT 1",
            restore.seq,
        )
        if not first or f"{now:%Y-%m-%d}" <= first[0][0][:10]:
            return f"{number}-{restore.tag}"
    return number


def correction_number(journal: Journal, first: str, count: int) -> str:
    """Built on the run's first number, so that a run that ends at this moment cannot be given the same."""
    restore = last_restore(journal)
    if restore and journal.sql(
        "SELECT 1 FROM certificates WHERE number = ? AND seq <= ?", first, restore.seq
    ):
        return f"{first}-C{count}-{restore.tag}"  # a lost correction may have had the plain number
    return f"{first}-C{count}"


def last_restore(journal: Journal) -> Restore | None:
    return Restore(*noted) if (noted := journal.noted(RESTORED)) else None


def _events_as(model: type[ModelT], journal: Journal, rows: str, value: str) -> tuple[ModelT, ...]:
    stored = (
        journal.entry(seq).read() for (seq,) in journal.sql(f"SELECT seq FROM {rows} ORDER BY seq", value)
    )
    return tuple(
        model.model_validate(keys | {"signed": "signature" in evidence}, extra="ignore")
        for keys, evidence in stored
    )
