"""Seals a PDF with the lab's key: a PAdES signature (level B-B), made with pyHanko."""

import io
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import pkcs12
from cryptography.utils import CryptographyDeprecationWarning

from aliquot.config.mqtt import read_password
from aliquot.config.seal import SealSettings
from aliquot.metrology.errors import InputError


class SealKey(NamedTuple):
    """The lab's private key, its certificate and the certificates of its issuers."""

    key: rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey
    certificate: x509.Certificate
    issuers: list[x509.Certificate]


def load_seal(settings: SealSettings) -> SealKey:
    """Raises `InputError` for anything that would give a seal which a validator rejects."""
    if find_spec("pyhanko") is None:
        raise InputError("Sealing needs pyHanko. Install aliquot[seal], or remove [certificates.seal].")
    key, certificates = _read_key(settings)
    if path := settings.certificate_file:
        data = _read(path)
        try:
            certificates += x509.load_pem_x509_certificates(data)
        except ValueError:
            raise InputError(f"{path} holds no PEM certificate. Export the certificate as PEM.") from None
    if not isinstance(key, rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey):
        raise InputError(f"{settings.key_file} holds no RSA or elliptic-curve key. PDF readers need one.")
    own = next((each for each in certificates if each.public_key() == key.public_key()), None)
    if own is None:
        raise InputError(
            f"No certificate belongs to the key in {settings.key_file}. "
            "Set certificate_file in [certificates.seal] to the one that was issued for this key."
        )
    _check_usable(own)
    return SealKey(key, own, [each for each in certificates if each != own])


def seal_pdf(pdf: bytes, seal: SealKey, reason: str) -> bytes:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CryptographyDeprecationWarning)  # pyHanko imports DSA
        from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
        from pyhanko.sign import fields, signers

    bundle = pkcs12.serialize_key_and_certificates(None, *seal, serialization.NoEncryption())
    signer = signers.SimpleSigner.load_pkcs12_data(bundle, other_certs=[])
    metadata = signers.PdfSignatureMetadata(
        field_name="Seal", reason=reason, subfilter=fields.SigSeedSubFilter.PADES
    )
    writer, sealed = IncrementalPdfFileWriter(io.BytesIO(pdf)), io.BytesIO()
    # pyHanko starts an event loop, which fails in a thread that already runs one.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(signers.sign_pdf, writer, metadata, signer, output=sealed).result()
    return sealed.getvalue()


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"The seal's file {path} cannot be read ({error.strerror}). Check its rights."
        ) from None


def _read_key(settings: SealSettings) -> tuple[object, list[x509.Certificate]]:
    data = _read(settings.key_file)
    password = read_password(settings.password_file).encode() if settings.password_file else None
    try:
        if b"-----BEGIN" in data:
            return serialization.load_pem_private_key(data, password), []
        key, certificate, issuers = pkcs12.load_key_and_certificates(data, password)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(
            f"The key in {settings.key_file} cannot be opened. It must be PEM or PKCS #12. "
            "Set password_file in [certificates.seal] if, and only if, the key has a password."
        ) from None
    return key, [certificate, *issuers] if certificate else issuers


def _check_usable(certificate: x509.Certificate) -> None:
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if not first <= datetime.now(UTC) <= last:
        raise InputError(
            f"The seal's certificate is valid from {first:%Y-%m-%d} to {last:%Y-%m-%d}, and not now. "
            "Renew it, or correct this computer's clock."
        )
    for extension in certificate.extensions:
        usage = extension.value
        if isinstance(usage, x509.KeyUsage) and not (usage.digital_signature or usage.content_commitment):
            raise InputError("The seal's certificate does not allow signing. Get one for signing documents.")
