"""Approves and corrects certificates. Repeating a request has no second effect."""

from collections.abc import Sequence
from copy import deepcopy
from datetime import datetime
from typing import Any

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.specification import Device
from aliquot.protocols import signing
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt.events import CertificateApproved, CertificateCorrected
from aliquot.protocols.mqtt.records import Approval, Correction, CorrectionInput
from aliquot.records.certificates import StoredCertificate, certificate, correction_number, corrections_of
from aliquot.records.journal.entries import Draft, Keys
from aliquot.records.journal.store import Journal
from aliquot.records.matching import known_ids
from aliquot.records.people import Signer, enrolments, entitled, require_other_person, signatures_for
from aliquot.records.register import IDENTITY, description, registration_of, require_other_spelling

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


def approve(
    journal: Journal,
    numbers: Sequence[str],
    by: str,
    now: datetime,
    signer: Signer | None = None,
    *,
    must_differ: bool = False,
) -> tuple[list[Draft], list[Approval]]:
    """Return the events to append, and each certificate's approval. All are approved, or none."""
    everyone = enrolments(journal)
    enrolment = entitled(everyone, by, to_approve=True) if everyone else None
    made: dict[str, Approval] = {}
    pending, statements = {}, []
    for position, number in enumerate(numbers):
        found = certificate(journal, number)
        statements.append(signing.approval_statement(by, number, signing.result_hash(found.document)))
        # An approval from before the first enrolment does not stand in for a signed one.
        earlier = (each for each in found.approvals if each.by == by and each.signed == bool(everyone))
        if approval := next(earlier, None):
            made[number] = approval
            continue
        _require_current(found, "approve")
        if len(found.approvals) >= MAX_APPROVALS:
            raise InputError(f"{number} has {MAX_APPROVALS} approvals, which is the limit.")
        if must_differ:
            require_other_person(by, found.document, lambda older: certificate(journal, older).document)
        made[number] = Approval(certificate_number=number, by=by, time=now, signed=bool(everyone))
        event = CertificateApproved(run_id=found.document["run_id"], certificate_number=number, by=by)
        pending[number] = position, event
    signatures = signatures_for(enrolment, statements, signer) if enrolment else None
    drafts = []
    for position, event in pending.values():
        evidence: Keys = {"signature": signatures[position]} if signatures else {}
        if must_differ:
            evidence["approver_must_differ"] = True
        drafts.append(Draft(now, event, evidence or None))
    return drafts, [made[number] for number in numbers]


def correct(
    journal: Journal,
    asked: CorrectionInput,
    catalogue: Catalogue,
    now: datetime,
    signer: Signer | None = None,
) -> tuple[list[Draft], Correction]:
    """Return the events to append, and the reply."""
    number, by, reason = asked.certificate_number, asked.by, asked.reason
    found, given = certificate(journal, number), asked.changes.model_dump(exclude_unset=True)
    run_id, changes = found.document["run_id"], real_changes(found.document, given)
    evidence: Keys = {}
    if everyone := enrolments(journal):
        statement = signing.correction_statement(
            by, number, signing.result_hash(found.document), reason, given
        )
        (signature,) = signatures_for(entitled(everyone, by, to_approve=False), [statement], signer)
        evidence = {"signature": signature, "signed_changes": given}
    earlier = corrections_of(journal, run_id)
    for made in earlier:
        if (made.replaces, made.by, made.reason, made.changes) == (number, by, reason, changes):
            return [], made
    _require_current(found, "correct")
    if not changes:
        raise InputError(f"That would change nothing in {number}. Give a new value for what is wrong.")
    if len(earlier) >= MAX_CORRECTIONS:
        raise InputError(f"This result has been corrected {MAX_CORRECTIONS} times, which is the limit.")
    if device_id := changes.get("device_id"):
        _require_same_type(journal, found, device_id)
    _require_same_limits(journal, found, changes, catalogue)
    new = correction_number(journal, earlier[0].replaces if earlier else number, len(earlier) + 1)
    event = CertificateCorrected(
        run_id=run_id, certificate_number=new, replaces=number, by=by, reason=reason, changes=changes
    )
    keys = event.model_dump()
    reply = Correction.model_validate(keys | {"time": now, "signed": bool(everyone)}, extra="ignore")
    return [Draft(now, event, evidence | {"result": corrected(found.document, keys)})], reply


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


def real_changes(document: Keys, given: Keys) -> dict[str, str | None]:
    """Those of the given changes that differ from what the document says."""
    for key in ("device_id", "stage"):
        if given.get(key, "") is None:
            raise InputError(f"A certificate cannot do without its {key}. Give the right one.")
    return {key: value for key, value in given.items() if value != _entry_in(document, key)}


def _require_same_type(journal: Journal, found: StoredCertificate, device_id: str) -> None:
    """A certificate may move only to a device for which its volumes, channels and limits are right."""
    other, tested = (
        description(journal, device_id, registration_of(journal, device_id)),
        found.document["device"],
    )
    if not other:
        run_id = found.document["run_id"]
        known, old_id = known_ids(journal), tested["id"]
        others = journal.sql("SELECT 1 FROM runs WHERE device_id = ? AND run_id != ?", old_id, run_id)
        if not others and not registration_of(journal, old_id):  # the old id leaves the register
            known[old_id.casefold()].remove(old_id)
        require_other_spelling(device_id, known)
        return
    for key in (*IDENTITY, "channels", "variable"):
        if key in other and other[key] != tested[key]:
            raise InputError(
                f"{found.number} cannot be for {shown(device_id)}, whose {key} is {shown(other[key])} "
                f"and not {shown(tested[key])}. Check the id, or calibrate that device."
            )


def _require_same_limits(
    journal: Journal, found: StoredCertificate, changes: Keys, catalogue: Catalogue
) -> None:
    """The verdict stays as it is, so the corrected device must not be one that has other limits."""
    if found.document["request"].get("limits") or not changes.keys() & {"device_id", "maker", "model"}:
        return
    tested = found.document["device"]
    names = {key: changes[key] for key in ("maker", "model") if key in changes}
    stated = registration_of(journal, tested["id"]).get("device", {})
    outranking = {key: stated[key] for key in ("maker", "model") if key in stated}
    before, after = tested | outranking, tested | names | outranking
    if "device_id" in changes:
        after = tested | names | registration_of(journal, changes["device_id"]).get("device", {})
    old, new = (catalogue.limits_for(Device.model_validate(each, extra="ignore")) for each in (before, after))
    if old != new:
        sources = [shown(each.source) if each else "none" for each in (old, new)]
        raise InputError(
            f"{found.number} was judged by other limits ({sources[0]}) than the corrected device has "
            f"({sources[1]}), and a correction cannot change a verdict. Calibrate the device again."
        )


def _require_current(found: StoredCertificate, verb: str) -> None:
    if found.replaced_by:
        raise InputError(f"{found.number} has been replaced by {found.replaced_by}; {verb} that one.")
