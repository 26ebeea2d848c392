"""The rig client's calls for a bench's records: runs, devices, orders and approvals."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable, Mapping, Sequence

from aliquot.clients.rig.connection import BenchConnection
from aliquot.protocols.mqtt import devices, orders, people, records, requests
from aliquot.protocols.signing import sign_approvals, sign_correction


class RecordCalls:
    """The part of `AsyncRig` that reads and signs records. A `password` never leaves this computer."""

    _bench: BenchConnection

    async def list_runs(self, /, **filters: object) -> AsyncGenerator[records.RunSummary]:
        """Newest first. Like the other lists, it fetches page after page."""
        async for page in self._bench.pages(records.RunPage, "list_runs", filters):
            for run in page.runs:
                yield run

    async def list_checks(self, /, **filters: object) -> AsyncGenerator[records.CheckSummary]:
        async for page in self._bench.pages(records.CheckPage, "list_checks", filters):
            for check in page.checks:
                yield check

    async def list_devices(self, /, **filters: object) -> AsyncGenerator[devices.DeviceSummary]:
        async for page in self._bench.pages(devices.DevicePage, "list_devices", filters):
            for device in page.devices:
                yield device

    async def get_device(self, /, device_id: str, **keys: object) -> devices.DeviceRecord:
        """With a page of its history."""
        return await self._bench.ask(devices.DeviceRecord, "get_device", device_id=device_id, **keys)

    async def register_devices(
        self, entries: Iterable[devices.Registration | Mapping[str, object]], *, by: str | None = None
    ) -> devices.Registered:
        return await self._bench.ask(devices.Registered, "register_devices", devices=list(entries), by=by)

    async def record_result(self, /, **keys: object) -> requests.Ended:
        """Put weighings that were made away from the bench on record, with the keys of that request."""
        return await self._bench.ask(requests.Ended, "record_result", **keys)

    async def match_devices(self, text: str) -> devices.DeviceMatches:
        """The device with this id, or those that it resembles."""
        return await self._bench.ask(devices.DeviceMatches, "match_devices", text=text)

    async def list_orders(self, /, **filters: object) -> AsyncGenerator[orders.OrderSummary]:
        async for page in self._bench.pages(orders.OrderPage, "list_orders", filters):
            for order in page.orders:
                yield order

    async def get_order(self, /, order: str, **keys: object) -> orders.OrderRecord:
        """With a page of its devices."""
        return await self._bench.ask(orders.OrderRecord, "get_order", order=order, **keys)

    async def list_people(self) -> people.People:
        return await self._bench.ask(people.People, "list_people")

    async def approve(
        self, certificate_number: str, *, by: str, password: str | None = None
    ) -> records.Approval:
        """Once people are enrolled, it needs the person's password."""
        signature = await self._signature(by, [certificate_number], password, sign_approvals)
        return await self._bench.ask(
            records.Approval, "approve", certificate_number=certificate_number, by=by, signature=signature
        )

    async def approve_many(
        self, certificate_numbers: Sequence[str], *, by: str, password: str | None = None
    ) -> people.Approvals:
        """Approve all of them, or none."""
        signature = await self._signature(by, certificate_numbers, password, sign_approvals)
        return await self._bench.ask(
            people.Approvals,
            "approve_many",
            certificate_numbers=certificate_numbers,
            by=by,
            signature=signature,
        )

    async def correct(
        self,
        certificate_number: str,
        changes: records.Changes | Mapping[str, object],
        *,
        by: str,
        reason: str,
        password: str | None = None,
    ) -> records.Correction:
        """Replace a certificate whose wording is wrong."""

        def sign(challenge: people.Challenge, secret: str) -> str:
            return sign_correction(challenge, secret, reason, records.Changes.model_validate(changes))

        signature = await self._signature(by, [certificate_number], password, sign)
        keys = {"certificate_number": certificate_number, "changes": changes, "by": by, "reason": reason}
        return await self._bench.ask(records.Correction, "correct", signature=signature, **keys)

    async def _signature(
        self,
        by: str,
        numbers: Sequence[str],
        password: str | None,
        sign: Callable[[people.Challenge, str], str],
    ) -> str | None:
        if password is None:
            return None
        challenge = await self._bench.ask(
            people.Challenge, "get_challenge", by=by, certificate_numbers=numbers
        )
        return await asyncio.to_thread(sign, challenge, password)  # deriving the key is slow on purpose
