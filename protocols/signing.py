"""Makes the signatures on approvals and corrections. `signature_checks` checks them.

A person's Ed25519 key is derived from the password and a salt with scrypt, so no private key is stored.
Whoever has the public key or one signature can test guesses at the password offline. Neither is therefore
published: both are kept as evidence in the journal, and a client encrypts its signatures to the daemon
with HPKE (RFC 9180). `cryptography` is imported on first use, to keep an idle daemon small.
"""

import hashlib
import json
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from aliquot.protocols.mqtt.people import Challenge
from aliquot.protocols.mqtt.records import Changes
from aliquot.protocols.signature_checks import METHOD, encrypt

SALT_BYTES = 16
SCRYPT_COST = {"n": 2**15, "r": 8, "p": 3}  # 32 MiB, which a Raspberry Pi can spare


class SigningKey:
    """The key that a password gives. A wrong password gives another key, and no error."""

    def __init__(self, password: str, salt: str) -> None:
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
        from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

        # Keyboards and browsers differ in how they encode an accented letter.
        secret = unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")
        seed = Scrypt(salt=bytes.fromhex(salt), length=32, **SCRYPT_COST).derive(secret)
        self._key = Ed25519PrivateKey.from_private_bytes(seed)
        self.public_key = self._key.public_key().public_bytes_raw().hex()

    def sign(self, statements: Sequence[bytes]) -> list[bytes]:
        return [self._key.sign(statement) for statement in statements]


def sign_approvals(challenge: Challenge, password: str) -> str:
    """The `signature` of an `approve` or `approve_many` request for the challenge's certificates."""
    pairs = zip(challenge.certificate_numbers, challenge.result_hashes, strict=True)
    return _encrypted(challenge, password, [approval_statement(challenge.by, *pair) for pair in pairs])


def sign_correction(challenge: Challenge, password: str, reason: str, changes: Changes) -> str:
    """The `signature` of a `correct` request for the challenge's one certificate."""
    (number,), (digest,) = challenge.certificate_numbers, challenge.result_hashes
    given = changes.model_dump(exclude_unset=True)
    statement = correction_statement(challenge.by, number, digest, reason, given)
    return _encrypted(challenge, password, [statement])


def approval_statement(by: str, number: str, digest: str) -> bytes:
    """What an approver signs. `digest` is the `result_hash` of the certificate."""
    return _statement("approval", by, number, digest)


def correction_statement(by: str, number: str, digest: str, reason: str, changes: Mapping[str, Any]) -> bytes:
    """What a person signs to correct a certificate. The reason is normalised as a request's is."""
    reason = unicodedata.normalize("NFC", reason.strip())
    return _statement("correction", by, number, digest, reason=reason, changes=changes)


def result_hash(document: Mapping[str, Any]) -> str:
    """The SHA-256 of a result document, key for key as it was stored."""
    return hashlib.sha256(_canonical(document)).hexdigest()


def _statement(meaning: str, by: str, number: str, digest: str, **more: object) -> bytes:
    keys = {"method": METHOD, "meaning": meaning, "by": by, "certificate_number": number}
    return _canonical({**keys, "result_hash": digest, **more})


def _canonical(keys: Mapping[str, Any]) -> bytes:
    return json.dumps(keys, sort_keys=True, separators=(",", ":")).encode()


def _encrypted(challenge: Challenge, password: str, statements: Sequence[bytes]) -> str:
    return encrypt(SigningKey(password, challenge.salt).sign(statements), challenge.bench_key)
