"""Requests about orders. An order is the devices and runs that name it in `order`."""

from typing import Literal

from aliquot.metrology.record import Name, Record
from aliquot.protocols.mqtt.records import PageSize, RunSummary
from aliquot.protocols.mqtt.requests import Request, WholeNumber

OrderDeviceState = Literal["to_do", "running", "passed", "failed", "not_judged"]


class ListOrdersRequest(Request):
    """Asks for a page of orders, the one last worked on first."""

    search: Name | None = None
    """Words that must all occur in the order or its customer, in any letter case."""
    limit: PageSize = 50
    cursor: WholeNumber | None = None
    """The `next_cursor` of the page before."""


class OrderSummary(Record):
    """An order, with its numbers of devices."""

    order: str
    customer: str | None
    total: int
    done: int
    """Those with a valid result, whether they passed or failed."""
    failed: int
    approved: int


class OrderPage(Record):
    """A page of orders."""

    orders: tuple[OrderSummary, ...]
    next_cursor: int | None
    """Null on the last page."""


class GetOrderRequest(Request):
    """Asks for one order with a page of its devices, sorted by id."""

    order: Name
    limit: PageSize = 500
    cursor: WholeNumber | None = None


class OrderDevice(Record):
    """How far one device of an order has come."""

    device_id: str
    state: OrderDeviceState
    runs: tuple[RunSummary, ...]
    """The runs for its certificate: none, one, or as found and then as left."""
    approved: bool
    """It has such runs, and all are approved."""


class OrderRecord(OrderSummary):
    """An order with a page of its devices."""

    devices: tuple[OrderDevice, ...]
    next_cursor: int | None
