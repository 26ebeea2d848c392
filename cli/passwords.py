"""Gets a person's password for a command: from a file, or by asking on the terminal."""

import argparse
import getpass
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from aliquot.clients.terminal.result import safe_text
from aliquot.config.mqtt import read_password
from aliquot.metrology.errors import InputError
from aliquot.protocols.signing import SigningKey
from aliquot.records.people import Enrolment, Signer


def add_password_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--password-file", type=Path, metavar="FILE", help="holds the person's password (default: ask for it)"
    )


def password_of(name: str, file: Path | None, *, new: bool = False) -> str:
    """A new password is asked for twice."""
    if file:
        return read_password(file)
    if not sys.stdin.isatty():
        raise InputError(
            "A password is needed, and there is no terminal to ask on. Add --password-file FILE."
        )
    try:
        password = getpass.getpass(f"{'New password' if new else 'Password'} of {safe_text(name).plain}: ")
        if new and getpass.getpass("The same again: ") != password:
            raise InputError("The two passwords differ. Nothing was changed; try again.")
    except EOFError:
        raise InputError("No password was given, so nothing was changed.") from None
    return password


def password_signer(file: Path | None) -> Signer:
    """Asks for the password only if a signature is needed, and only once."""

    @cache
    def key_of(name: str, salt: str) -> SigningKey:
        return SigningKey(password_of(name, file), salt)

    def sign(enrolment: Enrolment, statements: Sequence[bytes]) -> list[bytes] | None:
        key = key_of(enrolment.person.name, enrolment.salt)
        return key.sign(statements) if key.public_key == enrolment.public_key else None

    return sign
