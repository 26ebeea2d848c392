"""Keys and certificates for the seal, and its validation."""

import io
import warnings
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat, pkcs12

from aliquot.config.seal import SealSettings

with warnings.catch_warnings(action="ignore"):  # pyHanko imports DSA, which cryptography deprecates
    from asn1crypto.x509 import Certificate
    from pyhanko.pdf_utils.reader import PdfFileReader
    from pyhanko.sign.validation import validate_pdf_signature
    from pyhanko_certvalidator import ValidationContext

CA_KEY, KEY = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))


def issue(key, name="Example Lab", *, days=30, may_sign=True):
    def named(text):
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])

    is_ca, now = key is CA_KEY, datetime.now(UTC)
    usage = x509.KeyUsage(may_sign, may_sign, False, False, not may_sign, is_ca, is_ca, False, False)
    builder = x509.CertificateBuilder(
        named("Example CA"),
        named(name),
        key.public_key(),
        x509.random_serial_number(),
        now - timedelta(days=9),
        now + timedelta(days=days),
    )
    builder = builder.add_extension(x509.BasicConstraints(is_ca, None), True).add_extension(usage, True)
    return builder.sign(CA_KEY, hashes.SHA256())


CA = issue(CA_KEY, "Example CA")


def as_pem(folder, key=KEY, certificate=None):
    (folder / "key.pem").write_bytes(
        key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    (folder / "lab.pem").write_bytes(
        b"".join(each.public_bytes(Encoding.PEM) for each in (CA, certificate or issue(key)))
    )
    return SealSettings(key_file=folder / "key.pem", certificate_file=folder / "lab.pem")


def as_pkcs12(folder, password="secret"):
    key, locked = rsa.generate_private_key(65537, 2048), serialization.BestAvailableEncryption(b"secret")
    (folder / "lab.p12").write_bytes(
        pkcs12.serialize_key_and_certificates(None, key, issue(key), [CA], locked)
    )
    (folder / "password").write_text(f"{password}\n")
    return SealSettings(key_file=folder / "lab.p12", password_file=folder / "password")


def validated(pdf):
    (signature,) = PdfFileReader(io.BytesIO(pdf)).embedded_signatures
    context = ValidationContext([Certificate.load(CA.public_bytes(Encoding.DER))], allow_fetching=False)
    return validate_pdf_signature(signature, context)
