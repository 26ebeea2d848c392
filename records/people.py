"""Enrols and disables people, and decides who may sign what."""

import secrets
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from aliquot.metrology.errors import InputError
from aliquot.protocols import signing
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt.people import Person, PersonDisabled, PersonEnrolled
from aliquot.protocols.signature_checks import METHOD
from aliquot.records.errors import RefusalError
from aliquot.records.journal.entries import Draft, Keys
from aliquot.records.journal.store import Journal

MIN_PASSWORD_CHARS = 12


class Enrolment(NamedTuple):
    """A person with the public half of their key. The key's fields are empty for one who is disabled."""

    person: Person
    salt: str
    public_key: str

    @classmethod
    def from_event(cls, keys: Keys, evidence: Keys) -> "Enrolment":
        person = Person(name=keys["name"], role=keys["role"], disabled=keys["type"] == PersonDisabled.TYPE)
        return cls(person, evidence.get("salt", ""), evidence.get("public_key", ""))


Signer = Callable[[Enrolment, Sequence[bytes]], Sequence[bytes] | None]
"""Returns the person's valid signature for each statement, or None if the password is wrong."""


class WrongPasswordError(RefusalError):
    """A signature was not made with the person's key, or not for this statement."""


def enrolments(journal: Journal) -> dict[str, Enrolment]:
    """Everyone who was ever enrolled, by name."""
    rows = journal.sql("SELECT seq FROM people ORDER BY name")
    found = (Enrolment.from_event(*journal.entry(seq).read()) for (seq,) in rows)
    return {each.person.name: each for each in found}


def people_history(journal: Journal) -> Iterator[tuple[datetime, Person, str]]:
    """Each change to a person, oldest first: when, who, and `enrolled`, `new password` or `disabled`."""
    kinds, known = (PersonEnrolled.TYPE, PersonDisabled.TYPE), set[str]()
    for (seq,) in journal.sql("SELECT seq FROM events WHERE type IN (?, ?) ORDER BY seq", *kinds):
        keys, evidence = journal.entry(seq).read()
        person = Enrolment.from_event(keys, evidence).person
        change = "disabled" if person.disabled else "new password" if person.name in known else "enrolled"
        known.add(person.name)
        yield datetime.fromisoformat(keys["time"]), person, change


def new_key(password: str) -> Keys:
    """The evidence of an enrolment: what is needed to check this password's signatures."""
    if len(password) < MIN_PASSWORD_CHARS:
        raise InputError(f"The password needs {MIN_PASSWORD_CHARS} characters or more. Use several words.")
    salt = secrets.token_hex(signing.SALT_BYTES)
    return {
        "method": METHOD,
        "salt": salt,
        "public_key": signing.SigningKey(password, salt).public_key,
    }


def enrol(journal: Journal, person: Person, key: Keys, now: datetime, *, replace: bool) -> list[Draft]:
    for name in enrolments(journal):
        if same_name(name, person.name) and not (replace and name == person.name):
            raise InputError(
                f"{shown(name)} is already on record. To give that person a new role or password, "
                "write the name exactly so and add --replace."
            )
    return [Draft(now, PersonEnrolled(name=person.name, role=person.role), key)]


def disable(journal: Journal, name: str, now: datetime) -> list[Draft]:
    person = _find(enrolments(journal), name).person
    return [] if person.disabled else [Draft(now, PersonDisabled(name=name, role=person.role))]


def entitled(everyone: dict[str, Enrolment], name: str, *, to_approve: bool) -> Enrolment:
    """The enrolment of a person who may sign. Raises `RefusalError` for anyone else."""
    found = _find(everyone, name)
    if found.person.disabled:
        raise RefusalError("denied", f"{shown(name)} has been disabled and cannot sign. Ask someone else.")
    if to_approve and found.person.role != "approver":
        raise RefusalError("denied", f"{shown(name)} is an operator and cannot approve. Ask an approver.")
    return found


def signatures_for(enrolment: Enrolment, statements: Sequence[bytes], signer: Signer | None) -> list[str]:
    """Get the statements signed, and return the signatures in hex."""
    name = shown(enrolment.person.name)
    if signer is None:
        raise RefusalError(
            "denied",
            f"People are enrolled on this bench, so this needs the password of {name}. Use the dashboard or "
            "the command, or send a `signature` made from `get_challenge`.",
        )
    if (signatures := signer(enrolment, statements)) is None:
        raise WrongPasswordError("denied", f"The password of {name} is wrong. Nothing was signed; try again.")
    return [signature.hex() for signature in signatures]


def require_other_person(approver: str, document: Keys, document_of: Callable[[str], Keys | None]) -> None:
    """Earlier versions of the certificate count too, so that a correction cannot get round the rule."""
    number, named = document["certificate_number"], list[str]()
    version: Keys | None = document
    while version:
        named += filter(None, [version["operator"]])
        version = document_of(version["replaces"]) if version.get("replaces") else None
    rule = "This lab demands that approver and operator differ"
    if not named:
        raise RefusalError("denied", f"{rule}, and {number} names no operator. Add one with a correction.")
    if any(same_name(approver, operator) for operator in named):
        raise RefusalError("denied", f"{rule}, and {shown(approver)} made {number}. Ask another approver.")


def same_name(one: str, other: str) -> bool:
    """Ignores letter case, spacing and the Unicode form."""
    first, second = (unicodedata.normalize("NFKC", name).casefold().split() for name in (one, other))
    return first == second


def _find(everyone: dict[str, Enrolment], name: str) -> Enrolment:
    if name not in everyone:
        alike = next((known for known in everyone if same_name(known, name)), None)
        remedy = f"Write the name as {shown(alike)}." if alike else "`aliquot people` lists those who are."
        raise RefusalError("denied", f"{shown(name)} is not enrolled on this bench. {remedy}")
    return everyone[name]
