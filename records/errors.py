"""Errors of the journal and of requests."""

from typing import TYPE_CHECKING

from aliquot.metrology.errors import InputError

if TYPE_CHECKING:
    from aliquot.protocols.mqtt.requests import Code


class StorageError(Exception):
    """The disk refuses a write. Nothing was written, and a retry may work."""


class DamageError(InputError):
    """The journal is not as it was written."""


class RefusalError(InputError):
    """A request that cannot be met, with a code of its own. The text is a sentence with the remedy."""

    def __init__(self, code: "Code", sentence: str, waivable: tuple[str, ...] = ()) -> None:
        super().__init__(sentence)
        self.code: Code = code
        self.waivable = waivable
