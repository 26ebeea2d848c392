"""Approves and corrects certificates. Repeating a request has no second effect."""

from copy import deepcopy
from datetime import datetime
from typing import Any

from aliquot.metrology.errors import InputError
from aliquot.protocols.mqtt.events import CertificateApproved, CertificateCorrected
from aliquot.protocols.mqtt.records import Approval, ApprovalInput, Changes, Correction, CorrectionInput
from aliquot.records.certificates import StoredCertificate, certificate, corrections_of
from aliquot.records.journal.entries import Draft, Keys
from aliquot.records.journal.store import Journal

MAX_APPROVALS = 10
MAX_CORRECTIONS = 99

# Where each of `Changes` stands in a result document.
_PLACES = {
    "device_id": ("device.id", "request.device.id"),
    **{key: (f"device.{key}", f"request.device.{key}") for key in ("maker", "model", "serial_number")},
    **{key: (key, f"request.{key}") for key in ("stage", "operator")},
    **{key: (f"request.{key}",) for key in ("customer", "order", "condition", "notes")},
    **{f"tips_{key}": (f"request.tips.{key}",) for key in ("description", "lot")},
    **{f"lab_{key}": (f"lab.{key}",) for key in ("name", "address", "country", "contact", "accreditation")},
}


def approve(journal: Journal, asked: ApprovalInput, now: datetime) -> tuple[list[Draft], Approval]:
    """Return the events to append, and the reply."""
    number, by = asked.certificate_number, asked.by
    found = certificate(journal, number)
    if earlier := next((approval for approval in found.approvals if approval.by == by), None):
        return [], earlier
    _require_current(found, "approve")
    if len(found.approvals) >= MAX_APPROVALS:
        raise InputError(f"{number} has {MAX_APPROVALS} approvals, which is the limit.")
    event = CertificateApproved(run_id=found.document["run_id"], certificate_number=number, by=by)
    return [Draft(now, event)], Approval(certificate_number=number, by=by, time=now)


def correct(journal: Journal, asked: CorrectionInput, now: datetime) -> tuple[list[Draft], Correction]:
    """Return the events to append, and the reply."""
    number, by, reason = asked.certificate_number, asked.by, asked.reason
    found = certificate(journal, number)
    run_id, changes = found.document["run_id"], _real_changes(found.document, asked.changes)
    earlier = corrections_of(journal, run_id)
    for made in earlier:
        if (made.replaces, made.by, made.reason, made.changes) == (number, by, reason, changes):
            return [], made
    _require_current(found, "correct")
    if not changes:
        raise InputError(f"That would change nothing in {number}. Give a new value for what is wrong.")
    if len(earlier) >= MAX_CORRECTIONS:
        raise InputError(f"This result has been corrected {MAX_CORRECTIONS} times, which is the limit.")
    # Built on the first number, so that no run which ends at this moment can be given the same.
    new = f"{earlier[0].replaces if earlier else number}-C{len(earlier) + 1}"
    event = CertificateCorrected(
        run_id=run_id, certificate_number=new, replaces=number, by=by, reason=reason, changes=changes
    )
    keys = event.model_dump()
    answer = Correction.model_validate(keys | {"time": now}, extra="ignore")
    return [Draft(now, event, {"result": corrected(found.document, keys)})], answer


def corrected(document: Keys, correction: Keys) -> Keys:
    """Apply a correction to a result document. Nothing is evaluated again, so no figure changes."""
    new = deepcopy(document)
    for key, value in correction["changes"].items():
        for place in _PLACES[key]:
            *path, last = place.split(".")
            table = new
            for name in path:
                table[name] = table[name] or {}
                table = table[name]
            table[last] = value
    return new | {
        "certificate_number": correction["certificate_number"],
        "replaces": correction["replaces"],
        "correction_reason": correction["reason"],
        "corrected_entries": list(correction["changes"]),
    }


def _entry_in(document: Keys, key: str) -> Any:
    """What a document says for one of the keys of `Changes`."""
    value: Any = document
    for name in _PLACES[key][0].split("."):
        value = (value or {}).get(name)
    return value


def _real_changes(document: Keys, asked: Changes) -> dict[str, str | None]:
    given = asked.model_dump(exclude_unset=True)
    for key in ("device_id", "stage"):
        if given.get(key, "") is None:
            raise InputError(f"A certificate cannot do without its {key}. Give the right one.")
    return {key: value for key, value in given.items() if value != _entry_in(document, key)}


def _require_current(found: StoredCertificate, verb: str) -> None:
    if found.replaced_by:
        raise InputError(f"{found.number} has been replaced by {found.replaced_by}; {verb} that one.")
