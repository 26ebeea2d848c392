"""Checks, for `aliquot verify`, that each approval and correction was signed as the rules then demanded."""

from collections.abc import Iterator

from aliquot.protocols import signing
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt.events import CertificateApproved, CertificateCorrected
from aliquot.protocols.mqtt.people import PersonDisabled, PersonEnrolled
from aliquot.protocols.signature_checks import is_signed
from aliquot.records.amendments import real_changes
from aliquot.records.errors import RefusalError
from aliquot.records.journal.entries import Keys
from aliquot.records.people import Enrolment, entitled, require_other_person
from aliquot.records.recomputing import DocumentLookup


class SignatureAudit:
    """Takes the events in order, and keeps the enrolments that are in force at each."""

    def __init__(self, document: DocumentLookup) -> None:
        self.valid = 0
        """The number of signatures that were checked and hold."""
        self._document = document
        self._everyone: dict[str, Enrolment] = {}

    def faults(self, keys: Keys, evidence: Keys) -> Iterator[str]:
        if keys["type"] in (PersonEnrolled.TYPE, PersonDisabled.TYPE):
            self._everyone[keys["name"]] = Enrolment.from_event(keys, evidence)
        elif keys["type"] in (CertificateApproved.TYPE, CertificateCorrected.TYPE):
            try:
                yield from self._check(keys, evidence)
            except RefusalError as refusal:
                yield f"it should have been refused: {refusal}"

    def _check(self, keys: Keys, evidence: Keys) -> Iterator[str]:
        by, approves = keys["by"], keys["type"] == CertificateApproved.TYPE
        number = keys["certificate_number" if approves else "replaces"]
        if (document := self._document(number)) is None:
            return  # the check of the figures reports this
        if evidence.get("approver_must_differ"):
            require_other_person(by, document, self._document)
        if not self._everyone and "signature" not in evidence:
            return
        enrolment = entitled(self._everyone, by, to_approve=approves)
        if "signature" not in evidence:
            yield "it has no signature, although people were enrolled"
            return
        digest = signing.result_hash(document)
        if approves:
            statement = signing.approval_statement(by, number, digest)
        else:
            changes = evidence["signed_changes"]
            statement = signing.correction_statement(by, number, digest, keys["reason"], changes)
            if real_changes(document, changes) != keys["changes"]:
                yield "its changes are not those that were signed"
        if is_signed(statement, bytes.fromhex(evidence["signature"]), enrolment.public_key):
            self.valid += 1
        else:
            yield f"its signature was not made by {shown(by)} for this result and meaning"
