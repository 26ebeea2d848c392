"""Decrypts and checks signatures: the part of `signing` that needs no password.

It imports nothing from Aliquot, so that the daemon's child process for it starts quickly.
"""

import base64
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.hpke import Suite

METHOD = "scrypt-ed25519/1"
"""Stored with each enrolment. Other parameters or another statement need a new name."""
_SIGNATURE_BYTES = 64


def is_signed(statement: bytes, signature: bytes, public_key: str) -> bool:
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    try:
        Ed25519PublicKey.from_public_bytes(bytes.fromhex(public_key)).verify(signature, statement)
    except InvalidSignature:
        return False
    return True


def bench_key_of(secret: bytes) -> str:
    """The public key to which clients encrypt. Any 32 random bytes are a secret key (RFC 7748)."""
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

    return X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw().hex()


def encrypt(signatures: list[bytes], bench_key: str) -> str:
    """A request's `signature`."""
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey

    key = X25519PublicKey.from_public_bytes(bytes.fromhex(bench_key))
    return base64.b64encode(_suite().encrypt(b"".join(signatures), key, METHOD.encode())).decode()


def decrypt(text: str, secret: bytes) -> list[bytes] | None:
    """The signatures in a request's `signature`, or None if it was not encrypted to this secret."""
    from cryptography.exceptions import InvalidTag
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

    key = X25519PrivateKey.from_private_bytes(secret)
    try:
        data = _suite().decrypt(base64.b64decode(text), key, METHOD.encode())
    except (InvalidTag, ValueError):
        return None
    return [data[start : start + _SIGNATURE_BYTES] for start in range(0, len(data), _SIGNATURE_BYTES)]


def _suite() -> "Suite":
    from cryptography.hazmat.primitives.hpke import AEAD, KDF, KEM, Suite

    return Suite(KEM.X25519, KDF.HKDF_SHA256, AEAD.CHACHA20_POLY1305)
