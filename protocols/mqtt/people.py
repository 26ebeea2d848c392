"""Requests and events about the people who sign. `protocols/signing.py` makes the signatures."""

from typing import Annotated, Literal

from pydantic import Field

from aliquot.metrology.record import Identifier, Record
from aliquot.protocols.mqtt.events import Event
from aliquot.protocols.mqtt.records import Approval, CertificateNumbers, SignedRequest
from aliquot.protocols.mqtt.requests import Request

PersonRole = Literal["operator", "approver"]


class Person(Record):
    """An enrolled person."""

    name: Identifier
    role: PersonRole
    """Both may correct a certificate. Only an approver may approve one."""
    disabled: bool = False


class People(Record):
    """Everyone who was ever enrolled. While there is nobody, a name alone approves and corrects."""

    people: tuple[Person, ...]
    approver_must_differ: bool
    """The operator of a run may not approve it."""


class GetChallengeRequest(Request):
    """Asks for what a client needs to sign these certificates."""

    by: Identifier
    certificate_numbers: CertificateNumbers


class Challenge(Record):
    """What a client needs to sign. Nothing in it helps to guess a password."""

    by: str
    salt: Annotated[str, Field(pattern="^[0-9a-f]{32}$")]
    """In hex. With the password, it gives the person's key."""
    bench_key: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
    """In hex: the X25519 key to which signatures are encrypted. It changes when the daemon restarts."""
    certificate_numbers: tuple[str, ...]
    result_hashes: tuple[str, ...]
    """The SHA-256 of each certificate's result document."""


class ApproveManyRequest(SignedRequest):
    """Approves all of the certificates, or none if one cannot be approved."""

    by: Identifier
    certificate_numbers: CertificateNumbers


class Approvals(Record):
    """The approvals, in the order of the request."""

    approvals: tuple[Approval, ...]


class PersonEnrolled(Event):
    """A person was enrolled, or was given a new role or password."""

    TYPE = "person_enrolled"

    name: str
    role: PersonRole


class PersonDisabled(Event):
    """A person may no longer sign. Earlier signatures stay valid."""

    TYPE = "person_disabled"

    name: str
    role: PersonRole
