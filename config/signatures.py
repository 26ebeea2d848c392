"""The `[signatures]` table."""

from aliquot.metrology.record import Record


class SignatureSettings(Record):
    """The lab's rules for approvals. People are enrolled with `aliquot people`."""

    approver_must_differ: bool = False
    """Refuse an approval by the run's operator, and of a run that names no operator."""
