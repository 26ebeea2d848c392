"""The settings of the seal on approved PDF certificates."""

from aliquot.config.paths import ExistingFile
from aliquot.metrology.record import Record


class SealSettings(Record):
    """The `[certificates.seal]` table: the lab's key and certificate, with which approved PDFs are sealed."""

    key_file: ExistingFile
    """The private key (RSA or elliptic curve) as PEM, or key and certificates together as PKCS #12."""
    certificate_file: ExistingFile | None = None
    """The lab's certificate as PEM, followed by those of its issuers. Not needed with PKCS #12."""
    password_file: ExistingFile | None = None
    """A file that holds the password of an encrypted key."""
