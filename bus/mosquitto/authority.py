"""The lab's own certificate authority. Its certificates pass the strict checks of Python 3.13."""

import ipaddress
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

# Long, because an expiry would cut off a lab that has nobody to renew certificates.
CA_VALIDITY = timedelta(days=20 * 365)
VALIDITY = timedelta(days=10 * 365)
_CLOCK_SLACK = timedelta(days=30)  # a Pi without a battery wakes up at the date when it was switched off


class Authority:
    """Signs the certificates of the broker and its clients. Keys and certificates are PEM text."""

    def __init__(self, key: str, certificate: str) -> None:
        """Raises ValueError if the two do not belong together."""
        self.key, self.certificate = key, certificate
        self._certificate = x509.load_pem_x509_certificate(certificate.encode())
        private = serialization.load_pem_private_key(key.encode(), None)
        if (
            not isinstance(private, ec.EllipticCurvePrivateKey)
            or private.public_key() != self._certificate.public_key()
        ):
            raise ValueError("the key is not the certificate's")
        self._key = private

    @classmethod
    def create(cls) -> Self:
        key, name = ec.generate_private_key(ec.SECP256R1()), _name(f"Aliquot lab CA {secrets.token_hex(4)}")
        builder = _builder(name, key, CA_VALIDITY, is_ca=True).issuer_name(name)
        return cls(*_pem(key, builder.sign(key, hashes.SHA256())))

    def issue(self, name: str, hosts: Sequence[str] = ()) -> tuple[str, str]:
        """A new key and its certificate: a server's if `hosts` are given, else a client's."""
        key = ec.generate_private_key(ec.SECP256R1())
        purpose = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
        builder = (
            _builder(_name(name), key, VALIDITY, is_ca=False)
            .issuer_name(self._certificate.subject)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()), False)
            .add_extension(x509.ExtendedKeyUsage([purpose]), False)
        )
        if hosts:
            builder = builder.add_extension(x509.SubjectAlternativeName(map(_general_name, hosts)), False)
        return _pem(key, builder.sign(self._key, hashes.SHA256()))


def _builder(
    name: x509.Name, key: ec.EllipticCurvePrivateKey, validity: timedelta, is_ca: bool
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=not is_ca,
        key_cert_sign=is_ca,
        crl_sign=is_ca,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SLACK)
        .not_valid_after(now + validity)
        .add_extension(x509.BasicConstraints(ca=is_ca, path_length=0 if is_ca else None), True)
        .add_extension(usage, True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
    )


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _pem(key: ec.EllipticCurvePrivateKey, certificate: x509.Certificate) -> tuple[str, str]:
    pem, pkcs8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    return key.private_bytes(pem, pkcs8, serialization.NoEncryption()).decode(), certificate.public_bytes(
        pem
    ).decode()
