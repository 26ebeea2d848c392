"""The request that puts typed weighings on record."""

from datetime import date

from aliquot.protocols.mqtt.requests import BalanceRequest
from aliquot.protocols.tables.typed_run import TypedTest


class RecordResultRequest(TypedTest, BalanceRequest):
    """Evaluates typed weighings and numbers the result. The same weighings are stored only once."""

    day: date
    """When the weighings were made."""
